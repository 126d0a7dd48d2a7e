//! What waits for the user's approval, and how it is shown.

use std::fmt::{self, Write};
use std::str::FromStr;
use std::time::Duration;

use canon::{Dialect, Digest, Json, Kind, Value};
use similar::TextDiff;

use crate::Error;

/// The kinds of thing that are approved.
#[derive(Clone, Copy, Debug, Eq, Hash, PartialEq)]
#[non_exhaustive]
pub enum Subject {
    /// A publisher's key.
    Key,
    /// The server's `instructions`.
    Instructions,
    /// A tool's definition.
    Tool,
    /// What a signed tool has in `_meta` beside its signature.
    Meta,
}

impl Subject {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Key => "key",
            Self::Instructions => "instructions",
            Self::Tool => "tool",
            Self::Meta => "_meta",
        }
    }
}

impl FromStr for Subject {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut all = [Self::Key, Self::Instructions, Self::Tool, Self::Meta].into_iter();
        all.find(|subject| subject.name() == text)
            .ok_or("expected key, instructions, tool or _meta")
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// One version of a subject.
#[derive(Clone, Debug)]
pub(crate) struct Item {
    pub(crate) subject: Subject,
    pub(crate) name: String,
    /// In the `python` dialect, which rounds no integer.
    pub(crate) definition: String,
    /// Approving a signed tool does not approve it with the signature taken off.
    pub(crate) signed: bool,
}

impl Item {
    pub(crate) fn new(subject: Subject, name: &str, value: Value<'_>) -> Result<Self, Error> {
        let definition = value.canonical(Dialect::Python)?.into_string();
        Ok(Self { subject, name: name.to_owned(), definition, signed: false })
    }

    pub(crate) fn digest(&self) -> String {
        let prefix = if self.signed { "signed:" } else { "" };
        format!("{prefix}sha256:{}", Digest::of(&self.definition))
    }

    pub(crate) fn slot(&self) -> (Subject, String) {
        (self.subject, self.name.clone())
    }
}

/// Something that a guard held back. `Display` writes a heading and a diff from the approved
/// version, with every invisible or control character as an escape.
#[derive(Clone, Debug)]
pub struct Change {
    pub(crate) server: String,
    pub(crate) item: Item,
    pub(crate) before: Option<String>,
    pub(crate) refusal: Option<String>,
}

impl Change {
    /// What kind of thing it is.
    pub fn subject(&self) -> Subject {
        self.item.subject
    }

    /// The tool's name. Empty for the key and the instructions.
    pub fn name(&self) -> &str {
        &self.item.name
    }

    /// Why no approval can let it pass, such as a bad signature.
    pub fn refusal(&self) -> Option<&str> {
        self.refusal.as_deref()
    }
}

impl fmt::Display for Change {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { item, before, refusal, .. } = self;
        let state = if before.is_some() { "changed" } else { "new" };
        let state = if refusal.is_some() { "refused" } else { state };
        write!(f, "{state} {}{}", if item.signed { "signed " } else { "" }, item.subject)?;
        match item.name.as_str() {
            "" => writeln!(f)?,
            name => writeln!(f, " \"{}\"", visible(name))?,
        }
        if let Some(refusal) = refusal {
            return writeln!(f, "  {}", visible(refusal));
        }
        let (old, new) =
            (before.as_deref().map(pretty).unwrap_or_default(), pretty(&item.definition));
        if old == new {
            return writeln!(f, "  only whether it is signed has changed");
        }
        let diff = TextDiff::configure().timeout(Duration::from_secs(2)).diff_lines(&old, &new);
        for (at, hunk) in diff.grouped_ops(3).iter().enumerate() {
            f.write_str(if at > 0 { "  ...\n" } else { "" })?;
            for line in hunk.iter().flat_map(|op| diff.iter_changes(op)) {
                write!(f, "{} {}", line.tag(), line.value())?;
            }
        }
        Ok(())
    }
}

fn pretty(json: &str) -> String {
    let mut text = String::new();
    match Json::parse(json) {
        Ok(json) => indent(&mut text, json.value(), 0),
        Err(_) => text = visible(json),
    }
    text + "\n"
}

/// One member a line, and a new line after each `\n` of a string.
fn indent(out: &mut String, value: Value<'_>, depth: usize) {
    let line = |depth: usize| format!("\n{}", "  ".repeat(depth.min(20)));
    let (open, close) = match value.kind() {
        Kind::Object if value.text() != "{}" => ('{', '}'),
        Kind::Array if value.text() != "[]" => ('[', ']'),
        Kind::String => {
            let lines: Vec<_> =
                value.to_string_lossy().split_inclusive('\n').map(visible).collect();
            let _ = write!(out, "\"{}\"", lines.join(&line(depth + 1)));
            return;
        }
        _ => return out.push_str(value.text()),
    };
    out.push(open);
    let members = value.members().map(|(key, value)| (Some(key), value));
    for (key, inner) in members.chain(value.items().map(|item| (None, item))) {
        out.push_str(&line(depth + 1));
        if let Some(key) = key {
            let _ = write!(out, "\"{}\": ", visible(&key.to_string_lossy()));
        }
        indent(out, inner, depth + 1);
    }
    let _ = write!(out, "{}{close}", line(depth));
}

/// Escapes whatever would not show as itself. Marks that combine with a letter are kept.
fn visible(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        // Unicode counts these as letters, marks or symbols, yet they draw nothing.
        let blank = matches!(
            c,
            '\u{34f}' | '\u{115f}' | '\u{1160}' | '\u{17b4}' | '\u{17b5}' | '\u{2800}'
        ) || matches!(c, '\u{180b}'..='\u{180f}' | '\u{3164}' | '\u{fe00}'..='\u{fe0f}' | '\u{ffa0}')
            || matches!(c, '\u{e0000}'..='\u{e0fff}');
        match c {
            _ if blank => shown.extend(c.escape_unicode()),
            '\'' => shown.push(c),
            _ => shown.extend(format!("a{c}").escape_debug().skip(1)),
        }
    }
    shown
}
