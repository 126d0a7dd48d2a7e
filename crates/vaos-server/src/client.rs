//! Asking an issuer's endpoint.

use std::path::Path;
use std::time::Duration;

use canon::{Dialect, Json, ObjectWriter, Value};
use service::client::{Client, Endpoint};

/// An issuer's endpoint, as seen by someone without the secret. Its word is all that "valid" then
/// means, and it is sent the whole of each run. Use it with `vaos::Verifier::verify_with_endpoint`.
#[derive(Clone, Debug)]
pub struct Remote {
    endpoint: Endpoint,
    client: Client,
}

/// Why an endpoint gave no verdict.
#[derive(Clone, Debug, Eq, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The URL cannot be used, or the endpoint cannot be reached.
    #[error(transparent)]
    Service(#[from] service::Error),
    /// It answered with this status, and not as section 8.1 says.
    #[error("it answered with status {0} and no verdict")]
    NoVerdict(u16),
}

impl Remote {
    /// A URL without a path stands for its `/api/verify`. `ca_file` adds private authorities.
    ///
    /// # Errors
    /// The URL is neither HTTPS nor on this machine, or the file holds no certificate.
    pub fn new(url: &str, ca_file: Option<&Path>) -> Result<Self, Error> {
        let given = Endpoint::new(url)?;
        if !given.is_private() {
            return Err(service::Error::Setting(
                "anyone could forge a verdict without HTTPS".into(),
            )
            .into());
        }
        let endpoint = if given.url().path() == "/" { given.join("api/verify") } else { given };
        Ok(Self {
            endpoint,
            client: Client::new(Duration::from_secs(30), 16 << 20).ca_file(ca_file)?,
        })
    }

    /// Whether the issuer signed `canonical` with `signature`. A 429 is waited out, up to three
    /// times and a minute each.
    ///
    /// # Errors
    /// There is no verdict.
    pub async fn ask(&self, canonical: &str, signature: &str) -> Result<bool, Error> {
        let body = ObjectWriter::new(Dialect::JavaScript).string("canonical", canonical);
        let body = body.string("signature", signature).finish().into_string();
        let mut reply = self.client.post(&self.endpoint, body.clone()).await?;
        for _ in 0..3 {
            if reply.status == 429 {
                tokio::time::sleep(Duration::from_secs(
                    reply.retry_after.unwrap_or(20).clamp(1, 60),
                ))
                .await;
                reply = self.client.post(&self.endpoint, body.clone()).await?;
            }
        }
        let verdict = |answer: Value<'_>| {
            let conforms = answer.get("algorithm")?.as_str()? == "HMAC-SHA256"
                && answer.get("canonicalVersion")?.as_i64()? == 1;
            answer.get("valid")?.as_bool().filter(|_| conforms && reply.status == 200)
        };
        Json::parse(&reply.body)
            .ok()
            .and_then(|json| verdict(json.value()))
            .ok_or(Error::NoVerdict(reply.status))
    }
}

impl std::fmt::Display for Remote {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.endpoint.fmt(f)
    }
}
