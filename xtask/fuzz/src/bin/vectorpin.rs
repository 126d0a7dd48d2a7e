//! Pins and records, with the fast reading of numbers beside that of the standard library.
#![no_main]

use fuzz::{KEY, NOW, TRUSTED};
use vectorpin::{Expected, Pin, Protocol, Record, Signer, Verifier};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Ok(json) = canon::Json::parse(data) else { return };
    let (verifier, nothing) = (Verifier::new(&TRUSTED), Expected::new());
    assert!(Pin::from_value(json.value()).and_then(|pin| verifier.verify(&pin, &nothing)).is_err());
    let Ok(record) = Record::from_value(json.value()) else { return };
    verifier.verify_record(&record, &nothing).unwrap_err().to_string();

    let signer =
        Signer::new(KEY.clone(), "k", "m").protocol([Protocol::V1, Protocol::V2][data.len() % 2]);
    let Ok(pin) = signer.pin_record(&record, NOW) else { return };
    let pinned = canon::Json::parse(record.with_pin(&pin)).unwrap();
    verifier.verify_record(&Record::from_value(pinned.value()).unwrap(), &nothing).unwrap();
    let numbers = json
        .value()
        .get("vector")
        .unwrap()
        .items()
        .map(|item| item.text().parse::<f64>().map(|wide| wide as f32));
    if let Ok(vector) = numbers.collect::<Result<Vec<_>, _>>() {
        verifier.verify(&pin, &nothing.vector(&vector[..])).unwrap();
    }
});
