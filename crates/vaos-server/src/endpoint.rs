//! Section 8.1.

use std::sync::Arc;

use canon::{Dialect, Json, Kind, ObjectWriter};
use service::server::axum::Router;
use service::server::axum::body::Bytes;
use service::server::axum::extract::State;
use service::server::axum::http::{HeaderValue, StatusCode};
use service::server::axum::middleware::map_response;
use service::server::axum::response::Response;
use service::server::axum::routing::{get, options, post};
use service::server::{Limits, Problem, json, with_fallbacks};
use vaos::Secret;

/// An issuer's verification endpoint.
#[derive(Clone, Debug)]
#[must_use]
pub struct Endpoint {
    secrets: Vec<Secret>,
    limits: Limits,
}

/// Bodies of 8 MiB, 32 requests at once, and 120 a minute a client.
pub fn default_limits() -> Limits {
    Limits::new().body_bytes(8 << 20).concurrency(32).per_minute(120)
}

impl Endpoint {
    /// An endpoint for this secret, with the [`default_limits`].
    pub fn new(secret: Secret) -> Self {
        Self { secrets: vec![secret], limits: default_limits() }
    }

    /// Also accepts what an older secret signed.
    pub fn older_secret(mut self, secret: Secret) -> Self {
        self.secrets.push(secret);
        self
    }

    /// Replaces the limits.
    pub fn limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// `/api/verify` alone, to merge into an application. Serve that with `ConnectInfo<SocketAddr>`,
    /// or all clients share one rate limit, and outside any layer that authenticates or sets CORS.
    pub fn router<S: Clone + Send + Sync + 'static>(self) -> Router<S> {
        // A browser's preflight does not count against the rate, or it would halve it.
        let routes = self.limits.apply(Router::new().route(PATH, post(verify)));
        let routes = routes.route(PATH, options(async || StatusCode::NO_CONTENT));
        routes.route_layer(map_response(open_to_all)).with_state(Arc::from(self.secrets))
    }

    /// A whole server: also `/health` and `/openapi.json`.
    pub fn application(self) -> Router {
        let routes = self.router().route("/health", get(async || json(200, r#"{"ok":true}"#)));
        with_fallbacks(
            routes.route("/openapi.json", get(async || json(200, include_str!("openapi.json")))),
        )
    }
}

async fn verify(State(secrets): State<Arc<[Secret]>>, body: Bytes) -> Result<Response, Problem> {
    let malformed = |cause| Problem::new(400, "bad_request", cause);
    let request = Json::parse(body).map_err(malformed)?;
    let text = |name| request.value().field(name)?.string();
    let (canonical, signature) =
        (text("canonical").map_err(malformed)?, text("signature").map_err(malformed)?);
    // Every secret is tried, so the time does not tell which one signed.
    let valid =
        secrets.iter().fold(false, |valid, secret| valid | secret.verifies(canonical, signature));

    let mut reply = ObjectWriter::new(Dialect::JavaScript)
        .raw("valid", valid)
        .string("algorithm", "HMAC-SHA256")
        .integer("canonicalVersion", 1);
    if let Ok(run) = Json::parse(canonical) {
        for name in ["id", "agentName", "createdAt"] {
            if let Some(value) = run.value().get(name).filter(|value| value.kind() == Kind::String)
            {
                reply = reply.raw(name, value);
            }
        }
    }
    Ok(json(200, reply.finish().into_string()))
}

/// On errors too, or a page could not read them.
async fn open_to_all(mut response: Response) -> Response {
    for (name, value) in [
        ("access-control-allow-origin", "*"),
        ("access-control-allow-methods", "POST, OPTIONS"),
        ("access-control-allow-headers", "Content-Type, Accept"),
        ("access-control-expose-headers", "Retry-After"),
        ("access-control-max-age", "86400"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

const PATH: &str = "/api/verify";
