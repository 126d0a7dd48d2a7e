//! `attestkit schemapin guard`, and the options that say whom to trust.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result};
use schemapin_client::{Domain, PinStore, Resolver, Signatures, Trust};

use super::pins::State;
use crate::output::{Status, remark};
use crate::{input, trust};

/// Wrap a stdio MCP server, and hold back every tool that is new, changed or badly signed
#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
    attestkit schemapin guard --name files --trust-on-first-use -- \\\n    \
    npx -y @modelcontextprotocol/server-filesystem ~/notes\n\n\
    The exit status is the server's, or 0 if the client ended the session.")]
pub(crate) struct Guard {
    #[command(flatten)]
    state: State,
    /// Your name for the server, under which its pins are stored
    #[arg(long)]
    name: String,
    /// Approve what the server shows the very first time, its publisher's key included
    #[arg(long)]
    trust_on_first_use: bool,
    /// Refuse unsigned tools, instead of pinning their digests
    #[arg(long)]
    require_signatures: bool,
    /// Hold back a new or changed tool even if the pinned key signed it
    #[arg(long)]
    review_signed: bool,
    /// Take the tools' signatures from this file
    #[arg(long, value_name = "FILE")]
    signatures: Option<PathBuf>,
    /// Reuse the publisher's revocations for this long, instead of asking before each call
    #[arg(long, value_name = "SECONDS", default_value_t = 0)]
    reuse_discovery: u32,
    /// The server's command
    #[arg(last = true, required = true)]
    server: Vec<OsString>,
    #[command(flatten)]
    publisher: PublisherArgs,
}

impl Guard {
    pub(crate) async fn run(self) -> Result<Status> {
        let (stop, path) = (service::stop_signal()?, self.state.path()?);
        let trust = self.publisher.trust(PinStore::open(&path).await?)?;
        let trust = trust.reuse_for(Duration::from_secs(self.reuse_discovery.into()));
        let (state, name) = (shell_word(&path.to_string_lossy()), shell_word(&self.name));
        let guard = schemapin_client::Guard::new(trust, &self.name)
            .trust_on_first_use(self.trust_on_first_use)
            .require_signatures(self.require_signatures)
            .review_signed(self.review_signed)
            .domain(self.publisher.domain)
            .signatures(self.signatures.as_deref().map(read_signatures).transpose()?)
            .review_hint(format!("attestkit schemapin approve --state {state} --name {name}"))
            .on_notice(|text| remark(format_args!("attestkit: {text}")));
        let client = (tokio::io::stdin(), tokio::io::stdout());
        let status = guard.run(server_command(&self.server)?, client, stop).await?;
        let code = status.map_or(0, |status| status.code().unwrap_or(1));
        Ok(if code == 0 { Status::Done } else { Status::Child(code.try_into().unwrap_or(1)) })
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "The publisher")]
pub(crate) struct PublisherArgs {
    /// Look for the key here [default: the pinned domain, or else the one beside the signature]
    #[arg(long)]
    pub(super) domain: Option<Domain>,
    /// Trust this public key or well-known document alone, with no discovery and no key pin
    #[arg(long, value_name = "FILE", conflicts_with_all = ["offline", "ca_file", "require_discovery"])]
    pub(super) key: Option<PathBuf>,
    /// Use no network, and look in this trust bundle or folder of DOMAIN.json; may be repeated
    #[arg(long, value_name = "PATH")]
    offline: Vec<PathBuf>,
    /// Also trust the certificate authorities in this PEM file
    #[arg(long, value_name = "FILE", conflicts_with = "offline")]
    ca_file: Option<PathBuf>,
    /// Refuse when the publisher cannot be reached, instead of using the pinned key
    #[arg(long)]
    require_discovery: bool,
}

impl PublisherArgs {
    pub(super) fn trust(&self, store: PinStore) -> Result<Trust> {
        for path in &self.offline {
            path.metadata().with_context(|| input::cannot_read(path))?;
        }
        let resolver = match self.offline.is_empty() {
            true => Resolver::https(self.ca_file.as_deref())?,
            false => Resolver::offline(self.offline.clone()),
        };
        let given = self.key.as_deref().map(trust::publisher).transpose()?;
        Ok(given
            .into_iter()
            .fold(Trust::new(store, resolver).strict(self.require_discovery), Trust::only))
    }
}

pub(super) fn read_signatures(path: &Path) -> Result<Signatures> {
    Signatures::from_json(input::text(path)?).with_context(|| input::cannot_read(path))
}

pub(super) fn server_command(words: &[OsString]) -> Result<Command> {
    let (program, arguments) = words.split_first().context("give the server's command after --")?;
    let mut command = Command::new(program);
    command.args(arguments);
    Ok(command)
}

/// Quotes text for a command that the user will paste into a shell.
fn shell_word(text: &str) -> String {
    let plain = |c: char| c.is_ascii_alphanumeric() || "_-./:@".contains(c);
    match !text.is_empty() && text.chars().all(plain) {
        true => text.to_owned(),
        false => format!("'{}'", text.replace('\'', r"'\''")),
    }
}
