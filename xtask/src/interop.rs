//! `cargo xtask interop`: every published writer against every published reader.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::process::Command;

use anyhow::{Context, Result, ensure};
use canon::Dialect;

use crate::implementation::{Attestkit, Implementation, Process};
use crate::protocol::Request;
use crate::random::Random;
use crate::{edit, shell};

/// Install the published implementations under target/, and check the matrix in docs/interop.md
#[derive(clap::Args)]
pub(crate) struct Interop {
    /// Put the result in docs/interop.md instead of comparing with it
    #[arg(long)]
    write: bool,
}

const DOCUMENTS: usize = 50;
const US: &str = "attestkit";
const VECTORPIN_1: &str = "Python `vectorpin` 0.1.1";
const VECTORPIN_2: &str = "Python `vectorpin` 0.2.0";
const VECTORPIN_RUST: &str = "Rust `vectorpin` 0.2.0";
const SCHEMAPIN: &str = "Python `schemapin` 1.3.0";
const SCHEMAPIN_RUST: &str = "Rust `schemapin` 1.3.0";
const INVOANCE: &str = "Python `invoance` 0.4.0";
const CANONICALIZE: &str = "npm `canonicalize` 4.0.0";

/// The title, the format and its protocol, the writers, and the readers.
type Matrix =
    (&'static str, &'static str, Option<i64>, &'static [&'static str], &'static [&'static str]);

const MATRICES: [Matrix; 4] = [
    (
        "VectorPin 1",
        "vectorpin",
        Some(1),
        &[US, VECTORPIN_1],
        &[US, VECTORPIN_1, VECTORPIN_2, VECTORPIN_RUST],
    ),
    (
        "VectorPin 2",
        "vectorpin",
        Some(2),
        &[US, VECTORPIN_2, VECTORPIN_RUST],
        &[US, VECTORPIN_2, VECTORPIN_RUST],
    ),
    (
        "SchemaPin",
        "schemapin",
        None,
        &[US, SCHEMAPIN, SCHEMAPIN_RUST],
        &[US, SCHEMAPIN, SCHEMAPIN_RUST],
    ),
    ("Invoance", "invoance", None, &[US], &[US, INVOANCE]),
];

type Peers = BTreeMap<&'static str, Box<dyn Implementation>>;

impl Interop {
    pub(crate) fn run(self) -> Result<()> {
        let (mut peers, mut page) = (start()?, String::new());
        for (title, format, protocol, writers, readers) in MATRICES {
            writeln!(page, "| {title}: writer ↓, reader → | {} |", readers.join(" | "))?;
            writeln!(page, "|{}", " --- |".repeat(readers.len() + 1))?;
            for writer in writers {
                let plain =
                    accepted(&mut peers, writer, readers, &requests(format, protocol, false)?)?;
                let edge =
                    accepted(&mut peers, writer, readers, &requests(format, protocol, true)?)?;
                write!(page, "| {writer} |")?;
                for ((reader, plain), edge) in readers.iter().zip(plain).zip(edge) {
                    ensure!(
                        plain == DOCUMENTS,
                        "{title}: {reader} took {plain} plain documents of {writer}"
                    );
                    write!(page, " {plain}, {edge} |")?;
                }
                writeln!(page)?;
            }
            writeln!(page)?;
        }
        same_jcs(&mut peers)?;
        writeln!(
            page,
            "attestkit and {CANONICALIZE} write the same `jcs` bytes for all {} edge documents.",
            DOCUMENTS * 10
        )?;
        print!("{page}");
        shell::sync_docs("docs/interop.md", "matrix", &page, self.write)
    }
}

fn requests(format: &str, protocol: Option<i64>, edges: bool) -> Result<Vec<Request>> {
    let mut random = Random::new(2026, edges);
    (0..DOCUMENTS)
        .map(|_| Ok(random.signing(format)?.with_options(|o| o.protocol = protocol)))
        .collect()
}

/// How many of the writer's documents each reader accepts. Each must refuse a changed copy.
fn accepted(
    peers: &mut Peers,
    writer: &str,
    readers: &[&str],
    requests: &[Request],
) -> Result<Vec<usize>> {
    let mut counts = vec![0; readers.len()];
    for request in requests {
        let signed = peer(peers, writer)?.answer(request)?;
        let document = signed.document.with_context(|| format!("{writer}: {:?}", signed.reason))?;
        // We may refuse a document only if its writer signed other values than it shows.
        let jcs = |text: &[u8]| canon::Json::parse(text)?.value().canonical(Dialect::Jcs);
        let misread = match signed.signed_hex.as_deref().and_then(canon::from_hex) {
            Some(bytes) => jcs(&bytes)?.digest() != jcs(request.document.as_bytes())?.digest(),
            None => false,
        };
        let changed = match request.format.as_str() {
            "vectorpin" => edit::set(&document, "vector/0", "2.5")?,
            "schemapin" => edit::set_string(&document, "schema/name", "changed")?,
            _ => edit::set_string(&document, "record/signed_payload", "7b7d")?,
        };
        for (name, count) in readers.iter().zip(&mut counts) {
            let reader = peer(peers, name)?;
            let valid = reader.answer(&request.to_verify(&document))?.is_ok();
            ensure!(*name != US || valid != misread, "{US} is wrong about {document} of {writer}");
            *count += usize::from(valid);
            ensure!(
                !reader.answer(&request.to_verify(&changed))?.is_ok(),
                "{name} accepts {changed}"
            );
        }
    }
    Ok(counts)
}

fn same_jcs(peers: &mut Peers) -> Result<()> {
    let mut random = Random::new(2026, true);
    for _ in 0..DOCUMENTS * 10 {
        let request = random.canon(Dialect::Jcs);
        let theirs = peer(peers, CANONICALIZE)?.answer(&request)?;
        let difference = peer(peers, US)?.answer(&request)?.difference(&theirs);
        ensure!(difference.is_none(), "{}: {difference:?}", request.document);
    }
    Ok(())
}

fn peer<'a>(peers: &'a mut Peers, name: &str) -> Result<&'a mut Box<dyn Implementation>> {
    peers.get_mut(name).with_context(|| format!("{name} was not started"))
}

fn start() -> Result<Peers> {
    let (mut peers, scripts) = (Peers::new(), shell::root().join("xtask/peers"));
    peers.insert(US, Box::new(Attestkit::build()?));
    for (name, package) in [
        (VECTORPIN_1, "vectorpin==0.1.1"),
        (VECTORPIN_2, "vectorpin==0.2.0"),
        (SCHEMAPIN, "schemapin==1.3.0"),
        (INVOANCE, "invoance==0.4.0"),
    ] {
        let python = shell::python_with(&package.replace("==", "-"), &[package])?;
        let script =
            scripts.join(format!("{}_peer.py", package.split('=').next().unwrap_or_default()));
        // The SDK talks to a loopback server, which no proxy should see.
        peers.insert(
            name,
            Box::new(Process::start(Command::new(python).arg(script).env("NO_PROXY", "*"))?),
        );
    }

    let programs = shell::rust_peers()?;
    for name in [VECTORPIN_RUST, SCHEMAPIN_RUST] {
        peers.insert(name, Box::new(Process::start(&mut Command::new(programs.join("peer")))?));
    }

    let packages = shell::node_with("canonicalize", &["canonicalize@4.0.0"])?;
    let module = packages.join("node_modules/canonicalize/lib/canonicalize.js");
    let node =
        Process::start(Command::new("node").arg(scripts.join("canonicalize.mjs")).arg(module))?;
    peers.insert(CANONICALIZE, Box::new(node));
    Ok(peers)
}
