use crate::{EXCHANGE, Folder, RUN, TOOL};

#[test]
fn a_key_is_private_and_never_overwritten() {
    let folder = Folder::with_keys();
    #[cfg(unix)]
    for name in ["ed.key", "p.key", "h.key"] {
        let permissions = folder.0.path().join(name).metadata().unwrap().permissions();
        assert_eq!(std::os::unix::fs::PermissionsExt::mode(&permissions) & 0o777, 0o600);
    }
    let before = folder.read("ed.key");
    for alg in ["ed25519", "p256", "hmac"] {
        folder.run(&format!("keygen --alg {alg} --out ed")).exits(2).remarks("ed.key exists");
    }
    assert_eq!(folder.read("ed.key"), before);
    folder.write("v1.2.pub", "in the way");
    folder.run("keygen --alg ed25519 --out v1.2").exits(2).remarks("v1.2.pub exists");
    assert!(!folder.0.path().join("v1.2.key").exists() && !folder.0.path().join("h.pub").exists());
}

#[test]
fn every_encoding_signs_and_verifies() {
    let folder = Folder::with_keys();
    for encoding in ["pem", "der", "raw", "hex", "base64", "base64url", "jwk"] {
        folder.run(&format!("key convert ed.key --encoding {encoding} --out {encoding}")).exits(0);
        folder.write(
            "a.json",
            folder.pipe(&format!("vin sign - --key {encoding}.key"), EXCHANGE).exits(0).stdout,
        );
        assert_eq!(folder.verdicts(&format!("a.json --key {encoding}.pub")), "ok");
        for half in ["key", "pub"] {
            assert_eq!(
                folder.run(&format!("key public {encoding}.{half}")).stdout,
                folder.read("ed.pub")
            );
        }
        folder
            .pipe(&format!("vin sign - --key {encoding}.pub"), EXCHANGE)
            .exits(2)
            .remarks("public key");
    }
}

#[test]
fn an_encrypted_key_needs_its_passphrase() {
    let folder = Folder::with_keys();
    folder.write("pass", "open sesame\n");
    folder.write("same", "open sesame\r\n");
    folder.write("wrong", "open sesame\n\n");
    folder.run("key convert p.key --out locked --new-passphrase-file pass").exits(0);
    assert!(folder.read("locked.key").starts_with("-----BEGIN ENCRYPTED PRIVATE KEY-----"));
    let sign = |more: &str| folder.pipe(&format!("schemapin sign - --key locked.key{more}"), TOOL);
    sign("").exits(2).remarks("--passphrase-file");
    sign(" --passphrase-file wrong").exits(2).remarks("passphrase is wrong");
    folder.write("a.json", sign(" --passphrase-file same").exits(0).stdout);
    assert_eq!(folder.verdicts("a.json --key p.pub"), "ok");
}

#[test]
fn the_wrong_key_is_named_and_no_secret_is_shown() {
    let folder = Folder::with_keys();
    folder.write("short", "hunter2\n");
    folder.write("copy", folder.read("ed.pub"));
    for (words, cause) in [
        ("vin sign - --key p.key", "the key is P-256, but Ed25519 is needed"),
        ("schemapin sign - --key ed.key", "the key is Ed25519, but P-256 is needed"),
        ("vin sign - --key short", "not a key"),
        ("verify - --key ed.key", "this is a private key"),
        ("verify - --key k=absent.pub", "cannot read absent.pub"),
        ("verify - --secret-file ed.pub", "public key"),
        ("verify - --secret-file copy", "not an HMAC secret"),
        ("vaos sign - --secret-file short", "at least 16"),
    ] {
        let run = folder.pipe(words, RUN).exits(2).remarks(cause);
        assert!(!run.stderr.contains("hunter2"), "{run:?}");
    }
}

#[test]
fn one_final_line_end_is_not_part_of_a_secret() {
    let folder = Folder::with_documents();
    let secret = folder.read("h.key");
    for (end, verdict) in
        [("", "ok"), ("\r\n", "ok"), ("\n\n", "signature_invalid"), (" \n", "signature_invalid")]
    {
        folder.write("secret", [secret.trim(), end].concat());
        assert_eq!(folder.verdicts("docs/vaos.json --secret-file secret"), verdict);
    }
}
