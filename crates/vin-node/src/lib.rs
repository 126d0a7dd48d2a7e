#![doc = include_str!("../README.md")]

mod attestation;
mod backend;
#[cfg(feature = "dcap")]
mod dcap;
mod error;
mod generate;
mod job;
mod manifest;
mod node;
mod payment;
mod policy;
mod replay;
mod verify;

pub use attestation::Attestation;
pub use backend::Backend;
#[cfg(feature = "dcap")]
pub use dcap::QuoteCheck;
pub use error::Error;
pub use manifest::without_manifest;
pub use node::Node;
pub use payment::{Paywall, Token};
pub use policy::Policies;
pub use {service, vin_receipt};
