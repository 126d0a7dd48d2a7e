//! What the test vectors cannot say about the Rust API.
#![cfg(test)]

use vin_receipt::canon::{Json, Timestamp, Value};
use vin_receipt::keys::{SigningKey, TrustedKeys};
use vin_receipt::{
    AttestationCheck, Error, Exchange, MemoryNonceStore, Output, Request, Terms, Verifier,
};

fn at(seconds: i64) -> Timestamp {
    Timestamp::from_unix(seconds)
}

fn key() -> SigningKey {
    SigningKey::from_seed(&[1; 32])
}

fn trusted() -> TrustedKeys {
    key().public_key().into()
}

fn exchange(terms: &Terms<'_>) -> Exchange {
    let json =
        Json::parse(r#"{"inputs":[1],"limits":{"max_chars":9},"llm":{"model_id":"m","x":1}}"#);
    let json = json.unwrap();
    let part = |name| json.value().get(name);
    let builder = Request::builder("r", "generic", "P", part("inputs").unwrap());
    let request = builder.constraints(part("limits")).llm(part("llm")).client(part("llm")).build();
    Exchange::sign(request.unwrap(), Output::new("hi\u{fe00}", "hi"), terms, &key()).unwrap()
}

#[test]
fn only_signed_fields_are_shown() {
    let (signed, keys) = (exchange(&Terms::new(at(100), [7; 16]).lifetime(5)), trusted());
    let verified = Verifier::new(&keys).verify(&signed, at(105)).unwrap();
    assert_eq!(
        (verified.request_id(), verified.action_type(), verified.policy_id()),
        ("r", "generic", "P")
    );
    assert_eq!(
        (verified.inputs().text(), verified.constraints().unwrap().text()),
        ("[1]", r#"{"max_chars":9}"#)
    );
    assert_eq!((verified.clean_text(), verified.text()), ("hi", Some("hi\u{fe00}")));
    assert_eq!(
        (verified.issued_at(), verified.expires_at(), verified.nonce().nonce),
        (at(100), at(105), [7; 16])
    );
    assert_eq!(verified.payment().unwrap().text(), r#"{"type":"none"}"#);
    assert!(verified.llm("model_id").is_some() && verified.llm("x").is_none());
    assert_eq!(
        verified.report().unsigned_fields(),
        ["receipt.version", "request.client", "request.llm.x"]
    );
    assert!(!verified.report().checked().contains(&"replay"));

    let stripped = Exchange::from_json(signed.to_string().replace('\u{fe00}', "")).unwrap();
    let verified =
        Verifier::new(&keys).allow_stripped_text(true).verify(&stripped, at(100)).unwrap();
    assert_eq!(verified.text(), None);
    assert!(verified.report().unsigned_fields().contains(&"output.text".to_owned()));
}

#[test]
fn of_many_concurrent_copies_one_is_accepted() {
    let (keys, nonces) = (trusted(), MemoryNonceStore::new(100));
    let verifier = Verifier::new(&keys).nonces(&nonces);
    for nonce in 0..20 {
        let (signed, start) =
            (exchange(&Terms::new(at(0), [nonce; 16])), std::sync::Barrier::new(8));
        let accepted = std::thread::scope(|scope| {
            let attempt = || (start.wait(), verifier.verify(&signed, at(0)).is_ok()).1;
            let threads: Vec<_> = (0..8).map(|_| scope.spawn(attempt)).collect();
            threads.into_iter().map(|thread| u8::from(thread.join().unwrap())).sum::<u8>()
        });
        assert_eq!(accepted, 1);
    }
}

#[test]
fn a_full_store_forgets_only_what_has_expired() {
    let (keys, nonces) = (trusted(), MemoryNonceStore::new(1));
    let verifier = Verifier::new(&keys).nonces(&nonces).clock_skew(10);
    let reason =
        |signed, now| verifier.verify(signed, at(now)).map_or_else(|e| e.reason(), |_| "ok");
    let (first, second) =
        (exchange(&Terms::new(at(0), [1; 16])), exchange(&Terms::new(at(600), [2; 16])));
    assert_eq!(reason(&first, 0), "ok");
    assert_eq!(reason(&second, 610), "nonce_store_unavailable");
    assert_eq!(reason(&first, 610), "replay_detected");
    assert_eq!(reason(&second, 611), "ok");
}

#[test]
fn a_clock_that_goes_back_revives_no_receipt() {
    let (keys, nonces) = (trusted(), MemoryNonceStore::new(100));
    let verifier = Verifier::new(&keys).nonces(&nonces);
    let first = exchange(&Terms::new(at(0), [1; 16]));
    verifier.verify(&first, at(0)).unwrap();
    verifier.verify(&exchange(&Terms::new(at(700), [2; 16])), at(700)).unwrap();
    assert!(matches!(verifier.verify(&first, at(0)), Err(Error::Store(_))));
}

#[test]
fn the_attestation_check_decides_and_a_refusal_records_no_nonce() {
    struct Allow(&'static str);
    impl AttestationCheck for Allow {
        fn check(
            &self,
            attestation: Value<'_>,
            node_key: &[u8; 32],
            _: Timestamp,
        ) -> Result<(), String> {
            assert_eq!(node_key, key().public_key().as_bytes());
            let measurement = attestation.get("measurement").and_then(Value::as_str);
            (measurement == Some(self.0)).then_some(()).ok_or("not allowed".into())
        }
    }
    let claim = Json::parse(r#"{"type":"dstack","measurement":"aa"}"#).unwrap();
    let signed = exchange(&Terms::new(at(0), [1; 16]).attestation(claim.value()));
    let (keys, nonces) = (trusted(), MemoryNonceStore::new(100));
    let verifier = Verifier::new(&keys).nonces(&nonces).require_attestation(true);
    let refusal = verifier.attestation(&Allow("bb")).verify(&signed, at(0)).unwrap_err();
    assert_eq!(refusal, Error::AttestationInvalid("not allowed".into()));
    let verified = verifier.attestation(&Allow("aa")).verify(&signed, at(0)).unwrap();
    assert!(verified.report().checked().contains(&"attestation"));
    assert_eq!(verified.report().warnings(), []);
}

#[test]
fn stripped_text_may_differ_only_in_what_is_invisible() {
    let (signed, keys) = (exchange(&Terms::new(at(100), [7; 16])).to_string(), trusted());
    let lenient = Verifier::new(&keys).allow_stripped_text(true);
    for (text, accepted) in [("h\u{feff}i\u{e0100}", true), ("ho", false), ("", false)] {
        let changed = Exchange::from_json(signed.replace("hi\u{fe00}", text)).unwrap();
        assert_eq!(lenient.verify(&changed, at(100)).is_ok(), accepted, "{text}");
    }
}

#[test]
fn the_unsigned_fields_are_known_without_a_key() {
    let signed =
        exchange(&Terms::new(at(100), [7; 16])).to_string().replacen('{', r#"{"note":1,"#, 1);
    let (signed, keys) = (Exchange::from_json(signed).unwrap(), trusted());
    let verified = Verifier::new(&keys).verify(&signed, at(100)).unwrap();
    assert_eq!(signed.unsigned_fields(), verified.report().unsigned_fields());
    assert_eq!(verified.attestation().unwrap().text(), r#"{"type":"none"}"#);
    let request = r#"{"request_id":"","action_type":"","policy_id":"","inputs":1,"client":{}}"#;
    assert_eq!(Request::from_json(request).unwrap().client().unwrap().text(), "{}");
}
