//! Times on the command line.

use std::time::SystemTime;

use canon::Timestamp;

pub(crate) fn now() -> Timestamp {
    SystemTime::now().into()
}

/// Reads RFC 3339 or Unix seconds.
pub(crate) fn parse(text: &str) -> Result<Timestamp, String> {
    const YEAR_10000: i64 = 253_402_300_800;
    match text.parse() {
        Ok(seconds @ 0..YEAR_10000) => Ok(Timestamp::from_unix(seconds)),
        Ok(_) => Err("Unix time is in seconds, between the years 1970 and 9999".into()),
        Err(_) => text.parse().map_err(|error| format!("{error}, nor Unix seconds")),
    }
}

/// The time that a signer writes.
#[derive(clap::Args)]
pub(crate) struct SigningTime {
    /// Date the signature at this time instead of now
    #[arg(long, value_name = "RFC3339|UNIX", value_parser = parse)]
    at: Option<Timestamp>,
}

impl SigningTime {
    pub(crate) fn get(&self) -> Timestamp {
        self.at.unwrap_or_else(now)
    }
}
