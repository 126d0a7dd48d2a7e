#![doc = include_str!("../README.md")]

mod dialect;
mod digest;
mod documents;
mod encoding;
mod error;
mod number;
mod read;
mod report;
mod scan;
mod tape;
mod text;
#[cfg(feature = "time")]
mod timestamp;
#[cfg(feature = "serde")]
mod typed;
mod value;
mod write;

pub use dialect::{Dialect, UnknownDialect};
pub use digest::{Digest, Hasher};
pub use documents::{Document, Documents};
pub use encoding::{Base64, from_hex, to_hex};
pub use error::{Error, ErrorKind, Quoted};
pub use read::{MAX_BYTES, MAX_DEPTH, MAX_NUMBER_LEN, MAX_VALUES};
pub use report::{Report, Warning};
pub use text::TextReader;
#[cfg(feature = "time")]
pub use timestamp::{InvalidTimestamp, Timestamp, Window};
pub use value::{Json, Kind, Value};
pub use write::{Canonical, ObjectWriter, escape_non_ascii, quote};
