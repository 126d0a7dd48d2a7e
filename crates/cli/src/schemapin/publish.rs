//! A publisher's well-known document.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use schemapin::{Fingerprint, PublicKey, WellKnown};

use crate::output::{Status, Stdout, remark};
use crate::{files, input, trust};

/// Print the document to serve at https://DOMAIN/.well-known/schemapin.json
#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
    attestkit schemapin well-known --key publisher.pub --developer 'Example Corp' > schemapin.json")]
pub(crate) struct Publish {
    /// The public key
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// The name that users are shown
    #[arg(long, value_name = "NAME")]
    developer: Option<String>,
}

impl Publish {
    pub(crate) fn run(self) -> Result<Status> {
        let document = WellKnown::new(public_key(&self.key)?);
        let document = self.developer.into_iter().fold(document, WellKnown::with_developer_name);
        Stdout::print_json(document)
    }
}

/// Publish a new key in a well-known document, and revoke the old one
#[derive(clap::Args)]
#[command(after_help = "Example:\n  attestkit schemapin rotate schemapin.json --key next.pub")]
pub(crate) struct Rotate {
    /// The document, which is changed in place
    file: PathBuf,
    /// The new public key
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// Do not revoke the old key, so that what it signed still works for those who pinned it
    #[arg(long)]
    keep_old: bool,
}

impl Rotate {
    pub(crate) fn run(self) -> Result<Status> {
        let new = public_key(&self.key)?;
        edit(&self.file, |document| {
            let old = document.public_key().fingerprint();
            ensure!(old != new.fingerprint(), "the document has this key already");
            ensure!(!document.revocations().contains(&new.fingerprint()), "the new key is revoked");
            let fate = if self.keep_old { "is not revoked" } else { "is revoked" };
            remark(format_args!("the key is now {}; {old} {fate}", new.fingerprint()));
            Ok(if self.keep_old { document } else { document.with_revoked(old) }.with_key(new))
        })
    }
}

/// Revoke a key in a well-known document. Clients that see this remember it for good
#[derive(clap::Args)]
#[command(after_help = "Example:\n  attestkit schemapin revoke schemapin.json old.pub")]
pub(crate) struct Revoke {
    /// The document, which is changed in place
    file: PathBuf,
    /// A public key's file, or its fingerprint
    key: String,
}

impl Revoke {
    pub(crate) fn run(self) -> Result<Status> {
        let from_file = |_| public_key(self.key.as_ref()).map(|key| key.fingerprint());
        let key: Fingerprint = self.key.parse().or_else(from_file)?;
        edit(&self.file, |document| {
            if document.public_key().fingerprint() == key {
                remark("warning: that is the current key; nothing verifies until you rotate");
            }
            Ok(document.with_revoked(key))
        })
    }
}

fn public_key(path: &Path) -> Result<PublicKey> {
    trust::publisher(path).map(|document| *document.public_key())
}

fn edit(path: &Path, change: impl FnOnce(WellKnown) -> Result<WellKnown>) -> Result<Status> {
    let document = WellKnown::from_json(input::text(path)?);
    let document = change(document.with_context(|| input::cannot_read(path))?)?;
    match path.canonicalize() {
        Ok(path) => files::replace(&path, format!("{document}\n")).map(|()| Status::Done),
        Err(_) => Stdout::print_json(document),
    }
}
