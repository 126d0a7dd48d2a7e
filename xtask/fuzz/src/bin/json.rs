//! The reader and the writers, beside `serde_json` and `serde_jcs`.
#![no_main]

use canon::{Dialect, Documents, ErrorKind, Json};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    for document in Documents::new(data).flatten() {
        let _ = document.parse().map_err(|error| error.to_string());
    }
    let theirs = serde_json::from_slice::<serde_json::Value>(data);
    let json = match Json::parse(data) {
        Ok(json) => json,
        Err(error) => {
            return assert!(theirs.is_err() || error.kind() != ErrorKind::Syntax, "{error}");
        }
    };
    for &dialect in Dialect::ALL {
        if let Ok(once) = json.value().canonical(dialect) {
            let twice = Json::parse(once.as_str()).unwrap().value().canonical(dialect).unwrap();
            assert_eq!(once.as_str(), twice.as_str(), "{dialect}");
        }
    }
    match (json.value().canonical(Dialect::Jcs), theirs) {
        (Ok(ours), Ok(theirs)) => assert_eq!(ours.as_str(), serde_jcs::to_string(&theirs).unwrap()),
        (Ok(_), Err(error)) => assert!(error.to_string().contains("recursion limit"), "{error}"),
        (Err(error), theirs) => assert!(theirs.is_err(), "{error}"),
    }
});
