//! `cargo xtask bench`: each figure as a ratio beside a peer in the same run.

use std::fmt::Write;

use anyhow::{Context, Result};

use crate::{edit, shell, stores};

/// Measure the crates and the command beside their peers
#[derive(clap::Args)]
pub(crate) struct Bench {
    /// Measure only this part
    #[arg(long)]
    only: Option<Part>,
    /// Put the tables in docs/performance.md
    #[arg(long)]
    write: bool,
}

#[derive(Clone, Copy, Eq, PartialEq, clap::ValueEnum)]
enum Part {
    Crates,
    Commands,
}

/// The criterion group, what it does, how many items one iteration has, the peers, and the target.
const GROUPS: [(&str, &str, f64, &[&str], &str); 8] = [
    ("pins-in-bulk", "Parse and verify pins in bulk, one thread", 1024.0, &["vectorpin"], "3x"),
    ("one-pin", "Parse and verify one pin, with no table", 1.0, &["vectorpin"], "1.2x"),
    ("sign-pin", "Sign one pin", 1.0, &["vectorpin"], "2x"),
    ("sign-pin", "The same", 1.0, &["bare"], ""),
    (
        "jcs",
        "JSON text to JCS, a 50 KB tool list",
        1.0,
        &["serde_jcs", "serde_json_canonicalizer", "json-canon"],
        "4x",
    ),
    ("vin", "Verify a VIN exchange", 1.0, &["bare"], ""),
    ("invoance", "Verify an Invoance record and request", 1.0, &["bare"], ""),
    ("vaos", "Verify a VAOS receipt", 1.0, &["bare"], ""),
];

impl Bench {
    pub(crate) fn run(self) -> Result<()> {
        let mut tables = Vec::new();
        if self.only != Some(Part::Commands) {
            tables.push(("crates", crates()?));
        }
        if self.only != Some(Part::Crates) {
            tables.push((
                "commands",
                shell::output(stores::python(true)?.arg("../bench/commands.py"))?,
            ));
        }
        for (name, table) in tables {
            println!("\n{table}");
            if self.write {
                shell::sync_docs("docs/performance.md", name, &table, true)?;
            }
        }
        Ok(())
    }
}

fn crates() -> Result<String> {
    let target = shell::target_dir().join("bench");
    let bench = ["bench", "--quiet", "--manifest-path", "xtask/bench/Cargo.toml"];
    shell::run(shell::cargo().args(bench).env("CARGO_TARGET_DIR", &target))?;

    let mut table = "| Work | attestkit | Beside | Its time | Ratio | Target |\n| --- | --- | --- | --- | --- | --- |\n".to_owned();
    for (group, work, items, peers, goal) in GROUPS {
        let micros = |name: &str| {
            let estimates =
                shell::read(target.join(format!("criterion/{group}/{name}/new/estimates.json")))?;
            Ok::<_, anyhow::Error>(
                edit::get(&estimates, "median/point_estimate")?.parse::<f64>()? / 1000.0 / items,
            )
        };
        let times =
            peers.iter().map(|peer| Ok((peer, micros(peer)?))).collect::<Result<Vec<_>>>()?;
        let (peer, theirs) =
            times.into_iter().min_by(|a, b| a.1.total_cmp(&b.1)).context("no peer")?;
        let ours = micros("attestkit")?;
        writeln!(
            table,
            "| {work} | {ours:.1} µs | `{peer}` | {theirs:.1} µs | {:.2}x | {goal} |",
            theirs / ours
        )?;
    }
    Ok(table)
}
