use std::sync::Arc;

use canon::{Report, Timestamp, Window};
use keys::{Claim, KeyHint, SigningKey, TrustError, TrustedKey, TrustedKeys};

use crate::{
    COLLECTION_ID, Claims, Disagreement, Error, Pin, Protocol, RECORD_ID, Record, Signer,
    TENANT_ID, Vector, hash,
};

/// Checks pins against a registry of trusted keys.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Verifier<'k> {
    keys: &'k TrustedKeys,
    minimum: Protocol,
    window: Option<Window>,
}

impl<'k> Verifier<'k> {
    /// A verifier that takes both protocols and pins of any date.
    pub fn new(keys: &'k TrustedKeys) -> Self {
        Self { keys, minimum: Protocol::V1, window: None }
    }

    /// Refuses pins of an earlier protocol.
    pub fn min_protocol(self, minimum: Protocol) -> Self {
        Self { minimum, ..self }
    }

    /// Refuses pins dated outside `window`.
    pub fn window(self, window: Window) -> Self {
        Self { window: Some(window), ..self }
    }

    /// Checks the version, the key, the signature and the time, and then compares the source, the
    /// vector, the model and the ids, as far as `expected` has them.
    ///
    /// # Errors
    /// The first check that fails.
    pub fn verify(&self, pin: &Pin, expected: &Expected<'_>) -> Result<Verified, Error> {
        let (hint, message) = (KeyHint::Id(pin.kid()), pin.signed_bytes());
        self.finish(pin, self.keys.verify(hint, pin.claims.time, message, &pin.signature), expected)
    }

    /// What [`Verifier::verify`] says of each pin, a little faster than one by one. Batches of a few
    /// dozen are enough.
    pub fn verify_all(&self, pins: &[(&Pin, Expected<'_>)]) -> Vec<Result<Verified, Error>> {
        let claims = pins.iter().map(|(pin, _)| {
            Claim::new(KeyHint::Id(pin.kid()), pin.claims.time, pin.signed_bytes(), &pin.signature)
        });
        let signers = self.keys.verify_all(&claims.collect::<Vec<_>>());
        pins.iter()
            .zip(signers)
            .map(|((pin, expected), signer)| self.finish(pin, signer, expected))
            .collect()
    }

    fn finish(
        &self,
        pin: &Pin,
        signer: Result<TrustedKey, TrustError>,
        expected: &Expected<'_>,
    ) -> Result<Verified, Error> {
        let claims = &pin.claims;
        if claims.protocol < self.minimum {
            return Err(Error::UnsupportedVersion(claims.protocol.to_string()));
        }
        let signer = signer?;
        let mut report = pin.notes.clone();
        signer.record(&mut report);
        if let Some(window) = self.window {
            if !window.contains(claims.time) {
                return Err(Error::OutsideWindow { ts: claims.ts.clone(), window });
            }
            report.add_check("time");
        }
        let finite = expected.compare(claims, &mut report)?;
        Ok(Verified { claims: Arc::clone(claims), signer, report, finite })
    }

    /// Checks a record's pin against the record's own text and vector, and against its id if the
    /// pin names one. Whatever `expected` holds must match as well.
    ///
    /// # Errors
    /// The record has no pin, or as [`Verifier::verify`].
    pub fn verify_record(
        &self,
        record: &Record<'_>,
        expected: &Expected<'_>,
    ) -> Result<Verified, Error> {
        let pin = record.pin()?;
        let bound = pin.record_id().is_some();
        let mut own = *expected;
        own.source = record.text.or(own.source);
        own.vector = record.vector.map(Vector::Json).or(own.vector);
        own.record_id = record.id.filter(|_| bound).or(own.record_id);
        let mut verified = self.verify(&pin, &own)?;
        expected.compare(&pin.claims, &mut Report::default())?;

        let report = &mut verified.report;
        record.unsigned_fields(&pin).into_iter().for_each(|name| report.add_unsigned(name));
        for (missing, code, detail) in [
            (own.source.is_none(), "source_not_checked", "the record has no text"),
            (own.vector.is_none(), "vector_not_checked", "the record has no vector"),
            (bound && own.record_id.is_none(), "record_id_not_checked", "the record has no id"),
        ] {
            if missing {
                report.warn(code, detail);
            }
        }
        Ok(verified)
    }
}

/// What the caller holds and wants the pin compared with. Anything left out is not checked.
#[derive(Clone, Copy, Debug, Default)]
#[must_use]
pub struct Expected<'a> {
    source: Option<&'a str>,
    vector: Option<Vector<'a>>,
    model: Option<&'a str>,
    model_hash: Option<&'a str>,
    record_id: Option<&'a str>,
    collection_id: Option<&'a str>,
    tenant_id: Option<&'a str>,
}

impl<'a> Expected<'a> {
    /// Nothing: only the key and the signature are checked.
    pub fn new() -> Self {
        Self::default()
    }

    /// The source text. It is compared in Unicode NFC, with no other change.
    pub fn source(self, source: impl Into<Option<&'a str>>) -> Self {
        Self { source: source.into(), ..self }
    }

    /// The vector.
    pub fn vector(self, vector: impl Into<Vector<'a>>) -> Self {
        Self { vector: Some(vector.into()), ..self }
    }

    /// The model.
    pub fn model(self, model: impl Into<Option<&'a str>>) -> Self {
        Self { model: model.into(), ..self }
    }

    /// The hash of the model's weights. A pin without one is refused.
    pub fn model_hash(self, hash: impl Into<Option<&'a str>>) -> Self {
        Self { model_hash: hash.into(), ..self }
    }

    /// The record's id. A pin without one is refused.
    pub fn record_id(self, id: impl Into<Option<&'a str>>) -> Self {
        Self { record_id: id.into(), ..self }
    }

    /// The collection's id. A pin without one is refused.
    pub fn collection_id(self, id: impl Into<Option<&'a str>>) -> Self {
        Self { collection_id: id.into(), ..self }
    }

    /// The tenant's id. A pin without one is refused.
    pub fn tenant_id(self, id: impl Into<Option<&'a str>>) -> Self {
        Self { tenant_id: id.into(), ..self }
    }

    /// Returns whether the vector, if there is one, is finite.
    fn compare(&self, claims: &Claims, report: &mut Report) -> Result<bool, Error> {
        let mut finite = true;
        if let Some(source) = self.source {
            same(Some(&claims.source_hash), &hash::source(source))
                .map_err(Error::SourceMismatch)?;
            report.add_check("source");
        }
        if let Some(vector) = self.vector {
            let hashed = hash::vector(vector, claims.dtype)?;
            if hashed.dim != claims.dim() {
                return Err(Error::ShapeMismatch { pinned: claims.dim(), found: hashed.dim });
            }
            finite = hashed.finite;
            if !finite && claims.protocol >= Protocol::V2 {
                return Err(Error::NotFinite);
            }
            same(Some(&claims.vec_hash), &hashed.hash).map_err(Error::VectorTampered)?;
            if hashed.narrowed {
                report.warn("narrowed_vector", hash::NARROWED);
            }
            report.add_check("vector");
        }
        let mut check = |name, given: Option<&str>, pinned, error: fn(Disagreement) -> Error| {
            let Some(given) = given else { return Ok(()) };
            same(pinned, given).map(|()| report.add_check(name)).map_err(error)
        };
        let id = |key| claims.extra.get(key).map(String::as_str);
        check("model", self.model, Some(claims.model()), Error::ModelMismatch)?;
        check("model_hash", self.model_hash, claims.model_hash(), Error::ModelMismatch)?;
        check("record_id", self.record_id, id(RECORD_ID), Error::RecordMismatch)?;
        check("collection_id", self.collection_id, id(COLLECTION_ID), Error::CollectionMismatch)?;
        check("tenant_id", self.tenant_id, id(TENANT_ID), Error::TenantMismatch)?;
        Ok(finite)
    }
}

fn same(pinned: Option<&str>, given: &str) -> Result<(), Disagreement> {
    match pinned == Some(given) {
        true => Ok(()),
        false => Err(Disagreement { pinned: pinned.map(str::to_owned), given: given.to_owned() }),
    }
}

/// A pin that passed. Only a [`Verifier`] builds one.
#[derive(Clone, Debug)]
pub struct Verified {
    claims: Arc<Claims>,
    signer: TrustedKey,
    report: Report,
    pub(crate) finite: bool,
}

impl Verified {
    /// Signs the same claims again under another key or protocol, dated `now`. The hashes are
    /// carried over, so the new pin vouches for nothing that the old one did not.
    ///
    /// # Errors
    /// `protocol` cannot hold one of the claims.
    pub fn repin(
        &self,
        key: &SigningKey,
        kid: &str,
        protocol: Protocol,
        now: Timestamp,
    ) -> Result<Pin, Error> {
        Signer::repin(key, kid, protocol, self, now)
    }

    /// The signed fields.
    pub fn claims(&self) -> &Claims {
        &self.claims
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
