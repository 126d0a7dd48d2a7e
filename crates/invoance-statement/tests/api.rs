//! What the test vectors cannot say about the Rust API.
#![cfg(test)]

use invoance_statement::canon::{Digest, Json, Timestamp};
use invoance_statement::keys::SigningKey;
use invoance_statement::{Envelope, EnvelopeCode, Error, Issuance, Record, Seal, TraceProof, Uuid};

const REQUEST: &str = r#"{"subject":{"b":{"y":1,"x":2.0},"session_id":"s","A":null,"user_id":"u"},
    "context":{"model_name":"n","model_version":"v","model_provider":"p"},
    "trace_id":"0000000A-0000-0000-0000-000000000003","payload":{"output":"é","input":"abc"},"type":"approval"}"#;

/// Written out from the field order of the schema page.
const CANONICAL: &str = concat!(
    r#"{"type":"approval","payload":{"input":"abc","output":"é"},"#,
    r#""context":{"model_provider":"p","model_name":"n","model_version":"v"},"#,
    r#""subject":{"user_id":"u","session_id":"s","A":null,"b":{"x":2.0,"y":1}},"#,
    r#""trace_id":"0000000a-0000-0000-0000-000000000003"}"#,
);

#[test]
fn the_statement_has_the_fields_and_order_of_the_schema_page() {
    let (envelope, key) = (Envelope::from_json(REQUEST).unwrap(), SigningKey::from_seed(&[1; 32]));
    assert_eq!(envelope.canonical().as_str(), CANONICAL);
    assert_eq!((envelope.user_id(), envelope.session_id()), (Some("u"), Some("s")));
    let time: Timestamp = "2027-01-15T09:00:00.75+01:00".parse().unwrap();
    let issuance = Issuance::new(Uuid::from_u128(1), Uuid::from_u128(2), time);
    let record = Record::sign(&envelope, &issuance, &key).unwrap();
    let [input, output, payload] = ["abc", "é", CANONICAL].map(Digest::of);
    let expected = format!(
        "{{\"v\":1,\"attestation_id\":\"00000000-0000-0000-0000-000000000001\",\
         \"tenant_id\":\"00000000-0000-0000-0000-000000000002\",\"attestation_type\":\"approval\",\
         \"input_hash\":\"{input}\",\"output_hash\":\"{output}\",\"payload_hash\":\"{payload}\",\
         \"model_provider\":\"p\",\"model_name\":\"n\",\"model_version\":\"v\",\
         \"created_at\":\"2027-01-15T08:00:00Z\"}}"
    );
    assert_eq!(record.signed_bytes(), expected.as_bytes());

    let keys = key.public_key().into();
    let [alone, full] =
        [None, Some(&envelope)].map(|request| record.verify(&keys, request).unwrap());
    assert_eq!(alone.statement().hashes, *envelope.hashes());
    assert_eq!(alone.report().checked(), ["key", "signature", "record"]);
    assert!(alone.report().unsigned_fields().contains(&"subject_user_id".to_owned()));
    assert_eq!(full.report().unsigned_fields(), ["retention_policy", "expires_at", "access_tier"]);

    let never = Issuance::new(Uuid::nil(), Uuid::nil(), Timestamp::from_unix(i64::MAX));
    assert!(Record::sign(&envelope, &never, &key).is_err());
}

#[test]
fn every_envelope_error_has_a_code_and_a_status() {
    let large = REQUEST.replace("abc", &"a".repeat(1 << 20));
    for (text, expected, status) in [
        ("not json", EnvelopeCode::InvalidPayload, 400),
        (r#"{"type":1,"type":1}"#, EnvelopeCode::InvalidPayload, 400),
        (&REQUEST.replace("\"u\"", "[]"), EnvelopeCode::InvalidPayload, 400),
        (&large, EnvelopeCode::PayloadTooLarge, 413),
    ] {
        let Err(Error::Envelope { code, .. }) = Envelope::from_json(text) else { panic!("{text}") };
        assert_eq!((code, code.http_status()), (expected, status));
    }
}

#[test]
fn text_past_the_parsers_limit_is_too_large_and_text_at_it_is_not() {
    for (extra, reason) in [(0, "invalid_payload"), (1, "payload_too_large")] {
        let text = vec![b'x'; invoance_statement::canon::MAX_BYTES + extra];
        assert_eq!(Envelope::from_json(text).unwrap_err().reason(), reason);
    }
}

#[test]
fn the_ascii_hash_is_of_what_python_writes() {
    let envelope = Envelope::from_json(REQUEST.replace("null", r#"[1e-7,"🔑"]"#)).unwrap();
    let python = CANONICAL.replace('é', r"\u00e9").replace("null", r#"[1e-07,"\ud83d\udd11"]"#);
    assert_eq!(envelope.ascii_payload_hash(), Ok(Digest::of(python)));
    assert_eq!((envelope.attestation_type(), envelope.context()), ("approval", ["p", "n", "v"]));
    assert_eq!(envelope.trace_id(), Some(Uuid::from_u128(10 << 96 | 3)));
}

/// A proof of two attestations, the second of them by `tenant`.
fn proof(key: &SigningKey, tenant: u128) -> String {
    let by = |id, tenant| {
        Issuance::new(Uuid::from_u128(id), Uuid::from_u128(tenant), Timestamp::from_unix(0))
    };
    let envelopes =
        [REQUEST, &REQUEST.replace("abc", "def")].map(|text| Envelope::from_json(text).unwrap());
    let signed = [
        by(1, 7).sign(&envelopes[0], key).unwrap(),
        by(2, tenant).sign(&envelopes[1], key).unwrap(),
    ];
    let trace = (Uuid::from_u128(3), "label", Timestamp::from_unix(0));
    let seal = Seal::new(
        &by(4, 7),
        "a.example",
        trace,
        envelopes.map(|envelope| envelope.hashes().payload),
    );
    assert_eq!(
        Seal::from_value(Json::parse(seal.to_string()).unwrap().value()).as_ref(),
        Ok(&seal)
    );
    let events = signed.iter().map(|(bytes, signature)| (&bytes[..], *signature));
    seal.proof(&key.sign(seal.to_string().as_bytes()), &key.public_key(), events)
        .unwrap()
        .to_string()
}

#[test]
fn a_proof_covers_its_events_and_their_order() {
    let key = SigningKey::from_seed(&[1; 32]);
    let (text, keys) = (proof(&key, 7), key.public_key().into());
    let noted = TraceProof::from_json(text.replacen(r#""v":1"#, r#""v":1,"x":0"#, 1)).unwrap();
    let verified = noted.verify(&keys).unwrap();
    let joined: String = verified
        .statements()
        .iter()
        .map(|statement| statement.hashes.payload.to_string())
        .collect();
    assert_eq!(
        (verified.seal().event_count, verified.seal().composite_hash),
        (2, Digest::of(joined))
    );
    assert_eq!(verified.report().unsigned_fields(), ["verification", "events.0.payload.x"]);

    let json = Json::parse(&text).unwrap();
    let events: Vec<_> =
        json.value().get("events").unwrap().items().map(|event| event.text()).collect();
    let in_event = |name| {
        let (old, other) = (
            json.value().get("events").unwrap().items().next().unwrap().get(name).unwrap(),
            "0".repeat(64),
        );
        let new = if name == "timestamp" { "1999-01-01T00:00:00Z" } else { &other };
        (
            text.replacen(&format!(r#""{name}":{old}"#), &format!(r#""{name}":"{new}""#), 1),
            Error::RecordMismatch(name),
        )
    };
    let whole = [
        (
            text.replace(&events.join(","), &[events[1], events[0]].join(",")),
            Error::RecordMismatch("events"),
        ),
        (text.replace(&events.join(","), events[0]), Error::RecordMismatch("events")),
        (proof(&key, 8), Error::RecordMismatch("tenant_id")),
    ];
    for (edited, error) in ["event_id", "event_type", "content_hash", "timestamp", "public_key"]
        .map(in_event)
        .into_iter()
        .chain(whole)
    {
        assert_eq!(TraceProof::from_json(edited).unwrap().verify(&keys).unwrap_err(), error);
    }
    for (from, to) in
        [(r#":"label""#, r#":"other""#), (r#""model_name":"n""#, r#""model_name":"m""#)]
    {
        assert_eq!(
            TraceProof::from_json(text.replace(from, to))
                .unwrap()
                .verify(&keys)
                .unwrap_err()
                .reason(),
            "signature_invalid"
        );
    }
    assert!(proof(&key, 8).contains(r#""all_signatures_valid":false"#));
}
