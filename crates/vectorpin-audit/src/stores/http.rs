//! What the Chroma and Qdrant stores share.

use std::io::Read;
use std::time::Duration;

use canon::{Json, Kind, Quoted, Value};
use reqwest::blocking::Client;
use reqwest::header::{CONTENT_TYPE, HeaderMap, HeaderValue};
use reqwest::{Certificate, Url, redirect};

use crate::error::refuse;
use crate::{Embedding, Error, Options};

/// The records in one request. With 4,096 dimensions a page is still well below a document's limit.
pub(super) const PAGE: u64 = 200;

pub(super) struct Api {
    product: &'static str,
    client: Client,
    /// The location's scheme, host, port and query.
    pub(super) base: Url,
    /// The location's path, still percent-encoded.
    pub(super) collection: String,
}

impl Api {
    pub(super) fn new(
        product: &'static str,
        location: &str,
        key_header: &'static str,
        options: &Options,
    ) -> Result<Self, Error> {
        let (scheme, rest) = location.split_once("://").unwrap_or_default();
        let secure = scheme.ends_with("+https");
        let base = Url::parse(&format!("{}://{rest}", if secure { "https" } else { "http" })).ok();
        let base = base.filter(|url| url.path().len() > 1 && !url.path()[1..].contains('/'));
        let Some(base) = base.filter(|url| url.username().is_empty() && url.password().is_none())
        else {
            refuse!("expected {scheme}://HOST:PORT/COLLECTION, with no user or password");
        };
        if options.table.is_some() || options.columns.id.is_some() {
            refuse!("{product} has collections and ids of its own: give no table or id column");
        }
        let local = super::is_loopback(base.host_str().unwrap_or_default());

        let mut headers = HeaderMap::new();
        if let Some(key) = &options.api_key {
            if !secure && !local {
                refuse!(
                    "an API key is not sent to another machine in plain text; use {scheme}+https://"
                );
            }
            let Ok(mut value) = HeaderValue::from_bytes(key.expose()) else {
                refuse!("the API key is not one line of text")
            };
            value.set_sensitive(true);
            headers.insert(key_header, value);
        }
        // Fails only if the program has chosen a provider already, which then serves.
        #[allow(
            deprecated,
            reason = "it lacks post-quantum key exchange, but builds with only a C compiler"
        )]
        let _ = rustls::crypto::ring::default_provider().install_default();
        // A redirect would take the API key to another host.
        let mut builder =
            Client::builder().default_headers(headers).redirect(redirect::Policy::none());
        builder =
            builder.connect_timeout(Duration::from_secs(30)).timeout(Duration::from_secs(300));
        if local {
            builder = builder.no_proxy();
        }
        if let Some(path) = &options.ca_file {
            let bundle =
                Certificate::from_pem_bundle(&std::fs::read(path).map_err(Error::reading(path))?);
            let Some(bundle) = bundle.ok().filter(|all| !all.is_empty()) else {
                refuse!("{} holds no PEM certificate", path.display())
            };
            builder = builder.tls_certs_merge(bundle);
        } else if !secure {
            // Plain HTTP must work on a machine that has no certificates installed.
            builder = builder.tls_certs_only([]);
        }
        let client = builder.build().map_err(|error| Error::Store(causes(&error)))?;
        Ok(Self { product, client, collection: base.path()[1..].to_owned(), base })
    }

    /// A GET, or a POST if there is a body. `path` is percent-encoded already.
    pub(super) fn call(&self, path: &str, body: Option<String>) -> Result<Json, Error> {
        let url = format!("{}{path}", self.base.origin().ascii_serialization());
        let request = match body {
            Some(body) => {
                self.client.post(&url).header(CONTENT_TYPE, "application/json").body(body)
            }
            None => self.client.get(&url),
        };
        let failed = |cause: String| Error::Store(format!("{} at {url}: {cause}", self.product));
        let response = request.send().map_err(|error| failed(causes(&error.without_url())))?;
        let (status, mut bytes) = (response.status(), Vec::new());
        response
            .take(canon::MAX_BYTES as u64 + 1)
            .read_to_end(&mut bytes)
            .map_err(|error| failed(causes(&error)))?;
        match status.as_u16() {
            200..300 => Json::parse(bytes).map_err(|error| failed(error.to_string())),
            // Such a reply might repeat the key.
            401 | 403 => Err(failed(format!("{status}; check the API key"))),
            _ => Err(failed(format!("{status}: {}", Quoted(&String::from_utf8_lossy(&bytes))))),
        }
    }

    /// Runs `read`, blaming the server for a reply of the wrong shape.
    pub(super) fn expect<T>(
        &self,
        read: impl FnOnce() -> Result<T, canon::Error>,
    ) -> Result<T, Error> {
        read().map_err(|error| {
            Error::Store(format!("{} gave an unexpected reply: {error}", self.product))
        })
    }
}

/// Both stores hold `f32`, however they spell it.
pub(super) fn f32_vector(array: Value<'_>) -> Result<Embedding, canon::Error> {
    let read = |item: Value<'_>| item.text().parse().map_err(|_| item.invalid("expected a number"));
    array.require(Kind::Array)?.items().map(read).collect::<Result<_, _>>().map(Embedding::F32)
}

pub(super) fn array(items: impl Iterator<Item = String>) -> String {
    format!("[{}]", items.collect::<Vec<_>>().join(","))
}

fn causes(error: &dyn std::error::Error) -> String {
    let chain = std::iter::successors(Some(error), |error| error.source());
    chain.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `Api::new` makes no request.
    #[test]
    fn an_api_key_travels_only_over_https_or_to_this_machine() {
        let options = Options::new().api_key(Some("secret".to_owned().into()));
        for (location, allowed) in [
            ("x://db.invalid/c", false),
            ("x://localhost.invalid/c", false),
            ("x://[::1]:1/c", true),
            ("x://u:p@localhost/c", false),
        ] {
            assert_eq!(Api::new("X", location, "api-key", &options).is_ok(), allowed, "{location}");
        }
    }
}
