//! Runs an implementation over the cases and counts the results.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};

use crate::implementation::{Implementation, Library};
use crate::protocol::{Answer, Case, Op};

#[derive(Default)]
pub(super) struct Table {
    /// Passed, failed and skipped, by format.
    rows: BTreeMap<String, [usize; 3]>,
    failures: Vec<String>,
}

impl Table {
    pub(super) fn run(implementation: &mut dyn Implementation, cases: &[Case]) -> Result<Self> {
        let mut table = Self::default();
        for case in cases {
            let answer = implementation.answer(&case.request).with_context(|| case.name.clone())?;
            let row = table.rows.entry(case.request.format.clone()).or_default();
            if answer.skip == Some(true) {
                row[2] += 1;
            } else if let Some(fault) = fault(case, answer).with_context(|| case.name.clone())? {
                row[1] += 1;
                table.failures.push(format!("{}: {fault}", case.name));
            } else {
                row[0] += 1;
            }
        }
        Ok(table)
    }

    /// Fails unless some case passed and none failed.
    pub(super) fn print(&self, title: &str) -> Result<()> {
        let total: [usize; 3] =
            std::array::from_fn(|at| self.rows.values().map(|row| row[at]).sum());
        println!("{title}\n  {:<14}{:>7}{:>7}{:>8}", "", "passed", "failed", "skipped");
        let rows = self.rows.iter().map(|(name, row)| (name.as_str(), *row));
        for (name, [passed, failed, skipped]) in rows.chain([("total", total)]) {
            println!("  {name:<14}{passed:>7}{failed:>7}{skipped:>8}");
        }
        for failure in &self.failures {
            println!("FAILED {}", failure.chars().take(600).collect::<String>().escape_debug());
        }
        ensure!(self.failures.is_empty(), "{title}: {} cases failed", self.failures.len());
        ensure!(total[0] > 0, "{title}: every case was skipped");
        Ok(())
    }
}

fn fault(case: &Case, mut answer: Answer) -> Result<Option<String>> {
    let request = &case.request;
    // ECDSA may draw its nonce at random, so any signature that verifies is right.
    if let (Op::Sign, "schemapin", Some(signature)) =
        (request.op, request.format.as_str(), &answer.signature)
    {
        let document =
            format!(r#"{{"schema":{},"signature":{}}}"#, request.document, canon::quote(signature));
        let verify = |signature_of: String| Library.answer(&request.to_verify(signature_of));
        let theirs = verify(document.clone())?;
        let ours =
            case.expect.signature.as_ref().map(|ours| verify(document.replace(signature, ours)));
        if theirs.is_ok() && ours.transpose()? == Some(theirs) {
            answer.signature.clone_from(&case.expect.signature);
        }
    }
    Ok(answer.difference(&case.expect))
}
