//! Expected texts are what CPython 3.11, Node 20, Go and `serde_json` write.

use canon::Dialect::{self, Go, Go122, JavaScript, Jcs, Python, Serde, SerdeLegacy};
use canon::{ErrorKind, Json, ObjectWriter};

use crate::write;

#[track_caller]
fn assert_writes(input: &str, dialect: Dialect, expected: &str) {
    assert_eq!(write(input, dialect).unwrap().as_str(), expected, "{input} in {dialect}");
}

#[test]
fn numbers() {
    // input, JavaScript, Python, serde_json
    for [input, javascript, python, serde] in [
        ["0", "0", "0", "0"],
        ["-0", "0", "0", "-0.0"],
        ["-0.0", "0", "-0.0", "-0.0"],
        ["0e9", "0", "0.0", "0.0"],
        ["-1e-400", "0", "-0.0", "-0.0"],
        ["3.0", "3", "3.0", "3.0"],
        ["12E2", "1200", "1200.0", "1200.0"],
        ["-4.250", "-4.25", "-4.25", "-4.25"],
        ["0.0002", "0.0002", "0.0002", "0.0002"],
        ["0.00002", "0.00002", "2e-05", "0.00002"],
        ["0.000002", "0.000002", "2e-06", "2e-6"],
        ["2.5e-7", "2.5e-7", "2.5e-07", "2.5e-7"],
        ["2e15", "2000000000000000", "2000000000000000.0", "2000000000000000.0"],
        ["2e16", "20000000000000000", "2e+16", "2e+16"],
        ["2e20", "200000000000000000000", "2e+20", "2e+20"],
        ["2e21", "2e+21", "2e+21", "2e+21"],
        ["4e-324", "5e-324", "5e-324", "5e-324"],
        ["0.9999999999999999", "0.9999999999999999", "0.9999999999999999", "0.9999999999999999"],
        ["9007199254740993", "9007199254740992", "9007199254740993", "9007199254740993"],
        [
            "-9223372036854775809",
            "-9223372036854776000",
            "-9223372036854775809",
            "-9.223372036854776e+18",
        ],
    ] {
        assert_writes(input, Jcs, javascript);
        assert_writes(input, JavaScript, javascript);
        assert_writes(input, Python, python);
        assert_writes(input, Serde, serde);
        assert_writes(input, SerdeLegacy, &serde.replace('+', ""));
        let negative_zero = javascript == "0" && input.starts_with('-');
        assert_writes(input, Go, if negative_zero { "-0" } else { javascript });
    }
}

#[test]
fn key_order() {
    let input = r#"{"～":0,"🔑":0,"é":0,"10":0,"9":0,"09":0,"":0,"4294967295":0,"4294967294":0}"#;
    let by_point =
        r#"{"":0,"09":0,"10":0,"4294967294":0,"4294967295":0,"9":0,"é":0,"～":0,"🔑":0}"#;
    let by_unit = r#"{"":0,"09":0,"10":0,"4294967294":0,"4294967295":0,"9":0,"é":0,"🔑":0,"～":0}"#;
    let by_index =
        r#"{"9":0,"10":0,"4294967294":0,"":0,"09":0,"4294967295":0,"é":0,"🔑":0,"～":0}"#;
    for dialect in [Python, Go, Serde] {
        assert_writes(input, dialect, by_point);
    }
    assert_writes(input, Jcs, by_unit);
    assert_writes(input, JavaScript, by_index);
}

#[test]
fn escapes() {
    let input = r#""\u0008\u000C\u001F\/\u007f\u00e9<&>\u2028""#;
    for dialect in [Jcs, Python, JavaScript, Serde] {
        assert_writes(input, dialect, "\"\\b\\f\\u001f/\x7fé<&>\u{2028}\"");
    }
    assert_writes(input, Go, "\"\\u0008\\u000c\\u001f/\x7fé\\u003c\\u0026\\u003e\\u2028\"");
    assert_writes(input, Go122, "\"\\b\\f\\u001f/\x7fé\\u003c\\u0026\\u003e\\u2028\"");
    assert_writes(r#"{"<":">"}"#, Go, r#"{"\u003c":"\u003e"}"#);
}

#[test]
fn only_javascript_keeps_a_lone_surrogate() {
    let input = r#"{"\uE000":0,"\uDC00":"a\uD83D\n\uDD11z","\uD83D\uDD11":0,"\uD83D":0}"#;
    let expected = "{\"\\ud83d\":0,\"🔑\":0,\"\\udc00\":\"a\\ud83d\\n\\udd11z\",\"\u{e000}\":0}";
    assert_writes(input, JavaScript, expected);
    for &dialect in Dialect::ALL.iter().filter(|&&dialect| dialect != JavaScript) {
        for input in [r#"["\ud800"]"#, r#"{"\udfff":1}"#] {
            assert_eq!(write(input, dialect).unwrap_err().kind(), ErrorKind::LoneSurrogate);
        }
    }
}

#[test]
fn proto_is_kept_and_can_be_refused() {
    let input = r#"{"a":[{"\u005f_proto__":1}]}"#;
    for &dialect in Dialect::ALL {
        assert_writes(input, dialect, r#"{"a":[{"__proto__":1}]}"#);
    }
    let error = Json::parse(input).unwrap().value().refuse_proto().unwrap_err();
    assert_eq!((error.kind(), error.path()), (ErrorKind::ProtoMember, Some("$.a[0].__proto__")));
    assert_eq!(Json::parse(r#"{"a":"__proto__"}"#).unwrap().value().refuse_proto(), Ok(()));
}

#[test]
fn overflow_is_refused() {
    let huge = format!("1{}", "0".repeat(400));
    for &dialect in Dialect::ALL {
        let error = write(r#"{"a":[-1e309]}"#, dialect).unwrap_err();
        assert_eq!((error.kind(), error.path()), (ErrorKind::NumberOverflow, Some("$.a[0]")));
        assert_eq!(write(&huge, dialect).is_ok(), dialect == Python);
    }
}

#[test]
fn rounding_is_a_change_of_value_however_spelled() {
    for (input, jcs, python, serde) in [
        ("9007199254740992", false, false, false),
        ("-9007199254740993", true, false, false),
        ("9007199254740993.0", true, true, true),
        ("9.007199254740993e15", true, true, true),
        ("9007199254740993.5", false, false, false),
        ("18446744073709551616", true, false, true),
        ("18446744073709552000", false, false, false),
        ("100000000000000000000000", false, false, false),
        ("1.7976931348623157e308", false, false, false),
    ] {
        for (dialect, rounds) in [(Jcs, jcs), (Go, jcs), (Python, python), (Serde, serde)] {
            let canonical = write(input, dialect).unwrap();
            assert_eq!(canonical.rounded().is_some(), rounds, "{input} in {dialect}");
            let refusal = canonical.exact().err().map(|error| error.kind());
            assert_eq!(refusal, rounds.then_some(ErrorKind::RoundedNumber));
        }
    }
}

#[test]
fn object_writer_keeps_its_own_order() {
    let json = Json::parse(r#"{"z": 1.0, "y": [ 9007199254740993 ], "x": 0}"#).unwrap();
    let inner = ObjectWriter::new(Jcs).sorted(json.value(), &["x"]).unwrap();
    let object = ObjectWriter::new(Jcs).integer("v", -1).string("a\n", "\"").object("in", inner);
    let object = object.object("none", ObjectWriter::new(Jcs)).copy(json.value(), &["x"]).finish();
    let expected = r#"{"v":-1,"a\n":"\"","in":{"y":[9007199254740992],"z":1},"none":{},"z":1.0,"y":[9007199254740993]}"#;
    assert_eq!(object.as_str(), expected);
    assert_eq!(object.rounded().unwrap().path(), Some("$.y[0]"));
}

#[test]
fn names_read_back() {
    for &dialect in Dialect::ALL {
        assert_eq!(dialect.to_string().parse(), Ok(dialect));
    }
    assert!("JCS".parse::<Dialect>().unwrap_err().to_string().contains("jcs, python"));
}

/// The next two tests cover their kinds.
#[test]
fn inputs_that_broke_other_projects() {
    for (input, expected) in [
        (r#"{"\uff5e":1,"\ud83d\udd11":2}"#, r#"{"🔑":2,"～":1}"#),
        ("[0.9999999999999999]", "[0.9999999999999999]"),
        (r#"["a<b&c"]"#, r#"["a<b&c"]"#),
        ("[0.00002,3.0,-0.0]", "[0.00002,3,0]"),
        (r#"["\u00e9"]"#, r#"["é"]"#),
    ] {
        assert_writes(input, Dialect::Jcs, expected);
    }
    let repeated = Json::parse(r#"{"n":1,"\u006e":2}"#).unwrap_err();
    assert_eq!(repeated.reason_or(""), "duplicate_key");
}

#[test]
fn every_character_has_one_spelling_and_sorts_by_utf16() {
    let escape = |c: char| {
        c.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04X}")).collect::<String>()
    };
    let all: Vec<char> = (' '..='\u{ffff}')
        .chain(('\u{10000}'..=char::MAX).step_by(97))
        .filter(|c| !"\"\\".contains(*c))
        .collect();
    let mut sorted = all.clone();
    sorted.sort_by_key(|c| c.encode_utf16(&mut [0; 2]).to_vec());
    let object = |keys: &[char], spell: &dyn Fn(char) -> String| {
        format!(
            "{{{}}}",
            keys.iter()
                .map(|&c| format!("\"{0}\":\"{0}\"", spell(c)))
                .collect::<Vec<_>>()
                .join(",")
        )
    };
    assert!(
        Json::parse(object(&all, &escape))
            .unwrap()
            .value()
            .canonical(Dialect::Jcs)
            .unwrap()
            .as_str()
            == object(&sorted, &String::from)
    );
    for c in all.into_iter().step_by(13) {
        let repeated = Json::parse(format!("{{\"{c}\":1,\"{}\":2}}", escape(c))).unwrap_err();
        assert_eq!(repeated.reason_or(""), "duplicate_key");
    }
}

#[test]
fn the_neighbours_of_round_numbers_keep_their_value() {
    for round in (-30..30)
        .flat_map(|power| [1, 2, 3].map(|digit| format!("{digit}e{power}").parse::<f64>().unwrap()))
    {
        for number in [round.next_down(), round, round.next_up(), -round] {
            assert_writes(
                &format!("{number:?}"),
                Dialect::Jcs,
                &serde_jcs::to_string(&number).unwrap(),
            );
        }
    }
}

/// Large objects are sorted another way, so each pair of neighbours is checked in a small one.
#[test]
fn a_large_object_sorts_as_small_ones_do() {
    let parts = ["", "0", "9", "10", "\\u0000", "~", "\u{7f}", "é", "～", "🔑", "abcdefgh"];
    for (prefix, dialect) in
        ["", "1", "key-", "é"].into_iter().flat_map(|p| Dialect::ALL.iter().map(move |d| (p, *d)))
    {
        let keys = parts.iter().flat_map(|a| {
            parts.iter().flat_map(move |b| parts.map(|c| format!("\"{prefix}{a}{b}{c}\":0")))
        });
        let members: Vec<_> = keys.collect::<std::collections::HashSet<_>>().into_iter().collect();
        let sorted = Json::parse(format!("{{{}}}", members.join(",")))
            .unwrap()
            .value()
            .canonical(dialect)
            .unwrap();
        let sorted: Vec<_> = sorted.as_str().trim_matches(['{', '}']).split(',').collect();
        assert_eq!(sorted.len(), members.len());
        for pair in sorted.windows(2) {
            assert_writes(
                &format!("{{{},{}}}", pair[1], pair[0]),
                dialect,
                &format!("{{{}}}", pair.join(",")),
            );
        }
        let repeated =
            Json::parse(format!("{{{},\n{},\n{}}}", members.join(","), members[7], members[3]))
                .unwrap_err();
        assert_eq!((repeated.reason_or(""), repeated.line()), ("duplicate_key", Some(2)));
    }
}
