//! API keys.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use canon::{Dialect, Digest, ObjectWriter, Timestamp, quote};
use keys::SigningKey;
use ring::hmac;
use service::database::{Param, Row};
use service::server::Problem;
use uuid::Uuid;

use crate::error::random;
use crate::master_key::derive;
use crate::tenants::{self, checked_name, new_id};
use crate::{Error, Ledger, Tenant};

/// What an API key may do. Neither includes the other.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Scope {
    /// Get, list and verify.
    Read,
    /// Ingest, and create, seal and delete traces.
    Write,
}

impl Scope {
    /// `read` or `write`.
    pub fn name(self) -> &'static str {
        if self == Self::Read { "read" } else { "write" }
    }
}

/// What is known of an API key. The key itself is kept only as a hash.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ApiKey {
    /// The id by which it is revoked.
    pub id: Uuid,
    /// What the operator calls it.
    pub name: String,
    /// Its last four characters.
    pub last4: String,
    /// What it may do.
    pub scopes: Vec<Scope>,
    /// When it was made.
    pub created_at: Timestamp,
    /// When it was last used, to within a minute.
    pub last_used_at: Option<Timestamp>,
    /// When it was revoked.
    pub revoked_at: Option<Timestamp>,
}

impl Ledger {
    /// Makes an API key, and returns its id and the key, which cannot be had again.
    ///
    /// # Errors
    /// The name is not one short line, or the database fails.
    pub async fn add_api_key(
        &self,
        tenant: &Tenant,
        name: &str,
        scopes: &[Scope],
    ) -> Result<(Uuid, String), Error> {
        let (id, key) = (new_id()?, format!("{PREFIX}{}", canon::to_hex(random::<24>()?)));
        let (text, hash) = (id.to_string(), Digest::of(&key));
        let scopes = scopes.iter().map(|scope| scope.name()).collect::<Vec<_>>().join(" ");
        let sql =
            "INSERT INTO invoance_api_keys (id, name, last4, scopes, tenant, hash, created_at)
            VALUES ($1, $2, $3, $4, $5, $6, $7)";
        let texts = [&text, checked_name(name)?, &key[key.len() - 4..], &scopes].map(Param::from);
        let rest = [tenant.number.into(), (&hash).into(), service::now().unix().into()];
        self.database.write(sql, &[&texts[..], &rest].concat()).await?;
        Ok((id, key))
    }

    /// A tenant's API keys, oldest first, revoked ones too.
    ///
    /// # Errors
    /// The database fails.
    pub async fn api_keys(&self, tenant: &Tenant) -> Result<Vec<ApiKey>, Error> {
        let sql = format!(
            "SELECT {COLUMNS} FROM invoance_api_keys k WHERE tenant = $1 ORDER BY created_at, id"
        );
        let rows = self.database.read(&sql, &[tenant.number.into()]).await?;
        Ok(rows.iter().map(|row| ApiKey::from_row(row, 0)).collect::<Result<_, _>>()?)
    }

    /// Revokes an API key. Every replica refuses it by the time this returns.
    ///
    /// # Errors
    /// There is no such key, or the database fails.
    pub async fn revoke_api_key(&self, id: Uuid) -> Result<(), Error> {
        let sql = "UPDATE invoance_api_keys SET revoked_at = coalesce(revoked_at, $2) WHERE id = $1 RETURNING id";
        if self
            .database
            .write(sql, &[(&id.to_string()).into(), service::now().unix().into()])
            .await?
            .is_empty()
        {
            return Err(Error::Setting(format!("there is no API key {id}")));
        }
        outlast_caches().await;
        Ok(())
    }
}

impl ApiKey {
    fn from_row(row: &Row, first: usize) -> Result<Self, service::Error> {
        let (names, time) = (row.text(first + 3)?, |at| row.optional_integer(first + at));
        Ok(Self {
            id: row.parse(first)?,
            name: row.text(first + 1)?.to_owned(),
            last4: row.text(first + 2)?.to_owned(),
            scopes: [Scope::Read, Scope::Write]
                .into_iter()
                .filter(|s| names.split(' ').any(|n| n == s.name()))
                .collect(),
            created_at: Timestamp::from_unix(row.integer(first + 4)?),
            last_used_at: time(5)?.map(Timestamp::from_unix),
            revoked_at: time(6)?.map(Timestamp::from_unix),
        })
    }
}

/// Writes the key as `/v1/me` describes it, with `revoked_at`.
impl std::fmt::Display for ApiKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let time =
            |time: Option<Timestamp>| time.map_or("null".into(), |time| format!("\"{time}\""));
        ObjectWriter::new(Dialect::Serde)
            .string("id", &self.id.to_string())
            .string("name", &self.name)
            .string("key_prefix", PREFIX)
            .string("key_last4", &self.last4)
            .raw("scopes", service::json_array(self.scopes.iter().map(|scope| quote(scope.name()))))
            .raw("created_at", time(Some(self.created_at)))
            .raw("last_used_at", time(self.last_used_at))
            .raw("revoked_at", time(self.revoked_at))
            .finish()
            .fmt(f)
    }
}

/// Whoever sent a live API key.
pub(crate) struct Caller {
    pub(crate) tenant: Tenant,
    pub(crate) api_key: ApiKey,
    pub(crate) signing_key: SigningKey,
    ids: hmac::Key,
}

impl Caller {
    /// One content has one id, on every replica and before it is stored, so the id's index is also
    /// the deduplication. It is keyed, since an id opens a public page.
    pub(crate) fn attestation_id(&self, payload_hash: &Digest) -> Uuid {
        let mut bytes = [0; 16];
        bytes.copy_from_slice(&hmac::sign(&self.ids, payload_hash.as_bytes()).as_ref()[..16]);
        uuid::Builder::from_random_bytes(bytes).into_uuid()
    }
}

/// The callers of the last moment, so that a busy key is not looked up for each request.
#[derive(Default)]
pub(crate) struct Callers(Mutex<HashMap<Digest, (Instant, Arc<Caller>)>>);

impl Callers {
    pub(crate) async fn get(&self, ledger: &Ledger, key: &[u8]) -> Result<Arc<Caller>, Problem> {
        if !key.starts_with(PREFIX.as_bytes()) {
            return Err(Problem::new(
                401,
                "invalid_api_key_format",
                format_args!("an API key starts with {PREFIX}"),
            ));
        }
        let (hash, asked) = (Digest::of(key), Instant::now());
        let cache = || self.0.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some((_, caller)) = cache().get(&hash).filter(|(at, _)| at.elapsed() < CACHED) {
            return Ok(Arc::clone(caller));
        }
        let caller = Arc::new(look_up(ledger, &hash).await?);
        let mut cache = cache();
        cache.retain(|_, (at, _)| at.elapsed() < CACHED);
        cache.insert(hash, (asked, Arc::clone(&caller)));
        Ok(caller)
    }
}

async fn look_up(ledger: &Ledger, hash: &Digest) -> Result<Caller, Problem> {
    let sql = format!(
        "SELECT {}, t.sealed_key, {COLUMNS} FROM invoance_api_keys k
         JOIN invoance_tenants t ON t.number = k.tenant WHERE k.hash = $1",
        tenants::COLUMNS
    );
    let rows = ledger.database.read(&sql, &[hash.into()]).await?;
    let row = rows
        .first()
        .ok_or_else(|| Problem::new(401, "invalid_api_key", "the API key is not known"))?;
    let (tenant, api_key) = (Tenant::from_row(row, 0)?, ApiKey::from_row(row, Tenant::WIDTH + 1)?);
    if api_key.revoked_at.is_some() {
        return Err(Problem::new(401, "api_key_revoked", "the API key has been revoked"));
    }
    let now = service::now().unix();
    if api_key.last_used_at.is_none_or(|last| last.unix() + 60 <= now) {
        let (database, hash) = (ledger.database.clone(), *hash);
        let sql = "UPDATE invoance_api_keys SET last_used_at = $2 WHERE hash = $1 AND coalesce(last_used_at, 0) < $2";
        tokio::spawn(async move { database.write(sql, &[(&hash).into(), now.into()]).await });
    }
    let signing_key = ledger.master.unseal(row.bytes(Tenant::WIDTH)?, tenant.id.as_bytes())?;
    let secret = derive(b"attestkit.ledger.ids", signing_key.encode(keys::Encoding::Raw).expose());
    Ok(Caller {
        tenant,
        api_key,
        signing_key,
        ids: hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes()),
    })
}

/// Waits until no replica still goes by what it read before.
pub(crate) async fn outlast_caches() {
    tokio::time::sleep(CACHED).await;
}

const CACHED: Duration = Duration::from_millis(500);
const PREFIX: &str = "invoance_live_";
const COLUMNS: &str = "k.id, k.name, k.last4, k.scopes, k.created_at, k.last_used_at, k.revoked_at";
