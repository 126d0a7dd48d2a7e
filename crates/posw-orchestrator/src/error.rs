/// Why a round could not be run, or its evidence is refused. What a node does is never an error.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting cannot be used.
    #[error("{0}")]
    Setting(String),
    /// This machine failed, which would have been scored against the nodes.
    #[error(transparent)]
    Service(#[from] service::Error),
    /// A round, a score or the evidence is malformed, or the score's signature is refused.
    #[error(transparent)]
    Format(#[from] posw::Error),
    /// The evidence is not that of its score, or gives other figures.
    #[error("{0}")]
    Mismatch(String),
}

impl Error {
    /// The stable name of the refusal.
    pub fn reason(&self) -> &'static str {
        match self {
            Self::Setting(_) | Self::Service(_) => "unavailable",
            Self::Format(error) => error.reason(),
            Self::Mismatch(_) => "evidence_mismatch",
        }
    }
}

impl From<canon::Error> for Error {
    fn from(error: canon::Error) -> Self {
        Self::Format(error.into())
    }
}
