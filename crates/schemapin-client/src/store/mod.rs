//! The pin store: keys and revocations here, and approvals and transfer beside.

mod approvals;
mod transfer;

use std::path::Path;

use canon::{Timestamp, Value};
use schemapin::{PublicKey, Revocations};
use service::database::{Database, Migration, Row, Schema, Transaction};

pub use self::approvals::Approval;
pub(crate) use self::approvals::{FirstUse, Held};
pub use self::transfer::{Imported, Snapshot};
use crate::tool::object;
use crate::{Domain, Error, Offer};

/// A SQLite file of pinned keys, revocations and approved definitions. Several processes may use
/// it at once, and clones share its connections.
#[derive(Clone, Debug)]
pub struct PinStore(Database);

impl PinStore {
    /// Opens the store, and creates it if there is no such file.
    ///
    /// # Errors
    /// The file is empty, damaged, another program's or a later release's. It is left as it is.
    pub async fn open(path: &Path) -> Result<Self, Error> {
        Ok(Self(Database::open_checked(path, &SCHEMA).await?))
    }

    /// The key pinned for a tool or a server.
    ///
    /// # Errors
    /// The store fails.
    pub async fn key_pin(&self, id: &str) -> Result<Option<KeyPin>, Error> {
        self.0.read(KEY_PIN, &[id.into()]).await?.first().map(KeyPin::from_row).transpose()
    }

    /// Pins an offered key. Call this only when the user has agreed.
    ///
    /// # Errors
    /// The key was revoked or the pin changed since the offer, or the store fails.
    pub async fn accept(&self, offer: &Offer) -> Result<(), Error> {
        let mut change = self.0.begin().await?;
        accept(&mut change, offer).await?;
        Ok(change.commit().await?)
    }

    /// Every key that the publisher has ever been seen to revoke.
    ///
    /// # Errors
    /// The store fails.
    pub async fn revocations(&self, domain: &Domain) -> Result<Revocations, Error> {
        let sql = "SELECT fingerprint FROM revocations WHERE host = $1";
        let rows = self.0.read(sql, &[domain.host().into()]).await?;
        Ok(rows.iter().map(|row| row.parse(0)).collect::<Result<_, _>>()?)
    }

    /// Remembers revocations for good, and returns all that are known for the domain.
    pub(crate) async fn revoke(
        &self,
        domain: &Domain,
        listed: &Revocations,
    ) -> Result<Revocations, Error> {
        let mut known = self.revocations(domain).await?;
        let new: Vec<_> = listed.iter().filter(|key| !known.contains(key)).collect();
        if !new.is_empty() {
            let mut change = self.0.begin().await?;
            for key in &new {
                change.run(REVOKE, &[domain.host().into(), (&key.to_string()).into()]).await?;
            }
            change.commit().await?;
        }
        known.extend(new);
        Ok(known)
    }

    /// Forgets one tool of `id`, or else everything about it, so that its next use is a first use.
    /// Revocations stay. Returns whether there was anything to forget.
    ///
    /// # Errors
    /// The store fails.
    pub async fn remove(&self, id: &str, tool: Option<&str>) -> Result<bool, Error> {
        let (mut change, mut any) = (self.0.begin().await?, false);
        for table in ["approved", "held"] {
            let sql = format!(
                "DELETE FROM {table} WHERE id = $1 AND ($2 IS NULL OR name = $2) RETURNING 1"
            );
            any |= !change.run(&sql, &[id.into(), tool.into()]).await?.is_empty();
        }
        for table in ["key_pins", "first_uses"].into_iter().filter(|_| tool.is_none()) {
            let sql = format!("DELETE FROM {table} WHERE id = $1 RETURNING 1");
            any |= !change.run(&sql, &[id.into()]).await?.is_empty();
        }
        change.commit().await?;
        Ok(any)
    }
}

async fn accept(change: &mut Transaction, offer: &Offer) -> Result<(), Error> {
    let Offer { pin, replaces } = offer;
    let now = change.run(KEY_PIN, &[(&pin.id).into()]).await?;
    let now = now.first().map(KeyPin::from_row).transpose()?.map(|pin| pin.key.fingerprint());
    let fingerprint = pin.key.fingerprint();
    if now != *replaces && now != Some(fingerprint) {
        return Err(Error::PinChanged);
    }
    let sql = "SELECT 1 FROM revocations WHERE host = $1 AND fingerprint = $2";
    let revoked =
        change.run(sql, &[pin.domain.host().into(), (&fingerprint.to_string()).into()]).await?;
    if !revoked.is_empty() {
        return Err(schemapin::Error::KeyRevoked(fingerprint).into());
    }
    pin.write(change).await
}

/// A key that the user agreed to.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct KeyPin {
    /// The user's name for the tool or the server.
    pub id: String,
    /// Where the key was found, and where its revocation is looked for.
    pub domain: Domain,
    /// The key.
    pub key: PublicKey,
    /// The name that the publisher gives itself.
    pub developer_name: Option<String>,
    /// When it was pinned.
    pub pinned_at: Timestamp,
}

impl KeyPin {
    pub(crate) fn new(id: &str, domain: Domain, key: PublicKey, developer: Option<&str>) -> Self {
        let (developer_name, pinned_at) =
            (developer.map(str::to_owned), service::now().whole_seconds());
        Self { id: id.to_owned(), domain, key, developer_name, pinned_at }
    }

    /// What the user is shown, with the names of upstream's export.
    pub(crate) fn describe(&self) -> canon::ObjectWriter {
        object()
            .raw(
                "developer_name",
                self.developer_name.as_deref().map_or("null".into(), canon::quote),
            )
            .string("domain", self.domain.as_str())
            .string("fingerprint", &self.key.fingerprint().to_string())
            .string("public_key_pem", &self.key.to_pem())
    }

    pub(crate) fn from_description(id: &str, pin: Value<'_>) -> Result<Self, Error> {
        let (pem, domain) = (pin.field("public_key_pem")?, pin.field("domain")?.string()?);
        let key =
            PublicKey::decode(pem.string()?).map_err(|error| pem.invalid(error.to_string()))?;
        // Upstream's Python takes a URL for a domain.
        let domain = domain.strip_prefix("https://").unwrap_or(domain).trim_end_matches('/');
        let developer = pin.optional("developer_name").map(Value::string).transpose()?;
        Ok(Self::new(id, domain.parse()?, key, developer))
    }

    fn from_row(row: &Row) -> Result<Self, Error> {
        let pin = Self::new(row.text(0)?, row.parse(1)?, row.parse(2)?, row.optional_text(3)?);
        Ok(Self { pinned_at: row.parse(4)?, ..pin })
    }

    /// A pinned key ends first use, or a server could drop its signatures and be trusted afresh.
    async fn write(&self, change: &mut Transaction) -> Result<(), Error> {
        let (id, pem, time) = ((&self.id).into(), self.key.to_pem(), self.pinned_at.to_string());
        let developer = self.developer_name.as_deref().into();
        let row = [id, self.domain.as_str().into(), (&pem).into(), developer, (&time).into()];
        change.run("INSERT OR REPLACE INTO key_pins VALUES ($1, $2, $3, $4, $5)", &row).await?;
        FirstUse::Tools.end(change, &self.id).await.map(drop)
    }
}

const KEY_PIN: &str = "SELECT * FROM key_pins WHERE id = $1";
/// A revocation holds for its own host alone, or any publisher could revoke any other's key.
const REVOKE: &str = "INSERT OR IGNORE INTO revocations VALUES ($1, $2)";

const SCHEMA: Schema = Schema::new("schemapin", &[Migration::new(VERSION_1, "")]);
const VERSION_1: &str = "
CREATE TABLE key_pins (
    id TEXT NOT NULL PRIMARY KEY, domain TEXT NOT NULL, public_key_pem TEXT NOT NULL,
    developer_name TEXT, pinned_at TEXT NOT NULL
);
CREATE TABLE revocations (
    host TEXT NOT NULL, fingerprint TEXT NOT NULL, PRIMARY KEY (host, fingerprint)
);
CREATE TABLE first_uses (id TEXT NOT NULL, part TEXT NOT NULL, PRIMARY KEY (id, part));
CREATE TABLE approved (
    id TEXT NOT NULL, subject TEXT NOT NULL, name TEXT NOT NULL, digest TEXT NOT NULL,
    definition TEXT NOT NULL, approved_at TEXT NOT NULL, PRIMARY KEY (id, subject, name)
);
CREATE TABLE held (
    id TEXT NOT NULL, subject TEXT NOT NULL, name TEXT NOT NULL, digest TEXT NOT NULL,
    definition TEXT NOT NULL, refusal TEXT, PRIMARY KEY (id, subject, name)
);";
