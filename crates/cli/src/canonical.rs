//! `attestkit canon`.

use std::path::PathBuf;

use anyhow::Result;
use canon::{Dialect, Json};

use crate::input;
use crate::output::{Status, Stdout, remark};

/// Write JSON in a canonical form: the exact bytes, with no final newline
#[derive(clap::Args)]
#[command(after_help = "Example:\n  attestkit canon --dialect python tool.json | sha256sum")]
pub(crate) struct Canon {
    /// jcs, python, javascript, go or serde; go1.22 and serde-legacy are other releases' spellings
    #[arg(long, value_name = "D", default_value = "jcs")]
    dialect: Dialect,
    /// One JSON text
    #[arg(default_value = "-")]
    file: PathBuf,
}

impl Canon {
    pub(crate) fn run(self) -> Result<Status> {
        let parsed = Json::parse(input::text(&self.file)?);
        let canonical = match parsed.and_then(|json| json.value().canonical(self.dialect)) {
            Ok(canonical) => canonical,
            Err(error) => {
                let reason = error.reason_or("parse_error");
                remark(format_args!("{}: {reason}: {error}", self.file.display()));
                return Ok(Status::Refused);
            }
        };
        if let Some(rounded) = canonical.rounded() {
            remark(format_args!("warning: rounded_number: {rounded}"));
        }
        let mut out = Stdout::new();
        out.json(canonical.as_bytes())?;
        out.finish().map(|()| Status::Done)
    }
}
