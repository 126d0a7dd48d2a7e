//! The routes, and what their handlers share.

pub(crate) mod attestations;
pub(crate) mod traces;

use std::collections::HashMap;
use std::sync::Arc;

use canon::{Base64, Dialect, Digest, ObjectWriter, Quoted};
use service::server::axum::Router;
use service::server::axum::extract::{FromRequestParts, Path, State};
use service::server::axum::http::request::Parts;
use service::server::axum::response::Response;
use service::server::axum::routing::{any, get, post};
use service::server::{Limits, Problem, bearer_token, json, with_fallbacks};
use uuid::Uuid;

use crate::access::{Caller, Callers};
use crate::writer::Writer;
use crate::{Ledger, Scope, page};

/// Bodies of 4 MiB, which leaves room for a 1 MiB envelope that is escaped or indented, 256 requests
/// at once, and 60,000 a minute a client.
pub fn default_limits() -> Limits {
    Limits::new().body_bytes(4 << 20).per_minute(60_000)
}

pub(crate) struct App {
    pub(crate) ledger: Ledger,
    writer: Writer,
    callers: Callers,
    per_minute: u32,
}

pub(crate) type Shared = State<Arc<App>>;

pub(crate) fn router(ledger: Ledger, limits: &Limits) -> Router {
    let mut routes = Router::new()
        .route("/v1/ai/attestations", post(attestations::ingest).get(attestations::list))
        .route("/v1/ai/attestations/{id}", get(attestations::get))
        .route("/v1/ai/attestations/{id}/raw", get(attestations::raw))
        .route("/v1/ai/attestations/{id}/verify", post(attestations::verify))
        .route("/v1/traces", post(traces::create).get(traces::list))
        .route("/v1/traces/{id}", get(traces::get).delete(traces::delete))
        .route("/v1/traces/{id}/seal", post(traces::seal))
        .route("/v1/traces/{id}/proof", get(traces::proof))
        .route("/v1/traces/{id}/proof/pdf", any(out_of_scope))
        .route("/v1/me", get(me))
        .route("/keys/{domain}", get(public_key))
        .route("/proof/{id}", get(page::proof))
        .route("/proof/{id}/record", get(page::record))
        .route("/openapi.json", get(async || json(200, include_str!("../openapi.json"))));
    for product in ["events", "document", "documents", "audit", "billing"] {
        routes = routes.route(&format!("/v1/{product}"), any(out_of_scope));
        routes = routes.route(&format!("/v1/{product}/{{*rest}}"), any(out_of_scope));
    }
    let (writer, per_minute) = (Writer::spawn(&ledger.database), limits.requests_per_minute());
    let routes = limits.apply(routes).route("/health", get(async || json(200, r#"{"ok":true}"#)));
    with_fallbacks(routes).with_state(Arc::new(App {
        ledger,
        writer,
        callers: Callers::default(),
        per_minute,
    }))
}

async fn out_of_scope() -> Problem {
    let message = "this ledger has AI attestations and traces, and no events, documents, audit logs, PDF proofs or billing";
    Problem::new(403, "feature_not_available", message)
}

async fn me(State(app): Shared, Auth(caller): Auth) -> Response {
    let (tenant, id) = (&caller.tenant, caller.tenant.id.to_string());
    let body = object()
        .raw("valid", true)
        .object(
            "organization",
            tenant.organization().string("id", &id).string("plan_tier", "self_hosted"),
        )
        .object("tenant", object().string("id", &id).string("name", &tenant.name))
        .raw("api_key", &caller.api_key)
        .object("limits", object().raw("rate_limit_per_sec", app.per_minute.div_ceil(60)));
    reply(200, body)
}

async fn public_key(State(app): Shared, Segment(domain): Segment) -> Result<Response, Problem> {
    let tenant = app.ledger.find_tenant(&domain).await?;
    let tenant =
        tenant.ok_or_else(|| Problem::new(404, "key_not_found", "no tenant has this domain"))?;
    let key = tenant.public_key.as_bytes();
    let body = object()
        .string("domain", &tenant.domain)
        .string("public_key", &Base64::Url.encode(key))
        .string("algorithm", "ed25519")
        .string(
            "key_id",
            &format!("invoance:pk_{}", canon::to_hex(&Digest::of(key).as_bytes()[..4])),
        );
    Ok(reply(200, body))
}

/// A request with a live API key.
struct Auth(Arc<Caller>);

impl Auth {
    fn allowed(&self, scope: Scope) -> Result<&Caller, Problem> {
        match self.0.api_key.scopes.contains(&scope) {
            true => Ok(&self.0),
            false => Err(Problem::new(
                403,
                "insufficient_scope",
                format_args!("this needs the scope {}", scope.name()),
            )),
        }
    }
}

impl FromRequestParts<Arc<App>> for Auth {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, app: &Arc<App>) -> Result<Self, Problem> {
        let headers = &parts.headers;
        match bearer_token(headers).or_else(|| Some(headers.get("x-api-key")?.as_bytes())) {
            Some(key) => app.callers.get(&app.ledger, key).await.map(Self),
            None if headers.contains_key("authorization") => Err(Problem::new(
                401,
                "invalid_authorization_scheme",
                "expected Authorization: Bearer and a key",
            )),
            None => Err(Problem::new(
                401,
                "missing_api_key",
                "send a key in Authorization: Bearer or X-API-Key",
            )),
        }
    }
}

/// A route's one parameter. It is empty if it is not text, and then names nothing.
pub(crate) struct Segment(String);

impl Segment {
    /// The nil id, which nothing has, if it is no UUID.
    pub(crate) fn id(&self) -> Uuid {
        Uuid::try_parse(&self.0).unwrap_or_default()
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Segment {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        Ok(Self(
            Path::from_request_parts(parts, state).await.map(|Path(text)| text).unwrap_or_default(),
        ))
    }
}

/// The query. An empty value counts as absent.
struct Query(HashMap<String, String>);

/// A page of a list.
struct Page {
    number: i64,
    limit: i64,
}

impl Query {
    fn get(&self, name: &str) -> Option<&str> {
        self.0.get(name).map(String::as_str).filter(|value| !value.is_empty())
    }

    fn one_of(
        &self,
        name: &str,
        allowed: &[&str],
        code: &'static str,
    ) -> Result<Option<&str>, Problem> {
        match self.get(name) {
            Some(other) if !allowed.contains(&other) => Err(Problem::new(
                400,
                code,
                format_args!("{name} must be {}", allowed.join(" or ")),
            )),
            value => Ok(value),
        }
    }

    /// A limit above `most` is lowered to it.
    fn page(&self, prefix: &str, usual: u32, most: u32) -> Result<Page, Problem> {
        let count = |name: String, default| {
            let Some(text) = self.get(&name) else { return Ok(default) };
            let count = text.parse::<u32>().ok().filter(|&count| count > 0);
            count.ok_or_else(|| {
                bad_request(format_args!("{name} must be 1 or more, not {}", Quoted(text)))
            })
        };
        let limit = count(format!("{prefix}limit"), usual)?.min(most);
        Ok(Page { number: count(format!("{prefix}page"), 1)?.into(), limit: limit.into() })
    }
}

impl Page {
    fn offset(&self) -> i64 {
        (self.number - 1) * self.limit
    }

    fn describe(&self, body: ObjectWriter, prefix: &str, total: i64) -> ObjectWriter {
        body.integer(&format!("{prefix}page"), self.number)
            .integer(&format!("{prefix}limit"), self.limit)
            .integer(&format!("{prefix}total"), total)
            .raw(&format!("{prefix}has_more"), self.offset() + self.limit < total)
    }
}

impl<S: Send + Sync> FromRequestParts<S> for Query {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        Ok(Self(
            form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes())
                .into_owned()
                .collect(),
        ))
    }
}

fn bad_request(cause: impl std::fmt::Display) -> Problem {
    Problem::new(400, "bad_request", cause)
}

fn object() -> ObjectWriter {
    ObjectWriter::new(Dialect::Serde)
}

fn reply(status: u16, body: ObjectWriter) -> Response {
    json(status, body.finish().into_string())
}
