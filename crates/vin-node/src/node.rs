//! A node's settings and its routes.

use std::sync::Arc;
use std::time::Duration;

use canon::{Base64, Dialect, Digest, Json, ObjectWriter};
use keys::{SigningKey, TrustedKeys};
use service::server::axum::Router;
use service::server::axum::body::Bytes;
use service::server::axum::routing::{get, post};
use service::server::{Limits, json, with_fallbacks};

use crate::replay::Reservations;
use crate::{Attestation, Backend, Error, Paywall, Policies, generate, verify};

/// The settings of a node. It answers for free until it is given a [`Paywall`].
#[derive(Debug)]
#[must_use]
pub struct Node {
    pub(crate) key: SigningKey,
    pub(crate) backend: Backend,
    pub(crate) policies: Policies,
    pub(crate) paywall: Option<Paywall>,
    pub(crate) manifest: bool,
    pub(crate) lifetime: u32,
    pub(crate) public_url: Option<String>,
    pub(crate) trusted: TrustedKeys,
    attestation: Option<Attestation>,
    limits: Limits,
}

/// A node that is serving.
pub(crate) struct Running {
    pub(crate) node: Node,
    pub(crate) reservations: Reservations,
    /// The receipt's `attestation`, and the quote in base64url.
    pub(crate) attestation: Option<(Json, String)>,
}

impl Node {
    /// A node with the built-in policies and the default [`Limits`], whose receipts live 600 seconds.
    pub fn new(key: SigningKey, backend: Backend) -> Self {
        let (policies, limits, trusted) = (Policies::default(), Limits::new(), TrustedKeys::new());
        let (paywall, public_url, attestation) = (None, None, None);
        Self {
            key,
            backend,
            policies,
            paywall,
            manifest: false,
            lifetime: 600,
            public_url,
            trusted,
            attestation,
            limits,
        }
    }

    /// Replaces the policies.
    pub fn policies(self, policies: Policies) -> Self {
        Self { policies, ..self }
    }

    /// Charges for each answer.
    pub fn paywall(self, paywall: Paywall) -> Self {
        Self { paywall: Some(paywall), ..self }
    }

    /// Serves this quote, and names it in each receipt.
    pub fn attestation(self, attestation: Attestation) -> Self {
        Self { attestation: Some(attestation), ..self }
    }

    /// Appends an invisible manifest to each `text`.
    pub fn manifest(self, manifest: bool) -> Self {
        Self { manifest, ..self }
    }

    /// Sets the seconds for which a receipt is valid.
    pub fn lifetime(self, lifetime: u32) -> Self {
        Self { lifetime, ..self }
    }

    /// Sets the node's address as a 402 names it, for a node behind a proxy.
    pub fn public_url(self, url: impl Into<String>) -> Self {
        Self { public_url: Some(url.into()), ..self }
    }

    /// Has `/v1/verify` accept these keys beside the node's own.
    pub fn trusted(self, trusted: TrustedKeys) -> Self {
        Self { trusted, ..self }
    }

    /// Replaces the limits. Their time is ignored: it follows from that of the model.
    pub fn limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// Opens the database, a SQLite file or a `postgres://` URL, and gives the routes.
    ///
    /// # Errors
    /// The database cannot be used, or the attestation is for another key.
    pub async fn router(mut self, database: &str) -> Result<Router, Error> {
        let (public, setting) =
            (self.key.public_key(), |cause: &dyn ToString| Error::Setting(cause.to_string()));
        if self.attestation.as_ref().is_some_and(|quote| !quote.binds(public.as_bytes())) {
            return Err(Error::Attestation("the quote does not bind the node's key".into()));
        }
        self.trusted.insert(public).map_err(|error| setting(&error))?;
        self.backend.prepare()?;
        if let Some(paywall) = &mut self.paywall {
            paywall.seconds = self.backend.timeout.as_secs() + 120;
        }
        let (mut report, mut attestation) = (r#"{"type":"none"}"#.to_owned(), None);
        if let Some(quote) = &self.attestation {
            let encoded = Base64::Url.encode(quote.quote());
            let claim =
                quote.describe().string("report_hash", &Digest::of(quote.quote()).to_string());
            report = quote.describe().string("report", &encoded).finish().into_string();
            attestation = Some((
                Json::parse(claim.finish().as_str()).map_err(|error| setting(&error))?,
                encoded,
            ));
        }
        let health = ObjectWriter::new(Dialect::Jcs)
            .raw("ok", true)
            .string("node_pubkey", &public.to_string())
            .string("version", "0.1")
            .raw("x402", self.paywall.is_some());

        let fixed = |body: Bytes| get(async move || json(200, body.clone()));
        let limited = Router::new()
            .route("/v1/policies", fixed(self.policies.to_json().into()))
            .route("/v1/attestation", fixed(report.into()))
            .route("/v1/generate", post(generate::handle))
            .route("/v1/verify", post(verify::handle))
            .route("/openapi.json", fixed(include_str!("openapi.json").into()));
        let limited = self.limits.clone().time(self.longest_request()).apply(limited);
        let routes = limited.route("/health", fixed(health.finish().into_string().into()));
        let reservations = Reservations::open(database).await?;
        Ok(with_fallbacks(routes).with_state(Arc::new(Running {
            node: self,
            reservations,
            attestation,
        })))
    }

    /// The model, and up to three calls to a facilitator.
    pub(crate) fn longest_request(&self) -> Duration {
        self.backend.timeout + Duration::from_secs(if self.paywall.is_some() { 240 } else { 60 })
    }
}

/// How far clocks may differ, in seconds. The reference allows as much.
pub(crate) const SKEW: u32 = 60;
