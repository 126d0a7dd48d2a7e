//! Cuts a stream into documents without parsing them, so that one bad document spoils no other and
//! parsing can happen on other threads.

use std::io::{self, BufRead, Read};

use crate::{Error, Json, MAX_BYTES, TextReader};

/// The documents of a file: one JSON text, JSON Lines, objects printed one after another, or the
/// items of an array. Memory is bounded by the largest document.
///
/// A document past [`MAX_BYTES`] gives an error of kind [`io::ErrorKind::FileTooLarge`]. Any error
/// ends the iteration.
#[derive(Debug)]
pub struct Documents<R> {
    input: TextReader<R>,
    line: usize,
    state: State,
    /// The last document had one line, so this is JSON Lines.
    one_a_line: bool,
}

#[derive(Clone, Copy, Debug, Eq, PartialEq)]
enum State {
    Start,
    Texts,
    Items,
    Done,
}

impl<R: Read> Documents<R> {
    /// Reads from `input` through a [`TextReader`].
    pub fn new(input: R) -> Self {
        Self { input: TextReader::new(input), line: 1, state: State::Start, one_a_line: false }
    }

    fn advance(&mut self) -> io::Result<Option<Document>> {
        let mut first = self.skip_space()?;
        if self.state == State::Start {
            self.state = State::Texts;
            if first == Some(b'[') {
                self.input.consume(1);
                first = self.skip_space()?;
                if first == Some(b']') {
                    self.input.consume(1);
                    return self.advance();
                }
                self.state = State::Items;
            }
        }
        let mut document = Document { line: self.line, bytes: Vec::new() };
        match (self.state, first) {
            (State::Items, _) => self.read_item(&mut document)?,
            (_, None) => return Ok(None),
            _ => {
                self.read_text(&mut document)?;
                self.one_a_line = self.line == document.line + 1;
            }
        }
        Ok(Some(document))
    }

    /// Reads a line, and more lines while they continue an object.
    fn read_text(&mut self, document: &mut Document) -> io::Result<()> {
        let mut nesting = Nesting::default();
        loop {
            let start = document.bytes.len();
            self.read_line(document)?;
            let line = &document.bytes[start..];
            // A line that was cut short must not swallow the next document.
            let ends = match self.input.fill_buf()?.first() {
                Some(b'{') if self.one_a_line && start == 0 => true,
                Some(b'{') => {
                    !matches!(document.bytes.trim_ascii_end(), [.., b'[' | b':'] | [.., b'}', b','])
                }
                next => next.is_none(),
            };
            if ends || document.bytes[0] != b'{' {
                return Ok(());
            }
            line.iter().for_each(|&byte| nesting.feed(byte));
            if nesting.depth == 0 || nesting.in_string {
                return Ok(());
            }
        }
    }

    /// `read_until`, with a limit and a search that is several times faster on long lines.
    fn read_line(&mut self, document: &mut Document) -> io::Result<()> {
        self.line += 1;
        loop {
            let buffer = self.input.fill_buf()?;
            let end = memchr::memchr(b'\n', buffer);
            let count = end.map_or(buffer.len(), |end| end + 1);
            document.bytes.extend_from_slice(&buffer[..count]);
            self.input.consume(count);
            document.check_size()?;
            if end.is_some() || count == 0 {
                return Ok(());
            }
        }
    }

    /// Reads up to the comma or bracket that ends an item of the outer array.
    fn read_item(&mut self, document: &mut Document) -> io::Result<()> {
        let mut nesting = Nesting::default();
        loop {
            let buffer = self.input.fill_buf()?;
            if buffer.is_empty() {
                // The array was cut short. Its bracket goes back on, so that this cannot parse.
                document.bytes.insert(0, b'[');
                self.state = State::Done;
                return Ok(());
            }
            let end = buffer.iter().position(|&byte| {
                let ends = nesting.depth == 0 && !nesting.in_string && matches!(byte, b',' | b']');
                nesting.feed(byte);
                ends
            });
            let taken = &buffer[..end.unwrap_or(buffer.len())];
            self.line += taken.iter().filter(|&&byte| byte == b'\n').count();
            document.bytes.extend_from_slice(taken);
            document.check_size()?;
            if end.is_some_and(|end| buffer[end] == b']') {
                self.state = State::Texts;
            }
            let count = taken.len() + usize::from(end.is_some());
            self.input.consume(count);
            if end.is_some() {
                return Ok(());
            }
        }
    }

    /// Skips white space and returns the byte after it.
    fn skip_space(&mut self) -> io::Result<Option<u8>> {
        loop {
            match self.input.fill_buf()?.first() {
                Some(b'\n') => self.line += 1,
                Some(b' ' | b'\t' | b'\r') => {}
                other => return Ok(other.copied()),
            }
            self.input.consume(1);
        }
    }
}

impl<R: Read> Iterator for Documents<R> {
    type Item = io::Result<Document>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.state == State::Done {
            return None;
        }
        self.advance().inspect_err(|_| self.state = State::Done).transpose()
    }
}

/// The text of one document, which may or may not be JSON.
#[derive(Clone, Debug, Eq, PartialEq)]
pub struct Document {
    line: usize,
    bytes: Vec<u8>,
}

impl Document {
    /// The line on which it starts, counted from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// The text, without the white space around it.
    pub fn as_bytes(&self) -> &[u8] {
        let is_space = |byte: &&u8| b" \t\r\n".contains(byte);
        &self.bytes[..self.bytes.len() - self.bytes.iter().rev().take_while(is_space).count()]
    }

    /// Parses the text. Errors name the lines of the file.
    ///
    /// # Errors
    /// As [`Json::parse`].
    pub fn parse(&self) -> Result<Json, Error> {
        Json::parse_at_line(self.as_bytes(), self.line)
    }

    /// Leaves room for one line end.
    fn check_size(&self) -> io::Result<()> {
        if self.bytes.len() <= MAX_BYTES + 1 {
            return Ok(());
        }
        let (line, limit) = (self.line, MAX_BYTES >> 20);
        let message = format!(
            "the document at line {line} is larger than the limit of {limit} MiB; nothing after it was read"
        );
        Err(io::Error::new(io::ErrorKind::FileTooLarge, message))
    }
}

#[derive(Default)]
struct Nesting {
    depth: usize,
    in_string: bool,
    escaped: bool,
}

impl Nesting {
    fn feed(&mut self, byte: u8) {
        match byte {
            _ if self.escaped => self.escaped = false,
            b'"' => self.in_string = !self.in_string,
            b'\\' if self.in_string => self.escaped = true,
            _ if self.in_string => {}
            b'{' | b'[' => self.depth += 1,
            b'}' | b']' => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
    }
}
