//! Section 5.

use std::fmt;

use canon::{Digest, Report, Timestamp, Value};
use keys::{KeyHint, TrustedKey, TrustedKeys};

use crate::request::{LLM_KEYS, NAMES};
use crate::{Error, Exchange, NonceId, NonceStore, Receipt};

/// Checks receipts against the keys of trusted nodes.
#[derive(Clone, Copy)]
#[must_use]
pub struct Verifier<'a> {
    keys: &'a TrustedKeys,
    nonces: Option<&'a dyn NonceStore>,
    attestation: Option<&'a dyn AttestationCheck>,
    require_attestation: bool,
    allow_stripped_text: bool,
    skew: u32,
    max_lifetime: Option<u32>,
}

impl<'a> Verifier<'a> {
    /// A verifier with no clock skew, which checks neither replay nor attestation.
    pub fn new(keys: &'a TrustedKeys) -> Self {
        Self {
            keys,
            nonces: None,
            attestation: None,
            require_attestation: false,
            allow_stripped_text: false,
            skew: 0,
            max_lifetime: None,
        }
    }

    /// Accepts each receipt once. Verifiers that share a store should share a clock skew.
    pub fn nonces(self, store: &'a dyn NonceStore) -> Self {
        Self { nonces: Some(store), ..self }
    }

    /// Judges attestations. Without this, a receipt that has one passes with the warning
    /// `attestation_not_checked`.
    pub fn attestation(self, check: &'a dyn AttestationCheck) -> Self {
        Self { attestation: Some(check), ..self }
    }

    /// Refuses a receipt unless it has an attestation that was checked.
    pub fn require_attestation(self, required: bool) -> Self {
        Self { require_attestation: required, ..self }
    }

    /// Accepts an output whose `text` is missing, or differs from `clean_text` only in variation
    /// selectors and U+FEFF, with the warning `transport_text_stripped`.
    pub fn allow_stripped_text(self, allowed: bool) -> Self {
        Self { allow_stripped_text: allowed, ..self }
    }

    /// Allows the node's clock to differ from ours by this much, either way.
    pub fn clock_skew(self, seconds: u32) -> Self {
        Self { skew: seconds, ..self }
    }

    /// Refuses a receipt whose `exp` is further than this from its `iat`, so that a node cannot
    /// fill the nonce store for good.
    pub fn max_lifetime(self, seconds: u32) -> Self {
        Self { max_lifetime: Some(seconds), ..self }
    }

    /// Checks time, replay, request, output, attestation, key and signature, in that order, and
    /// only then records the nonce.
    ///
    /// # Errors
    /// The first check that fails.
    pub fn verify<'e>(
        &self,
        exchange: &'e Exchange,
        now: Timestamp,
    ) -> Result<Verified<'e>, Error> {
        let (receipt, now) = (&exchange.receipt, now.whole_seconds());
        let mut report = receipt.notes.clone();
        let keep_until = self.check_time(receipt, now)?;
        report.add_check("time");
        if let Some(nonces) = self.nonces {
            if nonces.contains(&receipt.nonce)? {
                return Err(Error::Replay);
            }
            report.add_check("replay");
        }
        let whole_llm = check_request(exchange, &mut report)?;
        let text_signed = self.check_output(exchange, &mut report)?;
        self.check_attestation(receipt, now, &mut report)?;

        let (hint, issued) = (KeyHint::Embedded(&receipt.nonce.key), Some(receipt.claimed_time()));
        let signer = self.keys.verify(hint, issued, receipt.signed_bytes(), &receipt.signature)?;
        signer.record(&mut report);
        exchange.list_unsigned(&mut report);
        if let Some(nonces) = self.nonces
            && !nonces.insert(&receipt.nonce, keep_until, now)?
        {
            return Err(Error::Replay);
        }
        Ok(Verified { exchange, whole_llm, text_signed, signer, report })
    }

    /// Returns the last moment at which the receipt is accepted.
    fn check_time(&self, receipt: &Receipt, now: Timestamp) -> Result<Timestamp, Error> {
        let skew = i64::from(self.skew);
        let last = Timestamp::from_unix(receipt.exp.saturating_add(skew));
        let lifetime = receipt.exp.saturating_sub(receipt.iat);
        if receipt.iat.saturating_sub(skew) > now.unix() {
            Err(Error::IssuedInFuture { issued_at: receipt.claimed_time(), now })
        } else if now > last {
            Err(Error::Expired { expired_at: Timestamp::from_unix(receipt.exp), now })
        } else if self.max_lifetime.is_some_and(|most| lifetime > most.into()) {
            Err(Error::LifetimeTooLong(lifetime))
        } else {
            Ok(last)
        }
    }

    /// Returns whether `text` is signed.
    fn check_output(&self, exchange: &Exchange, report: &mut Report) -> Result<bool, Error> {
        let Exchange { output, receipt, .. } = exchange;
        if Digest::of(output.clean_text()) != receipt.clean_text {
            return Err(Error::OutputMismatch("clean_text"));
        }
        report.add_check("clean_text");
        let hash =
            |text| if text == output.clean_text() { receipt.clean_text } else { Digest::of(text) };
        let text_signed = output.text().is_some_and(|text| Some(hash(text)) == receipt.text);
        if text_signed {
            report.add_check("text");
        } else if self.allow_stripped_text && output.text_looks_clean() {
            report.warn("transport_text_stripped", "only clean_text is as the node signed it");
        } else {
            return Err(Error::OutputMismatch("text"));
        }
        output.list_unsigned(text_signed, report);
        Ok(text_signed)
    }

    fn check_attestation(
        &self,
        receipt: &Receipt,
        now: Timestamp,
        report: &mut Report,
    ) -> Result<(), Error> {
        let claimed = |value: &Value<'_>| value.get("type").and_then(Value::as_str) != Some("none");
        let attestation = receipt.json.value().optional("attestation").filter(claimed);
        let refuse = |cause: &str| Err(Error::AttestationInvalid(cause.to_owned()));
        match (attestation, self.attestation) {
            (Some(attestation), Some(check)) => {
                let verdict = check.check(attestation, &receipt.nonce.key, now);
                verdict.map_err(Error::AttestationInvalid)?;
                report.add_check("attestation");
            }
            (None, _) if self.require_attestation => return refuse("the receipt has none"),
            (None, _) => {}
            (Some(_), None) if self.require_attestation => return refuse("nothing can check it"),
            (Some(_), None) => report.warn(
                "attestation_not_checked",
                "the node signed its claim to an attestation, but no report was checked",
            ),
        }
        Ok(())
    }
}

impl fmt::Debug for Verifier<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Verifier").field("keys", self.keys).finish_non_exhaustive()
    }
}

/// Returns whether the receipt commits to all of `llm`, not just to its three keys.
fn check_request(exchange: &Exchange, report: &mut Report) -> Result<bool, Error> {
    let Exchange { request, receipt, .. } = exchange;
    let whole = (request.llm_commitment.digest != receipt.llm)
        .then(|| request.whole_llm_commitment())
        .flatten();
    for (name, commitment, signed) in [
        ("inputs", &request.inputs_commitment, receipt.inputs),
        ("constraints", &request.constraints_commitment, receipt.constraints),
        ("llm", whole.as_ref().unwrap_or(&request.llm_commitment), receipt.llm),
    ] {
        if commitment.digest != signed {
            return Err(Error::CommitmentMismatch(name));
        }
        report.warn_if_rounded(commitment.rounded.as_ref());
        report.add_check(name);
    }
    for ((field, ours), theirs) in NAMES.into_iter().zip(&request.names).zip(&receipt.names) {
        if ours != theirs {
            let (request, receipt) = (ours.clone(), theirs.clone());
            return Err(Error::RequestMismatch { field, request, receipt });
        }
    }
    report.add_check("request");
    request.list_unsigned(whole.is_some(), report);
    Ok(whole.is_some())
}

/// Judges the `attestation` of a receipt whose `type` is not `none`.
pub trait AttestationCheck: Send + Sync {
    /// Checks that the report named by `attestation` is genuine, has an allowed measurement and
    /// binds `node_key`. The specification runs this before the signature, so both arguments are
    /// still untrusted.
    ///
    /// # Errors
    /// The cause, for people. A type that the check does not know is an error too.
    fn check(
        &self,
        attestation: Value<'_>,
        node_key: &[u8; 32],
        now: Timestamp,
    ) -> Result<(), String>;
}

/// An exchange that passed. Only a [`Verifier`] builds one, and it shows signed fields alone.
#[derive(Clone, Debug)]
pub struct Verified<'a> {
    exchange: &'a Exchange,
    whole_llm: bool,
    text_signed: bool,
    signer: TrustedKey,
    report: Report,
}

impl<'a> Verified<'a> {
    /// The request's id.
    pub fn request_id(&self) -> &'a str {
        self.exchange.request.request_id()
    }

    /// The action.
    pub fn action_type(&self) -> &'a str {
        self.exchange.request.action_type()
    }

    /// The policy.
    pub fn policy_id(&self) -> &'a str {
        self.exchange.request.policy_id()
    }

    /// The request's inputs.
    pub fn inputs(&self) -> Value<'a> {
        self.exchange.request.inputs()
    }

    /// The request's constraints.
    pub fn constraints(&self) -> Option<Value<'a>> {
        self.exchange.request.constraints()
    }

    /// A member of the request's `llm`, such as `model_id`, if it is signed.
    pub fn llm(&self, key: &str) -> Option<Value<'a>> {
        let signed = self.whole_llm || LLM_KEYS.contains(&key);
        self.exchange.request.llm().filter(|_| signed)?.get(key)
    }

    /// The visible text.
    pub fn clean_text(&self) -> &'a str {
        self.exchange.output.clean_text()
    }

    /// The text as the node returned it. `None` if it was stripped on the way.
    pub fn text(&self) -> Option<&'a str> {
        self.exchange.output.text().filter(|_| self.text_signed)
    }

    /// The receipt's `iat`.
    pub fn issued_at(&self) -> Timestamp {
        self.exchange.receipt.claimed_time()
    }

    /// The receipt's `exp`, the last second in which it is valid.
    pub fn expires_at(&self) -> Timestamp {
        Timestamp::from_unix(self.exchange.receipt.exp)
    }

    /// The key and nonce, for a caller who records them in a store of their own.
    pub fn nonce(&self) -> &'a NonceId {
        &self.exchange.receipt.nonce
    }

    /// What the node claims about its runtime. The report says whether that was checked.
    pub fn attestation(&self) -> Option<Value<'a>> {
        self.exchange.receipt.json.value().optional("attestation")
    }

    /// What the node claims about payment.
    pub fn payment(&self) -> Option<Value<'a>> {
        self.exchange.receipt.json.value().optional("payment")
    }

    /// The trusted key that signed.
    pub fn signer(&self) -> &TrustedKey {
        &self.signer
    }

    /// What was checked, what is unsigned, and any warnings.
    pub fn report(&self) -> &Report {
        &self.report
    }
}
