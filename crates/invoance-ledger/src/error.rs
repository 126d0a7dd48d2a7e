/// Why the ledger cannot be opened or changed.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// An argument cannot be used, or names nothing.
    #[error("{0}")]
    Setting(String),
    /// The master key is missing, malformed, or not this ledger's.
    #[error("{0}")]
    MasterKey(String),
    /// The database or a file failed.
    #[error(transparent)]
    Service(#[from] service::Error),
}

pub(crate) fn damaged(cause: impl std::fmt::Display) -> service::Error {
    service::Error::Database(format!("a stored value is damaged: {cause}"))
}

pub(crate) fn random<const N: usize>() -> Result<[u8; N], service::Error> {
    keys::random().map_err(|error| service::Error::Io(error.to_string()))
}
