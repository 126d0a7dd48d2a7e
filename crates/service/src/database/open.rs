//! Opening, creating and migrating.

use std::path::Path;
use std::time::Duration;

use sqlx::postgres::{PgConnectOptions, PgPoolOptions, PgSslMode};
use sqlx::sqlite::{SqliteConnectOptions, SqlitePoolOptions, SqliteSynchronous};
use sqlx::{ConnectOptions, Connection, Executor};

use super::{Database, Pools, is_postgres};
use crate::Error;

/// The tables of one program. Their version is the number of migrations applied, and is kept in
/// `attestkit_versions`, so that several programs can share a database.
#[derive(Clone, Copy, Debug)]
pub struct Schema {
    name: &'static str,
    migrations: &'static [Migration],
}

impl Schema {
    /// A schema. A migration that has been released is never changed.
    pub const fn new(name: &'static str, migrations: &'static [Migration]) -> Self {
        Self { name, migrations }
    }
}

/// The statements that raise a [`Schema`] by one version.
#[derive(Clone, Copy, Debug)]
pub struct Migration {
    sqlite: &'static str,
    postgres: &'static str,
}

impl Migration {
    /// A migration with a script for each database.
    pub const fn new(sqlite: &'static str, postgres: &'static str) -> Self {
        Self { sqlite, postgres }
    }
}

impl Database {
    /// Opens a server's database and brings it up to date. `location` is a `postgres://` URL, or
    /// the path of a SQLite file, which is created for its owner alone.
    ///
    /// # Errors
    /// It cannot be reached or read, or a later release has migrated it.
    pub async fn open(location: &str, schema: &Schema) -> Result<Self, Error> {
        if is_postgres(location) {
            return Self::postgres(location).await?.migrate(schema).await;
        }
        if location.contains("://") {
            return Err(Error::Setting("a database is a file path or a postgres:// URL".into()));
        }
        let path = Path::new(location);
        let open = async {
            create_once(path, schema, true).await?;
            let database = Self::sqlite(path, false)?.migrate(schema).await?;
            database.write("PRAGMA journal_mode = WAL", &[]).await.map(|_| database)
        };
        open.await.map_err(naming(path))
    }

    /// Opens a SQLite file whose loss would weaken a check, creating it if there is none. A file
    /// that is empty, damaged or another program's is refused and left as it is.
    ///
    /// # Errors
    /// That, or as [`Database::open`].
    pub async fn open_checked(path: &Path, schema: &Schema) -> Result<Self, Error> {
        let open = async {
            create_once(path, schema, false).await?;
            // SQLite would take an empty file for a new database.
            if path.metadata().is_ok_and(|file| file.len() == 0) {
                return Err(Error::Database("the file is empty".into()));
            }
            let database = Self::sqlite(path, false)?;
            let verdict = database.read("PRAGMA integrity_check(1)", &[]).await?;
            if let Some(fault) = verdict.iter().find(|row| row.text(0) != Ok("ok")) {
                return Err(Error::Database(fault.text(0)?.replace('\n', " ")));
            }
            let tables = "SELECT 1 FROM sqlite_master WHERE name = 'attestkit_versions'";
            if database.read(tables, &[]).await?.is_empty()
                || database.read(VERSION, &[schema.name.into()]).await?.is_empty()
            {
                return Err(Error::Database(format!("it is no {} database", schema.name)));
            }
            database.migrate(schema).await
        };
        open.await.map_err(naming(path))
    }

    /// Opens another program's SQLite file, to read it. Call this inside a runtime.
    ///
    /// # Errors
    /// The path cannot be made absolute.
    pub fn open_read_only(path: &Path) -> Result<Self, Error> {
        Self::sqlite(path, true)
    }

    fn sqlite(path: &Path, read_only: bool) -> Result<Self, Error> {
        // An absolute path cannot be taken for `:memory:` or a `file:` URI.
        let path = std::path::absolute(path).map_err(Error::io("cannot find the database"))?;
        let options = SqliteConnectOptions::new()
            .filename(path)
            .read_only(read_only)
            .synchronous(SqliteSynchronous::Full)
            .busy_timeout(WAIT)
            .statement_cache_capacity(STATEMENTS)
            .pragma("fullfsync", "ON")
            .disable_statement_logging();
        let pool = |size: u32, options| {
            let pool = SqlitePoolOptions::new().max_connections(size).acquire_timeout(WAIT);
            let pool = pool.test_before_acquire(false).idle_timeout(None).max_lifetime(None);
            pool.connect_lazy_with(options)
        };
        // Fewer, larger checkpoints write a page that changes often only once.
        let writer = options.clone().pragma("cache_size", "-8192").pragma("temp_store", "MEMORY");
        let writer = pool(1, writer.pragma("wal_autocheckpoint", "10000"));
        Ok(Self(Pools::Sqlite { writer, readers: pool(4, options) }))
    }

    async fn postgres(url: &str) -> Result<Self, Error> {
        let options = url.parse::<PgConnectOptions>();
        let mut options =
            options.map_err(|_| Error::Setting("the postgres:// URL is malformed".into()))?;
        let host = options.get_host().to_owned();
        let local =
            options.get_socket().is_some() || host.starts_with('/') || crate::is_loopback(&host);
        let chosen = url.contains("sslmode=") || std::env::var_os("PGSSLMODE").is_some();
        if !local && !chosen {
            options = options.ssl_mode(PgSslMode::VerifyFull);
        }
        options = options.statement_cache_capacity(STATEMENTS).disable_statement_logging();
        // A pool would retry for a while, and then hide the cause.
        let probe = tokio::time::timeout(WAIT, options.connect()).await;
        let probe = probe.map_err(|_| Error::TimedOut).and_then(|probe| Ok(probe?));
        let place = format!("cannot connect to PostgreSQL at {host}:{}", options.get_port());
        let _ = probe.map_err(|cause| Error::Io(format!("{place}: {cause}")))?.close().await;

        let pool = PgPoolOptions::new().max_connections(8).acquire_timeout(WAIT);
        let pool = pool.after_connect(|connection, _| {
            Box::pin(async move { connection.execute(POSTGRES_SESSION).await.map(drop) })
        });
        Ok(Self(Pools::Postgres(pool.connect_lazy_with(options))))
    }

    async fn migrate(self, schema: &Schema) -> Result<Self, Error> {
        let (name, latest) = (schema.name, schema.migrations.len());
        let version = |rows: Vec<super::Row>| {
            let found = rows.first().map_or(Ok(0), |row| row.integer(0))?;
            usize::try_from(found).ok().filter(|&found| found <= latest).ok_or_else(|| {
                Error::Setting(format!(
                    "its {name} tables have version {found}, and this release reads up to {latest}"
                ))
            })
        };
        // Most starts change nothing, and so work on a full disk too.
        if let Ok(rows) = self.read(VERSION, &[name.into()]).await
            && version(rows)? == latest
        {
            return Ok(self);
        }
        let mut change = self.begin().await?;
        change.lock(MIGRATION_LOCK).await?;
        change.script(VERSIONS, VERSIONS).await?;
        let found = version(change.run(VERSION, &[name.into()]).await?)?;
        for (number, migration) in (1..).zip(schema.migrations).skip(found) {
            change.script(migration.sqlite, migration.postgres).await?;
            change.run(SET_VERSION, &[name.into(), i64::into(number)]).await?;
        }
        change.commit().await.map(|()| self)
    }
}

/// Makes the file appear whole or not at all, however many processes try at once.
async fn create_once(path: &Path, schema: &Schema, wal: bool) -> Result<(), Error> {
    if path.symlink_metadata().is_ok() {
        return Ok(());
    }
    let failed = Error::io("cannot create it");
    let folder = std::path::absolute(path).map_err(&failed)?.with_file_name("");
    std::fs::create_dir_all(&folder).map_err(&failed)?;
    let draft = tempfile::NamedTempFile::new_in(folder).map_err(&failed)?.into_temp_path();
    let database = Database::sqlite(&draft, false)?.migrate(schema).await?;
    if wal {
        database.write("PRAGMA journal_mode = WAL", &[]).await?;
    }
    database.close().await;
    match draft.persist_noclobber(path).map_err(|lost| lost.error) {
        Err(error) if error.kind() != std::io::ErrorKind::AlreadyExists => Err(failed(error)),
        _ => Ok(()),
    }
}

fn naming(path: &Path) -> impl Fn(Error) -> Error {
    move |error| {
        let cause = if let Error::Database(cause) = error { cause } else { error.to_string() };
        Error::Io(format!("cannot use {}, and left it as it is: {cause}", path.display()))
    }
}

const WAIT: Duration = Duration::from_secs(30);
/// A statement that writes a group has one form for each size of group.
const STATEMENTS: usize = 512;
const MIGRATION_LOCK: i64 = i64::from_be_bytes(*b"attestkt");

/// A commit must be on disk, and a replica that hangs must not hold its locks for good.
const POSTGRES_SESSION: &str = "SET idle_in_transaction_session_timeout = '60s';
    SET lock_timeout = '90s';
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') = 'off'";

const VERSIONS: &str = "CREATE TABLE IF NOT EXISTS attestkit_versions (name TEXT PRIMARY KEY, version BIGINT NOT NULL)";
const VERSION: &str = "SELECT version FROM attestkit_versions WHERE name = $1";
const SET_VERSION: &str = "INSERT INTO attestkit_versions (name, version) VALUES ($1, $2)
    ON CONFLICT (name) DO UPDATE SET version = excluded.version";
