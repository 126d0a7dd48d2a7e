//! `serde_jcs` and `serde_json` are the oracles.

use canon::{Dialect, ErrorKind, Json};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::Value;

use crate::write;

fn any_json() -> impl Strategy<Value = Value> {
    let text = || prop_oneof!["[0-9a\u{e9}\u{d7ff}\u{ff5e}\u{1f511}]{0,3}", "(?s).{0,12}"];
    let leaf = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        any::<u64>().prop_map(|bits| Value::from(f64::from_bits(bits))),
        (-999..999, -25..25)
            .prop_map(|(digits, power)| (f64::from(digits) * 10f64.powi(power)).into()),
        text().prop_map(Value::from),
    ];
    leaf.prop_recursive(4, 64, 14, move |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..6).prop_map(Value::from),
            prop::collection::btree_map(text(), inner, 0..16).prop_map(Value::from_iter),
        ]
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 600, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
    })]

    #[test]
    fn jcs_and_serde_match_their_oracles(value in any_json()) {
        let pretty = serde_json::to_string_pretty(&value)?;
        prop_assert_eq!(write(&pretty, Dialect::Jcs)?.into_string(), serde_jcs::to_string(&value)?);
        prop_assert_eq!(write(&pretty, Dialect::Serde)?.into_string(), value.to_string());
        prop_assert_eq!(Json::parse(&pretty)?.to_string(), value.to_string());
    }

    #[test]
    fn canonical_text_is_a_fixed_point(value in any_json()) {
        for &dialect in Dialect::ALL {
            let once = write(&value.to_string(), dialect)?.into_string();
            prop_assert_eq!(write(&once, dialect)?.exact()?.into_string(), once);
        }
    }

    #[test]
    fn damaged_text_is_judged_as_serde_json_judges_it(
        value in any_json(), at: prop::sample::Index, byte in prop::sample::select(&br#"[]{}:,"\ 019eu.+-"#[..])
    ) {
        let mut text = value.to_string().into_bytes();
        let at = at.index(text.len());
        text[at] = byte;
        let ours = Json::parse(&text).and_then(|json| json.value().canonical(Dialect::Serde));
        match (ours, serde_json::from_slice::<Value>(&text)) {
            (Ok(ours), Ok(mut theirs)) => {
                // Another crate in the build may have turned on `preserve_order`.
                theirs.sort_all_objects();
                prop_assert_eq!(ours.into_string(), theirs.to_string());
            }
            (Err(error), Ok(_)) => prop_assert_eq!(error.kind(), ErrorKind::DuplicateKey),
            (ours, Err(_)) => prop_assert!(ours.is_err()),
        }
    }
}
