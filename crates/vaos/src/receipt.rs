use std::fmt;

use canon::{Dialect, Json, Kind, ObjectWriter, Value};

use crate::{Error, Run};

/// A well-formed receipt. Its fields stay hidden until a [`Verifier`](crate::Verifier) accepts it.
/// `Display` writes its JSON.
#[derive(Clone, Debug)]
pub struct Receipt {
    pub(crate) run: Run,
    /// `signature` if there is one, then the entries of `signatures`.
    signatures: Vec<String>,
}

impl Receipt {
    /// Reads a receipt.
    ///
    /// # Errors
    /// A field is missing or has the wrong type, a number overflows, or the echoed `canonical` is
    /// not the projection of the fields.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self, Error> {
        Self::from_value(Json::parse(json)?.value())
    }

    /// Reads a receipt that is already parsed.
    ///
    /// # Errors
    /// As [`Receipt::from_json`].
    pub fn from_value(receipt: Value<'_>) -> Result<Self, Error> {
        let run = Run::from_value(receipt)?;
        let list = receipt.optional("signatures").map(|v| v.require(Kind::Array)).transpose()?;
        if let Some(excess) = list.and_then(|list| list.items().nth(MAX_SIGNATURES)) {
            return Err(excess.invalid(format!("more than {MAX_SIGNATURES} signatures")).into());
        }
        let listed = list.into_iter().flat_map(Value::items);
        let all = receipt.optional("signature").into_iter().chain(listed);
        let signatures =
            all.map(|v| v.string().map(str::to_owned)).collect::<Result<Vec<_>, _>>()?;
        if signatures.is_empty() {
            return Err(receipt.invalid("missing member \"signature\"").into());
        }
        if let Some(echo) = receipt.optional("canonical")
            && echo.string()? != run.projection.as_str()
        {
            return Err(run.refuse_proto().err().map_or(Error::CanonicalMismatch, Error::from));
        }
        Ok(Self { run, signatures })
    }

    /// The receipt with its projection echoed in `canonical`, for verifiers that do not compute it.
    ///
    /// # Errors
    /// The receipt would pass the limit on a document's size.
    pub fn with_canonical(&self) -> Result<Self, Error> {
        let object =
            ObjectWriter::new(Dialect::JavaScript).copy(self.run.json.value(), &["canonical"]);
        Self::from_json(object.string("canonical", self.canonical()).finish().as_str())
    }

    /// The projection, recomputed from the fields: the exact text that a signature should cover.
    pub fn canonical(&self) -> &str {
        self.run.projection.as_str()
    }

    /// `signature` if there is one, then the entries of `signatures`. None is verified yet.
    pub fn signatures(&self) -> &[String] {
        &self.signatures
    }
}

impl fmt::Display for Receipt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.run.json.fmt(f)
    }
}

/// Bounds the work that one receipt can cause.
const MAX_SIGNATURES: usize = 16;
