//! Changes one value in JSON text and leaves every other byte alone. A path is keys and indexes
//! joined by `/`.

use anyhow::{Context, Result};
use canon::{Dialect, Json, ObjectWriter, Value, quote};

/// The JSON text at `path`.
pub(crate) fn get(text: &str, path: &str) -> Result<String> {
    Ok(find(Json::parse(text)?.value(), path)?.text().to_owned())
}

pub(crate) fn string(text: &str, path: &str) -> Result<String> {
    Ok(find(Json::parse(text)?.value(), path)?.string()?.to_owned())
}

/// Replaces the value at `path` with the JSON text `value`, or adds it as its object's last member.
pub(crate) fn set(text: &str, path: &str, value: &str) -> Result<String> {
    let json = Json::parse(text)?;
    if let Ok(old) = find(json.value(), path) {
        return Ok(replace(text, old, value));
    }
    rewrite_parent(text, path, |object, key| object.raw(key, value))
}

pub(crate) fn set_string(text: &str, path: &str, value: &str) -> Result<String> {
    set(text, path, &quote(value))
}

pub(crate) fn remove(text: &str, path: &str) -> Result<String> {
    get(text, path)?;
    rewrite_parent(text, path, |object, _| object)
}

pub(crate) fn replace(text: &str, old: Value<'_>, new: &str) -> String {
    [&text[..old.span().start], new, &text[old.span().end..]].concat()
}

fn rewrite_parent(
    text: &str,
    path: &str,
    finish: impl FnOnce(ObjectWriter, &str) -> ObjectWriter,
) -> Result<String> {
    let (json, (parent, key)) = (Json::parse(text)?, path.rsplit_once('/').unwrap_or(("", path)));
    let parent = find(json.value(), parent)?;
    let object = finish(ObjectWriter::new(Dialect::Jcs).copy(parent, &[key]), key);
    Ok(replace(text, parent, object.finish().as_str()))
}

fn find<'a>(root: Value<'a>, path: &str) -> Result<Value<'a>> {
    let step = |value: Value<'a>, key: &str| {
        value.get(key).or_else(|| value.items().nth(key.parse().ok()?))
    };
    let found = path.split('/').filter(|key| !key.is_empty()).try_fold(root, step);
    found.with_context(|| format!("there is no {path}"))
}
