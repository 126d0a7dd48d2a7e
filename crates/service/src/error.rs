/// Why a server, a database or a request to another service failed. No message holds a secret.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A setting cannot be used.
    #[error("{0}")]
    Setting(String),
    /// A file or a socket failed.
    #[error("{0}")]
    Io(String),
    /// The database failed or refused.
    #[error("the database failed: {0}")]
    Database(String),
    /// No connection was made, so nothing was sent.
    #[error("cannot connect: {0}")]
    Unreachable(String),
    /// The whole reply did not arrive in time.
    #[error("no complete reply in time")]
    TimedOut,
    /// The reply passed this many bytes.
    #[error("the reply is larger than the limit of {0} bytes")]
    TooLarge(usize),
    /// The exchange broke off after the request may have been sent.
    #[error("{0}")]
    Transport(String),
}

impl Error {
    pub(crate) fn io(what: impl std::fmt::Display) -> impl Fn(std::io::Error) -> Self {
        move |cause| Self::Io(format!("{what}: {cause}"))
    }
}
