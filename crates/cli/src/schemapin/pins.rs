//! `attestkit schemapin approve` and `pins`.

use std::io::{self, Write};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use canon::Quoted;
use schemapin_client::{PinStore, Snapshot, Subject};

use crate::output::{Status, Stdout, remark};

#[derive(clap::Args)]
pub(crate) struct State {
    /// The pin store, a SQLite file [default: ~/.attestkit/pins.db]
    #[arg(long, value_name = "DB")]
    state: Option<PathBuf>,
}

impl State {
    /// It is absolute, since a client starts the guard in a folder that the user does not know.
    pub(super) fn path(&self) -> Result<PathBuf> {
        let home = std::env::home_dir().context("there is no home folder: give --state");
        let Some(path) = &self.state else { return Ok(home?.join(".attestkit/pins.db")) };
        ensure!(!path.to_string_lossy().contains("://"), "the pin store is a file, not a URL");
        // No shell expands the arguments in a client's configuration.
        Ok(match path.strip_prefix("~") {
            Ok(rest) => home?.join(rest),
            Err(_) => std::path::absolute(path)?,
        })
    }

    async fn existing(&self) -> Result<PinStore> {
        let path = self.path()?;
        ensure!(path.exists(), "there is no pin store at {}", path.display());
        Ok(PinStore::open(&path).await?)
    }
}

/// Show what a guard holds back, and approve it. A running guard takes it up at once
#[derive(clap::Args)]
#[command(after_help = "Example:\n  attestkit schemapin approve --name files\n\n\
    The exit status is 1 if something that was shown is still held back.")]
pub(crate) struct Approve {
    #[command(flatten)]
    state: State,
    /// The name that the guard was given
    #[arg(long)]
    name: String,
    /// Only this tool; may be repeated
    #[arg(long, value_name = "TOOL")]
    tool: Vec<String>,
    /// Do not ask
    #[arg(long, short)]
    yes: bool,
}

impl Approve {
    pub(crate) async fn run(self) -> Result<Status> {
        let (store, name) = (self.state.existing().await?, Quoted(&self.name));
        let mut changes = store.changes(&self.name).await?;
        if changes.is_empty() {
            let all = store.export().await?;
            let mut ids =
                all.keys.iter().map(|pin| &*pin.id).chain(all.approvals.iter().map(|a| a.id()));
            ensure!(ids.any(|id| id == self.name), "no guard has seen a server named {name}");
        }
        for tool in &self.tool {
            let held = changes.iter().any(|change| change.name() == tool);
            ensure!(held, "the tool {} of {name} is not held back", Quoted(tool));
        }
        changes
            .retain(|change| self.tool.is_empty() || self.tool.iter().any(|t| t == change.name()));
        let mut out = Stdout::new();
        for change in &changes {
            format!("{change}\n").lines().try_for_each(|line| out.line(line))?;
        }
        out.finish()?;

        let (open, refused): (Vec<_>, Vec<_>) = changes.iter().partition(|c| c.refusal().is_none());
        if open.iter().any(|change| change.subject() == Subject::Key) {
            remark("Approving the key also lets through whatever it signs later.");
        }
        if open.is_empty() {
            remark(format_args!("{name} has nothing to approve"));
        } else if self.yes || confirm(&format!("Approve these {} for {name}?", open.len()))? {
            for change in &open {
                store.approve(change).await?;
            }
            remark(format_args!("approved {}", open.len()));
        } else {
            remark("approved nothing");
            return Ok(Status::Refused);
        }
        Ok(if refused.is_empty() { Status::Done } else { Status::Refused })
    }
}

/// Asks on standard error. Only a plain yes agrees.
pub(super) fn confirm(question: &str) -> Result<bool> {
    let _ = write!(io::stderr(), "{} [y/N] ", crate::output::printable(question));
    let answer = io::stdin().lines().next().transpose().context("cannot read the answer")?;
    if answer.is_none() {
        remark("");
    }
    Ok(answer.is_some_and(|text| matches!(&*text.trim().to_lowercase(), "y" | "yes")))
}

#[derive(clap::Subcommand)]
pub(crate) enum Pins {
    /// Show the pinned keys, the approved tools and the revoked keys
    #[command(after_help = "Example:\n  attestkit schemapin pins list --name files")]
    List {
        #[command(flatten)]
        state: State,
        /// Only the pins of this server or tool
        #[arg(long)]
        name: Option<String>,
    },
    /// Forget a server, so that its next use is a first use. Revocations are never forgotten
    #[command(
        after_help = "Example:\n  attestkit schemapin pins remove --name files --tool write_file"
    )]
    Remove {
        #[command(flatten)]
        state: State,
        /// The server, or the name under which a key was pinned
        #[arg(long)]
        name: String,
        /// Forget only the approval of this tool
        #[arg(long)]
        tool: Option<String>,
    },
    /// Print the store as JSON
    #[command(after_help = "Example:\n  attestkit schemapin pins export > pins.json")]
    Export {
        #[command(flatten)]
        state: State,
    },
    /// Add an export, or the store or export of the Python schemapin package
    #[command(
        after_help = "Example:\n  attestkit schemapin pins import ~/.schemapin/pinned_keys.db"
    )]
    Import {
        file: PathBuf,
        #[command(flatten)]
        state: State,
        /// Also take what is pinned differently here
        #[arg(long)]
        replace: bool,
    },
}

impl Pins {
    pub(crate) async fn run(self) -> Result<Status> {
        match self {
            Self::List { state, name } => {
                list(&state.existing().await?.export().await?, name.as_deref())
            }
            Self::Export { state } => Stdout::print_json(state.existing().await?.export().await?),
            Self::Remove { state, name, tool } => {
                let removed = state.existing().await?.remove(&name, tool.as_deref()).await?;
                ensure!(removed, "there is no such pin");
                Ok(Status::Done)
            }
            Self::Import { file, state, replace } => {
                let snapshot = match file.to_str() {
                    Some("-") => Snapshot::from_json(crate::input::text(&file)?),
                    _ => Snapshot::read(&file).await,
                };
                let snapshot = snapshot
                    .with_context(|| format!("imported nothing from {}", file.display()))?;
                let done = PinStore::open(&state.path()?).await?.import(&snapshot, replace).await?;
                snapshot
                    .left_out
                    .iter()
                    .for_each(|text| remark(format_args!("warning: left out {text}")));
                for conflict in &done.conflicts {
                    remark(format_args!(
                        "kept {conflict}, which differs here; --replace takes the file's"
                    ));
                }
                remark(format_args!(
                    "imported {} pins and {} revocations",
                    done.taken,
                    snapshot.revocations.len()
                ));
                Ok(if done.conflicts.is_empty() { Status::Done } else { Status::Refused })
            }
        }
    }
}

fn list(all: &Snapshot, name: Option<&str>) -> Result<Status> {
    let (mut out, wanted) = (Stdout::new(), |id: &str| name.is_none_or(|name| name == id));
    for pin in all.keys.iter().filter(|pin| wanted(&pin.id)) {
        let (id, key) = (Quoted(&pin.id), pin.key.fingerprint());
        let revoked =
            all.revocations.iter().any(|(by, of)| by.host() == pin.domain.host() && *of == key);
        let mark = if revoked { " REVOKED" } else { "" };
        out.line(format_args!("{id} key of {} {key} since {}{mark}", pin.domain, pin.pinned_at))?;
    }
    for approval in all.approvals.iter().filter(|approval| wanted(approval.id())) {
        let tool = Some(approval.name()).filter(|name| !name.is_empty());
        let tool = tool.map(|name| format!(" {}", Quoted(name))).unwrap_or_default();
        out.line(format_args!(
            "{} {}{tool} {}",
            Quoted(approval.id()),
            approval.subject(),
            approval.digest()
        ))?;
    }
    for (domain, key) in all.revocations.iter().filter(|_| name.is_none()) {
        out.line(format_args!("revoked by {domain} {key}"))?;
    }
    out.finish().map(|()| Status::Done)
}
