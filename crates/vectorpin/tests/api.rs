//! What the test vectors cannot say about the Rust API. `sha256sum` and Python's `struct` gave the
//! hashes.
#![cfg(test)]

use vectorpin::canon::{Json, Timestamp};
use vectorpin::keys::{SigningKey, TrustedKey, TrustedKeys};
use vectorpin::{Dtype, Error, Expected, Pin, Protocol, RECORD_ID, Record, Signer, Verifier};

const NOW: Timestamp = Timestamp::from_unix(1_800_000_000);

fn signer(seed: u8, kid: &str) -> (Signer, TrustedKey) {
    let key = SigningKey::from_seed(&[seed; 32]);
    (Signer::new(key.clone(), kid, "m"), TrustedKey::new(key.public_key()).with_id(kid))
}

#[test]
fn verified_claims_are_what_was_signed() {
    let (signer, key) = signer(1, "k");
    let pin = signer.model_hash("rev").pin_with_id("r1", "abc", &[1.0f64, -2.0], NOW).unwrap();
    let verified = Verifier::new(&key.into()).verify(&pin, &Expected::new()).unwrap();
    let claims = verified.claims();
    assert_eq!((claims.protocol(), claims.dtype(), claims.dim()), (Protocol::V1, Dtype::F64, 2));
    assert_eq!((claims.model(), claims.model_hash(), claims.time()), ("m", Some("rev"), Some(NOW)));
    assert_eq!(
        claims.source_hash(),
        "sha256:ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"
    );
    assert_eq!(
        claims.vec_hash(),
        "sha256:7886fe67ba4484d889aa8ec41f0b242f914fbf6bae1be2ed23f56a007e3547b0"
    );
    assert_eq!(claims.extra()[RECORD_ID], "r1");
    assert_eq!(verified.signer().id(), Some("k"));
    assert_eq!(verified.report().checked(), ["key", "signature"]);
    assert_eq!(verified.report().unsigned_fields(), ["kid"]);
}

#[test]
fn a_long_vector_hashes_alike_in_every_form() {
    let (signer, key) = signer(1, "k");
    let values: Vec<f32> = (0..1537u16).map(|n| f32::from(n) / 7.0).collect();
    let wide: Vec<f64> = values.iter().map(|&value| value.into()).collect();
    let [short, long] =
        [format!("{values:?}"), format!("{wide:?}")].map(|t| Json::parse(t).unwrap());
    let (pin, keys) = (signer.pin("", &values, NOW).unwrap(), key.into());
    for vector in [(&values).into(), (&wide).into(), short.value().into(), long.value().into()] {
        let vector: vectorpin::Vector<'_> = vector;
        let expected = Expected::new().vector(vector);
        let verified = Verifier::new(&keys).verify(&pin, &expected).unwrap();
        assert_eq!(
            verified.claims().vec_hash(),
            "sha256:07d5b1b501cad5b41d5ecc19efa5c79cc1a4e88dc72a8f3a779ff4a1219f8de2"
        );
        assert_eq!(verified.report().warnings(), []);
    }
}

#[test]
fn old_pins_verify_until_their_key_is_removed() {
    let [(old, old_key), (new, new_key)] = [signer(1, "old"), signer(2, "new")];
    let pins = [old, new].map(|signer| signer.pin("text", &[1f32], NOW).unwrap());
    let mut keys = TrustedKeys::from(old_key);
    let reasons = |keys: &TrustedKeys| {
        let verify = |pin| Verifier::new(keys).verify(pin, &Expected::new());
        pins.each_ref().map(|pin| verify(pin).map_or_else(|error| error.reason(), |_| "ok"))
    };
    assert_eq!(reasons(&keys), ["ok", "unknown_key"]);
    keys.insert(new_key).unwrap();
    assert_eq!(reasons(&keys), ["ok", "ok"]);
    keys.remove("old").unwrap();
    assert_eq!(reasons(&keys), ["unknown_key", "ok"]);
}

#[test]
fn the_signer_refuses_what_the_parser_would() {
    let v2 = signer(1, "k").0.protocol(Protocol::V2);
    // Each entry is within its own limit, but escaping doubles them past the limit on the whole.
    let quotes =
        (0..32).fold(v2.clone(), |signer, n| signer.extra(n.to_string(), "\"".repeat(1024)));
    assert!(quotes.pin("", &[1f32], NOW).unwrap_err().to_string().contains("65536"));
    assert!(v2.pin("", &vec![0f32; (1 << 20) + 1], NOW).is_err());
    assert!(v2.pin("", &[1f32], Timestamp::from_unix(i64::MAX)).is_err());
    assert_eq!(v2.clone().dtype(Dtype::F32).pin("", &[1e300], NOW).unwrap_err(), Error::NotFinite);
    let largest = v2.pin("", &vec![0f32; 1 << 20], NOW).unwrap();
    assert_eq!(Pin::from_json(largest.to_string()).unwrap().protocol(), Protocol::V2);
}

#[test]
fn repinning_keeps_the_claims_and_refuses_what_protocol_2_cannot_hold() {
    let (old, key) = signer(1, "old");
    let (keys, new) = (TrustedKeys::from(key), SigningKey::from_seed(&[2; 32]));
    let repin = |signer: &Signer, vector: &[f32]| {
        let pin = signer.pin_with_id("r", "text", vector, Timestamp::from_unix(0)).unwrap();
        let verified = Verifier::new(&keys).verify(&pin, &Expected::new().vector(vector)).unwrap();
        verified.repin(&new, "new", Protocol::V2, NOW)
    };
    let direct = signer(2, "new").0.protocol(Protocol::V2).pin_with_id("r", "text", &[1f32], NOW);
    assert_eq!(repin(&old, &[1.0]).unwrap().to_string(), direct.unwrap().to_string());
    assert_eq!(repin(&old, &[f32::NAN]).unwrap_err(), Error::NotFinite);
    assert!(repin(&old.model_hash("rev-9"), &[1.0]).is_err());
}

#[test]
fn pinning_a_record_keeps_the_rest_as_written() {
    let json = Json::parse(r#"{"n": 1.50, "vectorpin": null, "text": "\u00e9", "vector": [1e0]}"#);
    let json = json.unwrap();
    let record = Record::from_value(json.value()).unwrap();
    assert_eq!((record.is_pinned(), record.id()), (false, None));
    let pin = signer(1, "k").0.pin_record(&record, NOW).unwrap();
    let expected = format!(r#"{{"n":1.50,"text":"\u00e9","vector":[1e0],"vectorpin":{pin}}}"#);
    assert_eq!(record.with_pin(&pin), expected);
}

#[test]
fn a_batch_gets_each_pins_own_verdict() {
    let ((signer, key), vector) = (signer(1, "k"), [1.0f32]);
    let [old, new] = [Protocol::V1, Protocol::V2]
        .map(|protocol| signer.clone().protocol(protocol).pin("a", &vector, NOW).unwrap());
    assert_eq!(old.notes().unsigned_fields(), ["kid"]);
    let [same, other] = ["a", "b"].map(|text| Expected::new().source(text));
    let verdicts = Verifier::new(&key.into()).verify_all(&[(&new, same), (&old, other)]);
    let verdicts = verdicts
        .iter()
        .map(|verdict| verdict.as_ref().map(|ok| ok.claims().protocol()).map_err(Error::reason));
    assert_eq!(verdicts.collect::<Vec<_>>(), [Ok(Protocol::V2), Err("source_mismatch")]);
}

#[test]
fn a_records_id_is_a_string_or_an_integer() {
    for (text, id) in
        [(r#"{"id":12}"#, Some("12")), (r#"{"id":1.5}"#, None), (r#"{"id":1e3}"#, None)]
    {
        assert_eq!(
            Record::from_value(Json::parse(text).unwrap().value())
                .ok()
                .and_then(|record| record.id()),
            id
        );
    }
    assert!(
        Record::from_value(Json::parse(r#"{"vectorpin":1}"#).unwrap().value()).unwrap().is_pinned()
    );
}
