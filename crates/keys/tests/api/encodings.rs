use keys::Encoding::{self, Base64, Base64Url, Der, Hex, Jwk, Pem, Raw};
use keys::{KeyError, PublicKey, SigningKey};

use crate::{PUBLIC, SEED, rfc_key};

const ALL: [Encoding; 7] = [Raw, Hex, Base64, Base64Url, Pem, Der, Jwk];
const PRIVATE_PEM: &str = include_str!("../data/ed25519.key");
const PUBLIC_PEM: &str = include_str!("../data/ed25519.pub");

#[test]
fn every_encoding_reads_back() {
    for key in (0..50).map(|n| SigningKey::from_seed(canon::Digest::of([n]).as_bytes())) {
        let public = key.public_key();
        for encoding in ALL {
            let decoded = SigningKey::decode(key.encode(encoding).expose()).unwrap();
            assert_eq!(decoded.public_key(), public, "{encoding:?}");
            assert_eq!(PublicKey::decode(public.encode(encoding)), Ok(public), "{encoding:?}");
        }
    }
}

#[test]
fn output_matches_openssl_and_rfc_8037() {
    let key = rfc_key();
    assert_eq!(key.encode(Pem).expose(), PRIVATE_PEM.as_bytes());
    assert_eq!(key.public_key().encode(Pem), PUBLIC_PEM.as_bytes());
    assert_eq!(key.public_key().encode(Hex), PUBLIC.as_bytes());
    let jwk = r#"{"kty":"OKP","crv":"Ed25519","x":"11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo","d":"nWGxne_9WmC6hEr0kuwsxERJxWl7MmkZcDusAxyuf2A"}"#;
    assert_eq!(key.encode(Jwk).expose(), jwk.as_bytes());
    let other = SigningKey::from_seed(&[1; 32]).public_key().to_string();
    let mismatched = jwk.replace(&key.public_key().to_string(), &other);
    assert!(SigningKey::decode(mismatched).unwrap_err().to_string().contains("does not match"));
}

#[test]
fn text_is_read_as_people_save_it() {
    let public = rfc_key().public_key();
    for text in [PUBLIC_PEM.to_owned(), format!("{}\n", PUBLIC.to_uppercase())] {
        let utf16 = |to: fn(u16) -> [u8; 2]| {
            format!("\u{feff}{text}").encode_utf16().flat_map(to).collect::<Vec<_>>()
        };
        for file in [
            text.replace('\n', "\r\n").into_bytes(),
            format!("\u{feff}\n  {}", text.replace('\n', "\n  ")).into_bytes(),
            text.trim().replace('\n', "\\n").into_bytes(),
            utf16(u16::to_le_bytes),
            utf16(u16::to_be_bytes),
        ] {
            assert_eq!(PublicKey::decode(&file), Ok(public), "{file:?}");
        }
    }
}

#[test]
fn encrypted_keys_open_with_their_passphrase_only() {
    let ours = rfc_key().encrypt("sesame").unwrap();
    for file in [
        &include_bytes!("../data/ed25519-pbkdf2.key")[..],
        include_bytes!("../data/ed25519-scrypt.key"),
        ours.expose(),
    ] {
        let opened = SigningKey::decrypt(file, "sesame").unwrap();
        assert_eq!(opened.public_key(), rfc_key().public_key());
        assert_eq!(SigningKey::decrypt(file, "barley").unwrap_err(), KeyError::WrongPassphrase);
        assert_eq!(SigningKey::decode(file).unwrap_err(), KeyError::PassphraseRequired);
        assert_eq!(PublicKey::decode(file), Err(KeyError::NotPublic));
    }
    assert!(rfc_key().encrypt("").is_err());
}

#[test]
fn a_key_that_asks_for_too_much_memory_is_refused() {
    let pem = include_str!("../data/ed25519-scrypt.key");
    let body: String = pem.lines().filter(|line| !line.starts_with('-')).collect();
    let der = canon::to_hex(canon::Base64::Standard.decode(&body).unwrap());
    // N = 256, r = 8, p = 1 becomes N = 16384, r = 8, p = 127.
    let costly = der.replace("02020100020108020101", "0202400002010802017f");
    assert!(SigningKey::decrypt(costly, "sesame").unwrap_err().to_string().contains("limit"));
}

#[test]
fn the_wrong_kind_of_key_is_named() {
    let key = rfc_key();
    for encoding in [Pem, Der, Jwk] {
        assert_eq!(PublicKey::decode(key.encode(encoding).expose()), Err(KeyError::NotPublic));
        let public = key.public_key().encode(encoding);
        assert_eq!(SigningKey::decode(public).unwrap_err(), KeyError::NotPrivate);
    }
    for (file, cause) in [
        (include_str!("../data/p384.key"), "P-384"),
        (include_str!("../data/p384.pub"), "P-384"),
        (include_str!("../data/x25519.key"), "X25519"),
        (&PRIVATE_PEM.replace("PRIVATE", "OPENSSH PRIVATE"), "OpenSSH"),
        (&PRIVATE_PEM.repeat(2), "exactly one"),
        (&PRIVATE_PEM[..60], "END"),
        (&SEED[2..], "not a key"),
        (" \n", "empty"),
    ] {
        let message = SigningKey::decode(file).unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
}

#[test]
fn debug_shows_no_secret() {
    let key = rfc_key();
    let expected = format!("SigningKey {{ public: PublicKey({}), .. }}", key.public_key());
    assert_eq!(format!("{key:?}"), expected);
    assert_eq!(format!("{:?}", key.encode(Hex)), "SecretBytes(..)");
}

#[test]
fn generated_keys_differ() {
    let [a, b] = [(); 2].map(|()| SigningKey::generate().unwrap().public_key());
    assert_ne!(a, b);
}
