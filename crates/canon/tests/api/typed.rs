use std::collections::BTreeMap;

use canon::{Dialect, ErrorKind, Json};
use serde::Serialize;

#[derive(Serialize)]
enum Shape {
    Point,
    Circle(f64),
    Box { width: Option<f32>, tags: (u8, char) },
}

#[test]
fn typed_values_match_serde_jcs() {
    let shapes = [Shape::Point, Shape::Circle(2.0), Shape::Box { width: None, tags: (1, 'é') }];
    let value = BTreeMap::from([("～", &shapes), ("🔑", &shapes)]);
    let ours = Json::from_serialize(&value).unwrap().value().canonical(Dialect::Jcs).unwrap();
    assert_eq!(ours.as_str(), serde_jcs::to_string(&value).unwrap());
}

#[test]
fn nan_and_infinity_are_errors_wherever_they_stand() {
    let boxed = Shape::Box { width: Some(f32::NEG_INFINITY), tags: (0, 'a') };
    for shape in [Shape::Circle(f64::NAN), boxed] {
        let error = Json::from_serialize(&BTreeMap::from([("a", [shape])])).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::NumberOverflow);
    }
}

#[test]
fn large_integers_are_reported() {
    let json = Json::from_serialize(&[u64::MAX]).unwrap();
    assert!(json.value().canonical(Dialect::Jcs).unwrap().rounded().is_some());
}

#[test]
fn endless_nesting_is_refused() {
    struct Endless;
    impl Serialize for Endless {
        fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
            [Endless].serialize(serializer)
        }
    }
    assert_eq!(Json::from_serialize(&Endless).unwrap_err().kind(), ErrorKind::TooDeep);
}
