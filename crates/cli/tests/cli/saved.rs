//! Keys, keyrings and secrets as editors, shells and environment variables leave them.

use crate::{Folder, RUN};

fn encodings(text: &str) -> Vec<Vec<u8>> {
    let wide = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let [little, big] = [u16::to_le_bytes, u16::to_be_bytes]
        .map(|bytes| wide.encode_utf16().flat_map(bytes).collect());
    vec![little, big, wide.into(), text.replace('\n', "\r\n").into(), text.trim_end().into()]
}

#[test]
fn keys_and_keyrings_read_the_same_however_they_were_saved() {
    let folder = Folder::with_documents();
    folder.run("key convert ed.key --encoding jwk --out jwk").exits(0);
    folder.run("key convert ed.key --encoding hex --out hex").exits(0);
    folder.write("known.json", folder.run("schemapin well-known --key p.pub").stdout);
    folder.write("ring", "version = 1\n[[key]]\nid = 'é'\nfile = 'ed.pub'\nprotocols = ['posw']\n");
    for (file, words) in [
        ("ed.pub", "verify docs/posw.json --key"),
        ("jwk.pub", "verify docs/posw.json --key"),
        ("hex.pub", "verify docs/posw.json --key"),
        ("ring", "verify docs/posw.json --keyring"),
        ("p.pub", "verify docs/schemapin.json --key"),
        ("known.json", "verify docs/schemapin.json --key"),
        ("ed.key", "posw sign docs/posw.json --key"),
        ("p.key", "schemapin sign docs/schemapin.json --key"),
    ] {
        let (text, expected) =
            (folder.read(file), folder.run(&format!("{words} {file}")).exits(0).stdout);
        let mut variants = encodings(&text);
        variants.push(format!("\n\n{}", text.replace('\n', "\n\n    ")).into());
        if text.starts_with("-----") {
            variants.extend(
                [text.replace('\n', r"\n"), format!("\"{}\"", text.replace('\n', r"\r\n"))]
                    .map(Vec::from),
            );
        }
        for variant in variants {
            folder.write("variant", variant);
            assert_eq!(folder.run(&format!("{words} variant")).exits(0).stdout, expected, "{file}");
        }
    }
}

#[test]
fn a_secret_is_its_text_and_what_its_bytes_signed_still_verifies() {
    let (folder, secret) = (Folder::with_keys(), "a sécret of enough length\n");
    let sign = |file: &str| folder.pipe(&format!("vaos sign - --secret-file {file}"), RUN).exits(0);
    folder.write("plain", secret);
    folder.run("keygen --alg ed25519 --out locked --passphrase-file plain").exits(0);
    for variant in encodings(secret) {
        folder.write("variant", &variant);
        assert_eq!(sign("variant").stdout, sign("plain").stdout);
        let bytes =
            variant.strip_suffix(b"\r\n").or(variant.strip_suffix(b"\n")).unwrap_or(&variant);
        let by_bytes =
            vaos::Run::from_json(RUN).unwrap().sign(&vaos::Secret::new(bytes).unwrap()).unwrap();
        folder.pipe("verify - --secret-file variant", by_bytes.to_string()).exits(0);
    }
    folder.write("variant", &encodings(secret)[0]);
    folder.run("key public locked.key --passphrase-file variant").exits(0);

    let random = [&b"\xff\xfe"[..], &[0x9c; 30]].concat();
    folder.write("random", &random);
    let by_bytes =
        vaos::Run::from_json(RUN).unwrap().sign(&vaos::Secret::new(random).unwrap()).unwrap();
    assert_eq!(sign("random").stdout.trim(), by_bytes.to_string());
    folder.write("spaced", format!("{secret}\n"));
    sign("spaced").remarks("is part of it");
}

#[test]
fn a_file_in_another_encoding_is_named_as_that() {
    let folder = Folder::with_documents();
    folder.write("latin", b"{\"a\":\n\"caf\xe9\"}");
    folder.run("canon latin").exits(1).remarks("code page").remarks("line 2");
    folder
        .run("verify docs/vin.json --keyring latin")
        .exits(2)
        .remarks("code page")
        .remarks("line 2");
    folder.run("verify docs/vin.json --source latin").exits(2).remarks("code page");
    folder.write("wide", &encodings("text")[0]);
    folder.run("verify docs/vin.json --source wide").exits(2).remarks("UTF-16");
    folder.write("unmarked", &encodings("{}")[0][2..]);
    folder.run("canon unmarked").exits(1).remarks("UTF-16");
}
