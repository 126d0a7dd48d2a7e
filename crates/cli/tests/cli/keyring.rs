use crate::{Folder, KEYS};

/// A keyring of all three keys, each with `terms`.
fn keyring(terms: &str) -> String {
    let entries = [
        ("k", r#"["vectorpin", "vin", "posw", "invoance"]"#, "file = '../ed.pub'"),
        ("tools", r#"["schemapin"]"#, "file = '../p.pub'"),
        ("agents", r#"["vaos"]"#, "secret_file = '../h.key'"),
    ];
    let entries = entries.map(|(id, formats, key)| {
        format!("[[key]]\nid = '{id}'\nprotocols = {formats}\n{key}\n{terms}\n")
    });
    format!("version = 1\n{}", entries.concat())
}

#[test]
fn windows_and_revocation_hold_for_every_algorithm() {
    let folder = Folder::with_documents();
    for (terms, more, verdict) in [
        ("", "", "ok"),
        ("valid_from = 2020-01-01T00:00:00Z\nvalid_until = '2999-01-01T00:00:00+01:00'", "", "ok"),
        ("valid_until = 2020-01-01T00:00:00Z", " --trust-embedded-key", "key_expired"),
        ("valid_from = 32503680000", "", "key_expired"),
        ("revoked = true", "", "key_revoked"),
        ("revoked = true", &format!(" {KEYS} --trust-embedded-key"), "key_revoked"),
    ] {
        folder.write("docs/ring.toml", keyring(terms));
        let verdicts = folder.verdicts(&format!("docs --keyring docs/ring.toml{more}"));
        assert_eq!(verdicts, [verdict; 6].join(" "), "{terms}{more}");
    }
}

#[test]
fn a_key_signs_only_for_its_protocols_but_is_revoked_for_all() {
    let folder = Folder::with_documents();
    let key = folder.run("key public ed.key --encoding base64url").exits(0).stdout;
    let ring = format!(
        "version = 1\n[[key]]\nid = 'k'\nprotocols = ['vin']\npublic_key = '{}'\n",
        key.trim()
    );
    let documents = "docs/vin.json docs/posw.json docs/vectorpin.json --keyring ring.toml";
    folder.write("ring.toml", &ring);
    assert_eq!(folder.verdicts(documents), "ok untrusted_key unknown_key");
    assert_eq!(
        folder.verdicts(&format!("{documents} --trust-embedded-key")),
        "ok untrusted_key unknown_key"
    );
    folder.write("ring.toml", ring + "revoked = true");
    assert_eq!(folder.verdicts(&format!("{documents} --key ed.pub")), ["key_revoked"; 3].join(" "));
}

#[test]
fn a_keyring_that_is_not_understood_is_an_error() {
    let folder = Folder::with_documents();
    let good = keyring("");
    for (text, cause) in [
        (keyring("revokd = true"), "line 6: unknown field `revokd`"),
        (keyring("revoked = 'yes'"), "boolean"),
        (keyring("secret = 'hunter2-hunter2-hunter2'"), "unknown field"),
        (keyring("valid_until = 2027-01-01"), "RFC 3339"),
        (keyring("valid_from = 2\nvalid_until = 1"), "not before"),
        (keyring("public_key = 'x'"), "exactly one"),
        (good.replace("version = 1", "version = 2\nnew = 1"), "version 2"),
        (good.replace("version = 1", ""), "version = 1"),
        (good.replace("'tools'", "'k'"), "listed twice"),
        (good.replace("\"schemapin\"", "\"vin\""), "a P-256 key cannot sign for vin"),
        (good.replace("\"schemapin\"", "\"schema\""), "unknown variant"),
        (good.replace("ed.pub", "ed.key"), "private key"),
    ] {
        folder.write("docs/ring.toml", text);
        let run = folder.run("verify docs --keyring docs/ring.toml").exits(2).remarks(cause);
        assert!(run.stdout.is_empty() && !run.stderr.contains("hunter2"), "{run:?}");
    }
}
