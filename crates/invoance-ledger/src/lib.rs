#![doc = include_str!("../README.md")]

mod access;
mod api;
mod error;
mod ledger;
mod master_key;
mod page;
mod records;
mod tenants;
mod writer;

pub use access::{ApiKey, Scope};
pub use api::default_limits;
pub use error::Error;
pub use ledger::Ledger;
pub use tenants::{Retention, Tenant};
pub use {invoance_statement, service};
