//! Logs and metrics. Both hold a route's pattern, and never a path, a query, a header or a body.

use std::sync::Arc;
use std::time::Instant;

use axum::Router;
use axum::extract::{MatchedPath, Request, State};
use axum::http::header::CONTENT_TYPE;
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use axum::routing::get;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;

use super::reply::Code;
use crate::Error;

/// Writes the process's log to standard error, one JSON object a line. `level` is `off`, `error`,
/// `warn` or `info`; libraries below ours are left out, since they may log what they send.
///
/// # Errors
/// The level is unknown, or the process has a log already.
pub fn log_to_stderr(level: &str) -> Result<(), Error> {
    let level: LevelFilter = level.parse().map_err(|error| Error::Setting(format!("{error}")))?;
    let ours = ["service", "vin_node", "invoance_ledger", "vaos_server"].map(|name| (name, level));
    // Where it listens is the one line that a quiet server still owes.
    let ours = ours
        .into_iter()
        .chain([("listening", if level == LevelFilter::OFF { level } else { LevelFilter::INFO })]);
    let lines = tracing_subscriber::fmt::layer().json().flatten_event(true).with_target(false);
    let lines = lines.with_current_span(false).with_span_list(false).with_writer(std::io::stderr);
    let log = tracing_subscriber::registry().with(lines.log_internal_errors(false));
    tracing::subscriber::set_global_default(log.with(Targets::from_iter(ours)))
        .map_err(|error| Error::Setting(error.to_string()))
}

type Labels<const N: usize> = [(&'static str, String); N];

pub(super) struct Metrics {
    registry: Registry,
    requests: Family<Labels<2>, Counter>,
    seconds: Family<Labels<1>, Histogram, fn() -> Histogram>,
    in_flight: Gauge,
}

impl Metrics {
    pub(super) fn new() -> Self {
        let histogram: fn() -> Histogram = || Histogram::new(exponential_buckets(0.001, 2.0, 18));
        let (requests, seconds) = (Family::default(), Family::new_with_constructor(histogram));
        let (mut registry, in_flight) = (Registry::with_prefix("attestkit_http"), Gauge::default());
        registry.register("requests", "Requests by route and status", requests.clone());
        registry.register("request_seconds", "Time to a reply's head", seconds.clone());
        registry.register("requests_in_flight", "Requests being answered", in_flight.clone());
        Self { registry, requests, seconds, in_flight }
    }

    pub(super) fn observe(self: &Arc<Self>, router: Router) -> Router {
        router.layer(from_fn_with_state(Arc::clone(self), record))
    }

    pub(super) fn page(self: &Arc<Self>) -> Router {
        let page = async |State(metrics): State<Arc<Self>>| {
            let mut text = String::new();
            let _ = prometheus_client::encoding::text::encode(&mut text, &metrics.registry);
            ([(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text)
        };
        Router::new().route("/metrics", get(page)).with_state(Arc::clone(self))
    }
}

async fn record(State(metrics): State<Arc<Metrics>>, request: Request, next: Next) -> Response {
    let (start, method) = (Instant::now(), request.method().clone());
    let route = request.extensions().get().map_or("unknown", MatchedPath::as_str).to_owned();
    metrics.in_flight.inc();
    let _counted = InFlight(&metrics.in_flight);
    let response = next.run(request).await;

    let (status, seconds) = (response.status(), start.elapsed().as_secs_f64());
    let error = response.extensions().get().map(|Code(code)| *code);
    let (method, ms) = (method.as_str(), (seconds * 1e4).round() / 10.0);
    tracing::info!(method, route, status = status.as_u16(), ms, error, "request");
    let labels = [("route", route.clone()), ("status", status.as_str().to_owned())];
    metrics.requests.get_or_create(&labels).inc();
    metrics.seconds.get_or_create(&[("route", route)]).observe(seconds);
    response
}

/// Counts a request out, also when its client leaves and the future is dropped.
struct InFlight<'a>(&'a Gauge);

impl Drop for InFlight<'_> {
    fn drop(&mut self) {
        self.0.dec();
    }
}
