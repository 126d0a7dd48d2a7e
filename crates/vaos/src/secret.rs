use std::fmt;

use canon::Digest;
use hmac::{Hmac, KeyInit, Mac};
use sha2::Sha256;

use crate::Error;

/// An issuer's HMAC key. It is wiped on drop and left out of `Debug`.
#[derive(Clone)]
pub struct Secret(Hmac<Sha256>);

impl Secret {
    /// A secret of exactly these bytes.
    ///
    /// # Errors
    /// There are fewer than 16, or they are a PEM or JWK key.
    pub fn new(secret: impl AsRef<[u8]>) -> Result<Self, Error> {
        let secret = secret.as_ref();
        let holds = |mark: &[u8]| secret.windows(mark.len()).any(|window| window == mark);
        if holds(b"-----BEGIN ") || holds(b"\"kty\"") {
            return Err(Error::SecretIsKey);
        }
        let keyed = Hmac::new_from_slice(secret).ok().filter(|_| secret.len() >= 16);
        keyed.map(Self).ok_or(Error::SecretTooShort(secret.len()))
    }

    /// Whether `signature` is `v1=` and the lower-case hex HMAC of `canonical`, compared in constant
    /// time. This is the endpoint's step of section 8: it says nothing about any receipt's fields.
    #[must_use]
    pub fn verifies(&self, canonical: &str, signature: &str) -> bool {
        let tag = signature.strip_prefix("v1=").and_then(Digest::from_hex);
        tag.is_some_and(|tag| self.mac(canonical).verify_slice(tag.as_bytes()).is_ok())
    }

    pub(crate) fn sign(&self, canonical: &str) -> String {
        format!("v1={}", canon::to_hex(self.mac(canonical).finalize().into_bytes()))
    }

    fn mac(&self, canonical: &str) -> Hmac<Sha256> {
        self.0.clone().chain_update(canonical)
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}
