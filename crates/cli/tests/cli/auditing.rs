use serde_json::json;

use crate::Folder;

/// A folder with five pinned records in `rows.jsonl`, and their lines.
fn pinned(more: &str) -> (Folder, Vec<String>) {
    let folder = Folder::with_keys();
    let rows =
        (0..5).map(|n| format!("{{\"id\":\"r{n}\",\"text\":\"t{n}\",\"vector\":[0.5,{n}]}}\n"));
    folder.write("rows.jsonl", rows.collect::<String>());
    folder
        .run(&format!("vectorpin pin rows.jsonl --in-place --key ed.key --kid k --model m{more}"))
        .exits(0);
    let lines = folder.read("rows.jsonl").lines().map(str::to_owned).collect();
    (folder, lines)
}

#[test]
fn every_bad_record_is_named_and_the_audit_goes_on() {
    let (folder, lines) = pinned("");
    let input = [
        &lines[0].replace(r#""t0""#, r#""changed""#),
        "{\"id\":\"cut",
        &lines[1].replace(r#""id":"r1","#, ""),
        &lines[2].replace(r#""text":"t2","#, ""),
        r#"{"id":7,"text":"t","vector":[1]}"#,
        &lines[3].replace("0.5", "0.5000000000000001"),
        &lines[4],
    ];
    let audit = |more: &str| {
        folder.pipe(&format!("vectorpin audit - --key k=ed.pub{more}"), input.join("\n")).exits(1)
    };
    let findings = |more: &str| {
        let lines = audit(&format!(" --json{more}")).json();
        json!(
            lines[..lines.len() - 1]
                .iter()
                .map(|line| [&line["id"], &line["reason"]])
                .collect::<Vec<_>>()
        )
    };
    let always = [
        json!(["r0", "source_mismatch"]),
        json!([null, "parse_error"]),
        json!([null, "record_mismatch"]),
    ];
    let with = |more: &[serde_json::Value]| json!([&always[..], more].concat());
    assert_eq!(findings(""), with(&[json!(["7", "unpinned"])]));
    assert_eq!(
        findings(" --allow-unpinned --strict"),
        with(&[json!(["r2", "source_missing"]), json!(["r3", "narrowed_vector"])])
    );

    let summary = json!({"total": 7, "ok": 3, "failed": 3, "unpinned": 1, "sources_not_checked": 1, "warnings": 1});
    assert_eq!(audit(" --json").json()[4], json!({"summary": summary}));
    let text = audit("").remarks("warning: \"r3\" narrowed_vector").stdout;
    assert!(text.contains("FAILED (no id) record_mismatch: line 3: "), "{text}");
    assert!(
        text.ends_with(
            "7 records: 3 ok, 3 failed, 1 unpinned; 1 sources not checked, 1 warnings\n"
        )
    );
}

#[test]
fn expectations_are_checked_on_request() {
    let (folder, lines) = pinned(" --collection-id c --tenant-id t");
    let audit = |more: &str| folder.run(&format!("vectorpin audit rows.jsonl --key ed.pub {more}"));
    audit("--model m --collection-id c --tenant-id t --threads 3").exits(0);
    for (option, reason) in [
        ("model", "model_mismatch"),
        ("collection-id", "collection_mismatch"),
        ("tenant-id", "tenant_mismatch"),
    ] {
        assert_eq!(audit(&format!("--{option} other")).exits(1).stdout.matches(reason).count(), 5);
    }
    folder.write("rows.jsonl", lines[0].clone() + "\n{\"id\":1}");
    audit("--json").exits(1);
    audit("--allow-unpinned").exits(0);
    folder.write("rows.jsonl", "");
    audit("--allow-unpinned").exits(2).remarks("no records");
    folder.run("vectorpin audit rows.jsonl").exits(2).remarks("--key");
}

#[test]
fn names_are_options() {
    let folder = Folder::with_keys();
    let names = "--id-column n --text-column body --vector-column e --pin-column proof";
    let pin = format!("vectorpin pin - --out out.jsonl --key ed.key --kid k --model m {names}");
    folder.pipe(&pin, r#"{"n":1,"body":"b","e":[1],"text":7}"#).exits(0);
    assert!(
        folder
            .run(&format!("vectorpin audit out.jsonl --key ed.pub {names}"))
            .exits(0)
            .stdout
            .contains("1 ok")
    );
    folder.pipe(&pin, "{}").exits(2).remarks("out.jsonl exists");
    folder.pipe(&pin.replace("proof", "body"), "{}").exits(2).remarks("column of its own");
}

#[test]
fn repinning_renews_only_what_verifies_and_can_be_run_again() {
    let (folder, lines) = pinned(" --extra a=b");
    folder.run("keygen --alg ed25519 --out new").exits(0);
    let forged = lines[4].replace(r#""t4""#, r#""changed""#);
    folder.write("rows.jsonl", [&lines[..4].join("\n"), forged.as_str()].join("\n"));
    let repin = |more: &str| {
        folder.run(&format!(
            "vectorpin repin rows.jsonl --in-place --old-key k=ed.pub --key new.key {more}"
        ))
    };
    repin("--kid k").exits(2).remarks("fresh --kid");
    repin("--kid n")
        .exits(1)
        .remarks("\"r4\" source_mismatch")
        .remarks("4 pinned, 0 already pinned, 1 refused");
    repin("--kid n --protocol 2").exits(1).remarks("4 pinned, 0 already");
    repin("--kid n").exits(1).remarks("0 pinned, 4 already");
    let text = folder.read("rows.jsonl");
    assert!(text.ends_with(&(forged + "\n")) && text.matches(r#""a":"b""#).count() == 5);
    assert_eq!(
        folder.verdicts("rows.jsonl --key n=new.pub --min-protocol 2"),
        "ok ok ok ok unsupported_version"
    );

    folder.write("ring.toml", "version = 1\n[[key]]\nid = 'x'\nprotocols = ['vectorpin']\nfile = 'new.pub'\nrevoked = true");
    repin("--kid n --keyring ring.toml").exits(2).remarks("revoked");
}
