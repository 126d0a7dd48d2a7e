//! `POST /v1/verify`.

use std::sync::{Arc, OnceLock};

use canon::{Dialect, ObjectWriter, Timestamp, quote};
use service::json_array;
use service::server::axum::body::Bytes;
use service::server::axum::extract::State;
use service::server::axum::response::Response;
use service::server::{Problem, json};
use vin_receipt::{Error, Exchange, NonceId, NonceStore, StoreError, Verifier};

use crate::node::{Running, SKEW};
use crate::replay;

pub(crate) async fn handle(
    State(running): State<Arc<Running>>,
    body: Bytes,
) -> Result<Response, Problem> {
    let (node, store, reached) = (&running.node, &running.reservations, Reached::default());
    let verdict = Exchange::from_json(&body).and_then(|exchange| {
        let verifier =
            Verifier::new(&node.trusted).clock_skew(SKEW).max_lifetime(node.lifetime.max(3600));
        let verified = verifier.nonces(&reached).verify(&exchange, service::now())?;
        Ok((verified.report().clone(), verified.expires_at().unix()))
    });
    let replayed =
        match (reached.0.get().map(|id| replay::id("nonce", &[&id.key, &id.nonce])), &verdict) {
            // A copy that passed the check of time a moment ago may still be on its way to the store.
            (Some(id), Ok((_, expires))) => {
                !store.reserve(id, expires + 3 * i64::from(SKEW)).await?
            }
            (Some(id), Err(_)) => store.is_taken(&id).await?,
            (None, _) => false,
        };
    let body = ObjectWriter::new(Dialect::Jcs);
    let body = match if replayed { Err(Error::Replay) } else { verdict } {
        Err(error) => body
            .raw("valid", false)
            .string("reason", error.reason())
            .string("detail", &error.to_string()),
        Ok((report, _)) if report.warnings().is_empty() => body.raw("valid", true),
        Ok((report, _)) => body
            .raw("valid", true)
            .raw("warnings", json_array(report.warnings().iter().map(|w| quote(w.code())))),
    };
    Ok(json(200, body.finish().into_string()))
}

/// Notes the nonce if verification gets as far as the replay check. The database is asynchronous, so
/// it is asked afterwards, and its answer outranks the later checks as section 5 orders them.
#[derive(Default)]
struct Reached(OnceLock<NonceId>);

impl NonceStore for Reached {
    fn contains(&self, id: &NonceId) -> Result<bool, StoreError> {
        self.0.get_or_init(|| *id);
        Ok(false)
    }

    fn insert(&self, _: &NonceId, _: Timestamp, _: Timestamp) -> Result<bool, StoreError> {
        Ok(true)
    }
}
