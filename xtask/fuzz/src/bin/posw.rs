//! PoSw scores and rounds.
#![no_main]

use fuzz::{KEY, TRUSTED};
use posw::{Round, Score};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Ok(json) = canon::Json::parse(data) else { return };
    if let Ok(score) = Score::from_value(json.value()) {
        score.verify(&TRUSTED, score.claimed_time()).map(drop).unwrap_err().to_string();
    }
    if let Ok(signed) = Score::sign_value(json.value(), &KEY) {
        Score::from_json(signed.to_string())
            .unwrap()
            .verify(&TRUSTED, signed.claimed_time())
            .unwrap();
    }
    if let Ok(round) = Round::from_value(json.value().get("round").unwrap_or(json.value())) {
        assert_eq!(Round::from_json(round.to_string()).unwrap().to_string(), round.to_string());
    }
});
