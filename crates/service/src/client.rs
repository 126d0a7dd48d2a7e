//! Requests to other services, each bounded in time and size. No redirect is followed.

use std::fmt;
use std::path::Path;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

pub use reqwest::Url;
use reqwest::header::{ACCEPT, AUTHORIZATION, CONTENT_TYPE, HeaderValue};
use reqwest::{Certificate, ClientBuilder, redirect};

use crate::Error;

/// An HTTP client for JSON. It trusts the system's certificate authorities, and uses the proxy of
/// the environment except for this machine. Clones share connections.
#[derive(Clone, Debug)]
#[must_use]
pub struct Client {
    timeout: Duration,
    max_reply: usize,
    authorities: Vec<Certificate>,
    keep_alive: bool,
    #[cfg(unix)]
    socket: Option<std::path::PathBuf>,
    /// By whether the URL is HTTPS and whether it is local. Each is built on first use, because
    /// loading the system's certificates is slow and fails on a machine that has none.
    built: Arc<[[Built; 2]; 2]>,
}

type Built = OnceLock<Result<reqwest::Client, Error>>;

impl Client {
    /// A client that gives each exchange `timeout` in all, and reads at most `max_reply` bytes.
    pub fn new(timeout: Duration, max_reply: usize) -> Self {
        Self {
            timeout,
            max_reply,
            authorities: Vec::new(),
            keep_alive: true,
            #[cfg(unix)]
            socket: None,
            built: Arc::default(),
        }
    }

    /// Changes the time for each exchange.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout, ..self }
    }

    /// Also trusts the certificate authorities in this PEM file.
    ///
    /// # Errors
    /// The file cannot be read, or holds no certificate.
    pub fn ca_file(mut self, path: Option<&Path>) -> Result<Self, Error> {
        let Some(path) = path else { return Ok(self) };
        let (name, pem) = (path.display(), crate::read_text(path)?);
        let bundle = Certificate::from_pem_bundle(&pem).unwrap_or_default();
        if bundle.is_empty() {
            return Err(Error::Setting(format!("{name} holds no PEM certificate")));
        }
        self.authorities.extend(bundle);
        Ok(Self { built: Arc::default(), ..self })
    }

    /// Closes each connection after one exchange, for a caller with thousands of hosts.
    pub fn without_keep_alive(self) -> Self {
        Self { keep_alive: false, built: Arc::default(), ..self }
    }

    /// Connects to this Unix socket, whatever the URL's host.
    #[cfg(unix)]
    pub fn unix_socket(self, path: &Path) -> Self {
        Self { socket: Some(path.to_owned()), built: Arc::default(), ..self }
    }

    /// Does the slow part of a first request to `url` now, so that it is not timed.
    ///
    /// # Errors
    /// TLS cannot be set up.
    pub fn prepare(&self, url: &Url) -> Result<(), Error> {
        self.built(url).map(drop)
    }

    /// Sends a GET.
    ///
    /// # Errors
    /// No complete reply arrives within the limits. Any status is a reply.
    pub async fn get(&self, url: &Url) -> Result<Reply, Error> {
        self.send(self.built(url)?.get(url.clone())).await
    }

    /// Posts JSON.
    ///
    /// # Errors
    /// As [`Client::get`].
    pub async fn post(&self, to: &Endpoint, json: String) -> Result<Reply, Error> {
        let mut request = self.built(&to.url)?.post(to.url.clone());
        if let Some(bearer) = &to.bearer {
            request = request.header(AUTHORIZATION, bearer.clone());
        }
        self.send(request.header(CONTENT_TYPE, "application/json").body(json)).await
    }

    async fn send(&self, request: reqwest::RequestBuilder) -> Result<Reply, Error> {
        let exchange = async {
            let mut response = request.header(ACCEPT, "application/json").send().await?;
            let header = |name| response.headers().get(name)?.to_str().ok().map(str::to_owned);
            let (location, retry_after) = (header("location"), header("retry-after"));
            let retry_after = retry_after.and_then(|text| text.parse().ok());
            let mut body = Vec::new();
            while let Some(chunk) = response.chunk().await? {
                if body.len() + chunk.len() > self.max_reply {
                    return Err(Error::TooLarge(self.max_reply));
                }
                body.extend_from_slice(&chunk);
            }
            Ok(Reply { status: response.status().as_u16(), body, location, retry_after })
        };
        tokio::time::timeout(self.timeout, exchange).await.map_err(|_| Error::TimedOut)?
    }

    fn built(&self, url: &Url) -> Result<&reqwest::Client, Error> {
        let (secure, local) = (url.scheme() == "https", is_local(url));
        let slot = &self.built[usize::from(secure)][usize::from(local)];
        let build = || {
            let built = self.builder(secure, local).build();
            built.map_err(|error| Error::Setting(format!("cannot set up TLS: {}", causes(&error))))
        };
        slot.get_or_init(build).as_ref().map_err(Clone::clone)
    }

    fn builder(&self, secure: bool, local: bool) -> ClientBuilder {
        // Fails only if the program has chosen a provider already, which then serves.
        #[allow(deprecated, reason = "the other provider needs more than a C compiler to build")]
        let _ = rustls::crypto::ring::default_provider().install_default();
        let mut builder = reqwest::Client::builder()
            .user_agent(concat!("attestkit/", env!("CARGO_PKG_VERSION")))
            .redirect(redirect::Policy::none());
        builder = match secure {
            true => builder.tls_certs_merge(self.authorities.clone()),
            false => builder.tls_certs_only([]),
        };
        if local {
            builder = builder.no_proxy();
        }
        if !self.keep_alive {
            builder = builder.pool_max_idle_per_host(0);
        }
        #[cfg(unix)]
        if let Some(socket) = &self.socket {
            builder = builder.unix_socket(socket.clone());
        }
        builder
    }
}

/// An HTTP or HTTPS URL that holds no password, and perhaps a bearer token for it. `Display` leaves
/// out the query, which may hold a key.
#[derive(Clone)]
pub struct Endpoint {
    url: Url,
    bearer: Option<HeaderValue>,
}

impl Endpoint {
    /// Reads a URL.
    ///
    /// # Errors
    /// It is not HTTP or HTTPS, or has a user or a password.
    pub fn new(url: &str) -> Result<Self, Error> {
        let url = Url::parse(url).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        match url {
            Some(url) if url.username().is_empty() && url.password().is_none() => {
                Ok(Self { url, bearer: None })
            }
            Some(_) => Err(Error::Setting("a URL must not hold a user or a password".into())),
            None => {
                Err(Error::Setting("expected a URL that starts with http:// or https://".into()))
            }
        }
    }

    /// Sends this token with each POST.
    ///
    /// # Errors
    /// The token is not one line of text, or would cross a network unencrypted.
    pub fn with_bearer(self, token: &[u8]) -> Result<Self, Error> {
        if !self.is_private() {
            return Err(Error::Setting(format!("a token is not sent to {self} without HTTPS")));
        }
        let value = HeaderValue::from_bytes(&[b"Bearer ", token].concat());
        let mut value =
            value.map_err(|_| Error::Setting("the token is not one line of text".into()))?;
        value.set_sensitive(true);
        Ok(Self { bearer: Some(value), ..self })
    }

    /// The endpoint at `path` below this one.
    #[must_use]
    pub fn join(&self, path: &str) -> Self {
        let mut url = self.url.clone();
        url.set_path(&format!("{}/{path}", self.url.path().trim_end_matches('/')));
        Self { url, bearer: self.bearer.clone() }
    }

    /// Whether it is reached over HTTPS or is on this machine.
    pub fn is_private(&self) -> bool {
        self.url.scheme() == "https" || is_local(&self.url)
    }

    /// The URL.
    pub fn url(&self) -> &Url {
        &self.url
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let path = self.url.path().trim_end_matches('/');
        write!(f, "{}{path}", self.url.origin().ascii_serialization())
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Endpoint({self})")
    }
}

/// A complete reply.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Reply {
    /// The HTTP status.
    pub status: u16,
    /// The body.
    pub body: Vec<u8>,
    /// The `Location` header.
    pub location: Option<String>,
    /// The `Retry-After` header, if it is in seconds.
    pub retry_after: Option<u64>,
}

impl Reply {
    /// Whether the status is 2xx.
    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }
}

impl From<reqwest::Error> for Error {
    fn from(error: reqwest::Error) -> Self {
        let last = chain(&error).last();
        // EMFILE and ENFILE, which say nothing about the other side.
        let code =
            last.and_then(|cause| cause.downcast_ref()).and_then(std::io::Error::raw_os_error);
        let cause = last.map(ToString::to_string).unwrap_or_default();
        match (code, error.is_connect()) {
            (Some(23 | 24), _) if cfg!(unix) => Self::Io(cause),
            (_, true) => Self::Unreachable(cause),
            (_, false) => Self::Transport(causes(&error.without_url())),
        }
    }
}

fn is_local(url: &Url) -> bool {
    url.host_str().is_some_and(crate::is_loopback)
}

type Cause = dyn std::error::Error + 'static;

fn chain(error: &Cause) -> impl Iterator<Item = &Cause> {
    std::iter::successors(Some(error), |error| (*error).source())
}

fn causes(error: &Cause) -> String {
    chain(error).map(ToString::to_string).collect::<Vec<_>>().join(": ")
}
