use anyhow::Result;
use canon::Dialect::{self, Go, Go122, JavaScript, Jcs, Python};

use super::suite::Suite;
use crate::protocol::{Op, Request};

/// Texts on which implementations split, and which every dialect can write exactly.
pub(super) const SPLITS: &[(&str, &str)] = &[
    ("astral-keys", r#"{"\uff5e":1,"\ud83d\udd11":2,"\ue000":3,"z":4,"é":5}"#),
    (
        "integer-like-keys",
        r#"{"$ref":0,"20":1,"3":2,"03":3,"-3":4,"4294967294":5,"4294967295":6,"":7}"#,
    ),
    ("whole-floats", r#"{"n":[3.0,3e0,30E-1,2.50e2,0.0]}"#),
    ("small-floats", r#"{"n":[0.0002,0.00002,0.000002,2e-7,2.5e-11,5e-324,1e-999]}"#),
    ("large-floats", r#"{"n":[2e15,2e16,2e20,2e21,2.5e100,1.7976931348623157e308]}"#),
    (
        "long-floats",
        r#"{"n":[0.9999999999999999,0.1000000000000000055511,4.35,1424953923781206.25]}"#,
    ),
    ("negative-zero", r#"{"n":[-0,-0.0,-0e3]}"#),
    ("safe-integers", r#"{"n":[9007199254740992,-9007199254740991,100000000000000000000000]}"#),
    ("html-characters", r#"{"a<b":"x & y > z \u2028\u2029"}"#),
    ("control-characters", r#"{"s":"\u0000\u0008\t\n\u000B\f\r\u001F\u007f\u0085\"\\\/"}"#),
    ("nfd-text", r#"{"re\u0301sume\u0301":"A\u030a","r\u00e9sum\u00e9":"\u212b"}"#),
];

pub(super) fn suite(dialect: Dialect) -> Result<Suite> {
    let doubles = matches!(dialect, Jcs | JavaScript | Go | Go122);
    let rounded = |rounds: bool| if rounds { "ok rounded_number" } else { "ok" };
    let nest = |depth| format!("{}{}", "[".repeat(depth), "]".repeat(depth));
    let surrogate = if dialect == JavaScript { "ok" } else { "lone_surrogate" };
    let own = [
        (
            "white-space-and-nesting",
            " {\"b\" : [ {\"y\":null,\"x\":true}, [], {} ],\r\n\t\"a\":false} ",
            "ok",
        ),
        ("scalar", r#""\u00e9""#, "ok"),
        ("proto-key", r#"{"b":1,"__proto__":{"toJSON":1}}"#, "ok"),
        ("integer-past-2-53", "[9007199254740993]", rounded(doubles)),
        ("integer-past-2-53-as-float", "[9007199254740993.0]", rounded(true)),
        ("integers-of-64-bits", "[18446744073709551615,-9223372036854775808]", rounded(doubles)),
        ("integer-past-64-bits", "[18446744073709551616]", rounded(dialect != Python)),
        (
            "integer-past-doubles",
            &"9".repeat(310),
            if dialect == Python { "ok" } else { "number_overflow" },
        ),
        ("overflow", "[-2e308]", "number_overflow"),
        ("lone-surrogate", r#"["cut \uD83D"]"#, surrogate),
        ("lone-surrogate-key", r#"{"\ue000":1,"\udc00":2,"\ud83d\udd11":3}"#, surrogate),
        ("repeated-key", r#"{"n":1,"\u006e":2}"#, "duplicate_key"),
        ("repeated-key-same-value", r#"[{"a":{"k":1,"k":1}}]"#, "duplicate_key"),
        ("deepest", &nest(512), "ok"),
        ("too-deep", &nest(513), "too_deep"),
        ("number-too-long", &format!("0.{}", "3".repeat(4299)), "too_large"),
        ("nan", "[NaN]", "parse_error"),
        ("trailing-comma", "[1,]", "parse_error"),
        ("leading-zero", "[01]", "parse_error"),
        ("raw-line-break", "[\"a\nb\"]", "parse_error"),
        ("second-value", "{} {}", "parse_error"),
    ];
    let mut suite = Suite::new(dialect.name());
    for (name, text, verdict) in SPLITS.iter().map(|&(name, text)| (name, text, "ok")).chain(own) {
        suite.add(name, &Request::new(Op::Canon, dialect.name(), text, &[]), verdict)?;
    }
    Ok(suite)
}
