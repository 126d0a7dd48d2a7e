//! Opens a key file of any algorithm, so that every key type reads the same encodings and gives the
//! same errors.

use std::fmt;

use canon::{Base64, Json, Value};
use pkcs8::der::asn1::AnyRef;
use pkcs8::der::{Decode, Tag, Tagged};
use pkcs8::{AlgorithmIdentifierRef, ObjectIdentifier, PrivateKeyInfoRef, SubjectPublicKeyInfoRef};
use zeroize::{Zeroize, Zeroizing};

use crate::{KeyError, SecretBytes, pem};

/// A key file with its text encoding and its encryption taken off.
#[derive(Clone, Debug)]
pub struct KeyFile {
    container: Container,
    algorithm: Algorithm,
    bytes: SecretBytes,
}

impl KeyFile {
    /// Detects the encoding of a key file: 32 raw bytes, DER, PEM, JWK, or hex or base64 of raw
    /// bytes or DER. Text may be UTF-8, or UTF-16 with a byte-order mark.
    ///
    /// # Errors
    /// The encoding is unknown or damaged, or the passphrase is missing or wrong.
    pub fn decode(file: &[u8], passphrase: Option<&[u8]>) -> Result<Self, KeyError> {
        if file.len() > MAX_FILE {
            return Err(KeyError::Malformed("the file is too large to be a key"));
        }
        if file.len() == 32 || der_fields(file).is_some() {
            return Self::from_binary(file.to_vec().into(), passphrase);
        }
        let text = to_text(file).ok_or(UNKNOWN)?;
        let text = text.trim_start_matches('\u{feff}').trim();
        let binary = match text {
            "" => return Err(KeyError::Malformed("the key file is empty")),
            _ if text.starts_with('{') => return Self::from_jwk(text),
            _ if text.contains(pem::BEGIN) => pem::decode(text)?,
            _ => canon::from_hex(text).or_else(|| Base64::decode_any(text)).ok_or(UNKNOWN)?.into(),
        };
        Self::from_binary(binary, passphrase)
    }

    /// Like [`KeyFile::decode`], where a public key is expected.
    ///
    /// # Errors
    /// The encoding is unknown or damaged, or the file is an encrypted private key.
    pub fn decode_public(file: &[u8]) -> Result<Self, KeyError> {
        Self::decode(file, None).map_err(|error| match error {
            KeyError::PassphraseRequired => KeyError::NotPublic,
            other => other,
        })
    }

    fn new(container: Container, algorithm: Algorithm, bytes: SecretBytes) -> Self {
        Self { container, algorithm, bytes }
    }

    /// The structure that [`KeyFile::bytes`] has.
    pub fn container(&self) -> Container {
        self.container
    }

    /// The algorithm that the file names. Bare bytes name none, and count as Ed25519.
    pub fn algorithm(&self) -> Algorithm {
        self.algorithm
    }

    /// The DER, or the 32 bytes.
    pub fn bytes(&self) -> &[u8] {
        self.bytes.expose()
    }

    /// The key as PEM. `None` unless it is DER.
    pub fn to_pem(&self) -> Option<SecretBytes> {
        let label = match self.container {
            Container::Pkcs8 => "PRIVATE KEY",
            Container::Sec1 => "EC PRIVATE KEY",
            Container::Spki => "PUBLIC KEY",
            Container::Bare | Container::Seed | Container::Point => return None,
        };
        Some(pem::encode(label, self.bytes()))
    }

    /// Checks that this can be a private key of `algorithm`.
    ///
    /// # Errors
    /// It is of another algorithm, or public.
    pub fn require_private(&self, algorithm: Algorithm) -> Result<(), KeyError> {
        self.require(algorithm)?;
        match self.container {
            Container::Spki | Container::Point => Err(KeyError::NotPrivate),
            _ => Ok(()),
        }
    }

    /// Checks that this can be a public key of `algorithm`.
    ///
    /// # Errors
    /// It is of another algorithm, or private.
    pub fn require_public(&self, algorithm: Algorithm) -> Result<(), KeyError> {
        self.require(algorithm)?;
        match self.container {
            Container::Pkcs8 | Container::Sec1 | Container::Seed => Err(KeyError::NotPublic),
            _ => Ok(()),
        }
    }

    fn require(&self, expected: Algorithm) -> Result<(), KeyError> {
        match self.algorithm {
            found if found == expected => Ok(()),
            _ if self.container == Container::Bare => {
                let found = Algorithm::Other("32 bare bytes, as an Ed25519 key may be");
                Err(KeyError::WrongAlgorithm { expected, found })
            }
            found => Err(KeyError::WrongAlgorithm { expected, found }),
        }
    }

    fn from_binary(bytes: SecretBytes, passphrase: Option<&[u8]>) -> Result<Self, KeyError> {
        let der = bytes.expose();
        if der.len() == 32 {
            return Ok(Self::new(Container::Bare, Algorithm::Ed25519, bytes));
        }
        let fields = der_fields(der).ok_or(UNKNOWN)?;
        let tags = fields.iter().map(Tagged::tag).collect::<Vec<_>>();
        let (container, algorithm) = match tags.as_slice() {
            [Tag::Sequence, Tag::BitString] => {
                let info = SubjectPublicKeyInfoRef::from_der(der).map_err(|_| DAMAGED)?;
                (Container::Spki, Algorithm::identified_by(&info.algorithm))
            }
            [Tag::Integer, Tag::Sequence, Tag::OctetString, ..] => {
                let info = PrivateKeyInfoRef::from_der(der).map_err(|_| DAMAGED)?;
                (Container::Pkcs8, Algorithm::identified_by(&info.algorithm))
            }
            [Tag::Integer, Tag::OctetString, ..] => {
                let curve = fields[2..].iter().find_map(|f| Decode::from_der(f.value()).ok());
                (Container::Sec1, curve.map_or(Algorithm::P256, Algorithm::of_curve))
            }
            [Tag::Sequence, Tag::OctetString] => {
                let plain = decrypt(der, passphrase.ok_or(KeyError::PassphraseRequired)?)?;
                let opened = Self::from_binary(plain, None).ok();
                let private = opened.filter(|file| file.container == Container::Pkcs8);
                return private.ok_or(KeyError::WrongPassphrase);
            }
            _ => return Err(UNKNOWN),
        };
        Ok(Self::new(container, algorithm, bytes))
    }

    fn from_jwk(text: &str) -> Result<Self, KeyError> {
        let json =
            Json::parse(text).map_err(|_| KeyError::Malformed("the JWK is not valid JSON"))?;
        let file = Self::from_jwk_members(json.value());
        json.into_source().zeroize();
        file
    }

    fn from_jwk_members(jwk: Value<'_>) -> Result<Self, KeyError> {
        let member = |name| jwk.get(name).and_then(Value::as_str);
        if (member("kty"), member("crv")) != (Some("OKP"), Some("Ed25519")) {
            return Err(KeyError::Malformed(
                "the JSON is not an Ed25519 JWK, which has \"kty\": \"OKP\" and \"crv\": \"Ed25519\"",
            ));
        }
        let part = |name| {
            let bytes = member(name).and_then(|text| Base64::Url.decode(text));
            let bytes = bytes.map(SecretBytes::from).filter(|bytes| bytes.expose().len() == 32);
            bytes.ok_or(KeyError::Malformed("\"x\" and \"d\" of a JWK are 32 bytes of base64url"))
        };
        let (container, bytes) = match jwk.get("d") {
            Some(_) => {
                (Container::Seed, [part("d")?.expose(), part("x")?.expose()].concat().into())
            }
            None => (Container::Point, part("x")?),
        };
        Ok(Self::new(container, Algorithm::Ed25519, bytes))
    }
}

/// The structure inside a key file.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Container {
    /// 32 bytes that do not say whether they are private or public.
    Bare,
    /// An Ed25519 seed followed by its public key, from a private JWK.
    Seed,
    /// An Ed25519 public key, from a public JWK.
    Point,
    /// A private key in PKCS#8.
    Pkcs8,
    /// An elliptic-curve private key in SEC1.
    Sec1,
    /// A public key in `SubjectPublicKeyInfo`.
    Spki,
}

/// The algorithm of a key.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Algorithm {
    /// Ed25519.
    Ed25519,
    /// ECDSA on NIST P-256.
    P256,
    /// An algorithm that no format uses, by name.
    Other(&'static str),
}

impl Algorithm {
    fn identified_by(identifier: &AlgorithmIdentifierRef<'_>) -> Self {
        match identifier.oid.to_string().as_str() {
            "1.3.101.112" => Self::Ed25519,
            "1.3.101.110" => Self::Other("X25519"),
            "1.3.101.113" => Self::Other("Ed448"),
            "1.2.840.113549.1.1.1" => Self::Other("RSA"),
            "1.2.840.10045.2.1" => identifier
                .parameters_oid()
                .map_or(Self::Other("on an unnamed curve"), Self::of_curve),
            _ => Self::Other("of an unknown algorithm"),
        }
    }

    fn of_curve(curve: ObjectIdentifier) -> Self {
        match curve.to_string().as_str() {
            "1.2.840.10045.3.1.7" => Self::P256,
            "1.3.132.0.34" => Self::Other("P-384"),
            "1.3.132.0.35" => Self::Other("P-521"),
            "1.3.132.0.10" => Self::Other("secp256k1"),
            _ => Self::Other("on an unknown curve"),
        }
    }
}

impl fmt::Display for Algorithm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Ed25519 => "Ed25519",
            Self::P256 => "P-256",
            Self::Other(name) => name,
        })
    }
}

/// The fields of `der`, if it is exactly one SEQUENCE.
fn der_fields(der: &[u8]) -> Option<Vec<AnyRef<'_>>> {
    Vec::from_der(der).ok()
}

pub(crate) fn to_text(file: &[u8]) -> Option<Zeroizing<String>> {
    let (body, unit): (_, fn([u8; 2]) -> u16) = match file {
        [0xff, 0xfe, body @ ..] => (body, u16::from_le_bytes),
        [0xfe, 0xff, body @ ..] => (body, u16::from_be_bytes),
        _ => return std::str::from_utf8(file).ok().map(|text| text.to_owned().into()),
    };
    let (units, []) = body.as_chunks() else { return None };
    let mut text = Zeroizing::new(String::with_capacity(file.len() * 2));
    for character in char::decode_utf16(units.iter().copied().map(unit)) {
        text.push(character.ok()?);
    }
    Some(text)
}

#[cfg(feature = "encryption")]
use crate::encryption::decrypt;

#[cfg(not(feature = "encryption"))]
fn decrypt(_: &[u8], _: &[u8]) -> Result<SecretBytes, KeyError> {
    Err(KeyError::Malformed("the key is encrypted, and the `encryption` feature is off"))
}

const MAX_FILE: usize = 64 << 10;
const DAMAGED: KeyError = KeyError::Malformed("the DER structure of the key is damaged");
const UNKNOWN: KeyError = KeyError::Malformed(
    "not a key: expected PEM, DER, a JWK, or 32 bytes (raw, hex, base64 or base64url)",
);
