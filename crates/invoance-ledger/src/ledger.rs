use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use service::database::{Database, Migration, Schema, is_postgres};
use service::server::Limits;
use service::server::axum::Router;

use crate::master_key::MasterKey;
use crate::records::{COLUMNS, Stored};
use crate::{Error, Tenant};

/// A ledger's database and master key. Several processes may open one ledger at once.
#[derive(Clone, Debug)]
pub struct Ledger {
    pub(crate) database: Database,
    pub(crate) master: Arc<MasterKey>,
}

impl Ledger {
    /// Opens a ledger in a SQLite file or at a `postgres://` URL, creating or migrating its tables.
    ///
    /// The master key encrypts the tenants' keys. For SQLite its file is `DATABASE.master-key`
    /// unless another is given. A new ledger creates that file if there is none.
    ///
    /// # Errors
    /// The database cannot be used, or the master key is missing or another ledger's.
    pub async fn open(database: &str, master_key_file: Option<&Path>) -> Result<Self, Error> {
        let beside =
            (!is_postgres(database)).then(|| PathBuf::from(format!("{database}.master-key")));
        let path = master_key_file.or(beside.as_deref());
        let path = path.ok_or_else(|| {
            Error::MasterKey("PostgreSQL needs a master key file to be named".into())
        })?;
        let database = Database::open(database, &SCHEMA).await?;
        Ok(Self { master: MasterKey::open(path, &database).await?.into(), database })
    }

    /// The API, the public routes, `/health` and `/openapi.json`. Call this inside a runtime.
    pub fn router(&self, limits: &Limits) -> Router {
        crate::api::router(self.clone(), limits)
    }

    /// Writes a tenant's attestations as JSON Lines of `{record, request}`, oldest first, and counts
    /// them. One that retention has sealed has no `request`.
    ///
    /// # Errors
    /// The database or `out` fails.
    pub async fn export(&self, tenant: &Tenant, mut out: impl Write) -> Result<u64, Error> {
        let sql = format!(
            "SELECT {COLUMNS}, raw, seq FROM invoance_attestations
             WHERE tenant = $1 AND created_at = $2 AND seq > $3 ORDER BY seq LIMIT 64"
        );
        let next = "SELECT min(created_at) FROM invoance_attestations WHERE tenant = $1 AND created_at > $2";
        let cannot_write = |error| service::Error::Io(format!("cannot write the export: {error}"));
        let (mut second, mut count) = (i64::MIN, 0);
        while let Some(row) =
            self.database.read(next, &[tenant.number.into(), second.into()]).await?.first()
            && let Some(found) = row.optional_integer(0)?
        {
            second = found;
            let mut seq = 0;
            while let rows =
                self.database.read(&sql, &[tenant.number.into(), second.into(), seq.into()]).await?
                && let Some(last) = rows.last()
            {
                seq = last.integer(Stored::WIDTH + 1)?;
                for row in &rows {
                    let (stored, raw) = (
                        Stored::from_row(row)?,
                        String::from_utf8_lossy(row.bytes(Stored::WIDTH)?),
                    );
                    let request = if stored.is_sealed(tenant) {
                        String::new()
                    } else {
                        format!(r#","request":{raw}"#)
                    };
                    writeln!(out, r#"{{"record":{}{request}}}"#, stored.record(tenant))
                        .map_err(cannot_write)?;
                    count += 1;
                }
            }
        }
        Ok(out.flush().map(|()| count).map_err(cannot_write)?)
    }

    /// Closes the database. SQLite then folds its log into the main file.
    pub async fn close(&self) {
        self.database.close().await;
    }
}

const SCHEMA: Schema = Schema::new(
    "invoance",
    &[Migration::new(
        include_str!("migrations/1.sqlite.sql"),
        include_str!("migrations/1.postgres.sql"),
    )],
);
