//! Reading attestations.

use canon::{Dialect, Json, ObjectWriter, Timestamp, Value, quote};
use service::Error;
use service::database::{Database, Param, Row};

use crate::Tenant;
use crate::tenants::DAY;

/// A row without its request.
pub(crate) struct Stored {
    pub(crate) created_at: i64,
    /// Its text is the signed bytes.
    pub(crate) statement: Json,
    pub(crate) signature: Vec<u8>,
    /// What the record copies from the request.
    pub(crate) copies: Json,
}

pub(crate) const COLUMNS: &str = "created_at, statement, signature, copies";

impl Stored {
    /// How many [`COLUMNS`] there are.
    pub(crate) const WIDTH: usize = 4;

    pub(crate) fn from_row(row: &Row) -> Result<Self, Error> {
        Ok(Self {
            created_at: row.integer(0)?,
            statement: row.json(1)?,
            signature: row.bytes(2)?.to_vec(),
            copies: row.json(3)?,
        })
    }

    /// A member of the statement.
    pub(crate) fn signed(&self, name: &str) -> &str {
        self.statement.value().get(name).and_then(Value::as_str).unwrap_or_default()
    }

    /// This follows from the tenant's present retention, so that no row is ever changed.
    pub(crate) fn is_sealed(&self, tenant: &Tenant) -> bool {
        self.created_at < tenant.retention.oldest()
    }

    pub(crate) fn record(&self, tenant: &Tenant) -> String {
        let expires_at =
            tenant.retention.0.map(|seconds| Timestamp::from_unix(self.created_at + seconds));
        ObjectWriter::new(Dialect::Serde)
            .copy(self.statement.value(), &["v", "payload_hash"])
            .string("attestation_hash", self.signed("payload_hash"))
            .string("signed_payload", &canon::to_hex(self.statement.value().text()))
            .string("signature", &canon::to_hex(&self.signature))
            .string("signature_alg", "ed25519")
            .string("public_key", &canon::to_hex(tenant.public_key.as_bytes()))
            .copy(self.copies.value(), &[])
            .string("retention_policy", tenant.retention.policy())
            .raw("expires_at", expires_at.map_or("null".into(), |time| format!("\"{time}\"")))
            .string("access_tier", if self.is_sealed(tenant) { "sealed" } else { "active" })
            .object("organization", tenant.organization())
            .finish()
            .into_string()
    }
}

/// The attestations of one tenant from the second `from` up to, but not including, `to`.
pub(crate) struct Selection<'a> {
    pub(crate) tenant: i64,
    pub(crate) from: i64,
    pub(crate) to: i64,
    pub(crate) kind: Option<&'a str>,
    pub(crate) provider: Option<&'a str>,
}

impl Selection<'_> {
    /// Newest first.
    pub(crate) async fn page(
        &self,
        database: &Database,
        limit: i64,
        offset: i64,
    ) -> Result<Vec<Stored>, Error> {
        // The inner query skips through an index alone.
        let sql = |condition: &str| {
            format!(
                "SELECT {COLUMNS} FROM invoance_attestations WHERE seq IN (
                    SELECT seq FROM invoance_attestations WHERE {condition} AND created_at >= $2 AND created_at < $3
                    ORDER BY created_at DESC, seq DESC LIMIT $4 OFFSET $5
                ) ORDER BY created_at DESC, seq DESC"
            )
        };
        self.read(database, sql, &[self.from, self.to, limit, offset])
            .await?
            .iter()
            .map(Stored::from_row)
            .collect()
    }

    /// Counting rows would take longer as the ledger grows. Whole days come from the tallies, and only
    /// a day that a bound cuts through is counted.
    pub(crate) async fn total(&self, database: &Database) -> Result<i64, Error> {
        if self.from >= self.to {
            return Ok(0);
        }
        let (first, end) = (self.from.div_euclid(DAY), (self.to - 1).div_euclid(DAY) + 1);
        let sql = |condition: &str| {
            let rows = format!(
                "SELECT count(*) FROM invoance_attestations WHERE {condition} AND created_at"
            );
            format!(
                "SELECT (SELECT CAST(coalesce(sum(count), 0) AS BIGINT) FROM invoance_tallies
                        WHERE {condition} AND day >= $2 AND day < $3)
                    - ({rows} >= $4 AND created_at < $5) - ({rows} >= $6 AND created_at < $7)"
            )
        };
        let rows = self
            .read(database, sql, &[first, end, first * DAY, self.from, self.to, end * DAY])
            .await?;
        rows.first().map_or(Ok(0), |row| row.integer(0))
    }

    /// `$1` is the tenant, `numbers` follow, and the filters come last.
    async fn read(
        &self,
        database: &Database,
        sql: impl Fn(&str) -> String,
        numbers: &[i64],
    ) -> Result<Vec<Row>, Error> {
        let provider = self.provider.map(provider_column);
        let mut params: Vec<Param<'_>> =
            [self.tenant].iter().chain(numbers).map(|&number| number.into()).collect();
        let mut condition = "tenant = $1".to_owned();
        for (column, value) in [("type", self.kind), ("provider", provider.as_deref())] {
            if let Some(value) = value {
                params.push(value.into());
                condition += &format!(" AND {column} = ${}", params.len());
            }
        }
        database.read(&sql(&condition), &params).await
    }
}

/// As JSON, which holds no U+0000.
pub(crate) fn provider_column(provider: &str) -> String {
    quote(provider)
}
