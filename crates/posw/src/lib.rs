#![doc = include_str!("../README.md")]

mod error;
mod round;
mod score;
mod tally;

pub use error::Error;
pub use round::{Round, Task};
pub use score::{Score, Verified};
pub use tally::{Figures, Outcome, Tally};
pub use {canon, keys, vin_receipt};
