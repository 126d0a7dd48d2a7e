#![doc = include_str!("../README.md")]

mod error;
mod receipt;
mod run;
mod safety;
mod secret;
mod verify;

pub use canon;
pub use error::Error;
#[cfg(feature = "ed25519")]
pub use keys;
pub use receipt::Receipt;
pub use run::Run;
pub use safety::{Check, SafetyResult};
pub use secret::Secret;
pub use verify::{Signer, Verified, Verifier};
