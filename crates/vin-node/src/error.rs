/// Why a node cannot start.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting cannot be used.
    #[error("{0}")]
    Setting(String),
    /// There is no usable attestation report.
    #[error("{0}")]
    Attestation(String),
    /// The database or a URL cannot be used.
    #[error(transparent)]
    Service(#[from] service::Error),
}
