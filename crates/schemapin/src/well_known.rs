use std::collections::BTreeSet;
use std::fmt;

use canon::{Dialect, Json, Kind, ObjectWriter, Value};

use crate::{Error, Fingerprint, PublicKey};

/// A publisher's `/.well-known/schemapin.json`. `Display` writes its JSON.
///
/// Any `schema_version` is read as 1.1, the highest known here, and members of later versions are
/// kept. The document is not signed: it is as trustworthy as the channel it came through.
#[derive(Clone, Debug)]
#[must_use]
pub struct WellKnown {
    version: String,
    developer_name: Option<String>,
    key: PublicKey,
    revocations: Revocations,
    /// The document as it was read.
    json: Option<Json>,
}

impl WellKnown {
    /// A 1.1 document that publishes `key` and revokes nothing.
    pub fn new(key: PublicKey) -> Self {
        let revocations = Revocations::new();
        Self { version: "1.1".into(), developer_name: None, key, revocations, json: None }
    }

    /// Reads a document of any version.
    ///
    /// # Errors
    /// The version or the key is missing, the key is not P-256, or `revoked_keys` is not a list
    /// of strings.
    pub fn from_json(json: impl AsRef<[u8]>) -> Result<Self, Error> {
        Self::from_value(Json::parse(json).map_err(Error::DiscoveryInvalid)?.value())
    }

    /// Reads a document that is already parsed.
    ///
    /// # Errors
    /// As [`WellKnown::from_json`].
    pub fn from_value(document: Value<'_>) -> Result<Self, Error> {
        Self::read(document).map_err(Error::DiscoveryInvalid)
    }

    fn read(document: Value<'_>) -> Result<Self, canon::Error> {
        let pem = document.field("public_key_pem")?;
        let key =
            PublicKey::decode(pem.string()?).map_err(|error| pem.invalid(error.to_string()))?;
        let mut revocations = Revocations::new();
        if let Some(list) = document.optional("revoked_keys") {
            for entry in list.require(Kind::Array)?.items() {
                // Text that is no fingerprint names no key. The specification's example has such.
                revocations.extend(entry.string()?.parse::<Fingerprint>());
            }
        }
        let name = document.optional("developer_name").map(Value::string).transpose()?;
        Ok(Self {
            version: document.field("schema_version")?.string()?.to_owned(),
            developer_name: name.map(str::to_owned),
            key,
            revocations,
            json: Some(document.to_json()),
        })
    }

    /// Names the publisher.
    pub fn with_developer_name(self, name: impl Into<String>) -> Self {
        Self { developer_name: Some(name.into()), ..self }
    }

    /// Publishes another key. The old one is not revoked by this.
    pub fn with_key(self, key: PublicKey) -> Self {
        Self { key, ..self }
    }

    /// Revokes a key. A 1.0 document becomes 1.1, the first version with revocation.
    pub fn with_revoked(mut self, fingerprint: Fingerprint) -> Self {
        if self.version == "1.0" {
            self.version = "1.1".into();
        }
        self.revocations.extend([fingerprint]);
        self
    }

    /// The `schema_version`, as written.
    pub fn version(&self) -> &str {
        &self.version
    }

    /// The name that the publisher gives itself.
    pub fn developer_name(&self) -> Option<&str> {
        self.developer_name.as_deref()
    }

    /// The current key. It may itself be revoked.
    pub fn public_key(&self) -> &PublicKey {
        &self.key
    }

    /// The revoked keys.
    pub fn revocations(&self) -> &Revocations {
        &self.revocations
    }

    /// A member as it was read, such as `revocation_endpoint` of version 1.2.
    pub fn get(&self, key: &str) -> Option<Value<'_>> {
        self.json.as_ref()?.value().get(key)
    }
}

impl fmt::Display for WellKnown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut object = ObjectWriter::new(Dialect::Python).string("schema_version", &self.version);
        if let Some(name) = &self.developer_name {
            object = object.string("developer_name", name);
        }
        let revoked: Vec<_> = self.revocations.iter().map(|key| format!("\"{key}\"")).collect();
        object = object
            .string("public_key_pem", &self.key.to_pem())
            .raw("revoked_keys", format_args!("[{}]", revoked.join(",")));
        if let Some(json) = &self.json {
            let written = ["schema_version", "developer_name", "public_key_pem", "revoked_keys"];
            object = object.copy(json.value(), &written);
        }
        object.finish().fmt(f)
    }
}

/// A set of revoked keys. Collect or extend it from fingerprints.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
pub struct Revocations(BTreeSet<Fingerprint>);

impl Revocations {
    /// No key is revoked.
    pub const fn new() -> Self {
        Self(BTreeSet::new())
    }

    /// Whether the key with this fingerprint is revoked.
    pub fn contains(&self, fingerprint: &Fingerprint) -> bool {
        self.0.contains(fingerprint)
    }

    /// The fingerprints, in order.
    pub fn iter(&self) -> impl Iterator<Item = Fingerprint> {
        self.0.iter().copied()
    }
}

impl Extend<Fingerprint> for Revocations {
    fn extend<I: IntoIterator<Item = Fingerprint>>(&mut self, fingerprints: I) {
        self.0.extend(fingerprints);
    }
}

impl FromIterator<Fingerprint> for Revocations {
    fn from_iter<I: IntoIterator<Item = Fingerprint>>(fingerprints: I) -> Self {
        Self(fingerprints.into_iter().collect())
    }
}
