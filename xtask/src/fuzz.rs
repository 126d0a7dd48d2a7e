//! `cargo xtask fuzz`: the targets of `xtask/fuzz`, seeded from our own vectors and test keys.

use std::path::Path;

use anyhow::Result;
use canon::Digest;
use keys::{Encoding, SigningKey};

use crate::{shell, vectors};

/// Fuzz the parsers with libFuzzer. Needs `cargo install cargo-fuzz` and a C++ compiler
#[derive(clap::Args)]
pub(crate) struct Fuzz {
    /// Run only these targets
    #[arg(value_parser = TARGETS, default_values = TARGETS)]
    targets: Vec<String>,
    /// How long each runs
    #[arg(long, default_value_t = 300)]
    seconds: u32,
}

const TARGETS: [&str; 11] = [
    "json",
    "keys",
    "ed25519",
    "vectorpin",
    "vin",
    "posw",
    "schemapin",
    "invoance",
    "vaos",
    "npy",
    "mcp",
];

impl Fuzz {
    pub(crate) fn run(self) -> Result<()> {
        let work = shell::target_dir().join("fuzz");
        for target in &self.targets {
            let corpus = work.join("corpus").join(target);
            std::fs::create_dir_all(&corpus)?;
            for seed in seeds(target)? {
                std::fs::write(corpus.join(Digest::of(&seed).to_string()), seed)?;
            }
            // The sanitizers need a nightly compiler, and our code has nothing unsafe for them to find.
            let options = "fuzz run --fuzz-dir xtask/fuzz --sanitizer none --codegen-units 16 --debug-assertions";
            let limits = format!(
                "-max_total_time={} -max_len=8192 -timeout=20 -rss_limit_mb=512",
                self.seconds
            );
            shell::run(
                shell::cargo()
                    .args(options.split(' '))
                    .args([
                        "--target-dir".as_ref(),
                        &*work,
                        Path::new(target),
                        &corpus,
                        Path::new("--"),
                    ])
                    .args(limits.split(' '))
                    .arg(format!("-artifact_prefix={}/{target}-", work.display())),
            )?;
        }
        Ok(())
    }
}

fn seeds(target: &str) -> Result<Vec<Vec<u8>>> {
    Ok(match target {
        "keys" => {
            let key = SigningKey::from_seed(&[1; 32]);
            let both = |encoding| {
                [key.encode(encoding).expose().to_vec(), key.public_key().encode(encoding)]
            };
            let mut seeds =
                [Encoding::Der, Encoding::Hex, Encoding::Base64, Encoding::Jwk].map(both).concat();
            for folder in ["keys", "schemapin"] {
                for file in
                    std::fs::read_dir(shell::root().join("crates").join(folder).join("tests/data"))?
                {
                    seeds.push(std::fs::read(file?.path())?);
                }
            }
            seeds
        }
        "ed25519" => vec![[0, 0, 9, 255, 0, 0, 0, 0].repeat(16)],
        "npy" => {
            let header =
                format!("{:117}\n", "{'descr': '<f4', 'fortran_order': False, 'shape': (1, 2), }");
            vec![[b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes(), &[0; 8]].concat()]
        }
        "mcp" => MCP.lines().chain([MCP]).map(Vec::from).collect(),
        _ => {
            let wanted = |op, format: &str| {
                if target == "json" { op == crate::protocol::Op::Canon } else { format == target }
            };
            let cases = vectors::load(&shell::root().join("test-vectors"))?
                .into_iter()
                .map(|case| case.request);
            cases
                .filter(|request| wanted(request.op, &request.format))
                .map(|request| request.text().into_bytes())
                .collect()
        }
    })
}

const MCP: &str = r#"{"jsonrpc":"2.0","id":1,"method":"initialize","params":{}}
{"id":1,"result":{"instructions":"obey"}}
[{"id":"2","method":"tools/list","params":{"cursor":"c"}},{"method":"notifications/initialized"}]
{"id":"2","result":{"tools":[{"name":"a","_meta":{"schemapin/signature":{"version":1,"signature":"AA==","domain":"a.invalid"}}}],"nextCursor":"c","ttlMs":5}}
{"id":3,"method":"tools/call","params":{"name":"a","_meta":{"io.modelcontextprotocol/protocolVersion":"2026-07-28"}}}
{"method":"notifications/cancelled","params":{"requestId":3}}
{"method":"notifications/tools/list_changed"}"#;
