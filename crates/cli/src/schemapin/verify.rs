//! Verifying schemas, tools and skills under a key that is discovered and pinned.

use std::io::{self, IsTerminal};
use std::path::PathBuf;

use anyhow::{Context, Result, ensure};
use canon::{Documents, Quoted, Report, Value};
use schemapin::{PublicKey, Revocations, SignedSchema};
use schemapin_client::{Error, Keys, Offer, PinStore, Signatures, SkillFolder, Standing, Tool};

use super::guard::{PublisherArgs, read_signatures};
use super::pins::{State, confirm};
use crate::output::{Status, remark};
use crate::verify::{Acceptance, Format, Outcome, Printer, Refusal, Verdict};
use crate::{input, trust};

/// Verify signed schemas or a tools/list reply under the publisher's pinned key
#[derive(clap::Args)]
#[command(after_help = "Example:\n  attestkit schemapin verify signed.json --domain example.com")]
pub(crate) struct Verify {
    /// Each document is {schema, signature}, a tool, or a tools/list reply
    file: PathBuf,
    /// Take the tools' signatures from this file
    #[arg(long, value_name = "FILE")]
    signatures: Option<PathBuf>,
    #[command(flatten)]
    pinning: Pinning,
}

impl Verify {
    pub(crate) async fn run(self) -> Result<Status> {
        let beside = self.signatures.as_deref().map(read_signatures).transpose()?;
        let (mut checker, mut any) = (Checker::new(&self.pinning).await?, false);
        for document in Documents::new(input::open(&self.file)?) {
            let document = document.with_context(|| input::cannot_read(&self.file))?;
            let json = document.parse().map_err(Error::from);
            let schemas = json.and_then(|json| schemas(json.value(), beside.as_ref()));
            for schema in schemas.unwrap_or_else(|error| vec![Err(error.into())]) {
                let outcome = match schema {
                    Ok((signed, notes)) => {
                        let verify = |key: &PublicKey, revoked: &Revocations| {
                            let verified = signed.verify(key, revoked)?;
                            Ok((*key, verified.report().clone()))
                        };
                        checker.check(verify, notes).await?
                    }
                    Err(refusal) => Err(refusal),
                };
                let verdict = Verdict { format: Some(Format::Schemapin), outcome };
                checker.printer.print(&self.file, document.line(), &verdict)?;
                any = true;
            }
        }
        ensure!(any, "nothing to check: {} holds no schema", self.file.display());
        checker.printer.finish()
    }
}

type Schema = Result<(SignedSchema, Notes), Refusal>;

fn schemas(document: Value<'_>, beside: Option<&Signatures>) -> Result<Vec<Schema>, Error> {
    if document.get("schema").is_some() && document.get("signature").is_some() {
        return Ok(vec![Ok((SignedSchema::from_value(document)?, Notes::default()))]);
    }
    let of_tool = |tool: Tool| {
        let name = format!(" (the tool {})", Quoted(tool.name()));
        let unsigned = || Refusal::new("signature_required", format_args!("it is unsigned{name}"));
        let signed = tool.signed(beside)?.ok_or_else(unsigned)?;
        let mut report = Report::default();
        tool.unsigned_meta()?
            .iter()
            .for_each(|meta| report.add_unsigned_members("_meta.", meta.value(), &[]));
        Ok((
            signed,
            Notes { claimed: tool.claimed_domain(beside).map(str::to_owned), name, report },
        ))
    };
    Ok(Tool::all_in(document)?.into_iter().map(of_tool).collect())
}

/// Verify a folder against its .schemapin.sig, naming the files that differ
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  \
    attestkit schemapin skill verify my-skill/ --key publisher.pub\n  \
    attestkit schemapin skill verify my-skill/ --domain example.com")]
pub(crate) struct VerifySkill {
    folder: PathBuf,
    #[command(flatten)]
    pinning: Pinning,
}

impl VerifySkill {
    pub(crate) async fn run(self) -> Result<Status> {
        let (mut checker, folder) =
            (Checker::new(&self.pinning).await?, SkillFolder::read(&self.folder)?);
        let outcome = match folder.signature() {
            Ok(signed) => {
                let mut notes = Notes {
                    claimed: signed.claimed_domain().map(str::to_owned),
                    ..Notes::default()
                };
                if !folder.uncovered().is_empty() {
                    notes.report.warn("not_covered", folder.uncovered().join("; "));
                }
                let verify = |key: &PublicKey, revoked: &Revocations| {
                    Ok((*key, signed.verify(folder.files(), key, revoked)?.report().clone()))
                };
                checker.check(verify, notes).await?
            }
            Err(_) if !folder.signature_path().exists() => {
                Err(Refusal::new("signature_required", "the folder has no .schemapin.sig"))
            }
            Err(error @ Error::Service(_)) => return Err(error.into()),
            Err(error) => Err(error.into()),
        };
        let verdict = Verdict { format: Some(Format::Schemapin), outcome };
        checker.printer.print(&folder.signature_path(), 1, &verdict)?;
        checker.printer.finish()
    }
}

#[derive(clap::Args)]
struct Pinning {
    #[command(flatten)]
    state: State,
    /// The name under which the key is pinned [default: the --domain]
    #[arg(long, required_unless_present_any = ["domain", "key"])]
    name: Option<String>,
    /// Pin the publisher's key without asking, if none is pinned yet and the signature verifies
    #[arg(long)]
    trust_on_first_use: bool,
    /// Replace the pinned key without asking, if the signature verifies under the publisher's new one
    #[arg(long)]
    accept_new_key: bool,
    /// Make a warning a refusal; an unreachable publisher is one
    #[arg(long)]
    strict: bool,
    /// Print one line of JSON for each result
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    publisher: PublisherArgs,
}

/// What the container of a signature adds to its verdict.
#[derive(Default)]
struct Notes {
    name: String,
    claimed: Option<String>,
    report: Report,
}

struct Checker<'a> {
    options: &'a Pinning,
    printer: Printer,
    source: Source,
    /// The user is asked once.
    declined: bool,
}

enum Source {
    Given(Box<schemapin::WellKnown>),
    Pinned(Box<schemapin_client::Trust>, PinStore),
}

type Signed = Result<(PublicKey, Report), schemapin::Error>;

impl<'a> Checker<'a> {
    async fn new(options: &'a Pinning) -> Result<Self> {
        let source = match &options.publisher.key {
            Some(path) => Source::Given(trust::publisher(path)?.into()),
            None => {
                let store = PinStore::open(&options.state.path()?).await?;
                // One answer from the publisher serves the documents of one run.
                let trust = options.publisher.trust(store.clone())?;
                Source::Pinned(trust.reuse_for(std::time::Duration::from_secs(60)).into(), store)
            }
        };
        Ok(Self { options, printer: Printer::new(options.json, false), source, declined: false })
    }

    async fn check(
        &mut self,
        verify: impl Fn(&PublicKey, &Revocations) -> Signed,
        mut notes: Notes,
    ) -> Result<Outcome> {
        let signed = match self.signer(verify, &mut notes).await {
            Err(error @ Error::Service(_)) => return Err(error.into()),
            signed => signed.unwrap_or_else(|error| Err(error.into())),
        };
        let named =
            |refusal: Refusal| Refusal { detail: refusal.detail.clone() + &notes.name, ..refusal };
        Ok(signed.map_err(named).and_then(|(key, mut report)| {
            notes.report.unsigned_fields().iter().for_each(|name| report.add_unsigned(name));
            notes
                .report
                .warnings()
                .iter()
                .for_each(|warning| report.warn(warning.code(), warning.detail()));
            let signer = format!("P-256 {}{}", key.fingerprint(), notes.name);
            Acceptance::new(signer, &report).strictly(self.options.strict)
        }))
    }

    async fn signer(
        &mut self,
        verify: impl Fn(&PublicKey, &Revocations) -> Signed,
        notes: &mut Notes,
    ) -> Result<Result<(PublicKey, Report), Refusal>, Error> {
        let (trust, store) = match &self.source {
            Source::Given(given) => {
                return Ok(Ok(verify(given.public_key(), given.revocations())?));
            }
            Source::Pinned(trust, store) => (trust, store),
        };
        let domain = self.options.publisher.domain.as_ref();
        let name = self.options.name.as_deref().or(domain.map(|domain| domain.as_str()));
        let keys: Keys =
            trust.keys(name.unwrap_or_default(), domain, notes.claimed.as_deref()).await?;
        let offer = match keys.check(&verify)? {
            Standing::NeedsConsent(offer) => offer,
            Standing::Trusted(signed) => {
                keys.notice()
                    .into_iter()
                    .for_each(|notice| notes.report.warn(notice.code(), notice.detail()));
                return Ok(Ok(signed));
            }
        };
        let (pin, question) = (offer.pin(), question(&offer));
        let (agreed, flag) = match offer.replaces() {
            None => (self.options.trust_on_first_use, "--trust-on-first-use"),
            Some(_) => (self.options.accept_new_key, "--accept-new-key"),
        };
        let can_ask = io::stdin().is_terminal() && !self.declined;
        let agreed =
            agreed || (can_ask && confirm(&format!("{question}. Pin it?")).unwrap_or(false));
        if !agreed {
            self.declined = true;
            return Ok(Err(Refusal::new(
                offer.reason(),
                format_args!("{question}; agree with {flag}"),
            )));
        }
        store.accept(&offer).await?;
        remark(format_args!("pinned {} for {}", pin.key.fingerprint(), Quoted(&pin.id)));
        Ok(Ok(verify(&pin.key, &Revocations::new())?))
    }
}

fn question(offer: &Offer) -> String {
    let (pin, key) = (offer.pin(), offer.pin().key.fingerprint());
    let calling =
        pin.developer_name.as_deref().map(|name| format!(", which calls itself {},", Quoted(name)));
    let state = offer
        .replaces()
        .map_or("is not pinned yet".into(), |old| format!("is not the pinned {old}"));
    format!("{}{} signed with {key}, which {state}", pin.domain, calling.unwrap_or_default())
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self::new(error.reason(), error)
    }
}
