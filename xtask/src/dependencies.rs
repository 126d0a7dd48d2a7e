//! `cargo xtask deps` and `cargo xtask features`: each crate as a user gets it alone.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use anyhow::{Result, ensure};
use serde::Deserialize;

use crate::shell;

/// Check what the base and format crates depend on, and the counts in docs/releasing.md
#[derive(clap::Args)]
pub(crate) struct Deps {
    /// Put the counts in docs/releasing.md instead of comparing with it
    #[arg(long)]
    write: bool,
}

/// Each base and format crate, and the crates of ours that it may use.
const LAYERS: [(&str, &[&str]); 8] = [
    ("canon", &[]),
    ("keys", &["canon"]),
    ("vectorpin", &["canon", "keys"]),
    ("vin-receipt", &["canon", "keys"]),
    ("posw", &["canon", "keys", "vin-receipt"]),
    ("schemapin", &["canon", "keys"]),
    ("invoance-statement", &["canon", "keys"]),
    ("vaos", &["canon", "keys"]),
];

/// The outside crates that they may name. A list of what is allowed keeps out every runtime, HTTP
/// client and database, where a list of what is banned would keep out only the famous ones.
const DIRECT: &str = "base64 curve25519-dalek ed25519-dalek getrandom hex hmac memchr p256 pkcs8 ring ryu \
                      serde serde_json sha2 thiserror time unicode-normalization uuid zeroize";

/// What must not arrive through one of those either.
const INDIRECT: &str = "async- futures tokio mio smol socket hyper http reqwest ureq curl sql \
                        postgres diesel redb sled rocksdb";

impl Deps {
    pub(crate) fn run(self) -> Result<()> {
        for (folder, below) in LAYERS {
            let package = format!("attestkit-{folder}");
            for name in tree(&package, &["--all-features"])? {
                let allowed = match name.strip_prefix("attestkit-") {
                    Some(ours) => below.contains(&ours),
                    None => !INDIRECT.split(' ').any(|word| name.contains(word)),
                };
                ensure!(allowed, "{package} must not depend on {name}");
            }
            for name in tree(&package, &["--all-features", "--depth", "1"])? {
                let allowed =
                    name.starts_with("attestkit-") || DIRECT.split(' ').any(|known| known == name);
                ensure!(
                    allowed,
                    "{package} names {name}; if it does no I/O, add it to the list in xtask"
                );
            }
        }
        for (package, features, curves) in [
            ("attestkit-vaos", &[][..], &["25519", "elliptic-curve", "ring"][..]),
            ("attestkit-schemapin", &["--all-features"], &["25519"]),
        ] {
            let found = tree(package, features)?
                .into_iter()
                .find(|name| curves.iter().any(|c| name.contains(c)));
            ensure!(found.is_none(), "{package} compiles {found:?}");
        }

        let mut table =
            "| Package | No features | Default | All features |\n| --- | --- | --- | --- |\n"
                .to_owned();
        for Crate { name, .. } in crates()? {
            let [none, default, all] = [&["--no-default-features"][..], &[], &["--all-features"]]
                .map(|flags| tree(&name, flags));
            writeln!(
                table,
                "| `{name}` | {} | {} | {} |",
                none?.len(),
                default?.len(),
                all?.len()
            )?;
        }
        print!("{table}");
        shell::sync_docs("docs/releasing.md", "dependencies", &table, self.write)
    }
}

/// Lint each crate alone: with no features, and with each feature
#[derive(clap::Args)]
pub(crate) struct Features {}

impl Features {
    pub(crate) fn run(self) -> Result<()> {
        for Crate { name, features, .. } in crates()? {
            for feature in [""].into_iter().chain(features.keys().map(String::as_str)) {
                println!("{name} [{feature}]");
                let options =
                    ["--no-default-features", "--features", feature, "--", "-D", "warnings"];
                shell::run(
                    shell::cargo()
                        .args(["clippy", "--quiet", "--locked", "-p", &name])
                        .args(options),
                )?;
            }
        }
        Ok(())
    }
}

#[derive(Deserialize)]
pub(crate) struct Crate {
    pub(crate) name: String,
    pub(crate) version: String,
    pub(crate) description: Option<String>,
    pub(crate) license: Option<String>,
    pub(crate) rust_version: Option<String>,
    pub(crate) keywords: Vec<String>,
    features: BTreeMap<String, Vec<String>>,
    publish: Option<Vec<String>>,
}

/// The packages that are published, by name.
pub(crate) fn crates() -> Result<Vec<Crate>> {
    #[derive(Deserialize)]
    struct Metadata {
        packages: Vec<Crate>,
    }
    let text =
        shell::output(shell::cargo().args(["metadata", "--no-deps", "--format-version", "1"]))?;
    let mut packages = serde_json::from_str::<Metadata>(&text)?.packages;
    packages.retain(|package| package.publish.is_none());
    packages.sort_by(|a, b| a.name.cmp(&b.name));
    Ok(packages)
}

/// The names of the crates that building `package` for x86-64 Linux compiles.
fn tree(package: &str, flags: &[&str]) -> Result<BTreeSet<String>> {
    let options = [
        "--locked",
        "--edges",
        "normal,build",
        "--prefix",
        "none",
        "--target",
        "x86_64-unknown-linux-gnu",
    ];
    let text = shell::output(
        shell::cargo().args(["tree", "--package", package]).args(options).args(flags),
    )?;
    Ok(text.lines().skip(1).filter_map(|line| line.split(' ').next()).map(str::to_owned).collect())
}
