//! `attestkit posw run` and `recompute`.

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use canon::{Documents, Value};
use keys::{PublicKey, SigningKey};
use posw_orchestrator::{Error, Node, Orchestrator, Report};

use super::vin::endpoint;
use crate::files::Draft;
use crate::input;
use crate::key_files::{self, Passphrase};
use crate::output::{Status, Stdout, remark};
use crate::trust::{KeyArgs, Trust};
use crate::verify::Format;

/// Give fresh tasks to VIN nodes, verify their receipts, and print the signed score
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
    attestkit posw run --node http://127.0.0.1:3402\n  \
    attestkit posw run --key orchestrator.key --nodes nodes.json --evidence round.jsonl")]
pub(crate) struct Run {
    /// Signs the score [default: a key made for this run alone]
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    #[command(flatten)]
    passphrase: Passphrase,
    /// A JSON array or JSON Lines of {url, node_pubkey}, each perhaps with a token_file
    #[arg(long, value_name = "FILE", required_unless_present = "node", conflicts_with = "node")]
    nodes: Option<PathBuf>,
    /// One node
    #[arg(long, value_name = "URL")]
    node: Option<String>,
    /// That node's public key, or its file [default: what its /health says]
    #[arg(long, value_name = "KEY", conflicts_with = "nodes", allow_hyphen_values = true)]
    node_key: Option<String>,
    /// Holds that node's bearer token
    #[arg(long, value_name = "FILE", conflicts_with = "nodes")]
    token_file: Option<PathBuf>,
    /// Tasks for each node
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..=1000))]
    tasks: u16,
    /// How long the round may take
    #[arg(long, value_name = "SECONDS", default_value_t = 60, value_parser = clap::value_parser!(u32).range(1..=86_400))]
    deadline: u32,
    /// Requests at once
    #[arg(long, value_name = "N", default_value = "256")]
    concurrency: std::num::NonZeroUsize,
    /// Save what every node sent, from which anyone can recompute the score
    #[arg(long, value_name = "FILE")]
    evidence: Option<PathBuf>,
    /// Also trust the certificate authorities in this PEM file
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
}

impl Run {
    pub(crate) async fn run(self) -> Result<Status> {
        let key = match &self.key {
            Some(path) => self.passphrase.load(path, SigningKey::from_file)?,
            None => SigningKey::generate()
                .inspect(|_| remark("warning: without --key, nobody can trust this score"))?,
        };
        let orchestrator = Orchestrator::new(key).tasks(self.tasks.into()).deadline(self.deadline);
        let orchestrator =
            orchestrator.concurrency(self.concurrency.get()).ca_file(self.ca_file.as_deref())?;
        let nodes = match &self.nodes {
            Some(path) => read_nodes(path)
                .with_context(|| format!("cannot use the nodes in {}", path.display()))?,
            None => vec![self.one_node(&orchestrator).await?],
        };
        let draft = self.evidence.as_deref().map(|path| Draft::new(path, 0o644)).transpose()?;
        let evidence: Box<dyn Write + Send> = match &draft {
            Some(draft) => Box::new(BufWriter::new(draft.file().try_clone()?)),
            None => Box::new(std::io::sink()),
        };
        let report = orchestrator.run(&nodes, evidence).await?;
        draft.map_or(Ok(()), |draft| draft.finish(true))?;
        if report.nodes.len() < nodes.len() {
            remark(format_args!(
                "entries left out because their key is listed before: {}",
                nodes.len() - report.nodes.len()
            ));
        }
        print(&report)
    }

    async fn one_node(&self, orchestrator: &Orchestrator) -> Result<Node> {
        let endpoint = endpoint(self.node.as_deref().unwrap_or_default(), self.token_file.as_ref())
            .context("--node")?;
        let Some(given) = &self.node_key else {
            remark("warning: without --node-key, the node names its own key");
            return Ok(orchestrator.introduce(endpoint).await?);
        };
        let path = Path::new(given);
        let key = if path.exists() {
            PublicKey::decode(key_files::key_bytes(path)?.expose())
        } else {
            given.parse()
        };
        Ok(Node::new(endpoint, key.context("--node-key is neither a public key nor its file")?))
    }
}

/// Each token goes to its own node alone, since any node could use it on the others.
fn read_nodes(path: &Path) -> Result<Vec<Node>> {
    let mut nodes = Vec::new();
    for document in Documents::new(input::open(path)?) {
        let json = document?.parse()?;
        let mut node = Node::from_value(json.value())?;
        if let Some(file) = json.value().optional("token_file").map(Value::string).transpose()? {
            node = node.with_bearer(
                key_files::secret_bytes(&path.with_file_name("").join(file))?.expose().trim_ascii(),
            )?;
        }
        nodes.push(node);
    }
    ensure!(!nodes.is_empty(), "there are none");
    Ok(nodes)
}

/// Verify every receipt of a saved round again, offline, and check that they give its score
#[derive(clap::Args)]
#[command(after_help = "Example:\n  attestkit posw recompute round.jsonl --key orchestrator.pub")]
pub(crate) struct Recompute {
    /// What `posw run --evidence` saved
    file: PathBuf,
    #[command(flatten)]
    keys: KeyArgs,
}

impl Recompute {
    pub(crate) fn run(self) -> Result<Status> {
        let trust = Trust::load(&self.keys)?;
        match posw_orchestrator::recompute(input::open(&self.file)?, trust.ed25519(Format::Posw)) {
            Ok(report) => print(&report),
            Err(Error::Service(error)) => {
                Err(error).with_context(|| input::cannot_read(&self.file))
            }
            Err(error) => {
                remark(format_args!("{}: {error}", error.reason()));
                Ok(Status::Refused)
            }
        }
    }
}

fn print(report: &Report) -> Result<Status> {
    let width = report.nodes.iter().map(|node| node.url.len()).max().unwrap_or(0).min(60);
    remark(format_args!("{:width$}  KEY       VALID    MEDIAN  FAULTS", "NODE"));
    for node in &report.nodes {
        let median = node.latencies.get(node.latencies.len().saturating_sub(1) / 2);
        let median = median.map_or("-".into(), |time| format!("{} ms", time.as_millis()));
        let valid = format!("{}/{}", node.valid, node.valid + node.faults.values().sum::<usize>());
        let faults: Vec<_> =
            node.faults.iter().map(|(name, count)| format!("{count} {name}")).collect();
        let line = format!(
            "{:width$}  {:.8}  {valid:>5}  {median:>8}  {}",
            node.url,
            node.key,
            faults.join(", ")
        );
        remark(line.trim_end());
    }
    Stdout::print_json(&report.score)
}
