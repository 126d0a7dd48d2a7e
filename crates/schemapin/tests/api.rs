//! What the test vectors cannot say about the Rust API. OpenSSL wrote the files in `tests/data`, all
//! but one of the same key, and computed its fingerprint.
#![cfg(test)]

use schemapin::canon::{Dialect, Json};
use schemapin::keys::KeyError;
use schemapin::{
    Decision, PublicKey, Revocations, SignedSchema, SigningKey, Target, WellKnown, decide,
};

const FINGERPRINT: &str = "sha256:f07d5584dce55b5b760fa300185dfdab5f0221a2d89699add7fa222eb989a51d";
const SPKI: &str = include_str!("data/spki.pub");
const PKCS8: &str = include_str!("data/pkcs8.key");

fn key(n: u8) -> PublicKey {
    SigningKey::from_bytes(&[n; 32]).unwrap().public_key()
}

#[test]
fn keys_are_read_and_written_as_openssl_does() {
    for file in
        [&include_bytes!("data/sec1.key")[..], include_bytes!("data/sec1.der"), PKCS8.as_bytes()]
    {
        let key = SigningKey::decode(file).unwrap();
        assert_eq!(key.to_pem().unwrap().expose(), PKCS8.as_bytes());
        assert_eq!(
            format!("{key:?}"),
            format!("SigningKey {{ public: PublicKey({FINGERPRINT}), .. }}")
        );
        assert_eq!(PublicKey::decode(file), Err(KeyError::NotPublic));
    }
    // A compressed point must not give a revoked key a second fingerprint.
    for file in [SPKI, include_str!("data/compressed.pub")] {
        let key: PublicKey = file.parse().unwrap();
        assert_eq!(
            (key.to_pem().as_str(), key.fingerprint().to_string().as_str()),
            (SPKI, FINGERPRINT)
        );
        assert_eq!(SigningKey::decode(file).unwrap_err(), KeyError::NotPrivate);
    }
    let other_curve = SigningKey::decode(include_str!("data/secp256k1.key")).unwrap_err();
    assert_eq!(other_curve.to_string(), "the key is secp256k1, but P-256 is needed");
    assert!(
        SigningKey::from_bytes(&[0; 32]).is_err() && SigningKey::from_bytes(&[255; 32]).is_err()
    );
}

#[test]
#[cfg(feature = "encryption")]
fn encrypted_keys_open_with_their_passphrase_only() {
    let file = include_str!("data/encrypted.key");
    assert_eq!(SigningKey::decrypt(file, "barley").unwrap_err(), KeyError::WrongPassphrase);
    let again = SigningKey::decrypt(file, "sesame").unwrap().encrypt("oats", [9; 32]).unwrap();
    assert_eq!(SigningKey::decrypt(again.expose(), "oats").unwrap().public_key().to_pem(), SPKI);
}

#[test]
fn the_pinning_decision() {
    let (old, new, nothing) = (key(1), key(2), Revocations::new());
    let remembered = Revocations::from_iter([old.fingerprint()]);
    let (same, rotated) = (WellKnown::new(old), WellKnown::new(new));
    let self_revoked = same.clone().with_revoked(old.fingerprint());
    let revoked = Decision::Revoked(old.fingerprint());
    for (pinned, discovered, remembered, expected) in [
        (None, None, &nothing, Decision::NoKey),
        (None, Some(&same), &nothing, Decision::FirstUse(old)),
        (None, Some(&same), &remembered, revoked),
        (None, Some(&self_revoked), &nothing, revoked),
        (Some(&old), Some(&same), &nothing, Decision::Pinned(old)),
        (Some(&old), Some(&same), &remembered, revoked),
        (Some(&old), Some(&self_revoked), &nothing, revoked),
        (Some(&old), None, &nothing, Decision::PinnedOffline(old)),
        (Some(&old), None, &remembered, revoked),
        (Some(&new), Some(&same), &remembered, revoked),
    ] {
        assert_eq!(decide(pinned, discovered, remembered), expected);
    }
    for (document, is_revoked) in
        [(rotated.clone(), false), (rotated.with_revoked(old.fingerprint()), true)]
    {
        let Decision::KeyChanged { pinned, offered, pinned_revoked, .. } =
            decide(Some(&old), Some(&document), &nothing)
        else {
            panic!("a changed key was not reported");
        };
        assert_eq!((pinned, offered, pinned_revoked), (old, new, is_revoked));
    }
}

#[test]
fn rewriting_a_well_known_document_keeps_what_it_does_not_know() {
    let text = format!(
        r#"{{"contact":"a@example.com","schema_version":"1.0","public_key_pem":{SPKI:?}}}"#
    );
    let old = WellKnown::from_json(text).unwrap();
    let new = old
        .clone()
        .with_revoked(old.public_key().fingerprint())
        .with_key(key(2))
        .with_developer_name("D");
    let read = WellKnown::from_json(new.to_string()).unwrap();
    assert_eq!(
        (read.version(), read.developer_name(), read.public_key()),
        ("1.1", Some("D"), &key(2))
    );
    assert!(read.revocations().contains(&FINGERPRINT.parse().unwrap()));
    assert_eq!(read.get("contact").unwrap().as_str(), Some("a@example.com"));
}

#[test]
fn verifiers_that_will_refuse_are_named() {
    for (schema, target, dialects) in [
        (r#"{"a":"<"}"#, Target::Python, &[][..]),
        (r#"{"a":1.0}"#, Target::Python, &[Dialect::JavaScript]),
        (r#"{"__proto__":1}"#, Target::Python, &[Dialect::JavaScript]),
        (r#"{"a":1e-7}"#, Target::Python, &[Dialect::JavaScript, Dialect::Serde]),
        (r#"{"a":"\b"}"#, Target::Go, &[Dialect::Go]),
    ] {
        assert_eq!(target.incompatible_dialects(Json::parse(schema).unwrap().value()), dialects);
    }
}

fn skill(files: &[(&str, &str)]) -> schemapin::SkillFiles {
    let mut skill = schemapin::SkillFiles::default();
    for (path, text) in files {
        let feed = |hasher: &mut schemapin::canon::Hasher| {
            hasher.update(text);
            Ok::<_, ()>(())
        };
        skill.add(path, feed).unwrap();
    }
    skill
}

#[test]
fn a_skill_verifies_until_a_file_changes() {
    let front = ("SKILL.md", "---\nname: demo\n---\n");
    let files = skill(&[("a/b.txt", "2\n"), ("a.txt", "1\n"), front]);
    // From the Python implementation.
    let root = "ad212903266853f0ad118d14d5c01fb74390be0fe997942b57c9e68f239e0e76";
    assert_eq!(files.root().to_string(), root);

    let [key, other] = [7, 8].map(|byte| SigningKey::from_bytes(&[byte; 32]).unwrap());
    let (public, none) = (key.public_key(), Revocations::new());
    let signed = schemapin::SignedSkill::sign(&files, "demo", "a.example", "", &key).unwrap();
    let verified = signed.verify(&files, &public, &none).unwrap();
    assert!(verified.report().unsigned_fields().contains(&"domain".to_owned()));
    let revoked = Revocations::from_iter([public.fingerprint()]);
    assert_eq!(signed.verify(&files, &public, &revoked).unwrap_err().reason(), "key_revoked");
    assert_eq!(
        signed.verify(&files, &other.public_key(), &none).unwrap_err().reason(),
        "signature_invalid"
    );

    let edited = skill(&[("a.txt", "one\n"), ("c", ""), front]);
    let refusal = signed.verify(&edited, &public, &none).unwrap_err().to_string();
    assert!(refusal.ends_with(r#"added "c", removed "a/b.txt", changed "a.txt""#), "{refusal}");

    // The format puts nothing between a path and its contents, so only the manifest shows this.
    let shifted = skill(&[("a/b.txt", "2\n"), ("a.txt1", "\n"), front]);
    assert_eq!(shifted.root(), files.root());
    assert!(signed.verify(&shifted, &public, &none).is_err());
}

/// Made with Python's `cryptography`: over paths in UTF-16 order, and with the root as the prehash.
#[test]
fn skills_signed_as_javascript_and_go_do_verify() {
    let (files, key) =
        (skill(&[("～", "x"), ("🔑", "x")]), SigningKey::from_bytes(&[7; 32]).unwrap());
    assert_eq!(files.paths().collect::<Vec<_>>(), ["～", "🔑"]);
    for (signature, domain) in [
        (
            "MEUCIHIwRky796Wgrz51G6zpB0nfZdVpO6hgNZgVAEM0wOJwAiEA3Q40Dmfq6jyt/FgjirNABg16kgbcun6iVQ6qQV1q8cA=",
            Some("a.example"),
        ),
        (
            "MEUCIAx+1J7ZsoVIjfwzTRBmUjP3L8zxxI2Q3yC58wfNNgJ2AiEA0EUna7K9WNfG7+fABFzxHjoJWip1FXs5b24e8Tm+FWM=",
            None,
        ),
    ] {
        let text = format!(r#"{{"signature":"{signature}","domain":"{}"}}"#, domain.unwrap_or(""));
        let signed = schemapin::SignedSkill::from_json(text).unwrap();
        assert_eq!(signed.claimed_domain(), domain);
        assert!(signed.verify(&files, &key.public_key(), &Revocations::new()).is_ok());
    }
}

#[test]
fn a_signature_can_be_taken_apart_to_find_a_cause() {
    let key = SigningKey::from_bytes(&[7; 32]).unwrap();
    // Only Python can write this integer, and the other dialects' failure must not be the reason.
    let text = format!(r#"{{"n":{}}}"#, "9".repeat(400));
    let schema = schemapin::canon::Json::parse(&text).unwrap();
    let signed = SignedSchema::sign(schema.value(), &key, Target::Python).unwrap();
    let apart = SignedSchema::detached(schema.value(), signed.signature()).unwrap();
    assert_eq!(apart.signed_text().unwrap().as_str(), text);
    assert!(
        apart.is_over_text(&text, &key.public_key())
            && !apart.is_over_text("{}", &key.public_key())
    );
    let other = SigningKey::from_bytes(&[8; 32]).unwrap().public_key();
    assert_eq!(
        apart.verify(&other, &Revocations::new()).unwrap_err().reason(),
        "signature_invalid"
    );

    let raw = [[0; 31].as_slice(), &[1], &[0; 31], &[2]].concat();
    assert_eq!(SignedSchema::raw_to_der(&raw), Some(vec![0x30, 6, 2, 1, 1, 2, 1, 2]));
}
