use std::fmt;
use std::str::FromStr;

use canon::Digest;
use keys::{Algorithm, Container, KeyError, KeyFile, SecretBytes};
use p256::ecdsa::signature::Signer;
use p256::ecdsa::{Signature, VerifyingKey};
use p256::pkcs8::{DecodePrivateKey, DecodePublicKey, EncodePrivateKey};

/// A P-256 private key. It is wiped on drop, and `Debug` shows only its fingerprint.
#[derive(Clone)]
pub struct SigningKey(p256::ecdsa::SigningKey);

impl SigningKey {
    /// The key with this big-endian scalar. Give it 32 random bytes to make a new key.
    ///
    /// # Errors
    /// The scalar is zero or not below the group's order, as one random value in 2^32 is.
    pub fn from_bytes(scalar: &[u8; 32]) -> Result<Self, KeyError> {
        p256::ecdsa::SigningKey::from_slice(scalar).map(Self).map_err(|_| DAMAGED)
    }

    /// Reads an unencrypted key: PKCS#8 or SEC1, as PEM or DER.
    ///
    /// # Errors
    /// The bytes are not a P-256 private key.
    pub fn decode(file: impl AsRef<[u8]>) -> Result<Self, KeyError> {
        Self::from_file(&KeyFile::decode(file.as_ref(), None)?)
    }

    /// Like [`SigningKey::decode`], decrypting the key if it is encrypted PKCS#8.
    ///
    /// # Errors
    /// The passphrase is wrong, or the bytes are not a P-256 private key.
    #[cfg(feature = "encryption")]
    pub fn decrypt(file: impl AsRef<[u8]>, passphrase: impl AsRef<[u8]>) -> Result<Self, KeyError> {
        Self::from_file(&KeyFile::decode(file.as_ref(), Some(passphrase.as_ref()))?)
    }

    /// Takes the key from an opened file.
    ///
    /// # Errors
    /// It is not a P-256 private key.
    pub fn from_file(file: &KeyFile) -> Result<Self, KeyError> {
        file.require_private(Algorithm::P256)?;
        let key = match file.container() {
            Container::Sec1 => p256::SecretKey::from_sec1_der(file.bytes()).ok(),
            _ => p256::SecretKey::from_pkcs8_der(file.bytes()).ok(),
        };
        key.map(|key| Self(key.into())).ok_or(DAMAGED)
    }

    /// The key as unencrypted PKCS#8, to write as DER or PEM.
    ///
    /// # Errors
    /// The encoder fails, which no valid key makes it do.
    pub fn to_file(&self) -> Result<KeyFile, KeyError> {
        let der = self.0.to_pkcs8_der().map_err(|_| DAMAGED)?;
        KeyFile::decode(der.as_bytes(), None)
    }

    /// The key as unencrypted PKCS#8 PEM.
    ///
    /// # Errors
    /// As [`SigningKey::to_file`].
    pub fn to_pem(&self) -> Result<SecretBytes, KeyError> {
        self.to_file()?.to_pem().ok_or(DAMAGED)
    }

    /// The key as encrypted PKCS#8 PEM. `entropy` must be fresh random bytes.
    ///
    /// # Errors
    /// The passphrase is empty.
    #[cfg(feature = "encryption")]
    pub fn encrypt(
        &self,
        passphrase: impl AsRef<[u8]>,
        entropy: [u8; 32],
    ) -> Result<SecretBytes, KeyError> {
        keys::encrypt_pkcs8(self.to_file()?.bytes(), passphrase.as_ref(), entropy)
    }

    /// The public half.
    pub fn public_key(&self) -> PublicKey {
        PublicKey(*self.0.verifying_key())
    }

    /// ECDSA with SHA-256 and the deterministic nonce of RFC 6979.
    pub(crate) fn sign(&self, message: &[u8]) -> Signature {
        self.0.sign(message)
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

/// A P-256 public key.
#[derive(Clone, Copy, Eq, PartialEq)]
pub struct PublicKey(VerifyingKey);

impl PublicKey {
    /// Reads SPKI, as PEM or DER.
    ///
    /// # Errors
    /// The bytes are not a P-256 public key.
    pub fn decode(file: impl AsRef<[u8]>) -> Result<Self, KeyError> {
        Self::from_file(&KeyFile::decode_public(file.as_ref())?)
    }

    /// Takes the key from an opened file.
    ///
    /// # Errors
    /// It is not a P-256 public key.
    pub fn from_file(file: &KeyFile) -> Result<Self, KeyError> {
        file.require_public(Algorithm::P256)?;
        VerifyingKey::from_public_key_der(file.bytes()).map(Self).map_err(|_| DAMAGED)
    }

    /// The key as SPKI DER, with the point uncompressed however it was read.
    pub fn to_der(&self) -> Vec<u8> {
        [SPKI_HEADER, self.0.to_sec1_point(false).as_bytes()].concat()
    }

    /// The key as SPKI PEM.
    pub fn to_pem(&self) -> String {
        let pem = KeyFile::decode(&self.to_der(), None).ok().and_then(|file| file.to_pem());
        pem.map(|pem| String::from_utf8_lossy(pem.expose()).into_owned()).unwrap_or_default()
    }

    /// The fingerprint of section 8.2.
    pub fn fingerprint(&self) -> Fingerprint {
        Fingerprint(Digest::of(self.to_der()))
    }

    /// ECDSA with SHA-256. A high `s` is accepted: half of all upstream signatures have one.
    pub(crate) fn verifies(&self, message: &[u8], signature: &Signature) -> bool {
        #[cfg(feature = "ring")]
        return self.ring_verifies(message, signature);
        #[cfg(not(feature = "ring"))]
        return p256::ecdsa::signature::Verifier::verify(&self.0, message, signature).is_ok();
    }

    /// `p256` has read the key and the signature, so the back ends cannot differ on encodings.
    #[cfg(feature = "ring")]
    fn ring_verifies(&self, message: &[u8], signature: &Signature) -> bool {
        use ring::signature::{ECDSA_P256_SHA256_FIXED, UnparsedPublicKey};

        let key = UnparsedPublicKey::new(&ECDSA_P256_SHA256_FIXED, self.0.to_sec1_point(false));
        key.verify(message, &signature.to_bytes()).is_ok()
    }
}

impl FromStr for PublicKey {
    type Err = KeyError;

    fn from_str(text: &str) -> Result<Self, KeyError> {
        Self::decode(text)
    }
}

impl fmt::Debug for PublicKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "PublicKey({})", self.fingerprint())
    }
}

/// The SHA-256 of a key's SPKI. It is written as `sha256:` and lower-case hex, and read in either
/// case with or without the prefix, so that a carelessly spelled revocation still holds.
#[derive(Clone, Copy, Debug, Eq, Hash, Ord, PartialEq, PartialOrd)]
pub struct Fingerprint(Digest);

impl FromStr for Fingerprint {
    type Err = KeyError;

    fn from_str(text: &str) -> Result<Self, KeyError> {
        let text = text.trim().to_ascii_lowercase();
        let digest = Digest::from_hex(text.strip_prefix("sha256:").unwrap_or(&text));
        digest.map(Self).ok_or(KeyError::Malformed("a fingerprint is sha256: and 64 hex digits"))
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "sha256:{}", self.0)
    }
}

const DAMAGED: KeyError = KeyError::Malformed("the bytes are not a valid P-256 key");

/// RFC 5480 fixes the DER before an uncompressed point.
const SPKI_HEADER: &[u8] = b"\x30\x59\x30\x13\x06\x07\x2a\x86\x48\xce\x3d\x02\x01\
                             \x06\x08\x2a\x86\x48\xce\x3d\x03\x01\x07\x03\x42\x00";

#[cfg(all(test, feature = "ring"))]
mod tests {
    use p256::ecdsa::signature::Verifier;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 40, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default()
        })]

        #[test]
        fn both_back_ends_give_the_same_verdicts(scalar: [u8; 32], message: Vec<u8>, bit in 0..512usize) {
            let signer = SigningKey::from_bytes(&scalar)?;
            let (key, genuine, one) = (signer.public_key(), signer.sign(&message), p256::Scalar::ONE);
            let (r, s) = (*genuine.r(), *genuine.s());
            let mut flipped = genuine.to_bytes();
            flipped[bit / 8] ^= 1 << (bit % 8);
            let pairs = [(r, s), (r, -s), (-r, s), (s, r), (one, one), (-one, -one), (r, one), (one, s)];
            let all = pairs.into_iter().map(|(r, s)| Signature::from_scalars(r, s));
            for (at, signature) in all.chain([Signature::from_bytes(&flipped)]).flatten().enumerate() {
                prop_assert_eq!(key.0.verify(&message, &signature).is_ok(), at < 2);
                prop_assert_eq!(key.ring_verifies(&message, &signature), at < 2);
            }
        }
    }
}
