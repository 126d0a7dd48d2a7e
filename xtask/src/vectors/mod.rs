//! `cargo xtask vectors`.

mod cross;
mod dialects;
mod invoance;
mod posw;
mod samples;
mod schemapin;
mod suite;
mod table;
mod vaos;
mod vectorpin;
mod vin;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};
use canon::{Dialect, Digest};

use self::table::Table;
use crate::implementation::{Attestkit, Library, Process};
use crate::protocol::{Case, Op, to_line};
use crate::shell;

/// Check the test vectors against the crates, and that they are what --write would write
#[derive(clap::Args)]
pub(crate) struct Vectors {
    /// Regenerate the vectors
    #[arg(long, conflicts_with_all = ["cross", "with", "cli"])]
    write: bool,
    /// Use this copy of the vectors [default: test-vectors]
    #[arg(long)]
    dir: Option<PathBuf>,
    /// Also run the Python and JavaScript checkers, and trade fresh random documents with them
    #[arg(long)]
    cross: bool,
    /// The seed of those documents [default: a new one, which is printed]
    #[arg(long, requires = "cross")]
    seed: Option<u64>,
    /// Also flip one bit in this many copies of the vectors; all three checks must fail on each
    #[arg(long, value_name = "COUNT", default_value_t = 0, requires = "cross")]
    flip: usize,
    /// Also run the vectors through the attestkit command
    #[arg(long)]
    cli: bool,
    /// Run this shell command over the vectors instead, and print its pass table
    #[arg(long, value_name = "COMMAND", conflicts_with_all = ["cross", "cli"])]
    with: Option<String>,
}

impl Vectors {
    pub(crate) fn run(self) -> Result<()> {
        let folder = self.dir.unwrap_or_else(|| shell::root().join("test-vectors"));
        if self.write {
            return write(&folder);
        }
        if let Some(command) = &self.with {
            let mut program = Process::start(Command::new("sh").args(["-c", command]))?;
            return Table::run(&mut program, &load(&folder)?)?.print(command);
        }
        // Every check runs, so that one fault shows up in each implementation that sees it.
        let mut results = vec![check(&folder)];
        if self.cli {
            results.push(check_command(&folder));
        }
        if self.cross {
            results.extend(cross::run(&folder, self.seed, self.flip));
        }
        let failures: Vec<_> =
            results.into_iter().filter_map(Result::err).map(|e| format!("{e:#}")).collect();
        ensure!(failures.is_empty(), "{}", failures.join("\nerror: "));
        Ok(())
    }
}

fn write(folder: &Path) -> Result<()> {
    let files = generate()?;
    std::fs::create_dir_all(folder.join("samples"))?;
    for (name, text) in &files {
        std::fs::write(folder.join(name), text)?;
    }
    println!("wrote {} files to {}", files.len(), folder.display());
    Ok(())
}

fn check(folder: &Path) -> Result<()> {
    let mut faults = differences(folder, &generate()?)?;
    let verdicts = load(folder).and_then(|cases| Table::run(&mut Library, &cases)?.print("Rust"));
    faults.extend(verdicts.err().map(|error| format!("{error:#}")));
    ensure!(faults.is_empty(), "the Rust check failed:\n  {}", faults.join("\n  "));
    Ok(())
}

/// Where the folder departs from the generated `files`.
fn differences(folder: &Path, files: &BTreeMap<String, String>) -> Result<Vec<String>> {
    let mut faults = Vec::new();
    for (name, expected) in files {
        match std::fs::read(folder.join(name)) {
            Ok(found) => faults.extend(first_difference(name, &found, expected)),
            Err(error) => faults.push(format!("{name}: {error}")),
        }
    }
    let strays = vector_files(folder)?.into_iter().filter(|name| !files.contains_key(name));
    faults.extend(strays.map(|name| format!("{name} is not a file that --write makes")));
    Ok(faults)
}

/// The command draws its own nonces and prints no signed bytes, so only its verdicts are compared.
fn check_command(folder: &Path) -> Result<()> {
    let mut cases = load(folder)?;
    cases.retain(|case| matches!(case.request.op, Op::Canon | Op::Verify));
    for case in cases.iter_mut().filter(|case| case.request.op == Op::Verify) {
        case.expect.signed_hex = None;
    }
    Table::run(&mut Attestkit::build()?, &cases)?.print("attestkit command")
}

fn first_difference(file: &str, found: &[u8], expected: &str) -> Option<String> {
    let mut lines = found.split_inclusive(|&byte| byte == b'\n');
    for (number, line) in (1..).zip(expected.split_inclusive('\n')) {
        if lines.next() != Some(line.as_bytes()) {
            let case =
                serde_json::from_str(line).map(|case: Case| format!(", case {},", case.name));
            return Some(format!(
                "{file}: line {number}{} differs from what --write makes",
                case.unwrap_or_default()
            ));
        }
    }
    lines.next().map(|_| format!("{file} has more lines than --write makes"))
}

/// Every file's name and text.
fn generate() -> Result<BTreeMap<String, String>> {
    let dialects = Dialect::ALL.iter().map(|&dialect| ("canon-", dialects::suite(dialect)));
    let formats =
        [vectorpin::suite, vin::suite, posw::suite, schemapin::suite, invoance::suite, vaos::suite];
    let (mut files, mut cases) = (BTreeMap::new(), Vec::new());
    for (prefix, suite) in dialects.chain(formats.map(|build| ("", build()))) {
        let suite = suite?;
        let text = suite.cases.iter().map(to_line).collect::<Result<String>>()?;
        files.insert(format!("{prefix}{}.jsonl", suite.format), text);
        cases.extend(suite.cases);
    }
    files.extend(samples::files(&cases)?);
    let sums = files.iter().map(|(name, text)| format!("{}  {name}\n", Digest::of(text))).collect();
    files.insert("SHA256SUMS".to_owned(), sums);
    Ok(files)
}

pub(crate) fn load(folder: &Path) -> Result<Vec<Case>> {
    let mut cases = Vec::new();
    for name in vector_files(folder)? {
        for (number, line) in (1..).zip(shell::read(folder.join(&name))?.lines()) {
            cases.push(
                serde_json::from_str(line).with_context(|| format!("{name}: line {number}"))?,
            );
        }
    }
    ensure!(!cases.is_empty(), "{} holds no vectors", folder.display());
    Ok(cases)
}

fn vector_files(folder: &Path) -> Result<Vec<String>> {
    let entries =
        std::fs::read_dir(folder).with_context(|| format!("cannot read {}", folder.display()))?;
    let names = entries.filter_map(|entry| entry.ok()?.file_name().into_string().ok());
    let mut names: Vec<_> = names.filter(|name| name.ends_with(".jsonl")).collect();
    names.sort();
    Ok(names)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_committed_vectors_are_current_and_pass() {
        check(&shell::root().join("test-vectors")).unwrap();
    }

    #[test]
    fn a_changed_byte_names_its_case() {
        let expected = shell::read(shell::root().join("test-vectors/vaos.jsonl")).unwrap();
        let mut found = expected.clone().into_bytes();
        found[expected.find("vaos/unsigned\"").unwrap() + 200] ^= 1;
        let message = first_difference("vaos.jsonl", &found, &expected).unwrap();
        assert!(message.contains("case vaos/unsigned,"), "{message}");
    }

    /// Reads the reasons out of each crate's source, so that a new one cannot go without a vector.
    #[test]
    fn every_reason_has_a_negative_case() {
        let cases = load(&shell::root().join("test-vectors")).unwrap();
        for (source, format) in [
            ("canon/src/error.rs", ""),
            ("keys/src/trust.rs", ""),
            ("vectorpin/src/error.rs", "vectorpin"),
            ("vin-receipt/src/error.rs", "vin"),
            ("posw/src/error.rs", "posw"),
            ("schemapin/src/error.rs", "schemapin"),
            ("invoance-statement/src/error.rs", "invoance"),
            ("vaos/src/error.rs", "vaos"),
        ] {
            let text = shell::read(shell::root().join("crates").join(source)).unwrap();
            let rests =
                ["=> \"", "reason_or(\""].into_iter().flat_map(|mark| text.split(mark).skip(1));
            let reasons: Vec<_> = rests.filter_map(|rest| rest.split('"').next()).collect();
            assert!(reasons.len() >= 3, "{source}");
            for reason in reasons {
                let fits =
                    |case: &Case| case.name.starts_with(format) && case.expect.verdict() == reason;
                assert!(cases.iter().any(fits), "no vector for {reason} of {source}");
            }
        }
    }
}
