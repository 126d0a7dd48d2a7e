//! What protocol 2 demands beyond protocol 1. The parser and the signer both ask here.

use canon::{Digest, Quoted};

use crate::{Claims, hash};

const MAX_JSON: usize = 65_536;
const MAX_ENTRIES: usize = 32;
const MAX_KEY: usize = 128;
const MAX_VALUE: usize = 1024;
const MAX_DIM: u32 = 1 << 20;

/// A broken rule: the member at fault, and what is wrong.
pub(crate) type Breach = (&'static str, String);

pub(crate) fn check_size(json: &str) -> Result<(), String> {
    at_most("the pin's JSON", json.len(), MAX_JSON, "bytes")
}

pub(crate) fn check(claims: &Claims, kid: &str) -> Result<(), Breach> {
    for (name, text) in [("kid", kid), ("model", &claims.model)] {
        if text.is_empty() {
            return Err((name, format!("protocol 2 needs a non-empty {name}")));
        }
        check_text(text).map_err(|fault| (name, fault))?;
    }
    for (name, text) in [
        ("model_hash", claims.model_hash()),
        ("source_hash", Some(&claims.source_hash)),
        ("vec_hash", Some(&claims.vec_hash)),
    ] {
        if text.is_some_and(|t| t.strip_prefix("sha256:").and_then(Digest::from_hex).is_none()) {
            return Err((name, format!("{name} must be \"sha256:\" and 64 lower-case hex digits")));
        }
    }
    if !(1..=MAX_DIM).contains(&claims.dim) {
        return Err(("vec_dim", format!("protocol 2 takes vectors of 1 to {MAX_DIM} dimensions")));
    }
    if claims.time.is_none_or(|time| time.whole_seconds().to_string() != claims.ts) {
        return Err(("ts", "ts must be a real time written as YYYY-MM-DDTHH:MM:SSZ".to_owned()));
    }
    check_extra(claims).map_err(|fault| ("extra", fault))
}

fn check_extra(claims: &Claims) -> Result<(), String> {
    at_most("extra", claims.extra.len(), MAX_ENTRIES, "entries")?;
    claims.extra.iter().try_for_each(|(key, value)| {
        at_most("a key of extra", key.len(), MAX_KEY, "bytes")?;
        at_most("a value of extra", value.len(), MAX_VALUE, "bytes")?;
        check_text(key).and_then(|()| check_text(value))
    })
}

fn check_text(text: &str) -> Result<(), String> {
    let forbidden =
        |c| matches!(c, '\0'..='\x1f' | '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    let fault = match text {
        _ if text.contains(forbidden) => "holds a control or bidirectional character",
        _ if hash::nfc(text) != text => "is not in Unicode NFC",
        _ => return Ok(()),
    };
    Err(format!("{} {fault}, which protocol 2 forbids", Quoted(text)))
}

fn at_most(what: &str, count: usize, limit: usize, unit: &str) -> Result<(), String> {
    match count <= limit {
        true => Ok(()),
        false => Err(format!("{what} has {count} {unit}, but protocol 2 allows {limit}")),
    }
}
