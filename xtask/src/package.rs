//! `cargo xtask package`: the crates as they would be published, used from outside the checkout.

use std::fmt::Write;
use std::fs;
use std::path::Path;
use std::process::Command;

use anyhow::{Context, Result, ensure};

use crate::dependencies::{Crate, crates};
use crate::shell;

/// Package every crate, run a program against each library alone, and install the command
#[derive(clap::Args)]
pub(crate) struct Package {}

impl Package {
    pub(crate) fn run(self) -> Result<()> {
        let (crates, scratch) = (crates()?, tempfile::tempdir()?);
        let (outside, target) = (scratch.path(), shell::target_dir());
        // Cargo orders the packages by their dependencies. The builds below are the verification.
        let options =
            ["--workspace", "--exclude", "xtask", "--locked", "--allow-dirty", "--no-verify"];
        shell::run(shell::cargo().arg("package").args(options))?;

        let mut patch = "[patch.crates-io]\n".to_owned();
        for package in &crates {
            unpack(package, outside)?;
            let Crate { name, version, .. } = package;
            writeln!(patch, "{name} = {{ path = \"{name}-{version}\" }}")?;
        }
        // Stands in for the registry: every project below `outside` gets the packaged crates.
        fs::create_dir(outside.join(".cargo"))?;
        fs::write(outside.join(".cargo/config.toml"), patch)?;
        let cargo_in = |folder: &Path| {
            let mut cargo = shell::cargo();
            cargo.current_dir(folder).env("CARGO_TARGET_DIR", &target);
            cargo
        };

        for package in &crates {
            let Crate { name, version, .. } = package;
            let unpacked = outside.join(format!("{name}-{version}"));
            if name == "attestkit" {
                install(
                    cargo_in(&unpacked).args(["install", "--path", "."]),
                    &outside.join("from-package"),
                )?;
            } else {
                let project = example(package, &unpacked, outside)?;
                shell::run(cargo_in(&project).args(["run", "--quiet"]))?;
            }
            println!("{name}: works from its package alone");
        }

        // Git knows only what is committed.
        let url = format!("file://{}", shell::root().display());
        install(
            cargo_in(Path::new("/")).args(["install", "--locked", "--git", &url, "attestkit"]),
            &outside.join("from-git"),
        )?;
        println!("attestkit: installs from a git URL");
        Ok(())
    }
}

fn unpack(package: &Crate, outside: &Path) -> Result<()> {
    let Crate { name, version, description, license, rust_version, keywords, .. } = package;
    let complete = [description, license, rust_version].iter().all(|field| field.is_some());
    ensure!(complete && !keywords.is_empty(), "{name} lacks metadata");
    let archive = shell::target_dir().join(format!("package/{name}-{version}.crate"));
    // Archives have a fixed date, which would let Cargo take changed sources for built ones.
    shell::run(Command::new("tar").arg("-xzmf").arg(archive).current_dir(outside))?;
    for file in ["README.md", "LICENSE-MIT", "LICENSE-APACHE"] {
        let text = shell::read(outside.join(format!("{name}-{version}/{file}")))?;
        ensure!(text.len() > 500, "{name} is packaged without a real {file}");
    }
    Ok(())
}

/// A project whose one dependency is `package`, and whose program is the example in its README.
fn example(package: &Crate, unpacked: &Path, outside: &Path) -> Result<std::path::PathBuf> {
    let Crate { name, version, .. } = package;
    let readme = shell::read(unpacked.join("README.md"))?;
    let block = readme.split("```rust\n").nth(1).and_then(|rest| rest.split("```").next());
    let lines = block.with_context(|| format!("{name} has no example"))?.lines();
    // Rustdoc hides the lines that start with `# `. The features in a `cfg` there are the crate's.
    let lines = lines.map(|line| {
        line.strip_prefix("# ")
            .map_or(line, |hidden| if hidden.starts_with("#[cfg") { "{" } else { hidden })
    });
    let project = outside.join(format!("use-{name}"));
    fs::create_dir_all(project.join("src"))?;
    let body = lines.collect::<Vec<_>>().join("\n");
    fs::write(
        project.join("src/main.rs"),
        format!("fn main() {{\n(|| {{\n{body}\n}})().unwrap();\n}}\n"),
    )?;
    let manifest = format!(
        "[package]\nname = \"use-{name}\"\nedition = \"2024\"\n\n[dependencies]\n{name} = \"={version}\"\n"
    );
    fs::write(project.join("Cargo.toml"), manifest)?;
    Ok(project)
}

/// Installs the command under `root`, and has it verify the samples.
fn install(cargo: &mut Command, root: &Path) -> Result<()> {
    shell::run(cargo.args(["--quiet", "--debug", "--root"]).arg(root))?;
    let mut verify = Command::new(root.join("bin/attestkit"));
    verify.current_dir(shell::root().join("test-vectors/samples"));
    shell::run(verify.args([
        "verify",
        ".",
        "--keyring",
        "keyring.toml",
        "--at",
        "issued",
        "--quiet",
    ]))
}
