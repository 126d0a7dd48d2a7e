//! `POST /v1/generate`: verify the payment, reserve, work, settle, and only then sign.

use std::sync::Arc;

use canon::{Dialect, Digest, Json, ObjectWriter};
use service::server::axum::Extension;
use service::server::axum::body::Bytes;
use service::server::axum::extract::State;
use service::server::axum::http::HeaderMap;
use service::server::axum::response::Response;
use service::server::{OverTls, Problem, json};
use vin_receipt::{Output, Receipt, Terms};

use crate::backend::Failure;
use crate::job::{Job, invalid};
use crate::node::{Running, SKEW};
use crate::payment::{Payment, Paywall, Settlement, text};
use crate::{manifest, replay};

pub(crate) async fn handle(
    State(running): State<Arc<Running>>,
    tls: Option<Extension<OverTls>>,
    headers: HeaderMap,
    body: Bytes,
) -> Result<Response, Problem> {
    let (node, store) = (&running.node, &running.reservations);
    let job = Job::read(&body, &node.policies, &node.backend)?;
    let id = replay::id(
        "request",
        &[node.key.public_key().as_bytes(), job.request.request_id().as_bytes()],
    );
    let Some(paywall) = node.paywall.as_ref().filter(|paywall| !paywall.is_exempt(&headers)) else {
        let until = running.reserve_request(id).await?;
        let answer = running.work(&job).await.and_then(|text| running.answer(&job, text, None));
        if answer.is_err() {
            store.release(&id, until).await;
        }
        return answer;
    };

    // A 402 for a request that has run would invite a second payment.
    if store.is_taken(&id).await? {
        return Err(request_replayed());
    }
    let resource = running.resource(&headers, tls.is_some());
    let Some(payment) = paywall.read(&headers, &resource)? else {
        return Ok(paywall.demand(&resource, "payment required"));
    };
    let spent = || Problem::new(409, "replay_detected", "this payment authorization has been used");
    if let Err(reason) = paywall.verify(&payment).await? {
        return match store.is_taken(&payment.id).await? {
            true => Err(spent()),
            false => Ok(paywall.demand(&resource, &reason)),
        };
    }
    // The facilitator's check consumes nothing, so copies of one authorization all pass it.
    let until = running.reserve_request(id).await?;
    let payment_until = payment.valid_before.saturating_add(SKEW.into()).max(until);
    let reserved = store.reserve(payment.id, payment_until).await;
    if reserved != Ok(true) {
        store.release(&id, until).await;
        return Err(reserved.map_or_else(Problem::from, |_| spent()));
    }
    match running.work(&job).await {
        Ok(text) => running.charge(&job, text, (paywall, &payment, &resource), (id, until)).await,
        Err(problem) => {
            store.release(&payment.id, payment_until).await;
            store.release(&id, until).await;
            Err(problem)
        }
    }
}

impl Running {
    /// Holds the id for as long as its receipt can verify, and returns that time.
    async fn reserve_request(&self, id: Digest) -> Result<i64, Problem> {
        let working = i64::try_from(self.node.longest_request().as_secs()).unwrap_or(i64::MAX);
        let until = (service::now().unix() + i64::from(self.node.lifetime) + i64::from(SKEW))
            .saturating_add(working);
        if self.reservations.reserve(id, until).await? {
            Ok(until)
        } else {
            Err(request_replayed())
        }
    }

    async fn work(&self, job: &Job) -> Result<String, Problem> {
        let cause =
            match self.node.backend.complete(job.body.clone()).await.map(|text| job.clean(&text)) {
                Ok(text) if !text.trim().is_empty() => return Ok(text),
                Ok(_) => "the model gave no text".to_owned(),
                Err(Failure::Failed(cause)) => cause,
                Err(Failure::Refused(status)) => {
                    tracing::warn!(status, "the model's API refused a request");
                    return Err(invalid(
                        "the model refused the request, as it does one that is too long",
                    ));
                }
            };
        tracing::error!(error = cause, "generation failed");
        Err(Problem::new(
            500,
            "generation_failed",
            "the model gave no answer; the request may be sent again",
        ))
    }

    /// The authorization stays taken whatever happens, since it has had its work.
    async fn charge(
        &self,
        job: &Job,
        answer: String,
        (paywall, payment, resource): (&Paywall, &Payment, &str),
        (id, until): (Digest, i64),
    ) -> Result<Response, Problem> {
        let (payer, nonce) = (&payment.payer, &payment.nonce);
        match paywall.settle(payment).await {
            Settlement::Paid { transaction, reply } => {
                tracing::info!(payer, nonce, transaction, "settled");
                let answer =
                    self.answer(job, answer, Some(paywall.record(payment, &transaction)))?;
                Ok(payment.report(answer, &reply))
            }
            Settlement::Failed(reply) => {
                self.reservations.release(&id, until).await;
                let reason = reply.as_ref().and_then(|reply| text(reply, "errorReason"));
                let demand = paywall.demand(resource, reason.unwrap_or("settlement_failed"));
                Ok(reply.iter().fold(demand, |demand, reply| payment.report(demand, reply)))
            }
            Settlement::Unknown(cause) => {
                tracing::error!(payer, nonce, error = cause, "a settlement's outcome is unknown");
                Err(Problem::new(
                    502,
                    "settlement_unknown",
                    format_args!(
                        "the payment may have been taken, so do not pay again; give the operator the nonce {nonce}"
                    ),
                ))
            }
        }
    }

    /// `paid` is the receipt's `payment`, and the details that it commits to.
    fn answer(
        &self,
        job: &Job,
        clean: String,
        paid: Option<(String, String)>,
    ) -> Result<Response, Problem> {
        let failed = |cause: &dyn std::fmt::Display| Problem::new(500, "generation_failed", cause);
        let (node, now) = (&self.node, service::now());
        let nonce = keys::random().map_err(|error| failed(&error))?;
        let (output, encypher) = if node.manifest {
            let text = clean.clone() + &manifest::wrapper(&clean, &nonce, now, &node.key);
            let details = format!(r#"{{"framing":"c2pa-text","schema":"{}"}}"#, manifest::SCHEMA);
            (Output::new(text, clean), format!(r#"{{"enabled":true,"details":{details}}}"#))
        } else {
            (Output::plain(clean), r#"{"enabled":false}"#.to_owned())
        };
        let payment = paid
            .as_ref()
            .map(|(claim, _)| Json::parse(claim))
            .transpose()
            .map_err(|error| failed(&error))?;
        let terms = Terms::new(now, nonce)
            .lifetime(node.lifetime)
            .attestation(self.attestation.as_ref().map(|(claim, _)| claim.value()))
            .payment(payment.as_ref().map(Json::value));
        let receipt = Receipt::sign(&job.request, &output, &terms, &node.key)
            .map_err(|error| failed(&error))?;

        let report =
            self.attestation.as_ref().map_or("null".into(), |(_, quote)| canon::quote(quote));
        let bundle = ObjectWriter::new(Dialect::Jcs)
            .raw("attestation_report", report)
            .raw("encypher", encypher);
        let bundle =
            paid.iter().fold(bundle, |bundle, (_, details)| bundle.raw("payment_details", details));
        let body = ObjectWriter::new(Dialect::Jcs)
            .raw("output", output)
            .raw("receipt", receipt)
            .object("proof_bundle", bundle);
        Ok(json(200, body.finish().into_string()))
    }

    fn resource(&self, headers: &HeaderMap, tls: bool) -> String {
        let host = headers.get("host").and_then(|host| host.to_str().ok()).unwrap_or("localhost");
        let seen = || format!("{}://{host}", if tls { "https" } else { "http" });
        format!(
            "{}/v1/generate",
            self.node.public_url.clone().unwrap_or_else(seen).trim_end_matches('/')
        )
    }
}

fn request_replayed() -> Problem {
    Problem::new(409, "replay_detected", "this request_id has been used")
}
