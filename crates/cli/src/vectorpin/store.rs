//! Naming a store, and showing a run over it.

use std::io::{self, IsTerminal};
use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{Result, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use vectorpin_audit::{Event, Finding, Options, Output, Store};

use crate::output::{JsonStream, remark};
use crate::{input, key_files};

#[derive(clap::Args)]
pub(super) struct StoreArgs {
    /// JSON Lines, NAME.parquet, NAME.npy beside NAME.jsonl, postgres://USER@HOST/DB,
    /// chroma://HOST:PORT/COLLECTION or qdrant://HOST:PORT/COLLECTION (also chroma+https, qdrant+https)
    records: PathBuf,
    /// How many threads to use [default: one a core]
    #[arg(long, value_name = "N", value_parser = threads)]
    threads: Option<NonZeroUsize>,
    /// The PostgreSQL table
    #[arg(long, value_name = "NAME", help_heading = "Store")]
    table: Option<String>,
    /// The column or key of the id [default: id]
    #[arg(long, value_name = "NAME", help_heading = "Store")]
    id_column: Option<String>,
    /// The column or key of the source text [default: text; in Chroma, the document]
    #[arg(long, value_name = "NAME", visible_alias = "source-column", help_heading = "Store")]
    text_column: Option<String>,
    /// The column or key of the vector, or Qdrant's name for it [default: vector; in PostgreSQL, embedding]
    #[arg(long, value_name = "NAME", help_heading = "Store")]
    vector_column: Option<String>,
    /// The column or key of the pin [default: vectorpin]
    #[arg(long, value_name = "NAME", help_heading = "Store")]
    pin_column: Option<String>,
    /// Holds the API key for Chroma or Qdrant. For PostgreSQL, use PGPASSWORD or ~/.pgpass
    #[arg(long, value_name = "FILE", help_heading = "Store")]
    api_key_file: Option<PathBuf>,
    /// Also trust the certificate authorities in this PEM file
    #[arg(long, value_name = "FILE", help_heading = "Store")]
    ca_file: Option<PathBuf>,
}

impl StoreArgs {
    pub(super) fn open(&self, options: Options) -> Result<Box<dyn Store>> {
        let authority = self.url().and_then(|url| url.split('/').nth(2)).unwrap_or_default();
        if authority.rsplit_once('@').is_some_and(|(user, _)| user.contains(':')) {
            remark("warning: other users of this machine can see a password in an argument");
        }
        let options = options
            .table(self.table.clone())
            .id_column(self.id_column.clone())
            .text_column(self.text_column.clone())
            .vector_column(self.vector_column.clone())
            .pin_column(self.pin_column.clone())
            .api_key(self.api_key_file.as_deref().map(key_files::secret_bytes).transpose()?)
            .ca_file(self.ca_file.clone());
        Ok(vectorpin_audit::open(&self.records, options)?)
    }

    pub(super) fn threads(&self) -> NonZeroUsize {
        self.threads.or(std::thread::available_parallelism().ok()).unwrap_or(NonZeroUsize::MIN)
    }

    fn url(&self) -> Option<&str> {
        self.records.to_str().filter(|text| text.contains("://"))
    }
}

fn threads(text: &str) -> Result<NonZeroUsize, &'static str> {
    text.parse().ok().filter(|count: &NonZeroUsize| count.get() <= 1024).ok_or("expected 1 to 1024")
}

/// Where pins go. JSON Lines go to standard output unless told otherwise; all else is written in place.
#[derive(clap::Args)]
pub(super) struct OutputArgs {
    /// Write a new file instead; for NAME.npy, the new JSON Lines file
    #[arg(long, value_name = "FILE", help_heading = "Store")]
    out: Option<PathBuf>,
    /// Replace a JSON Lines file, as every other store is, instead of printing it
    #[arg(long, conflicts_with = "out", help_heading = "Store")]
    in_place: bool,
}

impl OutputArgs {
    pub(super) fn open(&self, store: &StoreArgs) -> Result<Box<dyn Store>> {
        let lines =
            store.url().is_none() && !input::has_extension(&store.records, &["parquet", "npy"]);
        ensure!(
            self.out.as_ref().is_none_or(|path| path != "-"),
            "JSON Lines are printed without --out"
        );
        store.open(Options::new().output(match &self.out {
            Some(path) => Output::File(path.clone()),
            None if lines && !self.in_place => Output::Stream(Box::new(JsonStream::new())),
            None => Output::InPlace,
        }))
    }
}

/// Shows progress on a terminal, and the first warnings anywhere.
pub(super) struct Display {
    bar: ProgressBar,
    warnings: u64,
}

impl Display {
    pub(super) fn new() -> Self {
        let bar = if io::stderr().is_terminal() {
            ProgressBar::no_length()
        } else {
            ProgressBar::hidden()
        };
        Self { bar: bar.with_style(style("{pos} records ({elapsed})")), warnings: 0 }
    }

    /// Handles an event, giving a finding to `print`.
    pub(super) fn show(
        &mut self,
        event: Event,
        print: impl FnOnce(&Finding) -> io::Result<()>,
    ) -> io::Result<()> {
        match event {
            Event::Finding(finding) => return self.bar.suspend(|| print(&finding)),
            Event::Warning(warning) => {
                self.warnings += 1;
                if self.warnings <= SHOWN_WARNINGS {
                    self.bar.suspend(|| remark(format_args!("warning: {}", describe(&warning))));
                }
            }
            Event::Progress { records, fraction, .. } => {
                if let Some(fraction) = fraction.filter(|&fraction| fraction > 0.0) {
                    if self.bar.length().is_none() {
                        self.bar
                            .set_style(style("{wide_bar} {percent}%  {pos} records, {eta} left"));
                    }
                    self.bar.set_length(estimate(records, fraction));
                }
                self.bar.set_position(records);
            }
            _ => {}
        }
        Ok(())
    }
}

impl Drop for Display {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
        if self.warnings > SHOWN_WARNINGS {
            remark(format_args!(
                "warning: {} more records have warnings",
                self.warnings - SHOWN_WARNINGS
            ));
        }
    }
}

pub(super) fn describe(Finding { id, reason, detail, .. }: &Finding) -> String {
    let id = id.as_ref().map_or("(no id)".to_owned(), |id| format!("{id:?}"));
    format!("{id} {reason}: {detail}")
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).unwrap_or_else(|_| ProgressStyle::default_bar())
}

#[allow(clippy::cast_possible_truncation, clippy::cast_precision_loss, clippy::cast_sign_loss)]
fn estimate(records: u64, fraction: f64) -> u64 {
    (records as f64 / fraction) as u64
}

const SHOWN_WARNINGS: u64 = 20;
