//! `attestkit verify`.

mod check;
mod differences;
mod explain;
mod format;
mod nonces;
#[cfg(feature = "servers")]
mod remote;
mod verdict;

use std::collections::HashSet;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow};
use canon::{Documents, Timestamp};

use self::check::Checker;
pub(crate) use self::format::{Format, is_bare_pin, is_trace_proof};
pub(crate) use self::verdict::{Acceptance, Outcome, Printer, Refusal, Verdict};
use crate::output::{self, Status, remark};
use crate::trust::KeyArgs;
use crate::vectorpin::PinArgs;
use crate::{clock, input};

/// Verify documents of any format: files, JSON Lines and folders
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
    attestkit verify receipts/ --keyring keyring.toml\n  \
    attestkit verify pin.json --key prod=prod.pub --source page.txt --vector embedding.json\n  \
    attestkit verify tool.json --signature tool.sig --key publisher.pub")]
pub(crate) struct Verify {
    /// A folder stands for the .json, .jsonl and .ndjson files under it
    #[arg(value_name = "PATH", required = true)]
    paths: Vec<PathBuf>,
    /// Verify at this time instead of now; `issued` checks each document at its own time
    #[arg(long, value_name = "RFC3339|UNIX|issued", value_parser = at)]
    at: Option<At>,
    /// Make a warning a refusal
    #[arg(long)]
    strict: bool,
    /// Take every document for this format instead of going by its shape
    #[arg(long)]
    format: Option<Format>,
    /// Print one line of JSON a document
    #[arg(long)]
    json: bool,
    /// Print refusals only
    #[arg(long, short)]
    quiet: bool,

    #[command(flatten)]
    keys: KeyArgs,
    /// Trust the VAOS HMAC secret in this file; may be repeated
    #[arg(long, value_name = "FILE")]
    secret_file: Vec<PathBuf>,
    /// Accept the key that a document carries. Anyone can make such a document
    #[arg(long)]
    trust_embedded_key: bool,

    /// Compare a bare pin with the exact text of this file
    #[arg(long, value_name = "FILE", help_heading = "VectorPin")]
    source: Option<PathBuf>,
    /// Compare a bare pin with the vector in this file, a JSON array or .npy
    #[arg(long, value_name = "FILE", help_heading = "VectorPin")]
    vector: Option<PathBuf>,
    #[command(flatten)]
    pins: PinArgs,

    /// Holds the detached signature of the schema in PATH
    #[arg(long, value_name = "FILE", conflicts_with = "format", help_heading = "SchemaPin")]
    signature: Option<PathBuf>,

    /// Allow a node's clock to differ by this much
    #[arg(long, value_name = "SECONDS", default_value_t = 0, help_heading = "VIN")]
    skew: u32,
    /// Accept an output whose text has lost its invisible metadata
    #[arg(long, help_heading = "VIN")]
    allow_stripped_text: bool,
    /// Accept a receipt that appears more than once in this run
    #[arg(long, help_heading = "VIN")]
    allow_replay: bool,

    #[cfg(feature = "dcap")]
    #[command(flatten)]
    quote: remote::QuoteArgs,
    #[cfg(feature = "servers")]
    #[command(flatten)]
    endpoint: remote::EndpointArgs,
}

impl Verify {
    pub(crate) fn run(self) -> Result<Status> {
        let checker = Checker::new(&self)?;
        let own_files = checker.trust.files.iter().chain(&self.vector).chain(&self.source);
        let own_files = own_files.filter_map(|path| path.canonicalize().ok()).collect();
        let (mut printer, mut status) = (Printer::new(self.json, self.quiet), Status::Done);
        for path in &self.paths {
            let files = expand(path, &own_files).unwrap_or_else(|error| {
                status = output::report(&error);
                Vec::new()
            });
            for file in files {
                if let Some(error) = verify_file(&file, &checker, &mut printer)? {
                    status = output::report(&error);
                }
            }
        }
        Ok(printer.finish()?.max(status))
    }
}

#[derive(Clone, Copy)]
enum At {
    Time(Timestamp),
    Issued,
}

fn at(text: &str) -> Result<At, String> {
    if text == "issued" { Ok(At::Issued) } else { clock::parse(text).map(At::Time) }
}

fn expand(path: &Path, own_files: &HashSet<PathBuf>) -> Result<Vec<PathBuf>> {
    if !path.is_dir() {
        return Ok(vec![path.to_owned()]);
    }
    let (mut files, others) = input::json_files(path)?;
    files.retain(|file| !file.canonicalize().is_ok_and(|file| own_files.contains(&file)));
    anyhow::ensure!(!files.is_empty(), "nothing to check: {} has no JSON files", path.display());
    if others > 0 {
        remark(format_args!("{}: files passed over as not JSON: {others}", path.display()));
    }
    Ok(files)
}

/// Returns a fault that spoils this file alone. An error ends the command.
fn verify_file(
    path: &Path,
    checker: &Checker<'_>,
    printer: &mut Printer,
) -> Result<Option<anyhow::Error>> {
    let documents = match input::open(path) {
        Ok(file) => Documents::new(file),
        Err(error) => return Ok(Some(error)),
    };
    let mut last_line = None;
    for document in documents {
        let (line, verdict) = match document {
            Ok(document) => {
                let place = || format!("{}:{}", path.display(), document.line());
                (document.line(), checker.check(&document).with_context(place)?)
            }
            Err(error) if error.kind() == ErrorKind::FileTooLarge => {
                let refusal = Refusal::new("too_large", error);
                (last_line.unwrap_or(0) + 1, Verdict { format: None, outcome: Err(refusal) })
            }
            Err(error) => return Ok(Some(anyhow!(error).context(input::cannot_read(path)))),
        };
        printer.print(path, line, &verdict)?;
        last_line = Some(line);
    }
    Ok(last_line.is_none().then(|| anyhow!("nothing to check: {} is empty", path.display())))
}
