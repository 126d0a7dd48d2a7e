use std::fmt::Display;
use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use canon::{Dialect, ObjectWriter};

/// A reply whose body is JSON.
pub fn json(status: u16, body: impl Into<Body>) -> Response {
    let mut response = Response::new(body.into());
    *response.status_mut() = StatusCode::from_u16(status).unwrap_or_default();
    let headers = response.headers_mut();
    headers.insert(header::CONTENT_TYPE, HeaderValue::from_static("application/json"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

/// An error reply, `{"error": code, "message": text}`. The code is logged, and the text is not.
#[derive(Clone, Debug, Eq, PartialEq)]
#[must_use]
pub struct Problem {
    status: u16,
    code: &'static str,
    message: String,
    retry_after: Option<Duration>,
}

impl Problem {
    /// An error with this status and code.
    pub fn new(status: u16, code: &'static str, message: impl Display) -> Self {
        Self { status, code, message: message.to_string(), retry_after: None }
    }

    /// Adds the `Retry-After` header, and `retry_after` and `retry_after_ms` in the body.
    pub fn retry_after(self, wait: Duration) -> Self {
        Self { retry_after: Some(wait), ..self }
    }
}

/// The cause goes to the log, and the client learns only that it may try again.
impl From<crate::Error> for Problem {
    fn from(error: crate::Error) -> Self {
        tracing::error!(%error, "a request failed");
        Self::new(503, "storage_unavailable", "the server cannot use its storage")
            .retry_after(Duration::from_secs(1))
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let mut body = ObjectWriter::new(Dialect::Jcs)
            .string("error", self.code)
            .string("message", &self.message);
        let millis = self.retry_after.map(|wait| wait.as_nanos().div_ceil(1_000_000));
        let seconds = millis.map(|millis| u64::try_from(millis.div_ceil(1000)).unwrap_or(u64::MAX));
        if let Some((seconds, millis)) = seconds.zip(millis) {
            body = body.raw("retry_after", seconds).raw("retry_after_ms", millis);
        }
        let mut response = json(self.status, body.finish().into_string());
        response.headers_mut().extend(seconds.map(|seconds| (header::RETRY_AFTER, seconds.into())));
        response.extensions_mut().insert(Code(self.code));
        response
    }
}

/// The code of a [`Problem`], for the log.
#[derive(Clone, Copy)]
pub(super) struct Code(pub(super) &'static str);

/// Answers an unknown path or method with a [`Problem`]. Call this after the last route.
pub fn with_fallbacks<S: Clone + Send + Sync + 'static>(router: Router<S>) -> Router<S> {
    let wrong_method =
        async || Problem::new(405, "method_not_allowed", "the route has no such method");
    let not_found = async || Problem::new(404, "not_found", "there is no such route");
    router.method_not_allowed_fallback(wrong_method).fallback(not_found)
}

/// The token of `Authorization: Bearer`.
pub fn bearer_token(headers: &HeaderMap) -> Option<&[u8]> {
    let (scheme, token) = headers.get(header::AUTHORIZATION)?.as_bytes().split_at_checked(7)?;
    scheme.eq_ignore_ascii_case(b"bearer ").then(|| token.trim_ascii())
}
