//! The stores, behind one trait.

#[cfg(feature = "chroma")]
mod chroma;
#[cfg(any(feature = "chroma", feature = "qdrant"))]
mod http;
mod json_lines;
mod npy;
#[cfg(feature = "parquet")]
mod parquet;
#[cfg(feature = "postgres")]
mod postgres;
#[cfg(feature = "qdrant")]
mod qdrant;
mod sink;

use std::ffi::OsStr;
use std::path::Path;

use vectorpin::Pin;

pub use self::npy::read_npy_vector;
use crate::error::refuse;
use crate::{Error, Options, Output, Row, Shard};

/// A source of records that can take their pins back.
pub trait Store: Send {
    /// The next few records, or `None` after the last. A batch may be empty, as when its records
    /// belong to other shards; only an empty store gives none at all.
    ///
    /// # Errors
    /// The store cannot be read. A bad record is not an error: see [`Row::fail`].
    fn read(&mut self) -> Result<Option<Vec<Row>>, Error>;

    /// Takes back each batch, in the order they were read, with the new pin of each record that
    /// gets one. Returns the positions of records that changed meanwhile and were left alone.
    ///
    /// # Errors
    /// The store cannot be written.
    fn write(&mut self, rows: &[Row], pins: &[Option<&Pin>]) -> Result<Vec<usize>, Error>;

    /// Makes what was written permanent, after the last batch.
    ///
    /// # Errors
    /// The store cannot be written.
    fn finish(&mut self) -> Result<(), Error> {
        Ok(())
    }

    /// How much has been read, from 0 to 1.
    fn progress(&self) -> Option<f64> {
        None
    }

    /// If the store changes vectors on write, a clause that says so.
    fn alters_vectors(&self) -> Option<&str> {
        None
    }
}

/// Opens the store at `location`.
///
/// | Location | Store |
/// | --- | --- |
/// | `postgres://…` | A PostgreSQL table, named by [`Options::table`] |
/// | `chroma://HOST:PORT/COLLECTION`, `chroma+https://…` | A Chroma collection |
/// | `qdrant://HOST:PORT/COLLECTION`, `qdrant+https://…` | A Qdrant collection |
/// | `NAME.parquet` | A Parquet file |
/// | `NAME.npy` | A NumPy matrix, with the other fields in `NAME.jsonl` |
/// | Any other path, or `-` for standard input | JSON Lines |
///
/// # Errors
/// The store cannot be reached, or does not fit the options.
pub fn open(location: impl AsRef<OsStr>, options: Options) -> Result<Box<dyn Store>, Error> {
    let (path, columns) = (Path::new(&location), &options.columns);
    if [columns.id(), columns.text(), columns.vector()].contains(&columns.pin()) {
        refuse!("the pin's column must be a column of its own");
    }
    if options.output.is_some() && options.shard != Shard::default() {
        refuse!("a shard can be audited, but not written");
    }
    let url = path.to_str().unwrap_or_default();
    let Some((scheme, _)) = url.split_once("://") else {
        if options.table.is_some() {
            refuse!("a table is for a postgres:// store");
        }
        return match path
            .extension()
            .map(OsStr::to_ascii_lowercase)
            .as_deref()
            .and_then(OsStr::to_str)
        {
            #[cfg(feature = "parquet")]
            Some("parquet") => Ok(Box::new(parquet::Parquet::open(path, options)?)),
            #[cfg(not(feature = "parquet"))]
            Some("parquet") => refuse!("this build has no Parquet support"),
            Some("npy") => Ok(Box::new(npy::Npy::open(path, options)?)),
            _ => Ok(Box::new(json_lines::JsonLines::open(path, options)?)),
        };
    };
    if !matches!(options.output, None | Some(Output::InPlace)) {
        refuse!("a database takes its pins in place");
    }
    match scheme {
        #[cfg(feature = "postgres")]
        "postgres" | "postgresql" => Ok(Box::new(postgres::Postgres::open(url, &options)?)),
        #[cfg(feature = "chroma")]
        "chroma" | "chroma+https" => Ok(Box::new(chroma::Chroma::open(url, options)?)),
        #[cfg(feature = "qdrant")]
        "qdrant" | "qdrant+https" => Ok(Box::new(qdrant::Qdrant::open(url, options)?)),
        _ => refuse!("this build has no store for the scheme {}", canon::Quoted(scheme)),
    }
}

#[allow(clippy::cast_precision_loss, reason = "for a progress bar")]
fn fraction(done: u64, total: u64) -> Option<f64> {
    (total > 0).then(|| (done as f64 / total as f64).min(1.0))
}

#[cfg(any(feature = "chroma", feature = "postgres", feature = "qdrant"))]
fn is_loopback(host: &str) -> bool {
    let address = host.trim_matches(['[', ']']).parse::<std::net::IpAddr>();
    host == "localhost" || address.is_ok_and(|address| address.is_loopback())
}

fn read_only() -> Error {
    Error::Store("the store was opened without an output".into())
}
