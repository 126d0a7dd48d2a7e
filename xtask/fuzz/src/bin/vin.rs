//! VIN exchanges.
#![no_main]

use fuzz::{ANYONE, KEY, NOW, TRUSTED};
use vin_receipt::{Exchange, Terms, Verifier};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Ok(json) = canon::Json::parse(data) else { return };
    if let Ok(exchange) = Exchange::from_value(json.value()) {
        let then = exchange.receipt().claimed_time();
        assert!(Verifier::new(&TRUSTED).verify(&exchange, then).is_err());
        let lenient = Verifier::new(&ANYONE).allow_stripped_text(true).clock_skew(u32::MAX);
        let _ = (
            lenient.verify(&exchange, then).map_err(|error| error.to_string()),
            exchange.unsigned_fields(),
        );
    }
    if let Ok(signed) = Exchange::sign_value(json.value(), &Terms::new(NOW, [0; 16]), &KEY) {
        Verifier::new(&TRUSTED)
            .verify(&Exchange::from_json(signed.to_string()).unwrap(), NOW)
            .unwrap();
    }
});
