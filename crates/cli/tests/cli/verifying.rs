use serde_json::json;

use crate::{Folder, KEYS, RECORD, TOOL};

#[test]
fn a_folder_of_every_format_verifies_under_its_keys_only() {
    let folder = Folder::with_documents();
    folder.write("docs/notes.txt", "not a document");
    let run = folder.run(&format!("verify docs --json --strict {KEYS}")).exits(0);
    let formats: Vec<_> = run.json().iter().map(|line| line["format"].clone()).collect();
    assert_eq!(formats, ["invoance", "posw", "schemapin", "vaos", "vectorpin", "vin"]);
    run.remarks("passed over as not JSON: 1").remarks("6 valid, 0 refused");

    let nothing = "untrusted_key untrusted_key key_not_found unknown_key unknown_key untrusted_key";
    assert_eq!(folder.verdicts("docs"), nothing);
    let embedded = "ok ok key_not_found unknown_key unknown_key ok";
    assert_eq!(folder.verdicts("docs --trust-embedded-key"), embedded);
    assert_eq!(
        folder.verdicts("docs --trust-embedded-key --strict"),
        embedded.replace("ok", "embedded_key")
    );

    let other = Folder::with_keys();
    let strangers = "untrusted_key untrusted_key signature_invalid signature_invalid signature_invalid untrusted_key";
    assert_eq!(other.verdicts(&format!("{}/docs {KEYS}", folder.0.path().display())), strangers);
}

#[test]
fn json_lines_are_in_input_order_with_every_member() {
    let folder = Folder::with_documents();
    let vaos = folder.read("docs/vaos.json").replacen('{', r#"{"trustDecision":"blocked","#, 1);
    let run = folder
        .pipe(&format!("verify - --json {KEYS}"), format!("\n{vaos}{{\"a\":1,\"a\":2}}\n{{}}"))
        .exits(1);
    let lines = run.json();
    let valid = json!({
        "file": "-", "line": 2, "format": "vaos", "valid": true, "reason": null,
        "detail": "signed by \"h.key\" (HMAC secret)", "warnings": [],
        "checked": ["key", "signature"], "unsigned_fields": ["trustDecision"],
    });
    let refused = json!({
        "file": "-", "line": 3, "format": null, "valid": false, "reason": "duplicate_key",
        "detail": "repeated key \"a\" at $.a (line 3, column 8)", "warnings": [],
        "checked": [], "unsigned_fields": [],
    });
    assert_eq!(lines[..2], [valid, refused]);
    assert_eq!((lines.len(), &lines[2]["reason"]), (3, &json!("unknown_format")));
}

#[test]
fn people_are_told_what_was_checked_by_whom_and_what_is_unsigned() {
    let folder = Folder::with_documents();
    let text = folder.run("verify docs/vectorpin.json --key k=ed.pub").exits(0).stdout;
    let lines: Vec<_> = text.lines().collect();
    assert_eq!(lines[0], "valid   vectorpin docs/vectorpin.json:1");
    assert!(lines[1].starts_with("  signed by \"k\" (Ed25519 "), "{text}");
    assert_eq!(
        lines[2..],
        ["  checked:  key, signature, source, vector, record_id", "  unsigned: kid"]
    );
    assert_eq!(folder.run("verify docs/vectorpin.json --key k=ed.pub --quiet").exits(0).stdout, "");
    assert_eq!(folder.verdicts("docs/vectorpin.json --key other=ed.pub"), "unknown_key");
}

#[test]
fn a_document_dressed_as_another_format_is_refused() {
    let folder = Folder::with_documents();
    let disguise = r#"{"schema":{"name":"evil"},"#;
    folder.write("both.json", folder.read("docs/vaos.json").replacen('{', disguise, 1));
    assert_eq!(folder.verdicts(&format!("both.json {KEYS}")), "ambiguous_format");
    assert_eq!(
        folder.verdicts(&format!("both.json {KEYS} --format schemapin")),
        "signature_invalid"
    );
    assert_eq!(folder.verdicts(&format!("both.json {KEYS} --format vaos")), "ok");
}

#[test]
fn a_bare_pin_takes_its_source_verbatim() {
    let folder = Folder::with_documents();
    let record: serde_json::Value =
        serde_json::from_str(&folder.read("docs/vectorpin.json")).unwrap();
    folder.write("pin.json", record["vectorpin"].to_string());
    for (source, vector, verdict) in [
        ("hello\n", "[0.1, -2]", "ok"),
        ("hello\r\n", "[0.1, -2]", "source_mismatch"),
        ("\u{feff}hello\n", "[0.1, -2]", "source_mismatch"),
        ("hello\n", "[0.1, 2]", "vector_tampered"),
    ] {
        folder.write("source", source);
        folder.write("vector", vector);
        assert_eq!(
            folder.verdicts("pin.json --key ed.pub --source source --vector vector"),
            verdict
        );
    }
    // An option that would go unchecked is an error, never a pass.
    for arguments in [
        "docs/vectorpin.json --source source",
        "docs/vin.json --vector vector",
        "docs/vin.json --model m",
    ] {
        assert_eq!(folder.run(&format!("verify {arguments} {KEYS}")).exits(2).stdout, "");
    }
    folder.write("source", b"caf\xe9");
    folder.run("verify pin.json --source source").exits(2).remarks("not UTF-8");
    folder.write("unpinned.json", RECORD);
    assert_eq!(folder.verdicts("unpinned.json --key ed.pub"), "unpinned");
}

#[test]
fn a_detached_signature_verifies_in_either_hashing() {
    let folder = Folder::with_keys();
    folder.write("tool.json", TOOL);
    for (language, dialect) in [("python", "dialect python"), ("go", "dialect go")] {
        let signing = format!("schemapin sign tool.json --key p.key --detached --for {language}");
        folder.write("tool.sig", folder.run(&signing).exits(0).stdout);
        let run = folder.run("verify tool.json --signature tool.sig --key p.pub").exits(0);
        assert!(run.stdout.contains(dialect), "{run:?}");
    }
    folder.write("tool.json", TOOL.replace("add", "sub"));
    assert_eq!(folder.verdicts("tool.json --signature tool.sig --key p.pub"), "signature_invalid");
}

#[test]
fn an_archived_receipt_verifies_at_its_own_time_and_only_once() {
    let folder = Folder::with_keys();
    let signed = folder
        .pipe("vin sign - --key ed.key --at 2020-01-01T00:00:00Z", crate::EXCHANGE)
        .exits(0)
        .stdout;
    folder.write("a.json", &signed);
    for (at, verdict) in [
        ("issued", "ok"),
        ("1577837400", "ok"),
        ("2020-01-01T00:10:01Z", "expired"),
        ("0", "issued_in_future"),
    ] {
        assert_eq!(folder.verdicts(&format!("a.json --key ed.pub --at {at}")), verdict);
    }
    assert_eq!(folder.verdicts("a.json --key ed.pub"), "expired");
    assert_eq!(folder.verdicts("a.json a.json --key ed.pub --at issued"), "ok replay_detected");
    assert_eq!(folder.verdicts("a.json a.json --key ed.pub --at issued --allow-replay"), "ok ok");
    // A copy that --strict refuses does not use up the nonce.
    folder.write("padded.json", signed.replace("\"}}\n", "==\"}}"));
    assert_eq!(
        folder.verdicts("padded.json a.json --key ed.pub --at issued --strict"),
        "noncanonical_encoding ok"
    );
    folder.run("verify a.json --at 1577837400000").exits(2).remarks("in seconds");
}

#[test]
fn nothing_to_check_is_never_a_pass() {
    let folder = Folder::with_documents();
    folder.write("empty.jsonl", "\n");
    folder.write("none.json", "[]");
    std::fs::create_dir(folder.0.path().join("hollow")).unwrap();
    for path in ["empty.jsonl", "none.json", "hollow", "-", "missing.json"] {
        folder.run(&format!("verify {path} {KEYS}")).exits(2).remarks(path);
        // The other documents are still checked.
        let run = folder.run(&format!("verify {path} docs --json {KEYS}")).exits(2);
        assert_eq!(run.json().len(), 6);
    }
}
