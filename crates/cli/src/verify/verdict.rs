//! The verdict on one document, for people and as JSON.

use std::fmt::Display;
use std::path::Path;

use anyhow::Result;
use canon::{Dialect, ObjectWriter, Report, quote};

use super::Format;
use crate::output::{Status, Stdout, field_list, json_list, printable, remark};

pub(crate) struct Verdict {
    pub(crate) format: Option<Format>,
    pub(crate) outcome: Outcome,
}

pub(crate) type Outcome = Result<Acceptance, Refusal>;

pub(crate) struct Acceptance {
    signer: String,
    pub(crate) report: Report,
}

impl Acceptance {
    pub(crate) fn new(signer: impl Display, report: &Report) -> Self {
        Self { signer: signer.to_string(), report: report.clone() }
    }

    /// With `strict`, the first warning is a refusal.
    pub(crate) fn strictly(self, strict: bool) -> Outcome {
        match self.report.warnings().first().filter(|_| strict) {
            None => Ok(self),
            Some(warning) => Err(Refusal {
                warnings: self.report.warnings().iter().map(|w| w.code()).collect(),
                ..Refusal::new(warning.code(), format_args!("{} (--strict)", warning.detail()))
            }),
        }
    }
}

pub(crate) struct Refusal {
    pub(crate) reason: &'static str,
    pub(crate) detail: String,
    /// The warnings that `--strict` refused.
    pub(crate) warnings: Vec<&'static str>,
}

impl Refusal {
    pub(crate) fn new(reason: &'static str, detail: impl Display) -> Self {
        Self { reason, detail: detail.to_string(), warnings: Vec::new() }
    }
}

impl From<canon::Error> for Refusal {
    fn from(error: canon::Error) -> Self {
        Self::new(error.reason_or("parse_error"), error)
    }
}

macro_rules! refusal_from {
    ($($library:ident),*) => {$(
        impl From<$library::Error> for Refusal {
            fn from(error: $library::Error) -> Self {
                Self::new(error.reason(), error)
            }
        }
    )*};
}

refusal_from!(vectorpin, vin_receipt, posw, schemapin, invoance_statement, vaos);

pub(crate) struct Printer {
    out: Stdout,
    json: bool,
    quiet: bool,
    valid: u64,
    refused: u64,
}

impl Printer {
    pub(crate) fn new(json: bool, quiet: bool) -> Self {
        Self { out: Stdout::new(), json, quiet, valid: 0, refused: 0 }
    }

    pub(crate) fn print(&mut self, file: &Path, line: usize, verdict: &Verdict) -> Result<()> {
        *if verdict.outcome.is_ok() { &mut self.valid } else { &mut self.refused } += 1;
        if self.quiet && verdict.outcome.is_ok() {
            return Ok(());
        }
        if self.json {
            return self.out.line(to_json(file, line, verdict));
        }
        let word = if verdict.outcome.is_ok() { "valid  " } else { "REFUSED" };
        let format = verdict.format.map_or("-".to_owned(), |format| format.to_string());
        self.out.line(format_args!("{word} {format:<9} {}:{line}", file.display()))?;
        let Acceptance { signer, report } = match &verdict.outcome {
            Ok(acceptance) => acceptance,
            Err(Refusal { reason, detail, .. }) => {
                return self.out.line(format_args!("  {reason}: {detail}"));
            }
        };
        self.out.line(format_args!("  signed by {signer}"))?;
        self.out.line(format_args!("  checked:  {}", report.checked().join(", ")))?;
        if !report.unsigned_fields().is_empty() {
            self.out.line(format_args!("  unsigned: {}", field_list(report.unsigned_fields())))?;
        }
        report.warnings().iter().try_for_each(|w| self.out.line(format_args!("  warning:  {w}")))
    }

    pub(crate) fn finish(mut self) -> Result<Status> {
        self.out.finish()?;
        if self.valid + self.refused > 0 {
            remark(format_args!("{} valid, {} refused", self.valid, self.refused));
        }
        Ok(if self.refused > 0 { Status::Refused } else { Status::Done })
    }
}

fn to_json(file: &Path, line: usize, verdict: &Verdict) -> String {
    let none = Report::default();
    let (reason, detail, warnings, report) = match &verdict.outcome {
        Ok(Acceptance { signer, report }) => {
            let notes: String = report.warnings().iter().map(|w| format!("; {w}")).collect();
            let codes = json_list(report.warnings().iter().map(|warning| warning.code()));
            ("null".to_owned(), format!("signed by {signer}{notes}"), codes, report)
        }
        Err(refusal) => {
            (quote(refusal.reason), refusal.detail.clone(), json_list(&refusal.warnings), &none)
        }
    };
    ObjectWriter::new(Dialect::Jcs)
        .string("file", &file.to_string_lossy())
        .raw("line", line)
        .raw("format", verdict.format.map_or("null".to_owned(), |format| format!("\"{format}\"")))
        .raw("valid", verdict.outcome.is_ok())
        .raw("reason", reason)
        .string("detail", &printable(&detail))
        .raw("warnings", warnings)
        .raw("checked", json_list(report.checked()))
        .raw("unsigned_fields", json_list(report.unsigned_fields()))
        .finish()
        .into_string()
}
