//! Opening files, folders and standard input.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, ensure};
use canon::TextReader;
use walkdir::WalkDir;

/// Opens a file, or standard input for `-`.
pub(crate) fn open(path: &Path) -> Result<Box<dyn Read + Send>> {
    static STDIN_TAKEN: AtomicBool = AtomicBool::new(false);
    if path == Path::new("-") {
        ensure!(!STDIN_TAKEN.swap(true, Ordering::Relaxed), "standard input can be read only once");
        return Ok(Box::new(io::stdin()));
    }
    Ok(Box::new(File::open(path).with_context(|| cannot_read(path))?))
}

/// The exact bytes of a file of at most `limit` bytes.
pub(crate) fn bytes(path: &Path, limit: usize) -> Result<Vec<u8>> {
    let bytes = up_to(open(path)?, limit).with_context(|| cannot_read(path))?;
    ensure!(bytes.len() <= limit, "{} is larger than the limit of {limit} bytes", path.display());
    Ok(bytes)
}

/// A file of JSON or TOML in UTF-8, however it was saved. It is cut just past the size that a
/// parser accepts.
pub(crate) fn text(path: &Path) -> Result<Vec<u8>> {
    TextReader::new(open(path)?).into_bytes().with_context(|| cannot_read(path))
}

/// A file of TOML as text, however it was saved.
pub(crate) fn utf8(path: &Path) -> Result<String> {
    let bytes = text(path)?;
    ensure!(bytes.len() <= 16 << 20, "it is larger than the limit of 16 MiB");
    String::from_utf8(bytes).map_err(not_utf8)
}

pub(crate) fn not_utf8(error: std::string::FromUtf8Error) -> anyhow::Error {
    let (bytes, at) = (error.as_bytes(), error.utf8_error().valid_up_to());
    if bytes.starts_with(b"\xff\xfe") || bytes.starts_with(b"\xfe\xff") {
        return anyhow::anyhow!("it is UTF-16; save it as UTF-8");
    }
    let line = 1 + bytes[..at].iter().filter(|&&byte| byte == b'\n').count();
    anyhow::anyhow!(
        "line {line} is not UTF-8; if the file is in a legacy code page, save it as UTF-8"
    )
}

fn up_to(reader: impl Read, limit: usize) -> io::Result<Vec<u8>> {
    // A key or a secret fits without growing, which would leave a copy behind.
    let mut bytes = Vec::with_capacity(8 << 10);
    reader.take(limit as u64 + 1).read_to_end(&mut bytes).map(|_| bytes)
}

/// The JSON and JSON Lines files under `folder` in order of name, and a count of the other files.
/// Names that start with a dot are passed over.
pub(crate) fn json_files(folder: &Path) -> Result<(Vec<PathBuf>, usize)> {
    let walk = WalkDir::new(folder).follow_links(true).sort_by_file_name().into_iter();
    let (mut files, mut others) = (Vec::new(), 0);
    let hidden = |entry: &walkdir::DirEntry| entry.file_name().as_encoded_bytes().starts_with(b".");
    for entry in walk.filter_entry(|entry| entry.depth() == 0 || !hidden(entry)) {
        let entry = entry.with_context(|| cannot_read(folder))?;
        if entry.file_type().is_file() && has_extension(entry.path(), &["json", "jsonl", "ndjson"])
        {
            files.push(entry.into_path());
        } else if !entry.file_type().is_dir() {
            others += 1;
        }
    }
    Ok((files, others))
}

pub(crate) fn has_extension(path: &Path, extensions: &[&str]) -> bool {
    path.extension().is_some_and(|found| extensions.iter().any(|e| found.eq_ignore_ascii_case(e)))
}

pub(crate) fn cannot_read(path: &Path) -> String {
    format!("cannot read {}", path.display())
}
