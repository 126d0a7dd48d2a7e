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
    let numbers = json.value().get("vector").unwrap().items().map(|item| read(item.text()));
    if let Ok(vector) = numbers.collect::<Result<Vec<_>, _>>() {
        verifier.verify(&pin, &nothing.vector(&vector[..])).unwrap();
    }
});

/// As docs/vectorpin.md says: straight to `f32` up to nine significant digits, and else by a double.
fn read(number: &str) -> Result<f32, std::num::ParseFloatError> {
    let digits = number.split(['e', 'E']).next().unwrap().replace(['-', '.'], "");
    if digits.trim_matches('0').len() <= 9 {
        number.parse()
    } else {
        number.parse().map(|wide: f64| wide as f32)
    }
}
