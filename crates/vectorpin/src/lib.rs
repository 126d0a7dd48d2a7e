#![doc = include_str!("../README.md")]

mod claims;
mod error;
mod hash;
mod json_f32;
mod pin;
mod record;
mod sign;
mod v2;
mod verify;

pub use claims::{COLLECTION_ID, Claims, Protocol, RECORD_ID, TENANT_ID};
pub use error::{Disagreement, Error};
pub use hash::{Dtype, Vector};
pub use pin::Pin;
pub use record::Record;
pub use sign::Signer;
pub use verify::{Expected, Verified, Verifier};
pub use {canon, keys};
