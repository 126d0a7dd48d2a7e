use crate::{ENVELOPE, FORMATS, Folder, KEYS, RECORD, RUN};

#[test]
fn a_refused_document_is_named_and_the_rest_are_signed() {
    let folder = Folder::with_keys();
    for (format, input, sign) in &FORMATS[1..] {
        let run = folder.pipe(sign, format!("{input}\n7\n{input}\n")).exits(1).remarks("-:2: ");
        folder.write("two.jsonl", run.stdout);
        assert_eq!(folder.verdicts(&format!("two.jsonl {KEYS}")), "ok ok", "{format}");
        folder.pipe(sign, "").exits(2).remarks("nothing to sign");
    }
}

#[test]
fn pinning_loses_no_record_and_replaces_no_pin_unasked() {
    let folder = Folder::with_keys();
    let pin = |more: &str, input: &str| {
        folder.pipe(&format!("vectorpin pin - --key ed.key --kid k {more}"), input)
    };
    let input = format!("{RECORD}\n{{\"id\":2,\"text\":\"no vector\"}}\nnot json\n");
    let first =
        pin("--model m", &input).exits(1).remarks("1 pinned, 0 already pinned, 2 refused").stdout;
    assert!(first.starts_with(RECORD.trim_end_matches('}')));
    assert!(first.ends_with("\n{\"id\":2,\"text\":\"no vector\"}\nnot json\n"));

    let pinned = first.lines().next().unwrap();
    assert_eq!(
        pin("--model other", pinned).exits(0).remarks("1 already pinned").stdout.trim(),
        pinned
    );
    let options = "--model other --overwrite --protocol 2 --tenant-id t --extra a=b=c --no-bind-id";
    let replaced = pin(options, pinned).exits(0);
    assert_eq!(
        replaced.json()[0]["vectorpin"]["extra"],
        serde_json::json!({"a": "b=c", "vectorpin.tenant_id": "t"})
    );
    folder.write("a.json", replaced.stdout);
    assert_eq!(
        folder.verdicts("a.json --key ed.pub --min-protocol 2 --model other --tenant-id t"),
        "ok"
    );

    pin("--model m --protocol 2 --model-hash rev9", RECORD).exits(2).remarks("sha256:");
    pin("--model m", &RECORD.replace("0.1", "0.12345678901234")).exits(0).remarks("--dtype f64");
}

#[test]
fn options_shape_the_signed_document() {
    let folder = Folder::with_keys();
    let both = folder.pipe(&format!("{} --with-request", FORMATS[4].2), ENVELOPE).exits(0).stdout;
    folder.write("a.json", both.replace(r#""output":"a""#, r#""output":"b""#));
    assert_eq!(folder.verdicts("a.json --key ed.pub"), "output_hash_mismatch");

    let draft = folder.pipe("vaos sign - --key ed.key --canonical", RUN).exits(0);
    assert!(draft.json()[0]["canonical"].is_string());
    folder.write("a.json", draft.stdout);
    assert_eq!(folder.verdicts("a.json --key ed.pub"), "ok");

    folder
        .pipe("schemapin sign - --key p.key", r#"{"default":1.0}"#)
        .exits(0)
        .remarks("javascript");
}

#[test]
fn canon_prints_exact_bytes_or_a_named_refusal() {
    let folder = Folder::with_keys();
    assert_eq!(
        folder.pipe("canon", "{\"b\":1.0, \"a\":\"\u{85}\"}\n").exits(0).stdout,
        "{\"a\":\"\u{85}\",\"b\":1}"
    );
    assert_eq!(folder.pipe("canon --dialect python -", "\u{feff}[1.0]").exits(0).stdout, "[1.0]");
    let rounded = folder.pipe("canon", "9007199254740993").exits(0).remarks("rounded_number");
    assert_eq!(rounded.stdout, "9007199254740992");
    assert_eq!(
        folder.pipe("canon", "[1,\n x]").exits(1).remarks("$[1] (line 2, column 2)").stdout,
        ""
    );
    folder.run("canon --dialect ruby").exits(2).remarks("jcs, python");
}
