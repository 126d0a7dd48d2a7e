use canon::{Base64, Digest, from_hex, to_hex};

#[test]
fn sha256_matches_fips_180() {
    let abc = "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad";
    assert_eq!(Digest::of("abc").to_string(), abc);
    assert_eq!(Digest::from_hex(abc), Some(Digest::of("abc")));
    assert_eq!(Digest::from_hex(&abc.to_uppercase()), None);
    assert_eq!(Digest::from_hex(&abc[2..]), None);
}

#[test]
fn base64_has_one_strict_spelling_each() {
    let bytes = vec![0xfb, 0xff];
    assert_eq!(Base64::Standard.encode(&bytes), "+/8=");
    assert_eq!(Base64::Url.encode(&bytes), "-_8");
    for text in ["+/8=", "+/8", "-_8=", "-_8"] {
        assert_eq!(Base64::Standard.decode(text).is_some(), text == "+/8=");
        assert_eq!(Base64::Url.decode(text).is_some(), text == "-_8");
        assert_eq!(Base64::decode_any(text), Some(bytes.clone()));
    }
    for text in ["-_9", "+_8=", "-_8==", " -_8", "-_8\n"] {
        assert_eq!(Base64::decode_any(text), None, "{text:?}");
    }
}

#[test]
fn hex_reads_either_case() {
    assert_eq!(to_hex([0x0a, 0xff]), "0aff");
    assert_eq!(from_hex("0Aff"), Some(vec![0x0a, 0xff]));
    assert_eq!((from_hex("0af"), from_hex("0g"), from_hex("é")), (None, None, None));
}
