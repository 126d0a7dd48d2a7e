//! Printing, and the exit status. Nothing here panics on a closed pipe or a full disk, and no text
//! from a document reaches a terminal as a control sequence.

use std::fmt::{Display, Write as _};
use std::io::{self, BufWriter, IsTerminal, StdoutLock, Write};

use anyhow::{Context, Result};
use canon::{Quoted, quote};

/// The exit status. The worst one met wins.
#[derive(Clone, Copy, Debug, Default, Eq, Ord, PartialEq, PartialOrd)]
pub(crate) enum Status {
    #[default]
    Done,
    Refused,
    Failed,
    /// That of the program which the command wraps.
    #[cfg(feature = "guard")]
    Child(u8),
}

impl From<Status> for std::process::ExitCode {
    fn from(status: Status) -> Self {
        Self::from(match status {
            Status::Done => 0,
            Status::Refused => 1,
            Status::Failed => 2,
            #[cfg(feature = "guard")]
            Status::Child(code) => code,
        })
    }
}

/// Buffered standard output. Call [`Stdout::finish`], or a failed write goes unnoticed.
pub(crate) struct Stdout {
    writer: BufWriter<StdoutLock<'static>>,
    terminal: bool,
}

impl Stdout {
    pub(crate) fn new() -> Self {
        let writer = BufWriter::with_capacity(1 << 16, io::stdout().lock());
        Self { writer, terminal: io::stdout().is_terminal() }
    }

    /// Prints a command's one result.
    pub(crate) fn print_json(json: impl Display) -> Result<Status> {
        let mut out = Self::new();
        out.json_line(json.to_string())?;
        out.finish().map(|()| Status::Done)
    }

    pub(crate) fn is_terminal(&self) -> bool {
        self.terminal
    }

    /// A line for people.
    pub(crate) fn line(&mut self, text: impl Display) -> Result<()> {
        self.bytes(printable(&text.to_string()).as_bytes())?;
        self.bytes(b"\n")
    }

    /// A line of JSON.
    pub(crate) fn json_line(&mut self, json: impl AsRef<[u8]>) -> Result<()> {
        self.json(json.as_ref())?;
        self.bytes(b"\n")
    }

    /// JSON, exact to the byte unless it goes to a terminal. There, escapes keep its value.
    pub(crate) fn json(&mut self, json: &[u8]) -> Result<()> {
        match self.terminal {
            true => self.bytes(printable(&String::from_utf8_lossy(json)).as_bytes()),
            false => self.bytes(json),
        }
    }

    pub(crate) fn bytes(&mut self, bytes: &[u8]) -> Result<()> {
        self.writer.write_all(bytes).context(CANNOT_WRITE)?;
        if self.terminal { self.finish() } else { Ok(()) }
    }

    pub(crate) fn finish(&mut self) -> Result<()> {
        self.writer.flush().context(CANNOT_WRITE)
    }
}

/// Standard output for a library that writes JSON Lines, from any thread.
pub(crate) struct JsonStream {
    /// For a terminal, the part of a line that is not yet complete enough to escape.
    line: Option<Vec<u8>>,
}

impl JsonStream {
    pub(crate) fn new() -> Self {
        Self { line: io::stdout().is_terminal().then(Vec::new) }
    }
}

impl Write for JsonStream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let Some(line) = &mut self.line else { return io::stdout().write(bytes) };
        for &byte in bytes {
            match byte {
                b'\n' => writeln!(
                    io::stdout(),
                    "{}",
                    printable(&String::from_utf8_lossy(&std::mem::take(line)))
                )?,
                _ => line.push(byte),
            }
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stdout().flush()
    }
}

/// A line on standard error.
pub(crate) fn remark(text: impl Display) {
    let _ = writeln!(io::stderr(), "{}", printable(&text.to_string()));
}

/// Reports an error that ends the command, or its work on one file.
pub(crate) fn report(error: &anyhow::Error) -> Status {
    let kind = error.chain().find_map(|cause| cause.downcast_ref()).map(io::Error::kind);
    // A reader such as `head` has what it wanted and needs no message.
    if kind != Some(io::ErrorKind::BrokenPipe) {
        remark(format_args!("error: {error:#}"));
    }
    Status::Failed
}

/// Escapes, as JSON would, the characters that control a terminal, break a line or reorder text.
pub(crate) fn printable(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        let layout = matches!(c, '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}');
        if c.is_control() || layout || matches!(c, '\u{2066}'..='\u{2069}') {
            let _ = write!(safe, "\\u{:04x}", u32::from(c));
        } else {
            safe.push(c);
        }
    }
    safe
}

/// Names for people. One that could pass for anything but one name is quoted.
pub(crate) fn field_list(names: &[String]) -> String {
    let show = |name: &String| {
        let plain =
            name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_.-$".contains(&byte));
        if plain && (1..=80).contains(&name.len()) {
            name.clone()
        } else {
            Quoted(name).to_string()
        }
    };
    if names.is_empty() {
        "(none)".into()
    } else {
        names.iter().map(show).collect::<Vec<_>>().join(", ")
    }
}

pub(crate) fn json_list(items: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let mut list = String::from("[");
    for item in items {
        list.extend([if list.len() > 1 { "," } else { "" }, &quote(item.as_ref())]);
    }
    list + "]"
}

/// The Parquet libraries panic on some damaged files. That is caught and reported as an error, and
/// should not look like a crash.
pub(crate) fn quieten_caught_panics() {
    let usual = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        let file = panic.location().map_or("", |place| place.file());
        match ["parquet-", "arrow-", "bytes-"].iter().any(|library| file.contains(library)) {
            true => remark(format_args!(
                "a library gave up: {}",
                panic.payload_as_str().unwrap_or_default()
            )),
            false => usual(panic),
        }
    }));
}

pub(crate) const CANNOT_WRITE: &str = "cannot write to standard output";
