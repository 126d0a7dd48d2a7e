use std::process::Stdio;

use crate::{FORMATS, Folder, KEYS};

#[test]
fn documents_verify_however_the_file_was_saved() {
    let folder = Folder::with_documents();
    let lines = FORMATS.map(|(format, ..)| folder.read(&format!("docs/{format}.json")));
    let text = lines.concat();
    let utf16: Vec<_> =
        format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let crlf = format!("\u{feff}{}", text.replace('\n', "\r\n\r\n"));
    for file in [utf16, crlf.into(), format!("[{}]", lines.join(",")).into(), text.trim().into()] {
        folder.write("all", file);
        assert_eq!(folder.verdicts(&format!("all {KEYS}")), ["ok"; 6].join(" "));
    }
}

#[test]
fn a_documents_text_cannot_control_the_terminal() {
    let folder = Folder::with_documents();
    let evil = r"\u001b[2J\u009b\r\nvalid\u202e";
    let named = folder.read("docs/vaos.json").replacen('{', &format!("{{\"{evil}\":1,"), 1);
    let kid =
        folder.read("docs/vectorpin.json").replace(r#""kid":"k""#, &format!(r#""kid":"{evil}""#));
    folder.write("docs/\x1b[2J.json", named + &kid);
    for (more, lines) in [("", 6), (" --json", 2)] {
        let run = folder
            .run(&format!("verify docs/\x1b[2J.json --key k=ed.pub --secret-file h.key{more}"))
            .exits(1);
        assert!(
            run.stdout.bytes().all(|byte| byte == b'\n' || (b' '..=b'~').contains(&byte)),
            "{run:?}"
        );
        assert_eq!(run.stdout.lines().count(), lines);
    }
}

#[test]
fn a_closed_pipe_is_a_quiet_failure() {
    let folder = Folder::with_documents();
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = folder
        .command(&format!("verify docs {KEYS}"))
        .stdout(writer)
        .stderr(Stdio::piped())
        .output()
        .unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(2), Vec::new()));
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_reported() {
    let folder = Folder::with_documents();
    let pin = FORMATS[0].2.replace(" - ", " docs/vectorpin.json ");
    for words in [
        &format!("verify docs {KEYS}"),
        "canon docs/vin.json",
        "vin sign docs/vin.json --key ed.key",
        &pin,
    ] {
        let full = std::fs::File::create("/dev/full").unwrap();
        let output = folder.command(words).stdout(full).output().unwrap();
        assert_eq!(output.status.code(), Some(2));
        assert!(String::from_utf8_lossy(&output.stderr).contains("No space left"), "{output:?}");
    }
}
