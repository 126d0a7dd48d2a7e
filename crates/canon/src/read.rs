//! The strict RFC 8259 reader.

use crate::error::{Error, ErrorKind, Quoted};
use crate::scan;
use crate::tape::{Node, Tag, Tape, narrow};

/// The longest document, in bytes: 64 MiB.
pub const MAX_BYTES: usize = 64 << 20;
/// The most keys and values in one document.
pub const MAX_VALUES: usize = 1 << 23;
/// The deepest nesting of arrays and objects.
pub const MAX_DEPTH: usize = 512;
/// The longest number, in characters. Python refuses longer integers too.
pub const MAX_NUMBER_LEN: usize = 4300;

pub(crate) fn read(bytes: &[u8], first_line: usize) -> Result<Tape, Error> {
    if bytes.len() > MAX_BYTES {
        let message = format!("the document is larger than the limit of {} MiB", MAX_BYTES >> 20);
        return Err(Error::new(ErrorKind::TooLarge, message, None));
    }
    let (text, broken) = match std::str::from_utf8(bytes) {
        Ok(text) => (text, None),
        Err(error) => {
            let valid = bytes.utf8_chunks().next().map_or("", |chunk| chunk.valid());
            (valid, Some(bytes[error.valid_up_to()]))
        }
    };
    let nodes = Vec::with_capacity((text.len() / 16 + 8).min(1 << 14));
    let tape = Tape { text: text.to_owned(), nodes, first_line, ..Tape::default() };
    let mut reader = Reader { text, broken, tape, keys: Vec::new(), scratch: Vec::new() };
    reader.document()?;
    Ok(reader.tape)
}

struct Reader<'a> {
    /// The input as far as it is UTF-8.
    text: &'a str,
    /// The byte that follows `text`, if the input is not all UTF-8.
    broken: Option<u8>,
    tape: Tape,
    keys: Vec<usize>,
    scratch: Vec<u8>,
}

impl Reader<'_> {
    fn document(&mut self) -> Result<(), Error> {
        let bytes = self.text.as_bytes();
        // The innermost open container, and its tag. Until it closes, a container's `end` holds
        // the index of its parent.
        let (mut open, mut inside, mut depth) = (0, Tag::Null, 0);
        let mut at = 0;
        loop {
            at = skip_space(bytes, at);
            let index = self.tape.nodes.len();
            if index >= MAX_VALUES {
                let message = format!("more than the limit of {MAX_VALUES} keys and values");
                return Err(self.tape.error_at(ErrorKind::TooLarge, message, index, at));
            }
            at = match bytes.get(at) {
                Some(b'"') => self.string(at, index)?,
                Some(b'-' | b'0'..=b'9') if inside == Tag::Array => self.numbers(at)?,
                Some(b'-' | b'0'..=b'9') => self.number(at)?,
                Some(b'n') => self.literal(at, "null", Tag::Null)?,
                Some(b't') => self.literal(at, "true", Tag::True)?,
                Some(b'f') => self.literal(at, "false", Tag::False)?,
                Some(&bracket @ (b'[' | b'{')) => {
                    if depth == MAX_DEPTH {
                        let message = format!("nesting passes the limit of {MAX_DEPTH} levels");
                        return Err(self.tape.error_at(ErrorKind::TooDeep, message, index, at));
                    }
                    inside = if bracket == b'[' { Tag::Array } else { Tag::Object };
                    self.push(inside, at, open, u32::MAX);
                    (open, depth) = (index, depth + 1);
                    at = skip_space(bytes, at + 1);
                    if bytes.get(at) != Some(&closer(inside)) {
                        if inside == Tag::Object {
                            at = self.key(at, open)?;
                        }
                        continue;
                    }
                    at
                }
                _ => return Err(self.expected("a value", index, at)),
            };
            loop {
                at = skip_space(bytes, at);
                if depth == 0 {
                    return match at == bytes.len() && self.broken.is_none() {
                        true => Ok(()),
                        false => Err(self.expected("the end of the document", 0, at)),
                    };
                }
                match bytes.get(at) {
                    Some(b',') if inside == Tag::Array => {
                        at += 1;
                        break;
                    }
                    Some(b',') => {
                        at = self.key(skip_space(bytes, at + 1), open)?;
                        break;
                    }
                    Some(&byte) if byte == closer(inside) => {
                        at += 1;
                        open = self.close(open, at)?;
                        (inside, depth) = (self.tape.nodes[open].tag, depth - 1);
                    }
                    _ if inside == Tag::Array => return Err(self.expected("',' or ']'", open, at)),
                    _ => return Err(self.expected("',' or '}'", open, at)),
                }
            }
        }
    }

    /// Reads a key and its colon.
    #[inline]
    fn key(&mut self, at: usize, object: usize) -> Result<usize, Error> {
        let bytes = self.text.as_bytes();
        if bytes.get(at) != Some(&b'"') {
            return Err(self.expected("a key in double quotes", object, at));
        }
        let at = skip_space(bytes, self.string(at, object)?);
        match bytes.get(at) {
            Some(b':') => Ok(at + 1),
            _ => Err(self.expected("':'", self.tape.nodes.len(), at)),
        }
    }

    /// Finishes a container and returns its parent.
    #[inline]
    fn close(&mut self, index: usize, end: usize) -> Result<usize, Error> {
        let after = narrow(self.tape.nodes.len());
        let node = &mut self.tape.nodes[index];
        let parent = node.end as usize;
        (node.end, node.link) = (narrow(end), after);
        match self.repeated_key(index) {
            None => Ok(parent),
            Some(key) => {
                let message = format!("repeated key {}", Quoted(&self.tape.lossy(key)));
                Err(self.tape.error(ErrorKind::DuplicateKey, message, key))
            }
        }
    }

    /// The first key of an object that repeats an earlier one.
    #[inline]
    fn repeated_key(&mut self, object: usize) -> Option<usize> {
        const FEW: usize = 12;
        let (tape, keys) = (&self.tape, &mut self.keys);
        keys.clear();
        keys.extend(tape.keys(object));
        if keys.len() <= FEW {
            let mut seen: [&[u8]; FEW] = [&[]; FEW];
            return keys.iter().enumerate().find_map(|(count, &key)| {
                seen[count] = tape.bytes(key);
                seen[..count].contains(&seen[count]).then_some(key)
            });
        }
        crate::write::sort(keys, tape, crate::dialect::Order::CodePoint);
        let copies = keys.chunk_by_mut(|&a, &b| tape.bytes(a) == tape.bytes(b));
        copies.filter(|same| same.len() > 1).map(|same| *same.select_nth_unstable(1).1).min()
    }

    /// Reads the string whose opening quote is at `start`. Errors name the path of `owner`.
    #[inline(always)]
    fn string(&mut self, start: usize, owner: usize) -> Result<usize, Error> {
        let at = scan::special(self.text.as_bytes(), start + 1);
        if self.text.as_bytes().get(at) != Some(&b'"') {
            return self.escaped_string(start, at, owner);
        }
        self.push(Tag::Plain, start, at + 1, 0);
        Ok(at + 1)
    }

    fn escaped_string(&mut self, start: usize, at: usize, owner: usize) -> Result<usize, Error> {
        let bytes = self.text.as_bytes();
        let first = self.tape.unescaped.len();
        let (mut run, mut at) = (start + 1, at);
        // At each lone surrogate, the text so far moves from `unescaped` to `scratch`.
        self.scratch.clear();
        loop {
            self.tape.unescaped.push_str(&self.text[run..at]);
            match bytes.get(at) {
                Some(b'"') => break,
                Some(b'\\') => {}
                _ => return Err(self.expected("an escape or the closing quote", owner, at)),
            }
            let (code, next) = escape(bytes, at + 1)
                .ok_or_else(|| self.expected("a valid escape", owner, at + 1))?;
            match char::from_u32(code) {
                Some(character) => self.tape.unescaped.push(character),
                None => {
                    self.scratch.extend_from_slice(&self.tape.unescaped.as_bytes()[first..]);
                    self.tape.unescaped.truncate(first);
                    let tail = |bits: u32| 0x80 | (bits & 0x3f) as u8;
                    self.scratch.extend([0xed, tail(code >> 6), tail(code)]);
                }
            }
            (run, at) = (next, scan::special(bytes, next));
        }
        let tape = &mut self.tape;
        let (tag, from, to) = if self.scratch.is_empty() {
            (Tag::Escaped, first, tape.unescaped.len())
        } else {
            let from = tape.wtf8.len();
            tape.wtf8.extend_from_slice(&self.scratch);
            tape.wtf8.extend_from_slice(&tape.unescaped.as_bytes()[first..]);
            tape.unescaped.truncate(first);
            (Tag::Surrogate, from, tape.wtf8.len())
        };
        let link = narrow(tape.spans.len());
        tape.spans.push((narrow(from), narrow(to)));
        self.push(tag, start, at + 1, link);
        Ok(at + 1)
    }

    /// Reads an item of an array, and the numbers that directly follow it, as in a vector.
    #[inline(never)]
    fn numbers(&mut self, mut at: usize) -> Result<usize, Error> {
        let bytes = self.text.as_bytes();
        loop {
            let end = self.number(at)?;
            at = match bytes.get(end..end + 3) {
                Some([b',', b' ', next]) if starts_number(*next) => end + 2,
                Some([b',', next, _]) if starts_number(*next) => end + 1,
                _ => return Ok(end),
            };
            if self.tape.nodes.len() >= MAX_VALUES {
                return Ok(end);
            }
        }
    }

    #[inline(always)]
    fn number(&mut self, start: usize) -> Result<usize, Error> {
        let bytes = self.text.as_bytes();
        let mut at = start + usize::from(bytes[start] == b'-');
        let mut tag = Tag::Integer;
        at = if bytes.get(at) == Some(&b'0') { at + 1 } else { self.digits(at)? };
        if bytes.get(at) == Some(&b'.') {
            (tag, at) = (Tag::Float, self.digits(at + 1)?);
        }
        if let Some(b'e' | b'E') = bytes.get(at) {
            let sign = usize::from(matches!(bytes.get(at + 1), Some(b'+' | b'-')));
            (tag, at) = (Tag::Float, self.digits(at + 1 + sign)?);
        }
        if at - start > MAX_NUMBER_LEN {
            let message = format!("a number passes the limit of {MAX_NUMBER_LEN} characters");
            let index = self.tape.nodes.len();
            return Err(self.tape.error_at(ErrorKind::TooLarge, message, index, start));
        }
        self.push(tag, start, at, 0);
        Ok(at)
    }

    #[inline(always)]
    fn digits(&self, start: usize) -> Result<usize, Error> {
        match scan::digits_end(self.text.as_bytes(), start) {
            end if end > start => Ok(end),
            _ => Err(self.expected("a digit", self.tape.nodes.len(), start)),
        }
    }

    #[inline]
    fn literal(&mut self, start: usize, word: &str, tag: Tag) -> Result<usize, Error> {
        if !self.text.as_bytes()[start..].starts_with(word.as_bytes()) {
            return Err(self.expected("a value", self.tape.nodes.len(), start));
        }
        self.push(tag, start, start + word.len(), 0);
        Ok(start + word.len())
    }

    #[inline(always)]
    fn push(&mut self, tag: Tag, start: usize, end: usize, link: u32) {
        self.tape.nodes.push(Node { start: narrow(start), end: narrow(end), link, tag });
    }

    #[cold]
    fn expected(&self, wanted: &str, index: usize, at: usize) -> Error {
        let rest = self.text.get(at..).unwrap_or_default();
        let message = match (rest.chars().next(), self.broken) {
            (None, Some(byte)) => format!(
                "the text is not UTF-8, perhaps a legacy code page: found the byte 0x{byte:02x}"
            ),
            (Some('\0'), _) if at < 2 => {
                "the text is not UTF-8, perhaps UTF-16 without a byte-order mark".to_owned()
            }
            (None, None) => format!("expected {wanted}, found the end of the text"),
            (Some('\u{feff}'), _) => format!("expected {wanted}, found a byte-order mark"),
            _ if rest.starts_with("NaN") || rest.starts_with("Infinity") => {
                format!("expected {wanted}, found NaN or Infinity, which JSON does not have")
            }
            (Some(found), _) => format!("expected {wanted}, found {found:?}"),
        };
        self.tape.error_at(ErrorKind::Syntax, message, index, at)
    }
}

/// Decodes the escape after a backslash: its code point, and the offset after it.
fn escape(bytes: &[u8], at: usize) -> Option<(u32, usize)> {
    let simple = match *bytes.get(at)? {
        byte @ (b'"' | b'\\' | b'/') => byte,
        b'b' => 0x08,
        b'f' => 0x0c,
        b'n' => b'\n',
        b'r' => b'\r',
        b't' => b'\t',
        b'u' => {
            let unit = code_unit(bytes, at + 1)?;
            if (0xd800..0xdc00).contains(&unit)
                && bytes.get(at + 5..at + 7) == Some(b"\\u")
                && let Some(low @ 0xdc00..0xe000) = code_unit(bytes, at + 7)
            {
                return Some((0x10000 + ((unit - 0xd800) << 10) + (low - 0xdc00), at + 11));
            }
            return Some((unit, at + 5));
        }
        _ => return None,
    };
    Some((simple.into(), at + 1))
}

fn code_unit(bytes: &[u8], at: usize) -> Option<u32> {
    let digits = bytes.get(at..at + 4)?;
    digits.iter().try_fold(0, |unit, &digit| Some(unit << 4 | char::from(digit).to_digit(16)?))
}

#[inline(always)]
fn skip_space(bytes: &[u8], mut at: usize) -> usize {
    while let Some(b' ' | b'\n' | b'\r' | b'\t') = bytes.get(at) {
        at += 1;
    }
    at
}

/// One shift and no branch, since the signs in a vector cannot be predicted.
#[inline(always)]
fn starts_number(byte: u8) -> bool {
    const STARTS: u64 = 0x3ff << b'0' | 1 << b'-';
    STARTS.checked_shr(byte.into()).is_some_and(|bits| bits & 1 == 1)
}

#[inline(always)]
fn closer(container: Tag) -> u8 {
    if container == Tag::Array { b']' } else { b'}' }
}
