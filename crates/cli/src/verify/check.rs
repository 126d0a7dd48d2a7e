//! Hands each document to its format's crate, with the user's keys and options.

use std::path::Path;

use anyhow::{Context, Result, ensure};
use canon::{Document, Json, Kind, Timestamp, Value};
use schemapin::{Revocations, SignedSchema};
use vectorpin::{Pin, Record};
use vectorpin_audit::Embedding;
use vin_receipt::AttestationCheck;

use super::explain::{Budget, Explainer};
use super::nonces::SeenNonces;
use super::{
    Acceptance, At, Format, Outcome, Refusal, Verdict, Verify, is_bare_pin, is_trace_proof,
};
use crate::trust::Trust;
use crate::{clock, input};

pub(super) struct Checker<'a> {
    options: &'a Verify,
    pub(super) trust: Trust,
    source: Option<String>,
    vector: Option<Embedding>,
    signature: Option<String>,
    nonces: SeenNonces,
    attestation: Option<Box<dyn AttestationCheck>>,
    #[cfg(feature = "servers")]
    endpoint: Option<super::remote::Endpoint>,
    pub(super) budget: Budget,
}

/// What a check takes beside the document.
#[derive(Clone, Copy)]
pub(super) struct Attempt<'a> {
    pub(super) source: Option<&'a str>,
    pub(super) signature: Option<&'a str>,
    /// A check that only looks for the cause of a refusal must record nothing.
    pub(super) records: bool,
}

impl<'a> Checker<'a> {
    pub(super) fn new(options: &'a Verify) -> Result<Self> {
        let mut trust = Trust::load(&options.keys)?;
        options.secret_file.iter().try_for_each(|path| trust.add_secret_file(path))?;
        if options.trust_embedded_key {
            trust.accept_embedded_keys();
        }
        let signature = options.signature.as_deref().map(input::text).transpose()?;
        Ok(Self {
            options,
            trust,
            source: options.source.as_deref().map(read_source).transpose()?,
            vector: options.vector.as_deref().map(read_vector).transpose()?,
            signature: signature.map(|text| String::from_utf8_lossy(&text).into_owned()),
            nonces: SeenNonces::default(),
            #[cfg(feature = "dcap")]
            attestation: options.quote.open()?,
            #[cfg(not(feature = "dcap"))]
            attestation: None,
            #[cfg(feature = "servers")]
            endpoint: options.endpoint.open()?,
            budget: Budget::default(),
        })
    }

    /// Fails only if the options do not fit the document: passing it would suggest they were checked.
    pub(super) fn check(&self, document: &Document) -> Result<Verdict> {
        let chosen = self.options.format.or(self.signature.as_ref().map(|_| Format::Schemapin));
        let json = match document.parse() {
            Ok(json) => json,
            Err(error) => return Ok(Verdict { format: chosen, outcome: Err(error.into()) }),
        };
        let document = json.value();
        let format = match chosen.map_or_else(|| Format::of(document), Ok) {
            Ok(format) => format,
            Err(refusal) => return Ok(Verdict { format: None, outcome: Err(refusal) }),
        };
        let is_pin = format == Format::Vectorpin;
        ensure!(
            (self.source.is_none() && self.vector.is_none()) || (is_pin && is_bare_pin(document)),
            "--source and --vector are for a bare pin, and this document is not one"
        );
        ensure!(
            is_pin || !self.options.pins.expects_content(),
            "--model, --model-hash, --collection-id and --tenant-id are for pins, not for {format}"
        );
        ensure!(
            format == Format::Vin || self.attestation.is_none(),
            "--attestation is for VIN, not for {format}"
        );
        let attempt = Attempt {
            source: self.source.as_deref(),
            signature: self.signature.as_deref(),
            records: true,
        };
        let outcome = self
            .ask_endpoint(format, document)?
            .unwrap_or_else(|| self.outcome(format, document, attempt));
        let outcome = outcome.map_err(|mut refusal| {
            let attempt = Attempt { records: false, ..attempt };
            refusal.detail +=
                &Explainer { checker: self, format, document, attempt }.explain(refusal.reason);
            refusal
        });
        Ok(Verdict {
            format: Some(format),
            outcome: outcome.and_then(|ok| ok.strictly(self.options.strict)),
        })
    }

    pub(super) fn outcome(
        &self,
        format: Format,
        document: Value<'_>,
        attempt: Attempt<'_>,
    ) -> Outcome {
        match format {
            Format::Vectorpin => self.vectorpin(document, attempt.source),
            Format::Vin => self.vin(document, attempt.records),
            Format::Posw => self.posw(document),
            Format::Schemapin => self.schemapin(document, attempt.signature),
            Format::Invoance => self.invoance(document),
            Format::Vaos => self.vaos(document),
        }
    }

    /// `None` unless the user named an endpoint, and this is a well-formed receipt for it.
    #[cfg_attr(not(feature = "servers"), allow(unused_variables))]
    fn ask_endpoint(&self, format: Format, document: Value<'_>) -> Result<Option<Outcome>> {
        #[cfg(feature = "servers")]
        if let Some(endpoint) = self.endpoint.as_ref().filter(|_| format == Format::Vaos)
            && let Ok(receipt) = vaos::Receipt::from_value(document)
        {
            return endpoint
                .verify(&vaos::Verifier::new().keys(self.trust.ed25519(format)), &receipt)
                .map(Some);
        }
        Ok(None)
    }

    fn vectorpin(&self, document: Value<'_>, source: Option<&str>) -> Outcome {
        let verifier = self.options.pins.verifier(self.trust.ed25519(Format::Vectorpin));
        let mut expected = self.options.pins.expected().source(source);
        if let Some(vector) = &self.vector {
            expected = expected.vector(vector);
        }
        let verified = match is_bare_pin(document) {
            true => verifier.verify(&Pin::from_value(document)?, &expected)?,
            false => verifier.verify_record(&Record::from_value(document)?, &expected)?,
        };
        let signer = format!("{}, protocol {}", verified.signer(), verified.claims().protocol());
        Ok(Acceptance::new(signer, verified.report()))
    }

    fn vin(&self, document: Value<'_>, records: bool) -> Outcome {
        let exchange = vin_receipt::Exchange::from_value(document)?;
        let mut verifier = vin_receipt::Verifier::new(self.trust.ed25519(Format::Vin))
            .clock_skew(self.options.skew)
            .allow_stripped_text(self.options.allow_stripped_text);
        if let Some(check) = &self.attestation {
            verifier = verifier.attestation(&**check).require_attestation(true);
        }
        if records && !self.options.allow_replay {
            verifier = verifier.nonces(&self.nonces);
        }
        let verified =
            verifier.verify(&exchange, self.time(Some(exchange.receipt().claimed_time())))?;
        let outcome = Acceptance::new(verified.signer(), verified.report())
            .strictly(records && self.options.strict);
        outcome.inspect_err(|_| self.nonces.forget(verified.nonce()))
    }

    fn posw(&self, document: Value<'_>) -> Outcome {
        let score = posw::Score::from_value(document)?;
        let now = self.time(Some(score.claimed_time()));
        let verified = score.verify(self.trust.ed25519(Format::Posw), now)?;
        Ok(Acceptance::new(verified.signer(), verified.report()))
    }

    fn schemapin(&self, document: Value<'_>, signature: Option<&str>) -> Outcome {
        let signed = match signature {
            Some(signature) => SignedSchema::detached(document, signature)?,
            None => SignedSchema::from_value(document)?,
        };
        // The document names no key, so only its signature can say whose revocation matters.
        let (mut refusal, mut signer_found) = (None, false);
        for (key, terms) in &self.trust.p256 {
            let verified = match signed.verify(key, &Revocations::new()) {
                Ok(verified) => verified,
                Err(schemapin::Error::SignatureInvalid) if refusal.is_some() => continue,
                Err(_) if signer_found => continue,
                Err(error) => {
                    refusal = Some(error.into());
                    continue;
                }
            };
            if self.trust.revoked_p256.contains(&key.fingerprint()) {
                return Err(schemapin::Error::KeyRevoked(key.fingerprint()).into());
            }
            match terms.judge(&format!("P-256 {}", key.fingerprint()), Some(self.time(None))) {
                Ok(name) => {
                    let signer = format!("{name}, dialect {}", verified.dialect());
                    return Ok(Acceptance::new(signer, verified.report()));
                }
                Err(outside) => (refusal, signer_found) = (Some(outside), true),
            }
        }
        Err(refusal.unwrap_or_else(|| Refusal::new("key_not_found", "no P-256 key is trusted")))
    }

    fn invoance(&self, document: Value<'_>) -> Outcome {
        let keys = self.trust.ed25519(Format::Invoance);
        if is_trace_proof(document) {
            let proof = invoance_statement::TraceProof::from_value(document)?;
            let verified = proof.verify(keys)?;
            let signer =
                format!("{}, a trace of {}", verified.signer(), verified.statements().len());
            return Ok(Acceptance::new(signer, verified.report()));
        }
        let verified = invoance_statement::Record::verify_document(document, keys)?;
        Ok(Acceptance::new(verified.signer(), verified.report()))
    }

    fn vaos(&self, document: Value<'_>) -> Outcome {
        let (receipt, secrets) = (vaos::Receipt::from_value(document)?, &self.trust.secrets);
        let verifier = vaos::Verifier::new().keys(self.trust.ed25519(Format::Vaos));
        let verifier = secrets.iter().fold(verifier, |all, (secret, _)| all.secret(secret));
        let verified = verifier.verify(&receipt)?;
        let signer = match verified.signer() {
            vaos::Signer::Secret(at) => {
                secrets[*at].1.judge("HMAC secret", verified.created_at())?
            }
            vaos::Signer::Key(key) => format!("{key}, draft v2"),
            other => format!("{other:?}"),
        };
        Ok(Acceptance::new(signer, verified.report()))
    }

    /// The time at which to verify a document that claims `own`.
    fn time(&self, own: Option<Timestamp>) -> Timestamp {
        match (self.options.at, own) {
            (Some(At::Time(time)), _) | (Some(At::Issued), Some(time)) => time,
            _ => clock::now(),
        }
    }
}

/// The text is hashed as it is, so nothing is stripped or converted.
fn read_source(path: &Path) -> Result<String> {
    let text = String::from_utf8(input::bytes(path, canon::MAX_BYTES)?).map_err(input::not_utf8);
    text.with_context(|| format!("{} is hashed as it is, and must be UTF-8 text", path.display()))
}

fn read_vector(path: &Path) -> Result<Embedding> {
    if input::has_extension(path, &["npy"]) {
        return Ok(vectorpin_audit::read_npy_vector(path)?);
    }
    let json = Json::parse(input::text(path)?);
    let array = json.and_then(|json| json.value().require(Kind::Array).map(Value::to_json));
    array
        .map(Embedding::Json)
        .with_context(|| format!("{} is not a JSON array of numbers", path.display()))
}
