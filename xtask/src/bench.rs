//! `cargo xtask bench`: each figure as a ratio beside a peer in the same run.

use std::fmt::Write;

use anyhow::{Context, Result};

use crate::{services, shell, stores};

/// Measure the crates and the command beside their peers
#[derive(clap::Args)]
pub(crate) struct Bench {
    /// Measure only these parts
    #[arg(value_parser = PARTS, default_values = PARTS)]
    parts: Vec<String>,
    /// Put the tables in docs/performance.md
    #[arg(long)]
    write: bool,
}

const PARTS: [&str; 9] =
    ["crates", "json-lines", "pgvector", "memory", "growth", "guard", "node", "ingest", "ledger"];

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
        for name in &self.parts {
            let table = match name.as_str() {
                "crates" => crates()?,
                "json-lines" | "pgvector" | "memory" => {
                    shell::output(stores::python(true)?.args(["../bench/commands.py", name]))?
                }
                _ => shell::output(services::python(true)?.args(["../bench/services.py", name]))?,
            };
            println!("\n{table}");
            if self.write {
                shell::sync_docs("docs/performance.md", name, &table, true)?;
            }
        }
        Ok(())
    }
}

#[derive(serde::Deserialize)]
struct Samples {
    iters: Vec<f64>,
    times: Vec<f64>,
}

fn crates() -> Result<String> {
    let target = shell::target_dir().join("bench");
    let bench = ["bench", "--quiet", "--manifest-path", "xtask/bench/Cargo.toml"];
    shell::run(shell::cargo().args(bench).env("CARGO_TARGET_DIR", &target))?;

    let mut table = "| Work | attestkit | Beside | Its time | Ratio | Target |\n| --- | --- | --- | --- | --- | --- |\n".to_owned();
    for (group, work, items, peers, goal) in GROUPS {
        let micros = |name: &str| {
            let text =
                shell::read(target.join(format!("criterion/{group}/{name}/new/sample.json")))?;
            let Samples { iters, times } = serde_json::from_str(&text)?;
            // On a shared machine noise only ever adds time, so the fastest sample is the steadiest.
            let nanos =
                times.iter().zip(iters).map(|(time, count)| time / count).fold(f64::MAX, f64::min);
            Ok::<_, anyhow::Error>(nanos / 1000.0 / items)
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
