use canon::{Report, Timestamp, Window};
use keys::{Claim, KeyError, KeyHint, Signature, SigningKey, TrustedKey, TrustedKeys};

fn key(n: u8) -> SigningKey {
    SigningKey::from_seed(&[n; 32])
}

fn named(n: u8, id: &str) -> TrustedKey {
    TrustedKey::new(key(n).public_key()).with_id(id)
}

/// The id of the key that vouches for a signature by key `n`, or the reason.
fn outcome(keys: &TrustedKeys, hint: KeyHint<'_>, at: Option<i64>, n: u8) -> String {
    let (at, signature) = (at.map(Timestamp::from_unix), key(n).sign(b"m"));
    let alone = keys.verify(hint, at, b"m", &signature);
    // A batch long enough to earn a table must agree, whatever else is in it.
    let (claim, forged) =
        (Claim::new(hint, at, b"m", &signature), Claim::new(hint, at, b"x", &signature));
    let stranger = Claim::new(KeyHint::Embedded(&[0; 32]), at, b"m", &signature);
    let verdicts = keys.verify_all(&[stranger, claim, forged].repeat(60));
    assert_eq!(verdicts.len(), 180);
    for batch in verdicts.chunks(3) {
        assert!(batch[0].is_err() && batch[1] == alone && batch[2].is_err());
    }
    match alone {
        Ok(signer) => signer.id().unwrap_or("-").to_owned(),
        Err(error) => error.reason().to_owned(),
    }
}

#[test]
fn ids_select_keys_through_a_rotation() {
    let mut keys = TrustedKeys::from(named(1, "old"));
    keys.insert(named(2, "new")).unwrap();
    keys.insert(named(2, "new")).unwrap();
    assert_eq!(keys.insert(named(3, "new")), Err(KeyError::DuplicateId("new".into())));
    assert_eq!(outcome(&keys, KeyHint::Id("old"), None, 1), "old");
    assert_eq!(outcome(&keys, KeyHint::Id("old"), None, 2), "signature_invalid");
    assert_eq!(outcome(&keys, KeyHint::Any, None, 2), "new");

    assert_eq!(keys.remove("old"), Some(named(1, "old")));
    let old = key(1).public_key();
    assert_eq!(outcome(&keys, KeyHint::Id("old"), None, 1), "unknown_key");
    assert_eq!(outcome(&keys, KeyHint::Any, None, 1), "signature_invalid");
    assert_eq!(outcome(&keys, KeyHint::Embedded(old.as_bytes()), None, 1), "untrusted_key");
    assert_eq!(outcome(&keys, KeyHint::Id("new"), None, 2), "new");
}

#[test]
fn a_key_without_an_id_answers_to_ids_that_no_other_key_has() {
    let mut keys = TrustedKeys::from(key(1).public_key());
    keys.insert(named(2, "two")).unwrap();
    assert_eq!(outcome(&keys, KeyHint::Id("any"), None, 1), "-");
    assert_eq!(outcome(&keys, KeyHint::Id("any"), None, 2), "signature_invalid");
    assert_eq!(outcome(&keys, KeyHint::Id("two"), None, 1), "signature_invalid");
    assert_eq!(outcome(&TrustedKeys::new(), KeyHint::Any, None, 1), "unknown_key");
}

#[test]
fn windows_and_revocation_hold_under_every_hint() {
    let public = key(1).public_key();
    let window = Window::new(Some(Timestamp::from_unix(10)), Some(Timestamp::from_unix(20)));
    for hint in [KeyHint::Id("k"), KeyHint::Embedded(public.as_bytes()), KeyHint::Any] {
        let mut keys = TrustedKeys::from(named(1, "k").with_window(window));
        keys.danger_trust_embedded_keys();
        assert_eq!(outcome(&keys, hint, Some(10), 1), "k");
        for outside in [Some(9), Some(20), None] {
            assert_eq!(outcome(&keys, hint, outside, 1), "key_expired");
        }
        keys.revoke(&public);
        keys.insert(named(1, "alias")).unwrap();
        assert_eq!(outcome(&keys, hint, Some(10), 1), "key_revoked");
        assert_eq!(outcome(&keys, KeyHint::Id("alias"), Some(10), 1), "key_revoked");
    }
}

#[test]
fn an_embedded_key_needs_consent_and_earns_a_warning() {
    let public = key(1).public_key();
    let hint = KeyHint::Embedded(public.as_bytes());
    let mut keys = TrustedKeys::from(key(2).public_key());
    assert_eq!(outcome(&keys, hint, None, 1), "untrusted_key");
    assert_eq!(outcome(&keys, hint, None, 2), "untrusted_key");

    keys.danger_trust_embedded_keys();
    let mut report = Report::default();
    keys.verify(hint, None, b"m", &key(1).sign(b"m")).unwrap().record(&mut report);
    assert_eq!(
        (report.checked(), report.warnings()[0].code()),
        (&["signature"][..], "embedded_key")
    );
    assert_eq!(outcome(&keys, hint, None, 2), "signature_invalid");

    // The identity as key and as R, with S = 0, satisfies the equation for every message.
    let forged: [u8; 64] = std::array::from_fn(|at| u8::from(at == 0));
    let identity = KeyHint::Embedded(forged.first_chunk().unwrap());
    let refusal = keys.verify(identity, None, b"m", &Signature::from_slice(&forged).unwrap());
    assert_eq!(refusal.unwrap_err().reason(), "signature_invalid");

    keys.revoke(&public);
    assert_eq!(outcome(&keys, hint, None, 1), "key_revoked");
}

#[test]
fn a_key_for_another_purpose_is_not_trusted_for_being_embedded() {
    let (mut keys, public) = (TrustedKeys::new(), key(1).public_key());
    keys.danger_trust_embedded_keys();
    keys.exclude_embedded(&public);
    assert_eq!(outcome(&keys, KeyHint::Embedded(public.as_bytes()), None, 1), "untrusted_key");
}
