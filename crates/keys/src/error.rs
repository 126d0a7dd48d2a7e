use crate::Algorithm;

/// Why a key cannot be used. No message holds any part of a key.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum KeyError {
    /// The bytes are in none of the known encodings, or are damaged.
    #[error("{0}")]
    Malformed(&'static str),
    /// The key is of another algorithm.
    #[error("the key is {found}, but {expected} is needed")]
    #[non_exhaustive]
    WrongAlgorithm {
        /// What the operation needs.
        expected: Algorithm,
        /// What the file holds.
        found: Algorithm,
    },
    /// No format uses this algorithm.
    #[error("the key is {0}, but the formats use Ed25519 and P-256")]
    UnsupportedAlgorithm(Algorithm),
    /// A public key was given for signing.
    #[error("this is a public key, but signing needs the private key")]
    NotPrivate,
    /// A private key was given for verifying.
    #[error("this is a private key, but verifying needs the public key")]
    NotPublic,
    /// The key is encrypted and no passphrase was given.
    #[error("the private key is encrypted and needs its passphrase")]
    PassphraseRequired,
    /// The passphrase does not decrypt the key.
    #[error("the passphrase is wrong, or the encrypted key is damaged")]
    WrongPassphrase,
    /// The public key has small order, so anyone can forge its signatures.
    #[error("the public key is a point of small order, under which anyone can sign")]
    WeakKey,
    /// Two different keys were given one id.
    #[error("two different keys or windows have the id {}", canon::Quoted(.0))]
    DuplicateId(String),
    /// The operating system gave no randomness.
    #[error("the operating system gave no randomness: {0}")]
    NoRandomness(String),
}
