//! The fields in which two JSON values differ.

use std::collections::HashMap;

use canon::{Dialect, Kind, Quoted, Value};

use crate::output::field_list;

/// Names the first few, with both values. `None` if there are none.
pub(super) fn between(signed: Value<'_>, present: Value<'_>) -> Option<String> {
    let mut found = Vec::new();
    compare(&mut Vec::new(), Some(signed), Some(present), &mut found);
    let more = if found.len() > SHOWN { ", and more" } else { "" };
    found.truncate(SHOWN);
    (!found.is_empty()).then(|| found.join(", ") + more)
}

fn compare(
    path: &mut Vec<String>,
    old: Option<Value<'_>>,
    new: Option<Value<'_>>,
    found: &mut Vec<String>,
) {
    let text =
        |value: Option<Value<'_>>| value.map(|value| value.canonical(Dialect::JavaScript).ok());
    let containers = old.zip(new).filter(|(old, new)| {
        old.kind() == new.kind() && matches!(old.kind(), Kind::Object | Kind::Array)
    });
    let Some((old, new)) = containers else {
        if found.len() <= SHOWN && text(old) != text(new) {
            let (old, new) = show(old, new);
            found.push(format!("{} was {old} and is {new}", field_list(&[path.join(".")])));
        }
        return;
    };
    let mut others: HashMap<_, _> = children(new).collect();
    let pairs: Vec<_> =
        children(old).map(|(name, value)| (Some(value), others.remove(&name), name)).collect();
    let added = children(new)
        .filter(|(name, _)| others.contains_key(name))
        .map(|(name, value)| (None, Some(value), name));
    for (old, new, name) in pairs.into_iter().chain(added) {
        path.push(name);
        compare(path, old, new, found);
        path.pop();
    }
}

fn children(value: Value<'_>) -> impl Iterator<Item = (String, Value<'_>)> {
    let members = value.members().map(|(key, value)| (key.to_string_lossy().into_owned(), value));
    members.chain(value.items().enumerate().map(|(at, item)| (at.to_string(), item)))
}

/// Long texts are shown from just before they part.
fn show(old: Option<Value<'_>>, new: Option<Value<'_>>) -> (String, String) {
    let texts = old.and_then(Value::as_str).zip(new.and_then(Value::as_str));
    let common = texts
        .map_or(0, |(old, new)| old.chars().zip(new.chars()).take_while(|(a, b)| a == b).count());
    let skip = if common > 70 { common - 20 } else { 0 };
    let one = |value: Option<Value<'_>>| match value.map(|value| (value.kind(), value)) {
        None => "absent".to_owned(),
        Some((Kind::String, value)) => {
            let rest: String = value.to_string_lossy().chars().skip(skip).take(81).collect();
            format!("{}{}", if skip > 0 { "…" } else { "" }, Quoted(&rest))
        }
        Some((kind, value)) if value.text().len() > 80 => kind.to_string(),
        Some((_, value)) => value.to_string(),
    };
    (one(old), one(new))
}

const SHOWN: usize = 8;
