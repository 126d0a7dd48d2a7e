//! Running other programs.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};

/// The root of the checkout.
pub(crate) fn root() -> PathBuf {
    // Cargo sets this at run time too, which holds when checkouts share a build folder.
    let xtask = std::env::var_os("CARGO_MANIFEST_DIR").unwrap_or(env!("CARGO_MANIFEST_DIR").into());
    Path::new(&xtask).parent().map(Path::to_owned).unwrap_or_default()
}

pub(crate) fn target_dir() -> PathBuf {
    root().join(std::env::var_os("CARGO_TARGET_DIR").unwrap_or("target".into()))
}

pub(crate) fn cargo() -> Command {
    let mut cargo = Command::new(std::env::var_os("CARGO").unwrap_or("cargo".into()));
    forget_package(&mut cargo).current_dir(root());
    cargo
}

/// `cargo run` describes xtask in these, and build scripts that watch them would run again.
pub(crate) fn forget_package(command: &mut Command) -> &mut Command {
    for (name, _) in std::env::vars_os() {
        let is = |prefix: &str| name.as_encoded_bytes().starts_with(prefix.as_bytes());
        if is("CARGO_PKG_") || is("CARGO_MANIFEST_") {
            command.env_remove(name);
        }
    }
    command
}

pub(crate) const PYTEST: [&str; 6] =
    ["-m", "pytest", "--quiet", "-p", "no:cacheprovider", "--tb=short"];
pub(crate) const NPM_QUIET: [&str; 4] = ["--silent", "--no-audit", "--no-fund", "--ignore-scripts"];

/// Builds the command, and returns its path.
pub(crate) fn attestkit(release: bool) -> Result<PathBuf> {
    // For a debug build, the whole workspace's features reuse what `cargo test` has compiled.
    let options = if release {
        ["--release", "--package=attestkit"]
    } else {
        ["--workspace", "--bin=attestkit"]
    };
    run(cargo().args(["build", "--quiet"]).args(options))?;
    Ok(target_dir().join(if release { "release" } else { "debug" }).join("attestkit"))
}

/// Builds the programs that use published crates, and returns their folder.
pub(crate) fn rust_peers() -> Result<PathBuf> {
    let target = target_dir().join("peers/rust");
    let build = ["build", "--quiet", "--locked", "--manifest-path", "xtask/peers/rust/Cargo.toml"];
    run(cargo().args(build).arg("--target-dir").arg(&target))?;
    Ok(target.join("debug"))
}

pub(crate) fn run(command: &mut Command) -> Result<()> {
    let status = command.status().with_context(|| format!("cannot start {command:?}"))?;
    ensure!(status.success(), "{command:?} failed");
    Ok(())
}

pub(crate) fn output(command: &mut Command) -> Result<String> {
    let output = command.stderr(Stdio::inherit()).output();
    let output = output.with_context(|| format!("cannot start {command:?}"))?;
    ensure!(output.status.success(), "{command:?} failed");
    Ok(String::from_utf8(output.stdout)?)
}

pub(crate) fn read(path: impl AsRef<Path>) -> Result<String> {
    std::fs::read_to_string(&path)
        .with_context(|| format!("cannot read {}", path.as_ref().display()))
}

/// The interpreter of a virtual environment under `target/` that holds `packages`. Those after a
/// `--no-deps` are installed without their dependencies.
pub(crate) fn python_with(name: &str, packages: &[&str]) -> Result<PathBuf> {
    let folder = target_dir().join("peers").join(name);
    let python = folder.join("bin/python");
    install_once(&folder, &packages.join(" "), || {
        run(Command::new("python3").args(["-m", "venv", "--clear"]).arg(&folder))?;
        let (whole, alone) =
            packages.split_at(packages.iter().take_while(|&&p| p != "--no-deps").count());
        let install = |group| {
            run(Command::new(&python).args(["-m", "pip", "install", "--quiet"]).args(group))
        };
        [whole, alone].into_iter().filter(|group| !group.is_empty()).try_for_each(install)
    })?;
    Ok(python)
}

/// A folder under `target/` whose `node_modules` holds `packages`.
pub(crate) fn node_with(name: &str, packages: &[&str]) -> Result<PathBuf> {
    let folder = target_dir().join("peers").join(name);
    install_once(&folder, &packages.join(" "), || {
        run(Command::new("npm")
            .arg("install")
            .args(NPM_QUIET)
            .arg("--prefix")
            .arg(&folder)
            .args(packages))
    })?;
    Ok(folder)
}

fn install_once(folder: &Path, what: &str, install: impl FnOnce() -> Result<()>) -> Result<()> {
    let stamp = folder.join(".installed");
    if read(&stamp).ok().as_deref() != Some(what) {
        eprintln!("installing {what}");
        std::fs::create_dir_all(folder)?;
        install()?;
        std::fs::write(stamp, what)?;
    }
    Ok(())
}

/// Checks that the part of a page between its `<!-- name -->` and `<!-- /name -->` marks is `text`,
/// or with `write` makes it so.
pub(crate) fn sync_docs(page: &str, name: &str, text: &str, write: bool) -> Result<()> {
    let (path, open, close) =
        (root().join(page), format!("<!-- {name} -->\n"), format!("<!-- /{name} -->"));
    let old = read(&path)?;
    let parts =
        old.split_once(&open).and_then(|(before, rest)| Some((before, rest.split_once(&close)?.1)));
    let (before, after) = parts.with_context(|| format!("{page} has no marks for {name}"))?;
    let new = [before, &open, text, &close, after].concat();
    if write {
        return Ok(std::fs::write(path, new)?);
    }
    ensure!(new == old, "{page} does not show this result; if the change is right, use --write");
    Ok(())
}
