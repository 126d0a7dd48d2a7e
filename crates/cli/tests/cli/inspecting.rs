use serde_json::{Value, json};

use crate::{FORMATS, Folder, KEYS};

#[test]
fn the_bytes_shown_are_those_that_were_signed() {
    let folder = Folder::with_documents();
    let key: keys::SigningKey = folder.read("ed.key").parse().unwrap();
    for (format, ..) in FORMATS {
        let (document, shown) = (
            folder.read(&format!("docs/{format}.json")),
            folder.run(&format!("inspect docs/{format}.json --json")).exits(0).json(),
        );
        let bytes = canon::from_hex(shown[0]["signed_hex"].as_str().unwrap()).unwrap();
        assert_eq!(
            folder.run(&format!("inspect docs/{format}.json --raw")).stdout.as_bytes(),
            bytes
        );
        let signature = key.sign(&bytes);
        let expected = match format {
            "schemapin" => r#"{"inputSchema":{"type":"object"},"name":"add"}"#.as_bytes() == bytes,
            "vaos" => crate::RUN.replacen('{', r#"{"v":1,"#, 1).as_bytes() == bytes,
            "invoance" => document.contains(&canon::to_hex(signature.as_bytes())),
            _ => document.contains(&canon::Base64::Url.encode(signature.as_bytes())),
        };
        assert!(expected, "{format}");
    }
    folder.pipe("inspect", "{}").exits(1).remarks("unknown_format");
    folder.pipe("inspect --raw", folder.read("docs/vin.json").repeat(2)).exits(2);
}

/// Editing a field is a second way to learn whether it is signed.
#[test]
fn a_field_is_listed_as_signed_exactly_if_changing_it_is_refused() {
    let folder = Folder::with_documents();
    let with_request =
        folder.pipe(&format!("{} --with-request", FORMATS[4].2), crate::ENVELOPE).stdout;
    for text in FORMATS
        .map(|(format, ..)| folder.read(&format!("docs/{format}.json")))
        .into_iter()
        .chain([with_request])
    {
        let mut document: Value = serde_json::from_str(&text).unwrap();
        if document.get("sig").is_none() {
            document["note"] = json!("added");
        }
        let shown = folder.pipe("inspect --json", document.to_string()).exits(0).json().remove(0);
        for (list, status) in [("signed_fields", 1), ("unsigned_fields", 0)] {
            for name in shown[list].as_array().unwrap() {
                let mut edited = document.clone();
                *edited
                    .pointer_mut(&format!("/{}", name.as_str().unwrap().replace('.', "/")))
                    .unwrap() = json!("other");
                assert_eq!(
                    folder.pipe(&format!("verify - {KEYS}"), edited.to_string()).code,
                    Some(status),
                    "{name} of {text}"
                );
            }
        }
        assert!(!shown["signed_fields"].as_array().unwrap().is_empty());
    }
}

#[test]
fn completions_name_the_commands() {
    let folder = Folder::with_keys();
    for shell in ["bash", "zsh", "fish", "powershell", "elvish"] {
        assert!(
            folder
                .run(&format!("completions {shell}"))
                .exits(0)
                .stdout
                .contains("trust-embedded-key")
        );
    }
}
