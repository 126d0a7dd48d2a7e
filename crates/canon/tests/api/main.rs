//! Tests of the public API.
#![cfg(test)]

mod dialects;
mod documents;
mod encodings;
mod properties;
mod reading;
#[cfg(feature = "time")]
mod time;
#[cfg(feature = "serde")]
mod typed;

use canon::{Canonical, Dialect, Error, Json};

fn write(text: &str, dialect: Dialect) -> Result<Canonical, Error> {
    Json::parse(text)?.value().canonical(dialect)
}
