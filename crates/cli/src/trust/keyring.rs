//! The TOML keyring. Unknown fields are errors: a misspelled `revoked` must not pass for none.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, bail, ensure};
use canon::{Quoted, Timestamp, Window};
use keys::KeyFile;
use serde::Deserialize;

use super::{Key, Terms, Trust};
use crate::keygen::Public;
use crate::verify::Format;
use crate::{clock, input};

pub(super) fn load(path: &Path, trust: &mut Trust) -> Result<()> {
    let text = input::utf8(path)?;
    // The version is read alone first, since a later version may have other fields.
    match parse::<Header>(&text)?.version {
        Some(1) => {}
        Some(other) => bail!("it has version {other}, and this release reads version 1"),
        None => bail!("it must start with `version = 1`"),
    }
    let (folder, mut ids) = (path.parent().unwrap_or(Path::new("")), HashSet::new());
    for entry in parse::<Keyring>(&text)?.key {
        let name = format!("key {}", Quoted(&entry.id));
        ensure!(ids.insert(entry.id.clone()), "{name} is listed twice");
        entry.add_to(trust, folder).context(name)?;
    }
    Ok(())
}

/// The parser's own message quotes the line, which may hold a secret pasted there by mistake.
fn parse<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T> {
    toml::from_str(text).map_err(|error| {
        let before = text.bytes().take(error.span().map_or(0, |span| span.start));
        anyhow!("line {}: {}", 1 + before.filter(|&byte| byte == b'\n').count(), error.message())
    })
}

#[derive(Deserialize)]
struct Header {
    version: Option<i64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keyring {
    #[serde(rename = "version")]
    _version: i64,
    #[serde(default)]
    key: Vec<Entry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    id: String,
    protocols: Vec<Format>,
    public_key: Option<String>,
    file: Option<PathBuf>,
    secret_file: Option<PathBuf>,
    valid_from: Option<toml::Value>,
    valid_until: Option<toml::Value>,
    #[serde(default)]
    revoked: bool,
}

impl Entry {
    fn add_to(self, trust: &mut Trust, folder: &Path) -> Result<()> {
        ensure!(!self.protocols.is_empty(), "protocols is empty");
        let key = match (self.public_key, self.file, self.secret_file) {
            (Some(text), None, None) => {
                Key::Public(Public::from_file(&KeyFile::decode_public(text.as_bytes())?)?)
            }
            (None, Some(file), None) => trust.read_key(&folder.join(file))?,
            (None, None, Some(file)) => trust.read_secret(&folder.join(file))?,
            _ => bail!("give exactly one of public_key, file and secret_file"),
        };
        let from = self.valid_from.map(time).transpose().context("valid_from")?;
        let until = self.valid_until.map(time).transpose().context("valid_until")?;
        ensure!(from.zip(until).is_none_or(|(a, b)| a < b), "valid_from is not before valid_until");
        let window = Window::new(from, until);
        let terms = Terms { id: Some(self.id), window, revoked: self.revoked };
        trust.add(key, terms, Some(&self.protocols))
    }
}

fn time(value: toml::Value) -> Result<Timestamp> {
    let text = match value {
        toml::Value::String(text) => text,
        toml::Value::Datetime(time) => time.to_string(),
        other => other.to_string(),
    };
    clock::parse(&text).map_err(anyhow::Error::msg)
}
