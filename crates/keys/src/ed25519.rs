use std::fmt;
use std::str::FromStr;

use canon::{Base64, Digest, Report};
use ed25519_dalek::pkcs8::{DecodePrivateKey, DecodePublicKey};
use ed25519_dalek::{Signer, VerifyingKey};
use zeroize::Zeroizing;

use crate::{Algorithm, Container, KeyError, KeyFile, SecretBytes, pem};

/// An Ed25519 private key. It is wiped on drop, and `Debug` shows only the public half.
#[derive(Clone)]
pub struct SigningKey(ed25519_dalek::SigningKey);

impl SigningKey {
    /// Makes a key from the operating system's randomness.
    ///
    /// # Errors
    /// The operating system has none.
    #[cfg(feature = "random")]
    pub fn generate() -> Result<Self, KeyError> {
        Ok(Self::from_seed(&Zeroizing::new(crate::random()?)))
    }

    /// The key with this RFC 8032 seed.
    pub fn from_seed(seed: &[u8; 32]) -> Self {
        Self(seed.into())
    }

    /// Reads an unencrypted key in any [`Encoding`].
    ///
    /// # Errors
    /// The bytes are not an Ed25519 private key.
    pub fn decode(file: impl AsRef<[u8]>) -> Result<Self, KeyError> {
        Self::from_file(&KeyFile::decode(file.as_ref(), None)?)
    }

    /// Reads a key in any [`Encoding`], decrypting it if it is encrypted PKCS#8.
    ///
    /// # Errors
    /// The passphrase is wrong, or the bytes are not an Ed25519 private key.
    #[cfg(feature = "encryption")]
    pub fn decrypt(file: impl AsRef<[u8]>, passphrase: impl AsRef<[u8]>) -> Result<Self, KeyError> {
        Self::from_file(&KeyFile::decode(file.as_ref(), Some(passphrase.as_ref()))?)
    }

    /// Takes the key from an opened file.
    ///
    /// # Errors
    /// It is not an Ed25519 private key, or carries a public key that is not its own.
    pub fn from_file(file: &KeyFile) -> Result<Self, KeyError> {
        file.require_private(Algorithm::Ed25519)?;
        let bytes = file.bytes();
        let key = match file.container() {
            Container::Bare => bytes.try_into().ok(),
            Container::Seed => bytes
                .try_into()
                .ok()
                .and_then(|pair| ed25519_dalek::SigningKey::from_keypair_bytes(pair).ok()),
            _ => ed25519_dalek::SigningKey::from_pkcs8_der(bytes).ok(),
        };
        key.map(Self).ok_or(KeyError::Malformed(
            "the Ed25519 private key is damaged, or does not match the public key beside it",
        ))
    }

    /// Writes the key, unencrypted.
    pub fn encode(&self, encoding: Encoding) -> SecretBytes {
        encoding.write(Some(self.0.as_bytes()), &self.public_key())
    }

    /// Writes the key as encrypted PKCS#8 PEM. See [`encrypt_pkcs8`](crate::encrypt_pkcs8).
    ///
    /// # Errors
    /// The passphrase is empty, or the operating system has no randomness.
    #[cfg(all(feature = "encryption", feature = "random"))]
    pub fn encrypt(&self, passphrase: impl AsRef<[u8]>) -> Result<SecretBytes, KeyError> {
        let der = self.encode(Encoding::Der);
        crate::encrypt_pkcs8(der.expose(), passphrase.as_ref(), crate::random()?)
    }

    /// The public half.
    pub fn public_key(&self) -> PublicKey {
        PublicKey(self.0.verifying_key())
    }

    /// Signs `message` with plain Ed25519.
    pub fn sign(&self, message: &[u8]) -> Signature {
        Signature(self.0.sign(message).to_bytes())
    }
}

impl FromStr for SigningKey {
    type Err = KeyError;

    fn from_str(text: &str) -> Result<Self, KeyError> {
        Self::decode(text)
    }
}

impl fmt::Debug for SigningKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SigningKey").field("public", &self.public_key()).finish_non_exhaustive()
    }
}

/// An Ed25519 public key that is not of small order. `Display` writes base64url.
#[derive(Clone, Copy, Eq, Hash, PartialEq)]
pub struct PublicKey(VerifyingKey);

impl PublicKey {
    /// The key with this RFC 8032 encoding.
    ///
    /// # Errors
    /// The bytes are not a point on the curve, or the point has small order.
    pub fn from_bytes(bytes: &[u8; 32]) -> Result<Self, KeyError> {
        Self::checked(VerifyingKey::from_bytes(bytes).ok())
    }

    /// Reads the base64url key that a document carries, without judging it. Give the bytes to
    /// [`KeyHint::Embedded`](crate::KeyHint::Embedded).
    ///
    /// # Errors
    /// The value is not 32 bytes in base64.
    pub fn embedded(value: canon::Value<'_>) -> Result<[u8; 32], canon::Error> {
        let bytes = Base64::decode_any(value.string()?).and_then(|bytes| bytes.try_into().ok());
        bytes.ok_or_else(|| value.invalid("expected a 32-byte key in base64url"))
    }

    /// Reads a key in any [`Encoding`].
    ///
    /// # Errors
    /// The bytes are not a usable Ed25519 public key.
    pub fn decode(file: impl AsRef<[u8]>) -> Result<Self, KeyError> {
        Self::from_file(&KeyFile::decode_public(file.as_ref())?)
    }

    /// Takes the key from an opened file.
    ///
    /// # Errors
    /// It is not a usable Ed25519 public key.
    pub fn from_file(file: &KeyFile) -> Result<Self, KeyError> {
        file.require_public(Algorithm::Ed25519)?;
        Self::checked(match file.container() {
            Container::Spki => VerifyingKey::from_public_key_der(file.bytes()).ok(),
            _ => file.bytes().try_into().ok(),
        })
    }

    fn checked(key: Option<VerifyingKey>) -> Result<Self, KeyError> {
        match key {
            None => Err(KeyError::Malformed(
                "the bytes are not an Ed25519 public key; are they the private key?",
            )),
            Some(key) if key.is_weak() => Err(KeyError::WeakKey),
            Some(key) => Ok(Self(key)),
        }
    }

    /// Writes the key.
    pub fn encode(&self, encoding: Encoding) -> Vec<u8> {
        encoding.write(None, self).expose().to_vec()
    }

    /// The RFC 8032 encoding.
    pub fn as_bytes(&self) -> &[u8; 32] {
        self.0.as_bytes()
    }

    pub(crate) fn point(&self) -> curve25519_dalek::EdwardsPoint {
        self.0.to_edwards()
    }

    /// A short name for people: the first 16 hex digits of the SHA-256 of the 32 bytes, as
    /// `xxxx:xxxx:xxxx:xxxx`. It is too short to decide trust.
    pub fn fingerprint(&self) -> String {
        let hex = Digest::of(self.as_bytes()).to_string();
        [&hex[..4], &hex[4..8], &hex[8..12], &hex[12..16]].join(":")
    }

    /// Whether this key signed `message`. An `R` of small order and an `S` that is not reduced are
    /// refused, so one message has no second signature that a third party can derive.
    #[must_use]
    pub fn verifies(&self, message: &[u8], signature: &Signature) -> bool {
        self.0.verify_strict(message, &ed25519_dalek::Signature::from_bytes(&signature.0)).is_ok()
    }
}

impl FromStr for PublicKey {
    type Err = KeyError;

    fn from_str(text: &str) -> Result<Self, KeyError> {
        Self::decode(text)
    }
}

impl fmt::Display for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Base64::Url.encode(self.as_bytes()))
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PublicKey({self})")
    }
}

/// The 64 bytes of an Ed25519 signature, not yet checked in any way.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Signature([u8; 64]);

impl Signature {
    /// Verifies under no key. It stands in for a signature that cannot be decoded, so that the
    /// checks before the signature still run in their order.
    pub const UNREADABLE: Self = Self([0xff; 64]);

    /// `None` unless there are exactly 64 bytes.
    pub fn from_slice(bytes: &[u8]) -> Option<Self> {
        bytes.try_into().ok().map(Self)
    }

    /// Reads unpadded base64url. The padded and standard spellings, which the reference
    /// implementations also take, are read with the warning `noncanonical_encoding`.
    pub fn from_base64(text: &str, report: &mut Report) -> Option<Self> {
        if let Some(bytes) = Base64::Url.decode(text) {
            return Self::from_slice(&bytes);
        }
        let signature = Self::from_slice(&Base64::decode_any(text)?)?;
        report.warn("noncanonical_encoding", "the signature is not unpadded base64url");
        Some(signature)
    }

    /// `R`, then `S`.
    pub fn as_bytes(&self) -> &[u8; 64] {
        &self.0
    }
}

/// The ways to write an Ed25519 key. Only PEM ends in a line break.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Encoding {
    /// The 32 bytes.
    Raw,
    /// The 32 bytes in lower-case hex.
    Hex,
    /// The 32 bytes in standard base64, padded.
    Base64,
    /// The 32 bytes in base64url, unpadded.
    Base64Url,
    /// PKCS#8 or SPKI, as PEM.
    Pem,
    /// PKCS#8 or SPKI, as DER.
    Der,
    /// A JSON Web Key (RFC 8037).
    Jwk,
}

impl Encoding {
    /// Writes `seed` if there is one, and otherwise `public`.
    fn write(self, seed: Option<&[u8; 32]>, public: &PublicKey) -> SecretBytes {
        let bytes = seed.unwrap_or(public.as_bytes());
        let (header, label) = match seed {
            Some(_) => (PKCS8_HEADER, "PRIVATE KEY"),
            None => (SPKI_HEADER, "PUBLIC KEY"),
        };
        match self {
            Self::Raw => bytes.to_vec().into(),
            Self::Hex => canon::to_hex(bytes).into(),
            Self::Base64 => Base64::Standard.encode(bytes).into(),
            Self::Base64Url => Base64::Url.encode(bytes).into(),
            Self::Der => [header, bytes].concat().into(),
            Self::Pem => pem::encode(label, Self::Der.write(seed, public).expose()),
            Self::Jwk => {
                let open = format!(r#"{{"kty":"OKP","crv":"Ed25519","x":"{public}"#);
                let private = Zeroizing::new(seed.map(|seed| Base64::Url.encode(seed)));
                let middle = private.as_ref().map_or(["", ""], |d| [r#"","d":""#, d]);
                [&open, middle[0], middle[1], "\"}"].concat().into()
            }
        }
    }
}

/// RFC 8410 fixes the DER before the 32 bytes. The private form is PKCS#8 version 1, the one that
/// every OpenSSL reads.
const PKCS8_HEADER: &[u8] = b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";
const SPKI_HEADER: &[u8] = b"\x30\x2a\x30\x05\x06\x03\x2b\x65\x70\x03\x21\x00";
