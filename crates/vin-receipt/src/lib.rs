#![doc = include_str!("../README.md")]

mod error;
mod exchange;
mod nonce;
mod output;
mod receipt;
mod request;
mod verify;

pub use error::Error;
pub use exchange::Exchange;
pub use nonce::{MemoryNonceStore, NonceId, NonceStore, StoreError};
pub use output::Output;
pub use receipt::{Receipt, Terms};
pub use request::{Request, RequestBuilder};
pub use verify::{AttestationCheck, Verified, Verifier};
pub use {canon, keys};

/// Checks that `schema`, if `object` has one, is `expected`. The reference leaves it off requests.
fn check_schema(object: canon::Value<'_>, expected: &str) -> Result<(), canon::Error> {
    object.get("schema").map_or(Ok(()), |schema| schema.require_str(expected))
}
