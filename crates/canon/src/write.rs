//! The one writer behind every dialect.

use std::cmp::Ordering;
use std::fmt::{self, Write};

use crate::dialect::{JCS, Order, Rules};
use crate::tape::{Tag, Tape, pieces};
use crate::{Dialect, Digest, Error, ErrorKind, Quoted, Value, number, scan};

/// The exact text that a signature covers.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Canonical {
    text: String,
    rounded: Option<Error>,
}

impl Canonical {
    /// The text.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The text in UTF-8.
    pub fn as_bytes(&self) -> &[u8] {
        self.text.as_bytes()
    }

    /// Gives up the text.
    pub fn into_string(self) -> String {
        self.text
    }

    /// The SHA-256 of the text.
    pub fn digest(&self) -> Digest {
        Digest::of(&self.text)
    }

    /// Describes the first integer that was written with another value, such as
    /// `9007199254740993` in [`Dialect::Jcs`]. A signature over this text also fits that integer's
    /// neighbours.
    pub fn rounded(&self) -> Option<&Error> {
        self.rounded.as_ref()
    }

    /// The text, if no integer was rounded. Signers call this.
    ///
    /// # Errors
    /// An integer was rounded.
    pub fn exact(self) -> Result<Self, Error> {
        match self.rounded {
            Some(error) => Err(error),
            None => Ok(self),
        }
    }
}

impl fmt::Display for Canonical {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

/// Writes an object whose members stay in the order they are added, for formats that fix the
/// order. The caller keeps the keys distinct.
#[derive(Clone, Debug)]
#[must_use]
pub struct ObjectWriter {
    out: Canonical,
    dialect: Dialect,
}

impl ObjectWriter {
    /// Starts an object whose keys and values are spelled as `dialect` spells them.
    pub fn new(dialect: Dialect) -> Self {
        let text = String::with_capacity(512);
        Self { out: Canonical { text, rounded: None }, dialect }
    }

    /// Adds a string.
    pub fn string(mut self, key: &str, value: &str) -> Self {
        self.key(key);
        string(&mut self.out.text, value, self.dialect.rules());
        self
    }

    /// Adds an integer in plain digits. Up to 2^53 every dialect spells it so.
    pub fn integer(mut self, key: &str, value: i64) -> Self {
        self.key(key);
        let _ = write!(self.out.text, "{value}");
        self
    }

    /// Adds a value in canonical form.
    ///
    /// # Errors
    /// As [`Value::canonical`].
    pub fn value(mut self, key: &str, value: Value<'_>) -> Result<Self, Error> {
        self.key(key);
        Writer::new(&mut self.out, value, self.dialect).value(value.index)?;
        Ok(self)
    }

    /// Adds another object.
    pub fn object(mut self, key: &str, object: Self) -> Self {
        let object = object.finish();
        self.out.rounded = self.out.rounded.or(object.rounded);
        self.raw(key, &object.text)
    }

    /// Adds text that the caller knows to be JSON, such as the `Display` form of a [`Value`].
    pub fn raw(mut self, key: &str, json: impl fmt::Display) -> Self {
        self.key(key);
        let _ = write!(self.out.text, "{json}");
        self
    }

    /// Adds the members of `object` just as they were written, apart from those named in `except`.
    pub fn copy(mut self, object: Value<'_>, except: &[&str]) -> Self {
        for key in object.other_keys(except) {
            self.separator();
            self.out.text.push_str(key.text());
            self.out.text.push(':');
            as_written(&mut self.out.text, key.at(key.index + 1));
        }
        self
    }

    /// Adds the members of `object` in canonical form and order, apart from those named in
    /// `except`.
    ///
    /// # Errors
    /// As [`Value::canonical`].
    pub fn sorted(mut self, object: Value<'_>, except: &[&str]) -> Result<Self, Error> {
        let mut keys: Vec<_> = object.other_keys(except).map(|key| key.index).collect();
        sort(&mut keys, object.tape, self.dialect.rules().order);
        for key in keys {
            self.separator();
            Writer::new(&mut self.out, object, self.dialect).member(key)?;
        }
        Ok(self)
    }

    /// Closes the object.
    pub fn finish(mut self) -> Canonical {
        self.out.text.push_str(if self.out.text.is_empty() { "{}" } else { "}" });
        self.out
    }

    fn key(&mut self, key: &str) {
        self.separator();
        string(&mut self.out.text, key, self.dialect.rules());
        self.out.text.push(':');
    }

    fn separator(&mut self) {
        self.out.text.push(if self.out.text.is_empty() { '{' } else { ',' });
    }
}

/// Writes `text` as a JSON string, escaped as RFC 8785 says.
pub fn quote(text: &str) -> String {
    let mut out = String::with_capacity(text.len() + 2);
    string(&mut out, text, &JCS);
    out
}

/// Rewrites JSON text with U+007F and everything above it escaped, as Python does by default.
pub fn escape_non_ascii(json: &str) -> String {
    let mut out = String::with_capacity(json.len());
    for c in json.chars() {
        if c < '\u{7f}' {
            out.push(c);
        } else {
            for unit in c.encode_utf16(&mut [0; 2]) {
                let _ = write!(out, "\\u{unit:04x}");
            }
        }
    }
    out
}

pub(crate) fn canonical(value: Value<'_>, dialect: Dialect) -> Result<Canonical, Error> {
    let mut out = Canonical { text: String::with_capacity(value.text().len()), rounded: None };
    Writer::new(&mut out, value, dialect).value(value.index)?;
    Ok(out)
}

/// Copies a value without the white space between its tokens.
pub(crate) fn as_written(out: &mut String, value: Value<'_>) {
    let (open, close) = match value.tag() {
        Tag::Array => ('[', ']'),
        Tag::Object => ('{', '}'),
        _ => return out.push_str(value.text()),
    };
    out.push(open);
    let (mut child, end) = (value.index + 1, value.tape.skip(value.index));
    let mut is_key = open == '{';
    while child < end {
        as_written(out, value.at(child));
        child = value.tape.skip(child);
        out.extend((child < end).then_some(if is_key { ':' } else { ',' }));
        is_key = open == '{' && !is_key;
    }
    out.push(close);
}

/// Recurses once a level, so no deeper than the reader's limit.
struct Writer<'a> {
    out: &'a mut Canonical,
    root: Value<'a>,
    tape: &'a Tape,
    dialect: Dialect,
    rules: &'static Rules,
    /// The sorted keys of every open object, innermost last.
    keys: Vec<usize>,
}

impl<'a> Writer<'a> {
    fn new(out: &'a mut Canonical, root: Value<'a>, dialect: Dialect) -> Self {
        Self { out, root, tape: root.tape, dialect, rules: dialect.rules(), keys: Vec::new() }
    }

    #[inline(always)]
    fn value(&mut self, index: usize) -> Result<(), Error> {
        match self.tape.nodes[index].tag {
            Tag::Plain if self.rules.html_safe => return self.string(index),
            Tag::Plain | Tag::Null | Tag::False | Tag::True => {}
            Tag::Escaped | Tag::Surrogate => return self.string(index),
            Tag::Integer | Tag::Float => return self.number(index),
            Tag::Array => return self.array(index),
            Tag::Object => return self.object(index),
        }
        self.out.text.push_str(self.tape.source(index));
        Ok(())
    }

    fn array(&mut self, index: usize) -> Result<(), Error> {
        self.out.text.push('[');
        for item in self.root.at(index).items() {
            if item.index > index + 1 {
                self.out.text.push(',');
            }
            self.value(item.index)?;
        }
        self.out.text.push(']');
        Ok(())
    }

    fn object(&mut self, index: usize) -> Result<(), Error> {
        let first = self.keys.len();
        self.keys.extend(self.tape.keys(index));
        sort(&mut self.keys[first..], self.tape, self.rules.order);
        self.out.text.push('{');
        for at in first..self.keys.len() {
            if at > first {
                self.out.text.push(',');
            }
            self.member(self.keys[at])?;
        }
        self.out.text.push('}');
        self.keys.truncate(first);
        Ok(())
    }

    #[inline(always)]
    fn member(&mut self, key: usize) -> Result<(), Error> {
        self.value(key)?;
        self.out.text.push(':');
        self.value(key + 1)
    }

    fn number(&mut self, index: usize) -> Result<(), Error> {
        let (start, value) = (self.out.text.len(), self.root.at(index));
        if number::write(&mut self.out.text, value, self.rules)? && self.out.rounded.is_none() {
            let (given, written) = (Quoted(value.text()), &self.out.text[start..]);
            let message = format!("{} rounds the integer {given} to {written}", self.dialect);
            self.out.rounded = Some(self.tape.error(ErrorKind::RoundedNumber, message, index));
        }
        Ok(())
    }

    fn string(&mut self, index: usize) -> Result<(), Error> {
        let out = &mut self.out.text;
        if let Some(text) = self.tape.str(index) {
            string(out, text, self.rules);
            return Ok(());
        }
        if !self.rules.lone_surrogates {
            return Err(self.root.at(index).lone_surrogate());
        }
        out.push('"');
        for piece in pieces(self.tape.bytes(index)) {
            match piece {
                Ok(text) => escape(out, text, self.rules),
                Err(surrogate) => escape_unit(out, surrogate.into()),
            }
        }
        out.push('"');
        Ok(())
    }
}

#[inline]
pub(crate) fn sort(keys: &mut [usize], tape: &Tape, order: Order) {
    if keys.len() <= MANY_KEYS {
        return sort_few(keys, tape, order);
    }
    // Comparing keys fetches two nodes and two texts from all over a large document. Ranks lie side by
    // side, and only keys of one rank need comparing.
    let shared = shared_start(keys.iter().map(|&key| tape.bytes(key)));
    let mut ranked: Vec<_> =
        keys.iter().map(|&key| (rank(tape.bytes(key), shared, order), key)).collect();
    ranked.sort_unstable();
    keys.iter_mut().zip(&ranked).for_each(|(key, (_, sorted))| *key = *sorted);
    let mut rest = keys;
    for run in ranked.chunk_by(|a, b| a.0 == b.0) {
        let (tied, later) = rest.split_at_mut(run.len());
        sort_few(tied, tape, order);
        rest = later;
    }
}

/// How many bytes of ASCII all keys start with.
fn shared_start<'a>(mut keys: impl Iterator<Item = &'a [u8]>) -> usize {
    let first = keys.next().unwrap_or_default();
    let common = |key: &[u8], most| {
        key.iter().zip(first).take(most).take_while(|(a, b)| a == b && a.is_ascii()).count()
    };
    keys.fold(first.len(), |most, key| common(key, most))
}

/// A number that never puts two keys out of order. The orders differ only beyond ASCII, so it stops there.
fn rank(key: &[u8], shared: usize, order: Order) -> u64 {
    let index = if matches!(order, Order::IndexesFirst) { array_index(key) } else { u32::MAX };
    if index != u32::MAX {
        return index.into();
    }
    let (mut rank, mut bytes, mut beyond) = (1, key[shared..].iter(), false);
    for _ in 0..8 {
        let byte = bytes.next().copied().unwrap_or(0);
        beyond |= byte >= 0x7f;
        rank = (rank << 7) | u64::from(if beyond { 0x7f } else { byte });
    }
    rank
}

const MANY_KEYS: usize = 256;

fn sort_few(keys: &mut [usize], tape: &Tape, order: Order) {
    match order {
        Order::CodePoint => keys.sort_unstable_by(|&a, &b| tape.bytes(a).cmp(tape.bytes(b))),
        Order::Utf16 => keys.sort_unstable_by(|&a, &b| by_utf16(tape.bytes(a), tape.bytes(b))),
        Order::IndexesFirst => keys.sort_unstable_by(|&a, &b| {
            let (a, b) = (tape.bytes(a), tape.bytes(b));
            array_index(a).cmp(&array_index(b)).then_with(|| by_utf16(a, b))
        }),
    }
}

/// Compares WTF-8 by UTF-16 code unit. That is byte order unless both sides part ways at U+D000
/// or above.
#[inline]
fn by_utf16(a: &[u8], b: &[u8]) -> Ordering {
    match a.iter().zip(b).position(|(x, y)| x != y) {
        None => a.len().cmp(&b.len()),
        Some(at) if a[at] < 0x80 || b[at] < 0x80 => a[at].cmp(&b[at]),
        Some(_) => code_units(a).cmp(code_units(b)),
    }
}

fn code_units(wtf8: &[u8]) -> impl Iterator<Item = u16> {
    pieces(wtf8).flat_map(|piece| piece.unwrap_or("").encode_utf16().chain(piece.err()))
}

/// The value of a key that JavaScript takes for an array index, or else `u32::MAX`, which is the
/// first number that is not one.
#[inline]
fn array_index(key: &[u8]) -> u32 {
    match key {
        b"0" => 0,
        [b'1'..=b'9', ..] if key.len() <= 10 => {
            std::str::from_utf8(key).ok().and_then(|key| key.parse().ok()).unwrap_or(u32::MAX)
        }
        _ => u32::MAX,
    }
}

fn string(out: &mut String, text: &str, rules: &Rules) {
    out.push('"');
    escape(out, text, rules);
    out.push('"');
}

fn escape(out: &mut String, text: &str, rules: &Rules) {
    let mut run = 0;
    loop {
        let at = scan::special(text.as_bytes(), run);
        if rules.html_safe {
            for character in text[run..at].chars() {
                match character {
                    '<' | '>' | '&' | '\u{2028}' | '\u{2029}' => escape_unit(out, character.into()),
                    _ => out.push(character),
                }
            }
        } else {
            out.push_str(&text[run..at]);
        }
        match text.as_bytes().get(at) {
            None => return,
            Some(b'"') => out.push_str("\\\""),
            Some(b'\\') => out.push_str("\\\\"),
            Some(b'\n') => out.push_str("\\n"),
            Some(b'\r') => out.push_str("\\r"),
            Some(b'\t') => out.push_str("\\t"),
            Some(0x08) if rules.short_b_and_f => out.push_str("\\b"),
            Some(0x0c) if rules.short_b_and_f => out.push_str("\\f"),
            Some(&control) => escape_unit(out, control.into()),
        }
        run = at + 1;
    }
}

fn escape_unit(out: &mut String, unit: u32) {
    let _ = write!(out, "\\u{unit:04x}");
}
