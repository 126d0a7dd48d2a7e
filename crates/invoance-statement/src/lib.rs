#![doc = include_str!("../README.md")]

mod envelope;
mod error;
mod record;
mod statement;
mod trace;

pub use envelope::{Envelope, Hashes};
pub use error::{EnvelopeCode, Error};
pub use record::{Record, Verified};
pub use statement::{Issuance, Statement};
pub use trace::{Seal, TraceProof, VerifiedTrace};
pub use uuid::Uuid;
pub use {canon, keys};
