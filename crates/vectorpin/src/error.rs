use std::fmt;

use canon::{Quoted, Window};
use keys::TrustError;

/// Why a pin was refused, or could not be made.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The pin, the record or the vector is malformed.
    #[error(transparent)]
    Malformed(#[from] canon::Error),
    /// The protocol cannot hold what the signer was given.
    #[error("{0}")]
    Unsignable(String),
    /// The record has no pin.
    #[error("the record has no pin")]
    Unpinned,
    /// The version is unknown, or below the verifier's minimum.
    #[error("protocol version {0} is not accepted")]
    UnsupportedVersion(String),
    /// No trusted key vouches for the pin.
    #[error(transparent)]
    Trust(#[from] TrustError),
    /// The pin's time is outside the verifier's window.
    #[error("the pin is dated {}, but only pins {window} are accepted", Quoted(ts))]
    #[non_exhaustive]
    OutsideWindow {
        /// The pin's `ts`.
        ts: String,
        /// The verifier's window.
        window: Window,
    },
    /// The text is not the one that was pinned.
    #[error("the source text is not the pinned one: {0}")]
    SourceMismatch(Disagreement),
    /// The vector has another length.
    #[error("the vector has {found} dimensions, but the pin says {pinned}")]
    #[non_exhaustive]
    ShapeMismatch {
        /// The pin's `vec_dim`.
        pinned: usize,
        /// The vector's length.
        found: usize,
    },
    /// Protocol 2 was given a vector that holds NaN or an infinity.
    #[error("the vector holds NaN or an infinity, which protocol 2 forbids")]
    NotFinite,
    /// The vector is not the one that was pinned.
    #[error("the vector is not the pinned one: {0}")]
    VectorTampered(Disagreement),
    /// The model, or its hash, is not the expected one.
    #[error("the model differs: {0}")]
    ModelMismatch(Disagreement),
    /// The pin belongs to another record.
    #[error("the record id differs: {0}")]
    RecordMismatch(Disagreement),
    /// The pin belongs to another collection.
    #[error("the collection id differs: {0}")]
    CollectionMismatch(Disagreement),
    /// The pin belongs to another tenant.
    #[error("the tenant id differs: {0}")]
    TenantMismatch(Disagreement),
}

impl Error {
    /// The stable name of the refusal: the specification's, in lower case.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::Malformed(error) => error.reason_or("parse_error"),
            Self::Unsignable(_) | Self::NotFinite => "parse_error",
            Self::Unpinned => "unpinned",
            Self::UnsupportedVersion(_) => "unsupported_version",
            Self::Trust(error) => error.reason(),
            Self::OutsideWindow { .. } => "outside_time_window",
            Self::SourceMismatch(_) => "source_mismatch",
            Self::ShapeMismatch { .. } => "shape_mismatch",
            Self::VectorTampered(_) => "vector_tampered",
            Self::ModelMismatch(_) => "model_mismatch",
            Self::RecordMismatch(_) => "record_mismatch",
            Self::CollectionMismatch(_) => "collection_mismatch",
            Self::TenantMismatch(_) => "tenant_mismatch",
        }
    }
}

/// What a pin says, beside what the verifier was given.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Disagreement {
    /// The pin's value, if it has one.
    pub pinned: Option<String>,
    /// The value, or the hash of the value, that the verifier was given.
    pub given: String,
}

impl fmt::Display for Disagreement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.pinned {
            Some(pinned) => {
                write!(f, "the pin has {}, not {}", Quoted(pinned), Quoted(&self.given))
            }
            None => write!(f, "the pin has none, not {}", Quoted(&self.given)),
        }
    }
}
