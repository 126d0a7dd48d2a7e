//! What the test vectors cannot say about the Rust API.
#![cfg(test)]

use invoance_statement::canon::{Digest, Timestamp};
use invoance_statement::keys::SigningKey;
use invoance_statement::{Envelope, EnvelopeCode, Error, Issuance, Record, Uuid};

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
