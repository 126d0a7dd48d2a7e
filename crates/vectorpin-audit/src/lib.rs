#![doc = include_str!("../README.md")]

mod audit;
mod error;
mod event;
mod options;
mod pinning;
mod row;
mod stores;
mod workers;

pub use audit::{Audit, Summary};
pub use error::Error;
pub use event::{Event, Finding};
pub use options::{Options, Output, Shard};
pub use pinning::{PinSummary, Pinning};
pub use row::{Embedding, Row};
pub use stores::{Store, open, read_npy_vector};
pub use {canon, keys, vectorpin};
