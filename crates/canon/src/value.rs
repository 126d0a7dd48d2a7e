use std::borrow::Cow;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use crate::error::{Error, ErrorKind, Quoted};
use crate::number::Decimal;
use crate::tape::{Tag, Tape};
use crate::write::{self, Canonical};
use crate::{Dialect, Digest, read};

/// A JSON value that remembers how it was written. Read it through [`Json::value`].
///
/// Cloning is cheap: clones, and values taken from it, share one parsed document.
#[derive(Clone)]
pub struct Json {
    tape: Arc<Tape>,
    index: usize,
}

impl Json {
    /// Reads one JSON text.
    ///
    /// # Errors
    /// The text is not UTF-8 JSON, repeats a key, or passes a limit.
    pub fn parse(text: impl AsRef<[u8]>) -> Result<Self, Error> {
        Self::parse_at_line(text, 1)
    }

    /// Like [`Json::parse`], for text that starts at `line` of a file, so that errors name the
    /// file's lines.
    ///
    /// # Errors
    /// As [`Json::parse`].
    pub fn parse_at_line(text: impl AsRef<[u8]>, line: usize) -> Result<Self, Error> {
        Ok(Self { tape: Arc::new(read::read(text.as_ref(), line)?), index: 0 })
    }

    /// Borrows the value.
    #[inline]
    pub fn value(&self) -> Value<'_> {
        Value { tape: &self.tape, index: self.index }
    }

    /// Gives up the copy of the text that was parsed, so that a secret in it can be wiped. `None`
    /// if another [`Json`] still shares it.
    pub fn into_source(self) -> Option<String> {
        Arc::into_inner(self.tape).map(|tape| tape.text)
    }
}

impl fmt::Debug for Json {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.value().fmt(f)
    }
}

impl fmt::Display for Json {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.value(), f)
    }
}

/// A value inside a [`Json`] document.
///
/// The `as_` methods and [`get`](Value::get) answer `None` for another type. The methods named
/// after a type, and [`field`](Value::field), give an [`Error`] that says where instead.
/// `Display` writes the value on one line, with its keys, strings and numbers as they were written.
#[derive(Clone, Copy)]
pub struct Value<'a> {
    pub(crate) tape: &'a Arc<Tape>,
    pub(crate) index: usize,
}

impl<'a> Value<'a> {
    /// Writes the value in a canonical dialect.
    ///
    /// # Errors
    /// A number overflows, or the dialect cannot write a lone surrogate.
    pub fn canonical(self, dialect: Dialect) -> Result<Canonical, Error> {
        write::canonical(self, dialect)
    }

    /// The type of the value.
    #[inline]
    pub fn kind(self) -> Kind {
        match self.tag() {
            Tag::Null => Kind::Null,
            Tag::False | Tag::True => Kind::Bool,
            Tag::Integer | Tag::Float => Kind::Number,
            Tag::Plain | Tag::Escaped | Tag::Surrogate => Kind::String,
            Tag::Array => Kind::Array,
            Tag::Object => Kind::Object,
        }
    }

    /// The JSON text of the value, exactly as written.
    #[inline]
    pub fn text(self) -> &'a str {
        self.tape.source(self.index)
    }

    /// Where [`Value::text`] lies in the text that was parsed, in bytes.
    pub fn span(self) -> Range<usize> {
        let node = &self.tape.nodes[self.index];
        node.start as usize..node.end as usize
    }

    /// An owned handle on the value. It keeps the whole document alive.
    pub fn to_json(self) -> Json {
        Json { tape: Arc::clone(self.tape), index: self.index }
    }

    /// The member of an object named `key`. This is a linear search.
    #[inline]
    pub fn get(self, key: &str) -> Option<Self> {
        let found = self.tape.keys(self.index).find(|&k| self.tape.bytes(k) == key.as_bytes())?;
        Some(self.at(found + 1))
    }

    /// Like [`Value::get`], but a `null` counts as absent.
    #[inline]
    pub fn optional(self, key: &str) -> Option<Self> {
        self.get(key).filter(|value| value.tag() != Tag::Null)
    }

    /// The member of an object named `key`.
    ///
    /// # Errors
    /// This is not an object, or has no such member.
    #[inline]
    pub fn field(self, key: &str) -> Result<Self, Error> {
        let member = self.require(Kind::Object)?.get(key);
        member.ok_or_else(|| self.invalid(format!("missing member {}", Quoted(key))))
    }

    /// The keys and values of an object in written order, or nothing for another type. A key is
    /// a string value.
    #[inline]
    pub fn members(self) -> impl Iterator<Item = (Self, Self)> + Clone {
        self.tape.keys(self.index).map(move |key| (self.at(key), self.at(key + 1)))
    }

    /// The keys of an object that are not among `known`, in written order.
    pub fn other_keys(self, known: &[&str]) -> impl Iterator<Item = Self> {
        let keys = self.members().map(|(key, _)| key);
        keys.filter(|key| !key.as_str().is_some_and(|name| known.contains(&name)))
    }

    /// The items of an array, or nothing for another type.
    #[inline]
    pub fn items(self) -> impl Iterator<Item = Self> + Clone {
        let end = if self.tag() == Tag::Array { self.tape.skip(self.index) } else { 0 };
        let mut next = self.index + 1;
        std::iter::from_fn(move || {
            let item = (next < end).then_some(next)?;
            next = self.tape.skip(item);
            Some(self.at(item))
        })
    }

    /// The contents of a string. `None` also for a string that holds a lone surrogate.
    #[inline]
    pub fn as_str(self) -> Option<&'a str> {
        self.tape.str(self.index)
    }

    /// The contents of a string with U+FFFD for each lone surrogate, for showing to people. Empty
    /// for another type.
    pub fn to_string_lossy(self) -> Cow<'a, str> {
        self.tape.lossy(self.index)
    }

    /// The value of `true` or `false`.
    pub fn as_bool(self) -> Option<bool> {
        (self.kind() == Kind::Bool).then(|| self.tag() == Tag::True)
    }

    /// The exact value of a whole number, however it is spelled: `1000` or `1.0e3`.
    pub fn as_i64(self) -> Option<i64> {
        match self.tag() {
            Tag::Integer => self.text().parse().ok(),
            Tag::Float => Decimal::parse(self.text()).to_i64(),
            _ => None,
        }
    }

    /// The double nearest to a number. `None` also for a number that overflows.
    pub fn as_f64(self) -> Option<f64> {
        self.float().ok()
    }

    /// The contents of a string.
    ///
    /// # Errors
    /// This is not a string, or holds a lone surrogate.
    #[inline]
    pub fn string(self) -> Result<&'a str, Error> {
        self.require(Kind::String)?.as_str().ok_or_else(|| self.lone_surrogate())
    }

    /// The exact value of a whole number.
    ///
    /// # Errors
    /// This is not a whole number that fits in an `i64`.
    pub fn integer(self) -> Result<i64, Error> {
        let value = self.require(Kind::Number)?.as_i64();
        value.ok_or_else(|| self.invalid("expected a whole number of at most 64 bits"))
    }

    /// The double nearest to a number.
    ///
    /// # Errors
    /// This is not a number, or overflows.
    #[inline]
    pub fn float(self) -> Result<f64, Error> {
        let parsed = self.require(Kind::Number)?.text().parse().ok();
        parsed.filter(|value: &f64| value.is_finite()).ok_or_else(|| {
            let message = format!("the number {} overflows a double", Quoted(self.text()));
            self.tape.error(ErrorKind::NumberOverflow, message, self.index)
        })
    }

    /// The SHA-256 digest that a string spells.
    ///
    /// # Errors
    /// This is not a string of 64 lower-case hex digits.
    pub fn hex_digest(self) -> Result<Digest, Error> {
        let digest = Digest::from_hex(self.string()?);
        digest.ok_or_else(|| self.invalid("expected 64 lower-case hex digits"))
    }

    /// The instant that a string spells.
    ///
    /// # Errors
    /// This is not an RFC 3339 date and time.
    #[cfg(feature = "time")]
    pub fn timestamp(self) -> Result<crate::Timestamp, Error> {
        self.string()?.parse().map_err(|error| self.invalid(format!("{error}")))
    }

    /// The value itself, if it has this type.
    ///
    /// # Errors
    /// It has another type.
    #[inline]
    pub fn require(self, kind: Kind) -> Result<Self, Error> {
        match self.kind() {
            found if found == kind => Ok(self),
            found => Err(self.invalid(format!("expected {kind}, found {found}"))),
        }
    }

    /// Checks that this is the string `expected`.
    ///
    /// # Errors
    /// It is anything else.
    pub fn require_str(self, expected: &str) -> Result<(), Error> {
        match self.string()? {
            found if found == expected => Ok(()),
            found => Err(self.invalid(format!("expected {expected:?}, found {}", Quoted(found)))),
        }
    }

    /// Checks that no object in the value has a `__proto__` member.
    ///
    /// # Errors
    /// One has. JavaScript code that sorts keys by copying an object drops that member.
    pub fn refuse_proto(self) -> Result<(), Error> {
        let tape = self.tape;
        let mut keys = (self.index..tape.skip(self.index)).flat_map(|index| tape.keys(index));
        let Some(key) = keys.find(|&key| tape.bytes(key) == b"__proto__") else { return Ok(()) };
        let message = "a __proto__ member, which JavaScript leaves out of the signed text,";
        Err(tape.error(ErrorKind::ProtoMember, message, key))
    }

    /// An error of kind [`ErrorKind::Shape`] that points at this value. Finding the place takes
    /// time linear in the document.
    #[cold]
    pub fn invalid(self, message: impl Into<String>) -> Error {
        self.tape.error(ErrorKind::Shape, message, self.index)
    }

    #[cold]
    pub(crate) fn lone_surrogate(self) -> Error {
        self.tape.error(ErrorKind::LoneSurrogate, "a string holds a lone surrogate", self.index)
    }

    #[inline]
    pub(crate) fn tag(self) -> Tag {
        self.tape.nodes[self.index].tag
    }

    #[inline]
    pub(crate) fn at(self, index: usize) -> Self {
        Self { tape: self.tape, index }
    }
}

impl fmt::Debug for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text())
    }
}

impl fmt::Display for Value<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut text = String::with_capacity(self.text().len());
        write::as_written(&mut text, *self);
        f.write_str(&text)
    }
}

/// The types of JSON value.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[allow(clippy::exhaustive_enums, missing_docs, reason = "RFC 8259 fixes the six")]
pub enum Kind {
    Null,
    Bool,
    Number,
    String,
    Array,
    Object,
}

impl fmt::Display for Kind {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Null => "null",
            Self::Bool => "true or false",
            Self::Number => "a number",
            Self::String => "a string",
            Self::Array => "an array",
            Self::Object => "an object",
        })
    }
}
