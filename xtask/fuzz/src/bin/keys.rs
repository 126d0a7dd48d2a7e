//! Key files. A key that is read must come back the same from what is written for it.
#![no_main]

use keys::{Encoding, PublicKey, SigningKey};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    for encoding in
        [Encoding::Pem, Encoding::Der, Encoding::Hex, Encoding::Base64Url, Encoding::Jwk]
    {
        if let Ok(key) = PublicKey::decode(data) {
            assert_eq!(PublicKey::decode(key.encode(encoding)), Ok(key));
        }
        if let Ok(key) = SigningKey::decode(data) {
            assert_eq!(
                SigningKey::decode(key.encode(encoding).expose()).unwrap().public_key(),
                key.public_key()
            );
        }
    }
    if let Ok(key) = schemapin::PublicKey::decode(data) {
        assert_eq!(key.to_pem().parse(), Ok(key));
    }
    if let Ok(key) = schemapin::SigningKey::decode(data) {
        let again = schemapin::SigningKey::decode(key.to_pem().unwrap().expose()).unwrap();
        assert_eq!(again.public_key(), key.public_key());
    }
});
