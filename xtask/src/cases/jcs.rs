//! The public RFC 8785 test data.

use std::fmt::Write;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use canon::{Dialect, Digest, Hasher, Json};

use super::{Run, accepted, base64, json_lines, text};
use crate::protocol::{Op, Request};
use crate::shell;

pub(super) fn documents(folder: &Path, run: &mut Run) -> Result<()> {
    let request = |text: String| Request::new(Op::Canon, "jcs", text, &[]);
    for entry in std::fs::read_dir(folder.join("input"))? {
        let name = entry?.file_name();
        let [input, output] =
            ["input", "output"].map(|side| shell::read(folder.join(side).join(&name)));
        run.check(&format!("jcs/{}", name.display()), &request(input?), &accepted(output?))?;
    }
    for case in json_lines(folder.join("must-accept.jsonl"))? {
        let (case, input) = (case.value(), String::from_utf8(base64(case.value(), "base64")?)?);
        let name = format!("jcs/{}", text(case, "name")?);
        run.check(&name, &request(input), &accepted(text(case, "canonical")?))?;
    }
    Ok(())
}

/// Reproduces the checksums in the table of `NOTES.md`, and reads every number back.
pub(super) fn numbers(folder: &Path, count: usize) -> Result<()> {
    const BATCH: usize = 1000;
    let notes = shell::read(folder.join("NOTES.md"))?.replace([',', '`', ' '], "");
    let published = |lines: usize| {
        let row = notes.lines().find_map(|row| row.strip_prefix(&format!("|{lines}|")))?;
        Digest::from_hex(row.split('|').nth(1)?)
    };
    published(count).with_context(|| format!("no checksum is published for {count} lines"))?;

    let statics = shell::read(folder.join("es6-static-values.txt"))?;
    let statics =
        statics.lines().map(|line| u64::from_str_radix(line.trim_start_matches("0x"), 16));
    let blocks = std::iter::successors(Some(Digest::of([0; 32])), |block| {
        Some(Digest::of(block.as_bytes()))
    });
    let chain = blocks.flat_map(|block| {
        [0, 1, 2, 3].map(|at| u64::from_le_bytes(block.as_bytes().as_chunks().0[at]))
    });
    let chain =
        chain.filter(|&bits| f64::from_bits(bits).is_finite() && f64::from_bits(bits) != 0.0);
    let fixed =
        statics.collect::<Result<Vec<_>, _>>()?.into_iter().chain((0..2000).map(|n| (1 << 52) + n));
    let mut patterns = fixed.chain(chain);

    let mut hasher = Hasher::default();
    for done in (BATCH..=count).step_by(BATCH) {
        let batch: Vec<_> = patterns.by_ref().take(BATCH).map(f64::from_bits).collect();
        let canonical = Json::parse(format!("{batch:?}"))?.value().canonical(Dialect::Jcs)?;
        let mut lines = String::new();
        for (number, written) in batch.iter().zip(Json::parse(canonical.as_str())?.value().items())
        {
            ensure!(
                written.as_f64() == Some(*number),
                "{written} does not read back as {number:e}"
            );
            writeln!(lines, "{:x},{}", number.to_bits(), written.text())?;
        }
        hasher.update(lines);
        if done == 10usize.pow(done.ilog10()) {
            ensure!(
                published(done) == Some(hasher.clone().finish()),
                "{done} numbers: wrong checksum"
            );
        }
    }
    println!("jcs: the ES6 number checksums match up to {count} lines");
    Ok(())
}
