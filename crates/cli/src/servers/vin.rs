//! `attestkit vin serve`.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};
use clap::value_parser;
use service::client::Endpoint;
use service::server::Limits;
use vin_node::{Backend, Node, Paywall, Policies, Token};

use super::ServerArgs;
use crate::input;
use crate::key_files::{PrivateKey, secret_bytes};
use crate::output::Status;
use crate::trust::{KeyArgs, Trust};
use crate::verify::Format;

/// Serve a model through the VIN API, with a signed receipt for each answer
#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("price_of").args(["free", "pay_to"]).required(true))]
#[command(after_help = "Example:\n  \
    attestkit vin serve --key node.key --db node.db --listen 3402 \\\n    \
    --llm-url http://127.0.0.1:11434/v1 --model llama3.2 --free")]
pub(crate) struct Serve {
    #[command(flatten)]
    key: PrivateKey,
    /// A SQLite file, or a postgres:// URL for several replicas
    #[arg(long)]
    db: String,
    /// The base of an OpenAI-compatible API, ending in /v1
    #[arg(long, value_name = "URL")]
    llm_url: String,
    /// The model, as that API names it
    #[arg(long, value_name = "NAME")]
    model: String,
    /// Holds the API's key
    #[arg(long, value_name = "FILE")]
    llm_key_file: Option<PathBuf>,
    /// How long the model may take
    #[arg(long, value_name = "SECONDS", default_value_t = 120, value_parser = value_parser!(u64).range(1..=3600))]
    llm_timeout: u64,
    /// Let requests name this provider, beside openai-compatible and local; may be repeated
    #[arg(long, value_name = "NAME")]
    provider: Vec<String>,
    /// The most tokens that one answer may have
    #[arg(long, value_name = "N", default_value_t = 1024, value_parser = value_parser!(u32).range(1..))]
    max_tokens: u32,
    /// Also trust the certificate authorities in this PEM file
    #[arg(long, value_name = "FILE")]
    ca_file: Option<PathBuf>,
    /// Add the policies of this TOML file
    #[arg(long, value_name = "FILE")]
    policies: Option<PathBuf>,
    /// How long a receipt is valid
    #[arg(long, value_name = "SECONDS", default_value_t = 600, value_parser = value_parser!(u32).range(1..=86_400))]
    lifetime: u32,
    /// Append an invisible manifest to each answer's `text`
    #[arg(long)]
    manifest: bool,
    /// Have /v1/verify accept another node's public key too; may be repeated
    #[arg(long, value_name = "FILE")]
    trust_key: Vec<PathBuf>,
    /// Attest with a quote from the dstack guest agent at this socket
    #[cfg(unix)]
    #[arg(long, value_name = "SOCKET", num_args = 0..=1, default_missing_value = "/var/run/dstack.sock")]
    dstack: Option<PathBuf>,
    #[command(flatten)]
    payment: PaymentArgs,
    #[command(flatten)]
    server: ServerArgs,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Payment")]
struct PaymentArgs {
    /// Answer for free
    #[arg(long)]
    free: bool,
    /// Charge with x402, to this address
    #[arg(long, value_name = "ADDRESS", requires_all = ["price", "network", "facilitator"])]
    pay_to: Option<String>,
    /// The price of an answer in whole tokens, such as 0.001
    #[arg(long, conflicts_with = "free")]
    price: Option<String>,
    /// base, base-sepolia, or eip155:N with --asset
    #[arg(long, conflicts_with = "free")]
    network: Option<String>,
    /// The x402 facilitator, whose word that a payment settled is final
    #[arg(long, value_name = "URL", conflicts_with = "free")]
    facilitator: Option<String>,
    /// Holds a bearer token for the facilitator
    #[arg(long, value_name = "FILE", conflicts_with = "free")]
    facilitator_key_file: Option<PathBuf>,
    /// How long the facilitator may take
    #[arg(long, value_name = "SECONDS", default_value_t = 60, value_parser = value_parser!(u64).range(1..=60))]
    facilitator_timeout: u64,
    /// An EIP-3009 token other than USDC: its address, EIP-712 name and version, and decimals
    #[arg(long, num_args = 4, value_names = ["ADDRESS", "NAME", "VERSION", "DECIMALS"], conflicts_with = "free")]
    asset: Vec<String>,
    /// Holds a bearer token whose sender does not pay, such as an orchestrator; may be repeated
    #[arg(long, value_name = "FILE", conflicts_with = "free")]
    exempt_token_file: Vec<PathBuf>,
    /// The node's address as clients see it, if it is behind a proxy
    #[arg(long, value_name = "URL", conflicts_with = "free")]
    public_url: Option<String>,
}

impl Serve {
    pub(crate) async fn run(self) -> Result<Status> {
        let (key, ca_file) = (self.key.ed25519()?, self.ca_file.as_deref());
        let api = endpoint(&self.llm_url, self.llm_key_file.as_ref()).context("--llm-url")?;
        let backend = self.provider.iter().fold(Backend::new(&api, &self.model), Backend::provider);
        let backend =
            backend.max_tokens(self.max_tokens).timeout(Duration::from_secs(self.llm_timeout));
        let trust = Trust::load(&KeyArgs { key: self.trust_key, keyring: Vec::new() })?;
        let mut node = Node::new(key.clone(), backend.ca_file(ca_file)?)
            .lifetime(self.lifetime)
            .manifest(self.manifest)
            .trusted(trust.ed25519(Format::Vin).clone())
            .limits(self.server.limits(Limits::new())?);
        if let Some(path) = &self.policies {
            let policies = input::utf8(path).and_then(|text| Ok(Policies::from_toml(&text)?));
            node = node.policies(
                policies
                    .with_context(|| format!("cannot use the policies in {}", path.display()))?,
            );
        }
        if let Some(paywall) = self.payment.paywall()? {
            node = self
                .payment
                .public_url
                .iter()
                .fold(node, Node::public_url)
                .paywall(paywall.ca_file(ca_file)?);
        }
        #[cfg(unix)]
        if let Some(socket) = &self.dstack {
            node = node
                .attestation(vin_node::Attestation::from_dstack(socket, &key.public_key()).await?);
        }
        self.server.serve("3402", node.router(&self.db).await?).await
    }
}

impl PaymentArgs {
    fn paywall(&self) -> Result<Option<Paywall>> {
        let (Some(pay_to), Some(price), Some(network), Some(facilitator)) =
            (&self.pay_to, &self.price, &self.network, &self.facilitator)
        else {
            return Ok(None);
        };
        let (token, decimals) = match &self.asset[..] {
            [] => (Token::usdc(network)?, 6),
            [address, name, version, decimals] => (
                Token::new(network, address, name, version)?,
                decimals.parse::<u8>().context("DECIMALS")?,
            ),
            _ => anyhow::bail!("give --asset once"),
        };
        let amount = smallest_units(price, decimals.into());
        let amount = amount.with_context(|| {
            format!("--price is a number with up to {decimals} decimals, such as 0.01")
        })?;
        let facilitator =
            endpoint(facilitator, self.facilitator_key_file.as_ref()).context("--facilitator")?;
        let paywall = Paywall::new(facilitator, token, pay_to, amount)?
            .timeout(Duration::from_secs(self.facilitator_timeout));
        let exempt = |paywall: Paywall, path: &PathBuf| {
            Ok(paywall.exempt(secret_bytes(path)?.expose().trim_ascii())?)
        };
        self.exempt_token_file.iter().try_fold(paywall, exempt).map(Some)
    }
}

pub(super) fn endpoint(url: &str, token_file: Option<&PathBuf>) -> Result<Endpoint> {
    let with_token = |endpoint: Endpoint, path: &PathBuf| {
        Ok(endpoint.with_bearer(secret_bytes(path)?.expose().trim_ascii())?)
    };
    token_file.into_iter().try_fold(Endpoint::new(url)?, with_token)
}

/// Exact, since a float would round a price.
fn smallest_units(price: &str, decimals: usize) -> Option<u128> {
    let (whole, fraction) = price.split_once('.').unwrap_or((price, ""));
    let digits = format!("{whole}{fraction:0<decimals$}");
    digits
        .parse()
        .ok()
        .filter(|_| fraction.len() <= decimals && digits.bytes().all(|byte| byte.is_ascii_digit()))
}

#[test]
fn a_price_is_read_exactly() {
    let read = ["0.001", "12", ".5", "0.0000001", "1,5", "-1", "1e3"]
        .map(|price| smallest_units(price, 6));
    assert_eq!(read, [Some(1000), Some(12_000_000), Some(500_000), None, None, None, None]);
}
