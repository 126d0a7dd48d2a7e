use std::fmt;
use std::io::Write;
use std::path::PathBuf;
use std::str::FromStr;

use keys::SecretBytes;

/// How to [`open`](crate::open) a store. Every name is only ever a name, never SQL or a path.
#[derive(Debug, Default)]
#[must_use]
pub struct Options {
    pub(crate) columns: Columns,
    pub(crate) table: Option<String>,
    pub(crate) shard: Shard,
    pub(crate) output: Option<Output>,
    #[allow(dead_code, reason = "only some features have a store that needs it")]
    pub(crate) api_key: Option<SecretBytes>,
    #[allow(dead_code, reason = "only some features have a store that needs it")]
    pub(crate) ca_file: Option<PathBuf>,
}

impl Options {
    /// All of a store, for reading, with the usual names.
    pub fn new() -> Self {
        Self::default()
    }

    /// The column or key of the id. The default is `id`. Chroma and Qdrant have ids of their own.
    pub fn id_column(mut self, name: impl Into<Option<String>>) -> Self {
        self.columns.id = name.into();
        self
    }

    /// The column or key of the source text. The default is `text`, and in Chroma the document. A
    /// store may lack the default; a record that lacks one named here fails.
    pub fn text_column(mut self, name: impl Into<Option<String>>) -> Self {
        self.columns.text = name.into();
        self
    }

    /// The column or key of the vector, or the name of a Qdrant vector. The default is `vector`, and
    /// in PostgreSQL `embedding`.
    pub fn vector_column(mut self, name: impl Into<Option<String>>) -> Self {
        self.columns.vector = name.into();
        self
    }

    /// The column or key of the pin. The default is `vectorpin`, as upstream has it.
    pub fn pin_column(mut self, name: impl Into<Option<String>>) -> Self {
        self.columns.pin = name.into();
        self
    }

    /// The PostgreSQL table: `NAME`, or `SCHEMA.NAME` if no table has that whole name.
    pub fn table(self, name: impl Into<Option<String>>) -> Self {
        Self { table: name.into(), ..self }
    }

    /// Reads only one part of the store. A sharded store cannot be written.
    pub fn shard(self, shard: Shard) -> Self {
        Self { shard, ..self }
    }

    /// Opens the store for writing pins.
    pub fn output(self, output: Output) -> Self {
        Self { output: Some(output), ..self }
    }

    /// The API key for Chroma or Qdrant. It is sent only over HTTPS or to this machine.
    pub fn api_key(self, key: impl Into<Option<SecretBytes>>) -> Self {
        Self { api_key: key.into(), ..self }
    }

    /// A PEM file of certificate authorities to trust beside the system's.
    pub fn ca_file(self, path: impl Into<Option<PathBuf>>) -> Self {
        Self { ca_file: path.into(), ..self }
    }
}

/// The names that the user chose.
#[derive(Clone, Debug, Default)]
pub(crate) struct Columns {
    pub(crate) id: Option<String>,
    pub(crate) text: Option<String>,
    pub(crate) vector: Option<String>,
    pub(crate) pin: Option<String>,
}

impl Columns {
    pub(crate) fn id(&self) -> &str {
        self.id.as_deref().unwrap_or("id")
    }

    pub(crate) fn text(&self) -> &str {
        self.text.as_deref().unwrap_or("text")
    }

    pub(crate) fn vector(&self) -> &str {
        self.vector.as_deref().unwrap_or("vector")
    }

    pub(crate) fn pin(&self) -> &str {
        self.pin.as_deref().unwrap_or("vectorpin")
    }
}

/// Where pins are written.
#[non_exhaustive]
pub enum Output {
    /// Into the store. A database takes them batch by batch; a file is replaced whole at the end.
    InPlace,
    /// For a file, into this one, which appears whole or not at all.
    File(PathBuf),
    /// For a file, to this writer.
    Stream(Box<dyn Write + Send>),
}

impl fmt::Debug for Output {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::InPlace => f.write_str("InPlace"),
            Self::File(path) => f.debug_tuple("File").field(path).finish(),
            Self::Stream(_) => f.write_str("Stream(..)"),
        }
    }
}

/// One of several parts of a store that do not overlap and together cover it. The default is all of it.
///
/// `FromStr` reads `I/N`. `N/N` is `0/N`, so schedulers may count from 0 or from 1.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub struct Shard {
    pub(crate) index: u32,
    pub(crate) count: u32,
}

impl Shard {
    /// Part `index` of `count`. `None` if `count` is 0 or `index` is above it.
    pub fn new(index: u32, count: u32) -> Option<Self> {
        Some(Self { index: index.checked_rem(count).filter(|_| index <= count)?, count })
    }

    /// Whether the record with this position, or hash, is in this part.
    pub fn contains(self, number: u64) -> bool {
        number % u64::from(self.count) == u64::from(self.index)
    }
}

impl Default for Shard {
    fn default() -> Self {
        Self { index: 0, count: 1 }
    }
}

impl FromStr for Shard {
    type Err = crate::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let shard =
            text.split_once('/').and_then(|(i, n)| Self::new(i.parse().ok()?, n.parse().ok()?));
        shard.ok_or_else(|| crate::Error::Store("expected I/N, with I from 0 to N".into()))
    }
}
