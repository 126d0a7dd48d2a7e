use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{ConnectInfo, DefaultBodyLimit, Request, State};
use axum::http::HeaderMap;
use axum::middleware::{Next, from_fn_with_state};
use axum::response::Response;
use ipnet::IpNet;
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::rate::RateLimiter;
use super::{Problem, Work};
use crate::Error;

/// What one request, and one client, may cost.
///
/// A client is an IPv4 address or an IPv6 /64, taken from `axum`'s `ConnectInfo<SocketAddr>`.
/// Requests without one count as one client.
#[derive(Clone, Debug)]
#[must_use]
pub struct Limits {
    body_bytes: usize,
    time: Duration,
    concurrency: usize,
    per_minute: u32,
    proxies: Vec<IpNet>,
}

impl Limits {
    /// Bodies of 1 MiB, 60 seconds a request, 256 requests at once, and 6,000 a minute a client.
    pub fn new() -> Self {
        let time = Duration::from_secs(60);
        Self { body_bytes: 1 << 20, time, concurrency: 256, per_minute: 6000, proxies: Vec::new() }
    }

    /// A larger body gets 413.
    pub fn body_bytes(self, body_bytes: usize) -> Self {
        Self { body_bytes, ..self }
    }

    /// A body that takes longer than this, or than 30 seconds, gets 408. A handler that takes longer
    /// gets 504, and still runs to its end.
    pub fn time(self, time: Duration) -> Self {
        Self { time, ..self }
    }

    /// Requests beyond this many at once get 503.
    pub fn concurrency(self, concurrency: usize) -> Self {
        Self { concurrency: concurrency.min(Semaphore::MAX_PERMITS), ..self }
    }

    /// A client may spend a minute's requests at once, and then gets 429 until more have accrued.
    /// Zero turns the limit off.
    pub fn per_minute(self, per_minute: u32) -> Self {
        Self { per_minute, ..self }
    }

    /// The rate limit, or 0 if there is none.
    pub fn requests_per_minute(&self) -> u32 {
        self.per_minute
    }

    /// Believes `X-Forwarded-For` as far as it was written by this address or CIDR range.
    ///
    /// # Errors
    /// The text is neither.
    pub fn trust_proxy(mut self, range: &str) -> Result<Self, Error> {
        let parsed = range.parse().or_else(|_| range.parse::<IpAddr>().map(IpNet::from));
        let invalid = || format!("{} is not an IP address or a CIDR range", canon::Quoted(range));
        self.proxies.push(parsed.map_err(|_| Error::Setting(invalid()))?);
        Ok(self)
    }

    /// Puts the routes that `router` has so far, at least one, under these limits. A handler starts once its whole
    /// body has arrived, and is not cancelled if the client leaves.
    pub fn apply<S: Clone + Send + Sync + 'static>(&self, router: Router<S>) -> Router<S> {
        let gate = Gate {
            rate: RateLimiter::new(self.per_minute, Instant::now()),
            slots: Arc::new(Semaphore::new(self.concurrency)),
            limits: self.clone(),
        };
        router.route_layer((from_fn_with_state(Arc::new(gate), admit), DefaultBodyLimit::disable()))
    }

    /// Walks back through the proxies to the first address that is not one of ours. Whatever stands
    /// before that was written by the client.
    fn client(&self, peer: IpAddr, headers: &HeaderMap) -> IpAddr {
        let lines = headers.get_all("x-forwarded-for").into_iter().rev();
        let mut hops = lines.flat_map(|line| line.as_bytes().rsplit(|&byte| byte == b','));
        let mut client = peer.to_canonical();
        while self.proxies.iter().any(|proxy| proxy.contains(&client))
            && let Some(hop) = hops.next().and_then(address)
        {
            client = hop.to_canonical();
        }
        client
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self::new()
    }
}

struct Gate {
    limits: Limits,
    rate: Option<RateLimiter>,
    slots: Arc<Semaphore>,
}

async fn admit(
    State(gate): State<Arc<Gate>>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let ((head, body), limits) = (request.into_parts(), &gate.limits);
    if let Some(rate) = &gate.rate {
        let peer = head.extensions.get::<ConnectInfo<SocketAddr>>();
        let peer = peer.map_or(IpAddr::from([0; 4]), |peer| peer.0.ip());
        rate.admit(limits.client(peer, &head.headers), Instant::now()).map_err(|wait| {
            let message = format!("the limit is {} requests a minute", limits.per_minute);
            Problem::new(429, "rate_limited", message).retry_after(wait)
        })?;
    }
    let slot = Arc::clone(&gate.slots).try_acquire_owned().map_err(|_| {
        Problem::new(503, "overloaded", "the server is busy").retry_after(Duration::from_secs(1))
    })?;
    let body = timeout(limits.time.min(BODY_TIME), read(body, limits.body_bytes)).await;
    let body =
        body.map_err(|_| Problem::new(408, "request_timeout", "the body came too slowly"))??;

    let held = (slot, head.extensions.get::<Work>().cloned());
    let handler = tokio::spawn(async move {
        let response = next.run(Request::from_parts(head, body.into())).await;
        drop(held);
        response
    });
    match timeout(limits.time, handler).await {
        Ok(Ok(response)) => Ok(response),
        Ok(Err(_)) => Err(Problem::new(500, "internal_error", "the request failed")),
        Err(_) => {
            Err(Problem::new(504, "timeout", "the request took too long, and may yet finish"))
        }
    }
}

/// A body that is a little too large is read to its end, without being kept. A client that is still
/// sending would otherwise see a reset connection in place of the 413.
async fn read(mut body: Body, limit: usize) -> Result<Bytes, Problem> {
    let (mut bytes, mut total) = (Vec::new(), 0usize);
    let patience = limit.saturating_add(16 << 20);
    let announced = usize::try_from(body.size_hint().lower()).unwrap_or(usize::MAX);
    while total.max(announced) <= patience
        && let Some(frame) = std::future::poll_fn(|cx| Pin::new(&mut body).poll_frame(cx)).await
    {
        let frame = frame.map_err(|_| Problem::new(400, "bad_request", "the body broke off"))?;
        let data = frame.into_data().unwrap_or_default();
        total += data.len();
        if total <= limit {
            bytes.extend_from_slice(&data);
        }
    }
    if total.max(announced) > limit {
        let message = format!("the body is larger than the limit of {limit} bytes");
        return Err(Problem::new(413, "payload_too_large", message));
    }
    Ok(bytes.into())
}

fn address(hop: &[u8]) -> Option<IpAddr> {
    let hop = std::str::from_utf8(hop).ok()?.trim();
    hop.parse().ok().or_else(|| hop.parse().ok().map(|with_port: SocketAddr| with_port.ip()))
}

const BODY_TIME: Duration = Duration::from_secs(30);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn forwarded_addresses_count_only_from_trusted_proxies() {
        let trusting = Limits::new().trust_proxy("10.0.0.0/8").unwrap();
        for (limits, peer, lines, client) in [
            (&Limits::new(), "10.0.0.1", &["1.1.1.1"][..], "10.0.0.1"),
            (&trusting, "9.9.9.9", &["1.1.1.1"], "9.9.9.9"),
            (&trusting, "10.0.0.1", &[], "10.0.0.1"),
            (&trusting, "::ffff:10.0.0.1", &["1.1.1.1:443"], "1.1.1.1"),
            (&trusting, "10.0.0.1", &["6.6.6.6, 1.1.1.1, 10.0.0.2"], "1.1.1.1"),
            (&trusting, "10.0.0.1", &["6.6.6.6", "1.1.1.1"], "1.1.1.1"),
            (&trusting, "10.0.0.1", &["6.6.6.6, unknown"], "10.0.0.1"),
        ] {
            let mut headers = HeaderMap::new();
            for line in lines {
                headers.append("x-forwarded-for", line.parse().unwrap());
            }
            assert_eq!(limits.client(peer.parse().unwrap(), &headers).to_string(), client);
        }
    }
}
