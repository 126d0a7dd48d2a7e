/// What a run tells its caller. Events arrive in the store's order, one at a time.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Event {
    /// A record failed.
    Finding(Finding),
    /// A record passed, but with a warning.
    Warning(Finding),
    /// More records are done.
    #[non_exhaustive]
    Progress {
        /// How many so far.
        records: u64,
        /// How much of the store that is, from 0 to 1, if the store can tell.
        fraction: Option<f64>,
    },
}

/// What is wrong with one record.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub struct Finding {
    /// The record's id, if it has one that can be read. It is the store's text: escape it to show it.
    pub id: Option<String>,
    /// A stable name in lower snake case.
    pub reason: &'static str,
    /// An explanation for people. For a record without an id it starts with the record's place.
    pub detail: String,
}

/// A [`Finding`] that is not yet tied to its record.
#[derive(Clone, Debug)]
pub(crate) struct Fault {
    pub(crate) reason: &'static str,
    pub(crate) detail: String,
}

impl Fault {
    pub(crate) fn new(reason: &'static str, detail: impl Into<String>) -> Self {
        Self { reason, detail: detail.into() }
    }
}

impl From<vectorpin::Error> for Fault {
    fn from(error: vectorpin::Error) -> Self {
        Self::new(error.reason(), error.to_string())
    }
}

impl From<canon::Error> for Fault {
    fn from(error: canon::Error) -> Self {
        vectorpin::Error::from(error).into()
    }
}

impl From<&canon::Warning> for Fault {
    fn from(warning: &canon::Warning) -> Self {
        Self::new(warning.code(), warning.detail())
    }
}
