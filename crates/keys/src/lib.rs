#![doc = include_str!("../README.md")]

#[cfg(feature = "ed25519")]
mod bulk;
#[cfg(feature = "ed25519")]
mod ed25519;
#[cfg(feature = "encryption")]
mod encryption;
mod error;
mod file;
mod pem;
mod secret;
#[cfg(feature = "ed25519")]
mod trust;

pub use canon;
#[cfg(feature = "ed25519")]
pub use ed25519::{Encoding, PublicKey, Signature, SigningKey};
#[cfg(feature = "encryption")]
pub use encryption::encrypt_pkcs8;
pub use error::KeyError;
pub use file::{Algorithm, Container, KeyFile};
pub use secret::SecretBytes;
#[cfg(feature = "random")]
pub use secret::random;
#[cfg(feature = "ed25519")]
pub use trust::{Claim, KeyHint, TrustError, TrustedKey, TrustedKeys};
