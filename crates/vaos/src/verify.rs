use std::borrow::Cow;

use canon::{Report, Timestamp, Value};

use crate::{Error, Receipt, Run, SafetyResult, Secret};

/// Checks receipts. A `v1=` signature is tried only against secrets, and a `v2=` signature only
/// against public keys.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Verifier<'a> {
    secrets: Vec<&'a Secret>,
    #[cfg(feature = "ed25519")]
    keys: Option<&'a keys::TrustedKeys>,
}

impl<'a> Verifier<'a> {
    /// A verifier that trusts nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Trusts one more secret. During a rotation, add the new one and the old.
    pub fn secret(mut self, secret: &'a Secret) -> Self {
        self.secrets.push(secret);
        self
    }

    /// Trusts these keys for `v2=` signatures, which are a draft.
    #[cfg(feature = "ed25519")]
    pub fn keys(self, keys: &'a keys::TrustedKeys) -> Self {
        Self { keys: Some(keys), ..self }
    }

    /// Accepts the receipt if one of its signatures verifies. `signature` decides alone whenever it
    /// is `unsigned` or can be checked, so `signatures` never rescues one that is wrong.
    ///
    /// # Errors
    /// No signature verifies. If the fields hold a `__proto__` member, the error names that.
    pub fn verify<'r>(&self, receipt: &'r Receipt) -> Result<Verified<'r>, Error> {
        decide(receipt, |run, signature| self.check(run, signature))
    }

    /// The procedure of section 8, for a verifier without the secret. `ask` gives the recomputed
    /// projection and a `v1=` signature to the issuer's endpoint, and returns its verdict. The
    /// receipt's other kinds of signature are checked as by [`Verifier::verify`].
    ///
    /// # Errors
    /// As [`Verifier::verify`].
    pub fn verify_with_endpoint<'r>(
        &self,
        receipt: &'r Receipt,
        mut ask: impl FnMut(&str, &str) -> bool,
    ) -> Result<Verified<'r>, Error> {
        decide(receipt, |run, signature| match signature.starts_with("v1=") {
            true if ask(run.projection.as_str(), signature) => Ok(Signer::Endpoint),
            true => Err(Error::SignatureInvalid),
            false => self.check(run, signature),
        })
    }

    fn check(&self, run: &Run, signature: &str) -> Result<Signer, Error> {
        match signature.split_once('=') {
            Some(("v1", _)) if self.secrets.is_empty() => Err(Error::NoKey("v1= (HMAC)")),
            Some(("v1", _)) => {
                let signed = |secret: &&Secret| secret.verifies(run.projection.as_str(), signature);
                self.secrets
                    .iter()
                    .position(signed)
                    .map(Signer::Secret)
                    .ok_or(Error::SignatureInvalid)
            }
            #[cfg(feature = "ed25519")]
            Some(("v2", encoded)) => self.check_ed25519(run, encoded),
            _ if signature == "unsigned" => Err(Error::Unsigned),
            _ => Err(Error::UnsupportedSignature),
        }
    }

    #[cfg(feature = "ed25519")]
    fn check_ed25519(&self, run: &Run, encoded: &str) -> Result<Signer, Error> {
        use keys::{KeyHint, Signature, TrustError};

        const NO_KEY: Error = Error::NoKey("v2= (Ed25519)");
        let signature = canon::Base64::Standard.decode(encoded);
        let signature = signature.and_then(|bytes| Signature::from_slice(&bytes));
        let signature = signature.unwrap_or(Signature::UNREADABLE);
        let (keys, message) = (self.keys.ok_or(NO_KEY)?, run.projection.as_bytes());
        match keys.verify(KeyHint::Any, created_at(run), message, &signature) {
            Ok(key) => Ok(Signer::Key(key)),
            Err(TrustError::NoKey) => Err(NO_KEY),
            Err(TrustError::BadSignature) => Err(Error::SignatureInvalid),
            Err(other) => Err(other.into()),
        }
    }
}

fn decide(
    receipt: &Receipt,
    mut check: impl FnMut(&Run, &str) -> Result<Signer, Error>,
) -> Result<Verified<'_>, Error> {
    let run = &receipt.run;
    let has_main = run.json.value().optional("signature").is_some();
    let mut refusal = Error::UnsupportedSignature;
    for (at, signature) in receipt.signatures().iter().enumerate() {
        match check(run, signature) {
            Ok(signer) => return Ok(Verified::new(run, signature, signer)),
            Err(Error::UnsupportedSignature) => {}
            Err(error @ Error::NoKey(_)) if refusal == Error::UnsupportedSignature => {
                refusal = error
            }
            Err(Error::NoKey(_)) => {}
            Err(error) if at == 0 && has_main => return Err(blame_proto(run, error)),
            Err(error) => refusal = error,
        }
    }
    Err(blame_proto(run, refusal))
}

/// The reference signs without `__proto__` members, so a receipt of its making never verifies here.
fn blame_proto(run: &Run, error: Error) -> Error {
    match run.refuse_proto() {
        Err(proto) if error == Error::SignatureInvalid => proto.into(),
        _ => error,
    }
}

fn created_at(run: &Run) -> Option<Timestamp> {
    run.json.value().get("createdAt")?.as_str()?.parse().ok()
}

/// What vouched for a receipt.
#[derive(Clone, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Signer {
    /// The secret at this position among those given to [`Verifier::secret`].
    Secret(usize),
    /// This trusted key.
    #[cfg(feature = "ed25519")]
    Key(keys::TrustedKey),
    /// The endpoint that was asked.
    Endpoint,
}

/// A receipt that passed. Only a [`Verifier`] builds one, and it shows signed fields alone. In the
/// three names, a lone surrogate reads as U+FFFD.
#[derive(Clone, Debug)]
pub struct Verified<'a> {
    run: &'a Run,
    signer: Signer,
    report: Report,
}

impl<'a> Verified<'a> {
    fn new(run: &'a Run, signature: &str, signer: Signer) -> Self {
        let mut report = Report::default();
        if run.json.value().optional("canonical").is_some() {
            report.add_check("canonical");
        }
        report.add_check("key");
        report.add_check("signature");
        report.warn_if_rounded(run.projection.rounded());
        if let Err(fault) = run.conforms() {
            report.warn("nonconforming_field", fault.to_string());
        }
        run.unsigned_fields().into_iter().for_each(|name| report.add_unsigned(name));
        let (receipt, other) = (run.json.value(), |v: Value<'_>| v.as_str() != Some(signature));
        if receipt.optional("signature").is_some_and(other) {
            report.add_unsigned("signature");
        }
        if receipt.get("signatures").is_some_and(|list| list.items().any(other)) {
            report.add_unsigned("signatures");
        }
        Self { run, signer, report }
    }

    /// The receipt's id.
    pub fn id(&self) -> Cow<'a, str> {
        self.name("id")
    }

    /// The agent.
    pub fn agent_name(&self) -> Cow<'a, str> {
        self.name("agentName")
    }

    /// The model.
    pub fn model_used(&self) -> Cow<'a, str> {
        self.name("modelUsed")
    }

    /// What the agent received. This and the next three are `None` only beside the warning
    /// `nonconforming_field`.
    pub fn input(&self) -> Option<Value<'a>> {
        self.run.json.value().get("input")
    }

    /// What the agent produced.
    pub fn output(&self) -> Option<Value<'a>> {
        self.run.json.value().get("output")
    }

    /// How long the run took.
    pub fn duration_ms(&self) -> Option<u64> {
        self.run.json.value().get("durationMs")?.as_i64()?.try_into().ok()
    }

    /// When the issuer says the run ended.
    pub fn created_at(&self) -> Option<Timestamp> {
        created_at(self.run)
    }

    /// The safety checks.
    pub fn safety_result(&self) -> SafetyResult<'a> {
        SafetyResult(self.run.safety.value())
    }

    /// The secret or key that signed.
    pub fn signer(&self) -> &Signer {
        &self.signer
    }

    /// What was checked, what is unsigned, and any warnings.
    pub fn report(&self) -> &Report {
        &self.report
    }

    fn name(&self, key: &str) -> Cow<'a, str> {
        self.run.json.value().get(key).map(Value::to_string_lossy).unwrap_or_default()
    }
}
