use std::io::{self, Read};

use canon::Documents;

/// `line:json` for each document, or `line:!` where it does not parse.
fn split(input: impl Read) -> String {
    let documents = Documents::new(input).map(Result::unwrap).map(|document| {
        let json = document.parse().map_or("!".to_owned(), |json| json.to_string());
        format!("{}:{json}", document.line())
    });
    documents.collect::<Vec<_>>().join(" ")
}

struct OneByteAtATime<'a>(&'a [u8]);

impl Read for OneByteAtATime<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(&mut buffer[..1])
    }
}

#[test]
fn every_layout_is_split_in_every_encoding() {
    for (text, expected) in [
        ("", ""),
        ("\n [ ]\n", ""),
        ("{\"a\":\"🔑\"}\n\n{}\n  {}", r#"1:{"a":"🔑"} 3:{} 4:{}"#),
        ("{\n\"a\": [\n{},\n{}\n],\"b\":\n{}}\n{\n}\n", r#"1:{"a":[{},{}],"b":{}} 7:{}"#),
        ("{\"a\":{}\n}", r#"1:{"a":{}}"#),
        ("[{\"a\":\"],\\\"\"},\n {\"b\":[1,2]}\n]\n", r#"1:{"a":"],\""} 2:{"b":[1,2]}"#),
        // A bad document spoils no other.
        ("{\"a\":\"cut\n{}\nnot json\n{\"a\":1\n{}\n[1]\n{} x", "1:! 2:{} 3:! 4:! 5:{} 6:[1] 7:!"),
        ("{\"a\":[1, \n{}\n{\"a\":\n{}\n{\"a\":[{},\n{}", "1:! 2:{} 3:! 4:{} 5:! 6:{}"),
        // Splitting accepts no array that a parser would refuse.
        ("[{},]", "1:{} 1:!"),
        ("[{},,{}]", "1:{} 1:! 1:{}"),
        ("[{} {}]", "1:!"),
        ("[{},{}", "1:{} 1:!"),
        ("[{},", "1:{} 1:!"),
        ("[{}]]", "1:{} 1:!"),
    ] {
        let marked = format!("\u{feff}{text}");
        let utf16 = |to: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(to).collect();
        let files: [Vec<u8>; 5] = [
            text.into(),
            text.replace('\n', "\r\n").into(),
            marked.clone().into(),
            utf16(u16::to_le_bytes),
            utf16(u16::to_be_bytes),
        ];
        for file in files {
            assert_eq!(split(&file[..]), expected, "{file:?}");
            assert_eq!(split(OneByteAtATime(&file)), expected, "{file:?}");
        }
    }
}

#[test]
fn long_utf16_keeps_its_pairs_and_damaged_utf16_is_an_error() {
    let text = format!("\"{}\"", "🔑".repeat(10_000));
    let file = format!("\u{feff}{text}");
    let file: Vec<_> = file.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(split(&file[..]), format!("1:{text}"));
    for cut in [5, 6] {
        assert!(Documents::new(&file[..cut]).next().unwrap().is_err());
    }
}

#[test]
fn an_endless_line_ends_with_an_error() {
    let mut documents = Documents::new(b"{}\n{".chain(io::repeat(b'a')));
    assert_eq!(documents.next().unwrap().unwrap().as_bytes(), b"{}");
    assert_eq!(documents.next().unwrap().unwrap_err().kind(), io::ErrorKind::FileTooLarge);
    assert!(documents.next().is_none());
}
