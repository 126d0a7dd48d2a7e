use std::fmt;

/// Why JSON was refused, and where.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Error(Box<Inner>);

#[derive(Clone, Debug, Eq, PartialEq)]
struct Inner {
    kind: ErrorKind,
    message: String,
    place: Option<Place>,
}

#[derive(Clone, Debug, Eq, PartialEq)]
pub(crate) struct Place {
    pub(crate) line: usize,
    pub(crate) column: usize,
    pub(crate) path: String,
}

impl Error {
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>, place: Option<Place>) -> Self {
        Self(Box::new(Inner { kind, message: message.into(), place }))
    }

    /// The class of the fault.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The name of the refusal in lower snake case. Faults that could hide content from a
    /// signature, and limits, have names of their own; for the rest this is `malformed`, which
    /// each format names in its own way.
    pub fn reason_or(&self, malformed: &'static str) -> &'static str {
        match self.0.kind {
            ErrorKind::Syntax | ErrorKind::Shape => malformed,
            ErrorKind::DuplicateKey => "duplicate_key",
            ErrorKind::NumberOverflow => "number_overflow",
            ErrorKind::RoundedNumber => "rounded_number",
            ErrorKind::LoneSurrogate => "lone_surrogate",
            ErrorKind::ProtoMember => "proto_member",
            ErrorKind::TooDeep => "too_deep",
            ErrorKind::TooLarge => "too_large",
        }
    }

    /// The line of the fault, counted from 1. `None` if the fault is not in one place.
    pub fn line(&self) -> Option<usize> {
        self.0.place.as_ref().map(|place| place.line)
    }

    /// The column of the fault in characters, counted from 1.
    pub fn column(&self) -> Option<usize> {
        self.0.place.as_ref().map(|place| place.column)
    }

    /// The JSON path of the fault, such as `$.tools[2]["input schema"]`.
    pub fn path(&self) -> Option<&str> {
        self.0.place.as_ref().map(|place| place.path.as_str())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)?;
        match &self.0.place {
            Some(Place { line, column, path }) => {
                write!(f, " at {path} (line {line}, column {column})")
            }
            None => Ok(()),
        }
    }
}

impl std::error::Error for Error {}

/// The classes of [`Error`].
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The text is not UTF-8 JSON as RFC 8259 defines it.
    Syntax,
    /// A member is missing, or has the wrong type or value.
    Shape,
    /// An object repeats a key. Keys are compared after unescaping.
    DuplicateKey,
    /// A number is not finite as a double.
    NumberOverflow,
    /// The dialect writes an integer with another value.
    RoundedNumber,
    /// A string holds half of a surrogate pair, which only JavaScript can write.
    LoneSurrogate,
    /// An object has a `__proto__` member, which JavaScript signers drop.
    ProtoMember,
    /// The nesting passes [`MAX_DEPTH`](crate::MAX_DEPTH).
    TooDeep,
    /// The text passes a limit on its size.
    TooLarge,
}

/// Shows untrusted text in a message: quoted, cut to 80 characters, and with control and
/// invisible characters escaped.
#[derive(Clone, Copy, Debug)]
#[allow(clippy::exhaustive_structs, reason = "a wrapper that callers build in place")]
pub struct Quoted<'a>(pub &'a str);

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0.char_indices().nth(80) {
            Some((cut, _)) => write!(f, "{:?}…", &self.0[..cut]),
            None => write!(f, "{:?}", self.0),
        }
    }
}
