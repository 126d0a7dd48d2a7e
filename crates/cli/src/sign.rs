//! Each protocol's `sign`.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use canon::{Documents, Value};
use invoance_statement::{Envelope, Issuance, Record};
use schemapin::{SignedSchema, Target};
use uuid::Uuid;
use vin_receipt::{Exchange, Terms};

use crate::clock::SigningTime;
use crate::input;
use crate::key_files::{self, Passphrase, PrivateKey};
use crate::output::{Status, Stdout, remark};

/// Sign a tool schema, giving {schema, signature}
#[derive(clap::Args)]
#[command(after_help = "Example:\n  attestkit schemapin sign tool.json --key publisher.key")]
pub(crate) struct Schemapin {
    /// A schema, or several as JSON Lines or an array
    file: PathBuf,
    #[command(flatten)]
    key: PrivateKey,
    /// Whose verifier to sign for; python also suits JavaScript and Rust
    #[arg(long = "for", value_name = "LANGUAGE", default_value = "python")]
    target: Language,
    /// Print the signature alone
    #[arg(long)]
    detached: bool,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Language {
    Python,
    Go,
    #[value(name = "go1.21")]
    Go121,
}

impl Schemapin {
    pub(crate) fn run(self) -> Result<Status> {
        let key = self.key.p256()?;
        let target = match self.target {
            Language::Python => Target::Python,
            Language::Go => Target::Go,
            Language::Go121 => Target::Go121,
        };
        sign_each(&self.file, |schema| {
            let signed =
                SignedSchema::sign(schema, &key, target).map_err(|e| refuse(e.reason(), e))?;
            for dialect in target.incompatible_dialects(schema) {
                remark(format_args!(
                    "warning: the upstream verifier that writes {dialect} JSON spells this schema \
                     differently, and will refuse the signature"
                ));
            }
            Ok(if self.detached { signed.signature().to_owned() } else { signed.to_string() })
        })
    }
}

/// Sign {request, output}, giving {request, output, receipt}
#[derive(clap::Args)]
#[command(after_help = "Example:\n  attestkit vin sign exchange.json --key node.key")]
pub(crate) struct Vin {
    /// One or more of {request, output}; `attestation` and `payment` beside them are signed too
    file: PathBuf,
    #[command(flatten)]
    key: PrivateKey,
    /// How long the receipt is valid
    #[arg(long, value_name = "SECONDS", default_value_t = 600)]
    lifetime: u32,
    #[command(flatten)]
    time: SigningTime,
}

impl Vin {
    pub(crate) fn run(self) -> Result<Status> {
        let key = self.key.ed25519()?;
        sign_each(&self.file, |document| {
            let terms = Terms::new(self.time.get(), keys::random()?).lifetime(self.lifetime);
            let signed = Exchange::sign_value(document, &terms, &key);
            Ok(signed.map_err(|e| refuse(e.reason(), e))?.to_string())
        })
    }
}

/// Sign a score that was computed elsewhere
#[derive(clap::Args)]
#[command(after_help = "Example:\n  attestkit posw sign score.json --key orchestrator.key")]
pub(crate) struct Posw {
    /// One or more scores; `orchestrator_pubkey` and `sig` are filled in
    file: PathBuf,
    #[command(flatten)]
    key: PrivateKey,
}

impl Posw {
    pub(crate) fn run(self) -> Result<Status> {
        let key = self.key.ed25519()?;
        sign_each(&self.file, |score| {
            Ok(posw::Score::sign_value(score, &key).map_err(|e| refuse(e.reason(), e))?.to_string())
        })
    }
}

/// Sign a request envelope, giving the stored record
#[derive(clap::Args)]
#[command(
    after_help = "Example:\n  attestkit invoance sign request.json --key tenant.key \\\n    \
                        --tenant 5b0c7a52-9d1e-4f63-8a77-0c2f6e4b9d10"
)]
pub(crate) struct Invoance {
    /// One or more request envelopes
    file: PathBuf,
    #[command(flatten)]
    key: PrivateKey,
    /// The tenant's id
    #[arg(long, value_name = "UUID", value_parser = uuid)]
    tenant: Uuid,
    /// Print {record, request}, with which `verify` checks the content too
    #[arg(long)]
    with_request: bool,
    #[command(flatten)]
    time: SigningTime,
}

impl Invoance {
    pub(crate) fn run(self) -> Result<Status> {
        let key = self.key.ed25519()?;
        sign_each(&self.file, |request| {
            let now = self.time.get();
            let millis = u64::try_from(now.unix()).unwrap_or(0) * 1000;
            let id =
                uuid::Builder::from_unix_timestamp_millis(millis, &keys::random()?).into_uuid();
            let record = Envelope::from_value(request)
                .and_then(|envelope| {
                    Record::sign(&envelope, &Issuance::new(id, self.tenant, now), &key)
                })
                .map_err(|e| refuse(e.reason(), e))?;
            Ok(match self.with_request {
                true => format!(r#"{{"record":{record},"request":{request}}}"#),
                false => record.to_string(),
            })
        })
    }
}

fn uuid(text: &str) -> Result<Uuid, String> {
    Uuid::try_parse(text).map_err(|_| "expected a UUID".to_owned())
}

/// Sign the fields of a run, giving the receipt
#[derive(clap::Args)]
#[command(after_help = "Example:\n  attestkit vaos sign run.json --secret-file issuer.key")]
pub(crate) struct Vaos {
    /// One or more receipts without their signature
    file: PathBuf,
    /// Holds the HMAC secret; one final line end is not part of it
    #[arg(long, value_name = "FILE", required_unless_present = "key", conflicts_with = "key")]
    secret_file: Option<PathBuf>,
    /// Sign with this Ed25519 key instead (v2=, a draft)
    #[arg(long, value_name = "FILE")]
    key: Option<PathBuf>,
    #[command(flatten)]
    passphrase: Passphrase,
    /// Echo the signed text in `canonical`
    #[arg(long)]
    canonical: bool,
}

impl Vaos {
    pub(crate) fn run(self) -> Result<Status> {
        type Seal = Box<dyn Fn(vaos::Run) -> Result<vaos::Receipt, vaos::Error>>;
        let seal: Seal = if let Some(path) = &self.key {
            let key = self.passphrase.load(path, keys::SigningKey::from_file)?;
            Box::new(move |run| run.sign_ed25519(&key))
        } else {
            let secret = key_files::hmac_secret(&self.secret_file.unwrap_or_default())?;
            Box::new(move |run| run.sign(&secret))
        };
        sign_each(&self.file, |run| {
            let mut receipt = vaos::Run::from_value(run).and_then(&seal);
            if self.canonical {
                receipt = receipt.and_then(|receipt| receipt.with_canonical());
            }
            Ok(receipt.map_err(|e| refuse(e.reason(), e))?.to_string())
        })
    }
}

/// Prints a line for each document of a file. A refused document is reported and the rest go on;
/// any other error ends the command.
fn sign_each(path: &Path, sign: impl Fn(Value<'_>) -> Result<String>) -> Result<Status> {
    let (mut out, mut status, mut any) = (Stdout::new(), Status::Done, false);
    for document in Documents::new(input::open(path)?) {
        let document = document.with_context(|| input::cannot_read(path))?;
        let json = document.parse().map_err(|e| refuse(e.reason_or("parse_error"), e));
        match json.and_then(|json| sign(json.value())) {
            Ok(signed) => out.json_line(signed)?,
            Err(error) => {
                let Refusal(refusal) = error.downcast()?;
                remark(format_args!("{}:{}: {refusal}", path.display(), document.line()));
                status = Status::Refused;
            }
        }
        any = true;
    }
    ensure!(any, "{} holds nothing to sign", path.display());
    out.finish().map(|()| status)
}

fn refuse(reason: &str, cause: impl Display) -> anyhow::Error {
    anyhow::Error::msg(Refusal(format!("{reason}: {cause}")))
}

#[derive(Debug)]
struct Refusal(String);

impl Display for Refusal {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}
