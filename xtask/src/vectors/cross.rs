//! The independent checkers: they check the vectors, and trade random documents with the crates.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, ensure};

use super::table::Table;
use super::{differences, generate, load};
use crate::implementation::{Implementation, Library, Process};
use crate::protocol::Answer;
use crate::random::{FORMATS, Random};
use crate::shell;

const DOCUMENTS: usize = 50;

pub(super) fn run(folder: &Path, seed: Option<u64>, flips: usize) -> Vec<Result<()>> {
    let clock = || std::time::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs());
    let seed = seed.unwrap_or_else(clock);
    let python = match shell::python_with("checker", &["cryptography==46.0.5"]) {
        Ok(python) => python,
        Err(error) => return vec![Err(error)],
    };
    let checkers = [
        Checker { name: "Python", interpreter: python, script: "python/check.py" },
        Checker { name: "JavaScript", interpreter: "node".into(), script: "javascript/check.mjs" },
    ];
    let mut results: Vec<_> = checkers.iter().map(|checker| checker.check(folder, seed)).collect();
    if flips > 0 {
        results.push(
            flip(folder, &checkers, flips, seed).with_context(|| format!("with --seed {seed}")),
        );
    }
    results
}

struct Checker {
    name: &'static str,
    interpreter: PathBuf,
    script: &'static str,
}

impl Checker {
    fn check(&self, folder: &Path, seed: u64) -> Result<()> {
        let name = self.name;
        shell::run(self.command().arg(folder))
            .ok()
            .with_context(|| format!("the {name} check failed"))?;
        let mut checker = Process::start(self.command().arg("--serve"))?;
        Table::run(&mut checker, &load(folder)?)?.print(name)?;
        trade(&mut checker, seed).with_context(|| format!("{name}, with --seed {seed}"))?;
        println!(
            "{name}: traded {DOCUMENTS} random documents of each format and dialect (seed {seed})"
        );
        Ok(())
    }

    fn command(&self) -> Command {
        let mut command = Command::new(&self.interpreter);
        command.arg(shell::root().join("xtask/checkers").join(self.script));
        command
    }
}

/// Flips a random bit of each generated file in turn, in a copy of the vectors.
fn flip(folder: &Path, checkers: &[Checker], count: usize, seed: u64) -> Result<()> {
    let (copy, files, mut rng) =
        (tempfile::tempdir()?, generate()?, fastrand::Rng::with_seed(seed));
    shell::run(Command::new("cp").arg("-R").arg(folder.join(".")).arg(copy.path()))?;
    for (name, text) in files.iter().cycle().take(count) {
        let (mut bytes, at) = (text.clone().into_bytes(), rng.usize(..text.len()));
        bytes[at] ^= 1 << rng.u8(..8);
        std::fs::write(copy.path().join(name), bytes)?;
        ensure!(!differences(copy.path(), &files)?.is_empty(), "Rust misses byte {at} of {name}");
        for checker in checkers {
            let status = checker.command().arg(copy.path()).output()?.status;
            ensure!(status.code() == Some(1), "{} misses byte {at} of {name}", checker.name);
        }
        std::fs::write(copy.path().join(name), text)?;
    }
    println!("{count} flipped bits each failed the Rust, Python and JavaScript checks");
    Ok(())
}

fn trade(checker: &mut dyn Implementation, seed: u64) -> Result<()> {
    let mut random = Random::new(seed, true);
    for _ in 0..DOCUMENTS {
        for dialect in canon::Dialect::ALL {
            let request = random.canon(*dialect);
            let difference = checker.answer(&request)?.difference(&Library.answer(&request)?);
            ensure!(difference.is_none(), "{request:?}: {difference:?}");
        }
        for format in FORMATS {
            let request = random.signing(format)?;
            let (theirs, ours) = (checker.sign(&request)?, Library.sign(&request)?);
            let expect = |answer: Answer, valid: bool, what: &str| {
                // A checker reports its own crash as a reason that is no plain name.
                let judged = answer.verdict().bytes().all(|b| b.is_ascii_lowercase() || b == b'_');
                ensure!(
                    judged && answer.is_ok() == valid,
                    "{what} gives {}: {request:?}",
                    answer.verdict()
                );
                Ok(())
            };
            expect(Library.answer(&request.to_verify(&theirs))?, true, "their document")?;
            expect(checker.answer(&request.to_verify(&ours))?, true, "our document")?;
            let changed = request.to_verify(random.tamper(format, &ours)?);
            expect(checker.answer(&changed)?, false, &changed.document)?;
        }
    }
    Ok(())
}
