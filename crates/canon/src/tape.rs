//! A parsed document: its text, and one flat list of nodes in document order. Nothing is nested,
//! so neither reading nor dropping a document recurses.

use std::borrow::Cow;
use std::fmt::Write;

use crate::error::{Error, ErrorKind, Place, Quoted};

#[derive(Debug, Default)]
pub(crate) struct Tape {
    pub(crate) text: String,
    pub(crate) nodes: Vec<Node>,
    /// The contents of every [`Tag::Escaped`] string, end to end.
    pub(crate) unescaped: String,
    /// The contents of every [`Tag::Surrogate`] string, in WTF-8.
    pub(crate) wtf8: Vec<u8>,
    /// Where each string lies in one of those two buffers.
    pub(crate) spans: Vec<(u32, u32)>,
    pub(crate) first_line: usize,
}

/// A key or a value. A container is followed by its contents; in an object, keys and values
/// alternate.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Node {
    pub(crate) start: u32,
    pub(crate) end: u32,
    /// For a container, the index after its last descendant. For a string with escapes, an index
    /// into [`Tape::spans`].
    pub(crate) link: u32,
    pub(crate) tag: Tag,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
pub(crate) enum Tag {
    Null,
    False,
    True,
    /// A number with neither fraction nor exponent.
    Integer,
    Float,
    /// A string without escapes.
    Plain,
    Escaped,
    /// A string that holds a lone surrogate.
    Surrogate,
    Array,
    Object,
}

impl Tape {
    /// The index of the node after this one and all its descendants.
    #[inline]
    pub(crate) fn skip(&self, index: usize) -> usize {
        let node = &self.nodes[index];
        match node.tag {
            Tag::Array | Tag::Object => node.link as usize,
            _ => index + 1,
        }
    }

    /// The indexes of an object's keys. Each value is at the index after its key.
    #[inline]
    pub(crate) fn keys(&self, object: usize) -> impl Iterator<Item = usize> + Clone {
        let end = if self.nodes[object].tag == Tag::Object { self.skip(object) } else { 0 };
        let mut next = object + 1;
        std::iter::from_fn(move || {
            let key = (next < end).then_some(next)?;
            next = self.skip(key + 1);
            Some(key)
        })
    }

    #[inline]
    pub(crate) fn source(&self, index: usize) -> &str {
        let node = &self.nodes[index];
        &self.text[node.start as usize..node.end as usize]
    }

    #[inline]
    pub(crate) fn str(&self, index: usize) -> Option<&str> {
        let node = &self.nodes[index];
        match node.tag {
            Tag::Plain => Some(&self.text[node.start as usize + 1..node.end as usize - 1]),
            Tag::Escaped => Some(&self.unescaped[self.span(node)]),
            _ => None,
        }
    }

    /// The contents of a string node in WTF-8, which is UTF-8 unless a surrogate stands alone.
    #[inline]
    pub(crate) fn bytes(&self, index: usize) -> &[u8] {
        let node = &self.nodes[index];
        match node.tag {
            Tag::Plain => &self.text.as_bytes()[node.start as usize + 1..node.end as usize - 1],
            Tag::Escaped => &self.unescaped.as_bytes()[self.span(node)],
            Tag::Surrogate => &self.wtf8[self.span(node)],
            _ => &[],
        }
    }

    /// The contents of a string node, with U+FFFD for each lone surrogate.
    pub(crate) fn lossy(&self, index: usize) -> Cow<'_, str> {
        match self.str(index) {
            Some(text) => Cow::Borrowed(text),
            None => pieces(self.bytes(index)).map(|piece| piece.unwrap_or("\u{fffd}")).collect(),
        }
    }

    #[inline]
    fn span(&self, node: &Node) -> std::ops::Range<usize> {
        let (start, end) = self.spans[node.link as usize];
        start as usize..end as usize
    }

    #[cold]
    pub(crate) fn error(&self, kind: ErrorKind, message: impl Into<String>, index: usize) -> Error {
        self.error_at(kind, message, index, self.nodes[index].start as usize)
    }

    /// `index` may be that of the value being read, which has no node yet.
    #[cold]
    pub(crate) fn error_at(
        &self,
        kind: ErrorKind,
        message: impl Into<String>,
        index: usize,
        offset: usize,
    ) -> Error {
        let before = &self.text.as_bytes()[..offset.min(self.text.len())];
        let line_start = before.iter().rposition(|&byte| byte == b'\n').map_or(0, |at| at + 1);
        let breaks = before.iter().filter(|&&byte| byte == b'\n').count();
        let column = 1 + before[line_start..].iter().filter(|&&byte| byte & 0xc0 != 0x80).count();
        let line = self.first_line.saturating_add(breaks);
        Error::new(kind, message, Some(Place { line, column, path: self.path(index) }))
    }

    fn path(&self, target: usize) -> String {
        const MAX_STEPS: usize = 32;
        let mut path = String::from("$");
        let mut parent = 0;
        for step in 0.. {
            if parent >= target {
                break;
            }
            if step == MAX_STEPS {
                path.push('…');
                break;
            }
            let stride = usize::from(self.nodes[parent].tag == Tag::Object);
            let (mut child, mut position) = (parent + 1, 0);
            while child + stride < target && self.skip(child + stride) <= target {
                child = self.skip(child + stride);
                position += 1;
            }
            let _ = match stride {
                0 => write!(path, "[{position}]"),
                _ => match self.lossy(child) {
                    key if is_identifier(&key) => write!(path, ".{key}"),
                    key => write!(path, "[{}]", Quoted(&key)),
                },
            };
            parent = child + stride;
        }
        path
    }
}

fn is_identifier(key: &str) -> bool {
    key.len() <= 80
        && key.starts_with(|c: char| !c.is_ascii_digit())
        && key.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'_')
}

/// Splits WTF-8 into runs of text and lone surrogates.
pub(crate) fn pieces(mut rest: &[u8]) -> impl Iterator<Item = Result<&str, u16>> {
    std::iter::from_fn(move || {
        if let [0xed, second @ 0xa0..=0xbf, third, tail @ ..] = rest {
            rest = tail;
            return Some(Err(0xd000 | (u16::from(second & 0x3f) << 6) | u16::from(third & 0x3f)));
        }
        let text = rest.utf8_chunks().next()?.valid();
        rest = &rest[text.len()..];
        (!text.is_empty()).then_some(Ok(text))
    })
}

/// Narrows an offset or index. The limits on size keep every one far below `u32::MAX`.
#[inline]
#[allow(clippy::cast_possible_truncation)]
pub(crate) fn narrow(value: usize) -> u32 {
    value as u32
}
