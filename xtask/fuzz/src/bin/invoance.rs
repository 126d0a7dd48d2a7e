//! Invoance envelopes, records and trace proofs.
#![no_main]

use fuzz::{ANYONE, KEY, NOW, TRUSTED};
use invoance_statement::{Envelope, Issuance, Record, Seal, TraceProof, Uuid};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Ok(json) = canon::Json::parse(data) else { return };
    assert!(Record::verify_document(json.value(), &TRUSTED).is_err());
    let _ = Record::verify_document(json.value(), &ANYONE).map_err(|error| error.to_string());
    let _ = TraceProof::from_value(json.value())
        .map(|proof| (proof.verify(&ANYONE).is_ok(), proof.unsigned_fields()));

    let Ok(envelope) = Envelope::from_value(json.value().get("request").unwrap_or(json.value()))
    else {
        return;
    };
    let issuance = Issuance::new(Uuid::nil(), Uuid::nil(), NOW);
    let Ok(record) = Record::sign(&envelope, &issuance, &KEY) else { return };
    // An export holds the canonical bytes in place of the request.
    record
        .verify(&TRUSTED, Some(&Envelope::from_json(envelope.canonical().as_str()).unwrap()))
        .unwrap();
    envelope.ascii_payload_hash().unwrap();
    let seal = Seal::new(
        &issuance,
        "a",
        (Uuid::nil(), envelope.context()[1], NOW),
        [envelope.hashes().payload],
    );
    let events = [(record.signed_bytes(), issuance.sign(&envelope, &KEY).unwrap().1)];
    seal.proof(&KEY.sign(seal.to_string().as_bytes()), &KEY.public_key(), events)
        .unwrap()
        .verify(&TRUSTED)
        .unwrap();
});
