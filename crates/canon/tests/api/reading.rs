use canon::{Dialect, ErrorKind, Json, Kind, MAX_BYTES, MAX_DEPTH, MAX_NUMBER_LEN, MAX_VALUES};

use crate::write;

fn refusal(text: impl AsRef<[u8]>) -> ErrorKind {
    Json::parse(text).unwrap_err().kind()
}

#[test]
fn what_is_not_json_is_refused() {
    let texts = r#"| |{|[|[1,]|[,1]|{"a"}|{"a":}|{"a":1,}|{a:1}|[1}|{"a":1]|1 2|01|-|+1|1.|.5|1e|1e+|0x1|nul|True|NaN|-Infinity|'a'|"a|"\x"|"\u12"|"\u+123"|"\|[1]]|/**/1"#;
    for text in texts.split('|').chain(["\"\n\"", "\"\0\"", "\u{feff}1", "\u{a0}1", "1\0"]) {
        assert_eq!(refusal(text), ErrorKind::Syntax, "{text:?}");
    }
    for bytes in [&b"\"\xff\""[..], b"\"\xed\xa0\x80\"", b"\"\xc0\xaf\"", b"1\xff", b"\xff"] {
        assert!(Json::parse(bytes).unwrap_err().to_string().contains("not UTF-8"));
    }
}

#[test]
fn errors_say_where() {
    for (text, line, column, path) in [
        ("{\"é\": [1,\n  {\"b c\": tru}]}", 2, 11, r#"$["é"][1]["b c"]"#),
        ("{\"é\": ?", 1, 7, r#"$["é"]"#),
        ("[[1],[2] 3]", 1, 10, "$"),
        ("[[1],[2,", 1, 9, "$[1][1]"),
        (r#"{"a":{"x":1},"b" 1}"#, 1, 18, "$.b"),
        (r#"{"a":{"x":1,"y":{},"x":2}}"#, 1, 20, "$.a.x"),
        (r#"{"a":{"x":1,"\q":2}}"#, 1, 15, "$.a"),
    ] {
        let error = Json::parse(text).unwrap_err();
        let place = (error.line(), error.column(), error.path());
        assert_eq!(place, (Some(line), Some(column), Some(path)), "{text}");
    }
    assert_eq!(Json::parse_at_line("[\n?", 40).unwrap_err().line(), Some(41));
}

#[test]
fn messages_hold_no_control_characters() {
    let error =
        Json::parse(r#"{"\u001b[2J\u009b\u202e":1,"\u001b[2J\u009b\u202e":2}"#).unwrap_err();
    assert!(error.to_string().chars().all(|c| c.is_ascii() && !c.is_control()), "{error}");
}

#[test]
fn repeated_keys_are_compared_after_unescaping() {
    for others in [0, 1, 10, 11, 12, 500] {
        let filler: String = (0..others).map(|n| format!("\"k{n}\":{{\"n\":0}},")).collect();
        for (a, b) in [("n", r"\u006e"), ("🔑", r"\ud83d\uDD11"), (r"\ud800", r"\uD800"), ("", "")]
        {
            assert_eq!(
                refusal(format!("{{\"{a}\":1,{filler}\"{b}\":2}}")),
                ErrorKind::DuplicateKey
            );
        }
        assert!(Json::parse(format!("{{\"\\ud800\":1,{filler}\"\\ud801\":2}}")).is_ok());
    }
}

#[test]
fn depth_is_limited_without_overflowing_a_small_stack() {
    let run = || {
        for (open, close) in [("[", "]"), ("{\"a\":", "}")] {
            let nest = |depth| format!("{}0{}", open.repeat(depth), close.repeat(depth));
            let deepest = nest(MAX_DEPTH);
            assert_eq!(write(&deepest, Dialect::Jcs).unwrap().as_str(), deepest);
            assert_eq!(Json::parse(&deepest).unwrap().to_string(), deepest);
            assert_eq!(refusal(nest(MAX_DEPTH + 1)), ErrorKind::TooDeep);
            assert_eq!(refusal(open.repeat(1_000_000)), ErrorKind::TooDeep);
        }
    };
    std::thread::Builder::new().stack_size(1 << 20).spawn(run).unwrap().join().unwrap();
}

#[test]
fn size_is_limited() {
    assert_eq!(refusal(vec![b' '; MAX_BYTES + 1]), ErrorKind::TooLarge);
    assert_eq!(refusal(format!("[{}0]", "0,".repeat(MAX_VALUES - 1))), ErrorKind::TooLarge);
    assert!(Json::parse("7".repeat(MAX_NUMBER_LEN)).is_ok());
    assert_eq!(refusal("7".repeat(MAX_NUMBER_LEN + 1)), ErrorKind::TooLarge);
}

#[test]
fn an_object_of_a_million_keys_is_read_and_sorted() {
    let object = |keys: &mut dyn Iterator<Item = u32>| {
        format!("{{{}}}", keys.map(|n| format!("\"{n:06}\":0")).collect::<Vec<_>>().join(","))
    };
    let canonical = write(&object(&mut (0..1_000_000).rev()), Dialect::Jcs).unwrap();
    assert!(canonical.as_str() == object(&mut (0..1_000_000)));
}

#[test]
fn values_are_read_exactly() {
    let json = Json::parse(r#"{"s":"a\tb","n":null,"b":true,"a":[1.50,[2],{}],"x":"\ud800!"}"#);
    let json = json.unwrap();
    let root = json.value();
    assert_eq!(root.field("s").unwrap().string(), Ok("a\tb"));
    assert!(root.get("n").is_some() && root.optional("n").is_none() && root.get("z").is_none());
    assert_eq!(root.field("b").unwrap().as_bool(), Some(true));
    let items: Vec<_> = root.field("a").unwrap().items().map(|item| item.text()).collect();
    assert_eq!(items, ["1.50", "[2]", "{}"]);
    let cut = root.field("x").unwrap();
    assert_eq!((cut.kind(), cut.as_str()), (Kind::String, None));
    assert_eq!(cut.to_string_lossy(), "\u{fffd}!");
    assert_eq!(cut.string().unwrap_err().kind(), ErrorKind::LoneSurrogate);
    let error = root.field("b").unwrap().string().unwrap_err().to_string();
    assert_eq!(error, "expected a string, found true or false at $.b (line 1, column 26)");
    assert_eq!(root.field("z").unwrap_err().kind(), ErrorKind::Shape);
}

#[test]
fn whole_numbers_are_exact_in_any_spelling() {
    for (text, value) in [
        ("1.0e3", Some(1000)),
        ("-120e-1", Some(-12)),
        ("0.0e99999999999999999999", Some(0)),
        ("0.001e3", Some(1)),
        ("-9223372036854775808.0", Some(i64::MIN)),
        ("9223372036854775808.0", None),
        ("1e19", None),
        ("1e99999999999999999999", None),
        ("1e-99999999999999999999", None),
        ("1.00000000000000000000001", None),
        ("\"1\"", None),
    ] {
        assert_eq!(Json::parse(text).unwrap().value().as_i64(), value, "{text}");
    }
}

#[test]
fn a_required_string_must_be_that_string() {
    let verdict = |text: &str| Json::parse(text).unwrap().value().require_str("a").is_ok();
    assert_eq!([r#""\u0061""#, r#""b""#, "1"].map(verdict), [true, false, false]);
}
