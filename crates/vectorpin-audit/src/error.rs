use std::io;
use std::path::Path;

/// Why a run could not go on. A bad record is a [`Finding`](crate::Finding), not an error. No
/// message holds a password or an API key.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A file could not be read or written, or the caller's own handler failed.
    #[error("{context}")]
    #[non_exhaustive]
    Io {
        /// What was being done.
        context: String,
        /// The cause.
        source: io::Error,
    },
    /// The store is unreachable, is not shaped as the options say, or refused an operation.
    #[error("{0}")]
    Store(String),
    /// The store holds no record at all.
    #[error("the store holds no records")]
    Empty,
}

impl Error {
    pub(crate) fn io(context: impl Into<String>) -> impl FnOnce(io::Error) -> Self {
        |source| Self::Io { context: context.into(), source }
    }

    pub(crate) fn reading(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |source| Self::io(format!("cannot read {}", path.display()))(source)
    }

    pub(crate) fn writing(path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |source| Self::io(format!("cannot write {}", path.display()))(source)
    }
}

/// Returns an [`Error::Store`].
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::Error::Store(format!($($message)*)))
    };
}

pub(crate) use refuse;
