//! NumPy files.
#![no_main]

use std::os::unix::fs::FileExt;
use std::sync::LazyLock;

static FILE: LazyLock<tempfile::NamedTempFile> =
    LazyLock::new(|| tempfile::NamedTempFile::new().unwrap());

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    FILE.as_file().write_all_at(data, 0).unwrap();
    FILE.as_file().set_len(data.len() as u64).unwrap();
    let _ = vectorpin_audit::read_npy_vector(FILE.path()).map_err(|error| error.to_string());
});
