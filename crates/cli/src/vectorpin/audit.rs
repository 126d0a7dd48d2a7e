//! `attestkit vectorpin audit`.

use std::io::{self, BufWriter, IsTerminal, Write};

use anyhow::{Context, Result};
use canon::{Dialect, ObjectWriter, quote};
use vectorpin_audit::{Audit, Finding, Options, Shard, Summary};

use super::PinArgs;
use super::store::{Display, StoreArgs, describe};
use crate::output::{CANNOT_WRITE, Status, printable, remark};
use crate::trust::{KeyArgs, Trust};

/// Check the pin, vector and text of every record, and name each bad one
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
    attestkit vectorpin audit pinned.jsonl --key prod=prod.pub\n  \
    attestkit vectorpin audit postgres://app@db/rag --table chunks --keyring keys.toml --shard 1/8")]
pub(crate) struct AuditCommand {
    #[command(flatten)]
    store: StoreArgs,
    /// Audit one of N parts, which do not overlap; count from 0 or from 1
    #[arg(long, value_name = "I/N")]
    shard: Option<Shard>,
    /// Do not fail records that have no pin
    #[arg(long)]
    allow_unpinned: bool,
    /// Fail records that have a warning, or no text
    #[arg(long)]
    strict: bool,
    /// Print one line of JSON a finding, then the summary
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    keys: KeyArgs,
    #[command(flatten)]
    pins: PinArgs,
}

impl AuditCommand {
    pub(super) fn run(self) -> Result<Status> {
        let keys = Trust::load(&self.keys)?.for_pins()?;
        let mut store = self.store.open(Options::new().shard(self.shard.unwrap_or_default()))?;
        let audit = Audit::new(self.pins.verifier(&keys))
            .expect(self.pins.expected())
            .allow_unpinned(self.allow_unpinned)
            .strict(self.strict)
            .threads(self.store.threads());

        let buffer = if io::stdout().is_terminal() { 0 } else { 1 << 16 };
        let (mut out, mut display) =
            (BufWriter::with_capacity(buffer, io::stdout()), Display::new());
        let line = |finding: &Finding| {
            if self.json { to_json(finding) } else { format!("FAILED {}", describe(finding)) }
        };
        let summary = audit.run(&mut *store, |event| {
            display.show(event, |f| writeln!(out, "{}", printable(&line(f))))
        })?;
        drop(display);
        let last = if self.json { summary_json(&summary) } else { summary_text(&summary) };
        writeln!(out, "{last}").and_then(|()| out.flush()).context(CANNOT_WRITE)?;
        if let Some(cause) = &summary.likely_cause {
            remark(format_args!("note: {cause}"));
        }
        Ok(if summary.passed { Status::Done } else { Status::Refused })
    }
}

fn to_json(finding: &Finding) -> String {
    let id = finding.id.as_deref().map_or("null".to_owned(), quote);
    let object = ObjectWriter::new(Dialect::Jcs).raw("id", id).string("reason", finding.reason);
    object.string("detail", &finding.detail).finish().into_string()
}

fn summary_json(summary: &Summary) -> String {
    let counts = ObjectWriter::new(Dialect::Jcs)
        .raw("total", summary.total)
        .raw("ok", summary.ok)
        .raw("failed", summary.failed)
        .raw("unpinned", summary.unpinned)
        .raw("sources_not_checked", summary.sources_not_checked)
        .raw("warnings", summary.warnings);
    ObjectWriter::new(Dialect::Jcs).object("summary", counts).finish().into_string()
}

fn summary_text(summary: &Summary) -> String {
    let Summary { total, ok, failed, unpinned, sources_not_checked, warnings, .. } = summary;
    format!(
        "{total} records: {ok} ok, {failed} failed, {unpinned} unpinned; \
         {sources_not_checked} sources not checked, {warnings} warnings"
    )
}
