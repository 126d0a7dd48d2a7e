//! `cargo xtask cases`: what the real implementations recorded, read in place.

mod differences;
mod jcs;
mod others;
mod vectorpin;
mod vin;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use canon::{Json, Value};

use self::differences::KNOWN;
use crate::implementation::{Attestkit, Implementation, Library};
use crate::protocol::{Answer, Op, Request};
use crate::shell;

/// Run the cases recorded from the real implementations, through the crates and the command
#[derive(clap::Args)]
pub(crate) struct Cases {
    /// Holds jcs/, vectorpin/, schemapin/, vin/, vaos/ and invoance/
    folder: PathBuf,
    /// How many lines of the ES6 number test to reproduce; a power of ten up to 100000000
    #[arg(long, default_value_t = 10_000_000)]
    numbers: usize,
}

impl Cases {
    pub(crate) fn run(self) -> Result<()> {
        let mut run = Run {
            command: Attestkit::build()?,
            agreed: 0,
            known: BTreeSet::new(),
            failures: Vec::new(),
        };
        type Suite = fn(&Path, &mut Run) -> Result<()>;
        let suites: [(&str, Suite); 6] = [
            ("jcs", jcs::documents),
            ("vectorpin", vectorpin::run),
            ("schemapin", others::schemapin),
            ("vin", vin::run),
            ("vaos", others::vaos),
            ("invoance", others::invoance),
        ];
        for (name, suite) in suites {
            let before = (run.agreed, run.known.len());
            suite(&self.folder.join(name), &mut run).context(name)?;
            let (agreed, known) = (run.agreed - before.0, run.known.len() - before.1);
            ensure!(agreed > 0, "{name} has no cases");
            println!("{name}: {agreed} checks as recorded, {known} known differences");
        }
        jcs::numbers(&self.folder.join("jcs"), self.numbers)?;
        println!("known differences:");
        for (name, verdict, rule) in KNOWN {
            println!("  {name}: {verdict} ({rule})");
            if !run.known.contains(name) {
                run.failures.push(format!("{name} is listed as a known difference, but is none"));
            }
        }
        ensure!(run.failures.is_empty(), "cases failed:\n  {}", run.failures.join("\n  "));
        Ok(())
    }
}

struct Run {
    command: Attestkit,
    agreed: usize,
    known: BTreeSet<&'static str>,
    failures: Vec<String>,
}

impl Run {
    /// Compares our answer with the recorded one, and the command's verdict with the crates'.
    fn check(&mut self, name: &str, request: &Request, recorded: &Answer) -> Result<()> {
        let ours = Library.answer(request).with_context(|| name.to_owned())?;
        self.compare(name, ours.verdict(), ours.difference(recorded));
        if matches!(request.op, Op::Canon | Op::Verify) {
            let command = self.command.answer(request).with_context(|| name.to_owned())?;
            let bytes_differ = request.op == Op::Canon && command.signed_hex != ours.signed_hex;
            if command.skip.is_none() && (command.verdict() != ours.verdict() || bytes_differ) {
                self.failures.push(format!("{name}: the command gives {}", command.verdict()));
            }
        }
        Ok(())
    }

    fn compare(&mut self, name: &str, verdict: &str, difference: Option<String>) {
        let known = KNOWN.iter().find(|known| (known.0, known.1) == (name, verdict));
        match (difference, known) {
            (None, _) => self.agreed += 1,
            (Some(_), Some(known)) => drop(self.known.insert(known.0)),
            (Some(difference), None) => self.failures.push(format!("{name}: {difference}")),
        }
    }
}

fn json_lines(path: impl AsRef<Path>) -> Result<Vec<Json>> {
    shell::read(path)?.lines().map(|line| Ok(Json::parse(line)?)).collect()
}

fn text<'a>(case: Value<'a>, key: &str) -> Result<&'a str> {
    Ok(case.field(key)?.string()?)
}

fn maybe(case: Value<'_>, key: &str) -> Option<String> {
    case.get(key)?.as_str().map(str::to_owned)
}

fn base64(case: Value<'_>, key: &str) -> Result<Vec<u8>> {
    canon::Base64::decode_any(text(case, key)?).with_context(|| format!("{key} is not base64"))
}

/// Acceptance of exactly these signed bytes.
fn accepted(signed: impl AsRef<[u8]>) -> Answer {
    Answer { signed_hex: Some(canon::to_hex(signed)), ..Answer::accepted() }
}

/// The test seed that counts up from `first`.
fn counting_seed(first: u8) -> [u8; 32] {
    let mut bytes = first..;
    [(); 32].map(|()| bytes.next().unwrap_or_default())
}
