use std::path::Path;

/// Why a schema, a tool or a skill was refused, or could not be checked.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The format refuses the document, its signature or its key.
    #[error(transparent)]
    Refused(#[from] schemapin::Error),
    /// The text is not a host name.
    #[error("{} is not a host name such as example.com or example.com:8443", canon::Quoted(.0))]
    InvalidDomain(String),
    /// The publisher's documents could not be had.
    #[error("{0}")]
    Discovery(String),
    /// No key is pinned or given, and no domain says where to find one.
    #[error("no key is pinned, and no domain says where to find one")]
    NoKey,
    /// Another process changed the pin while the user was deciding.
    #[error("the pin changed in the meantime; check again")]
    PinChanged,
    /// The pin store, a file or a setting cannot be used.
    #[error(transparent)]
    Service(#[from] service::Error),
    /// The MCP server did not start, or did not list its tools.
    #[error("{0}")]
    Server(String),
}

impl Error {
    /// The stable name of the refusal: the upstream error code where there is one.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::Refused(error) => error.reason(),
            Self::InvalidDomain(_) => "invalid_domain",
            Self::Discovery(_) => "discovery_fetch_failed",
            Self::NoKey => "key_not_found",
            Self::PinChanged => "key_pin_mismatch",
            Self::Service(_) => "store_unavailable",
            Self::Server(_) => "listing_failed",
        }
    }

    pub(crate) fn reading(path: &Path, cause: impl std::fmt::Display) -> Self {
        service::Error::Io(format!("cannot read {}: {cause}", path.display())).into()
    }
}

impl From<canon::Error> for Error {
    fn from(error: canon::Error) -> Self {
        Self::Refused(error.into())
    }
}
