use canon::{Json, Value};
use keys::PublicKey;
use service::client::{Client, Endpoint};

use crate::Error;

/// A VIN node: where it is, and the key that must sign its receipts. The key is its identity.
#[derive(Clone, Debug)]
pub struct Node {
    pub(crate) endpoint: Endpoint,
    pub(crate) key: PublicKey,
}

impl Node {
    /// `endpoint` is the node's root, with its bearer token if it has one.
    pub fn new(endpoint: Endpoint, key: PublicKey) -> Self {
        Self { endpoint, key }
    }

    /// Reads `{url, node_pubkey}`.
    ///
    /// # Errors
    /// Either is missing or unusable.
    pub fn from_value(node: Value<'_>) -> Result<Self, Error> {
        let (url, key) = (node.field("url")?, node.field("node_pubkey")?);
        let endpoint =
            Endpoint::new(url.string()?).map_err(|error| url.invalid(error.to_string()))?;
        let parsed =
            PublicKey::decode(key.string()?).map_err(|error| key.invalid(error.to_string()))?;
        Ok(Self::new(endpoint, parsed))
    }

    /// Sends this token with each task.
    ///
    /// # Errors
    /// It would cross a network unencrypted.
    pub fn with_bearer(self, token: &[u8]) -> Result<Self, Error> {
        Ok(Self { endpoint: self.endpoint.with_bearer(token)?, ..self })
    }

    /// The key that must sign.
    pub fn key(&self) -> &PublicKey {
        &self.key
    }

    /// Takes the node's own word for its key.
    pub(crate) async fn introduced(endpoint: Endpoint, client: &Client) -> Result<Self, Error> {
        let health = endpoint.join("health");
        let failed = |cause: &dyn std::fmt::Display| {
            Error::Setting(format!("cannot get a key from {health}: {cause}"))
        };
        let reply = client.get(health.url()).await.map_err(|error| failed(&error))?;
        let key = Json::parse(&reply.body)
            .ok()
            .and_then(|json| json.value().get("node_pubkey")?.as_str()?.parse().ok());
        Ok(Self::new(endpoint, key.ok_or_else(|| failed(&"the reply has no usable node_pubkey"))?))
    }
}
