//! The independent checkers: they check the vectors, and trade random documents with the crates.

use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use super::load;
use super::table::Table;
use crate::implementation::{Implementation, Library, Process};
use crate::protocol::Answer;
use crate::random::{FORMATS, Random};
use crate::shell;

const DOCUMENTS: usize = 50;

pub(super) fn run(folder: &Path, seed: Option<u64>) -> [Result<()>; 2] {
    let clock = || std::time::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_secs());
    let seed = seed.unwrap_or_else(clock);
    let checkers = shell::root().join("xtask/checkers");
    let python = shell::python_with("checker", &["cryptography==46.0.5"]).and_then(|python| {
        check("Python", &python, &checkers.join("python/check.py"), folder, seed)
    });
    [
        python,
        check(
            "JavaScript",
            Path::new("node"),
            &checkers.join("javascript/check.mjs"),
            folder,
            seed,
        ),
    ]
}

fn check(name: &str, interpreter: &Path, script: &Path, folder: &Path, seed: u64) -> Result<()> {
    let alone = shell::run(Command::new(interpreter).arg(script).arg(folder));
    alone.ok().with_context(|| format!("the {name} check failed"))?;
    let mut checker = Process::start(Command::new(interpreter).arg(script).arg("--serve"))?;
    Table::run(&mut checker, &load(folder)?)?.print(name)?;
    trade(&mut checker, seed).with_context(|| format!("{name}, with --seed {seed}"))?;
    println!(
        "{name}: traded {DOCUMENTS} random documents of each format and dialect (seed {seed})"
    );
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
                ensure!(answer.is_ok() == valid, "{what} gives {}: {request:?}", answer.verdict());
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
