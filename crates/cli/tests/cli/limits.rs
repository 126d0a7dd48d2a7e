//! Limits on memory and on the size of files, as a shell sets them.
#![cfg(target_os = "linux")]

use std::process::Command;

use crate::{Folder, RECORD};

impl Folder {
    /// The exit status, and all that was printed. In the script, `$0` is the command.
    fn shell(&self, script: &str) -> (Option<i32>, String) {
        let mut shell = Command::new("sh");
        let output = shell
            .args(["-c", script, env!("CARGO_BIN_EXE_attestkit")])
            .current_dir(&self.0)
            .output()
            .unwrap();
        (
            output.status.code(),
            String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned(),
        )
    }
}

#[test]
fn endless_input_is_refused_within_512_mb() {
    let folder = Folder::with_documents();
    for (endless, words, status, cause) in [
        ("yes 1 | tr -d '\\n'", "verify - --key ed.pub", 1, "too_large"),
        ("yes '[' | tr -d '\\n'", "canon", 1, "too_large"),
        ("yes 1 | tr -d '\\n'", "inspect", 2, "64 MiB"),
        ("yes 1 | tr -d '\\n'", "vaos sign - --secret-file h.key", 2, "64 MiB"),
        ("yes 1 | tr -d '\\n'", "vectorpin audit - --key k=ed.pub --threads 2", 2, "64 MiB"),
        ("yes", "verify docs --key -", 2, "limit"),
        ("yes", "verify docs --keyring -", 2, "limit"),
        ("yes", "verify docs --secret-file -", 2, "limit"),
        ("(echo '{\"a\":['; yes 0, | head -9000000 | tr -d '\\n')", "canon", 1, "too_large"),
    ] {
        let (code, printed) =
            folder.shell(&format!("{endless} | (ulimit -v 524288; exec \"$0\" {words})"));
        assert!(code == Some(status) && printed.contains(cause), "{words}: {code:?} {printed}");
    }
}

#[test]
fn a_write_that_fails_leaves_no_half_of_a_file() {
    let folder = Folder::with_keys();
    folder.write("records.jsonl", format!("{RECORD}\n"));
    folder.write("known.json", folder.run("schemapin well-known --key p.pub").stdout);
    let listing = || folder.shell("ls -A; cat *").1;
    let before = listing();
    for words in [
        "keygen --alg ed25519 --out new",
        "keygen --alg hmac --out new",
        "key convert p.key --out new",
        "vectorpin pin records.jsonl --key ed.key --kid k --model m --in-place",
        "schemapin revoke known.json p.pub",
    ] {
        let (code, printed) =
            folder.shell(&format!("trap '' XFSZ; ulimit -f 0; exec \"$0\" {words}"));
        assert!(code == Some(2) && printed.contains("too large"), "{words}: {printed}");
        assert_eq!(listing(), before, "{words}");
    }
}
