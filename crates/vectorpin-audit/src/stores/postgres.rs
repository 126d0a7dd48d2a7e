//! A PostgreSQL table. One connection reads a snapshot through a cursor, in binary; another commits
//! the pins batch by batch.

use std::collections::HashMap;
use std::time::Duration;

use canon::Quoted;
use sqlx::postgres::{PgConnectOptions, PgConnection, PgRow, PgSslMode};
use sqlx::{AssertSqlSafe, Connection, Row as _, ValueRef};
use tokio::runtime::Runtime;
use vectorpin::Pin;

use super::{Store, fraction, read_only};
use crate::error::refuse;
use crate::{Embedding, Error, Options, Row, Shard};

pub(super) struct Postgres {
    reader: PgConnection,
    /// With its `UPDATE` statement.
    writer: Option<(PgConnection, String)>,
    vector_type: String,
    needs_text: bool,
    /// The table has rows, so even a shard without any owes one batch.
    owes_batch: bool,
    rows_read: u64,
    estimate: u64,
    /// Dropped last, after the connections that use it.
    runtime: Runtime,
}

impl Postgres {
    pub(super) fn open(url: &str, options: &Options) -> Result<Self, Error> {
        let Some(name) = &options.table else {
            refuse!("a postgres:// store needs the name of a table")
        };
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let (runtime, settings) =
            (runtime.map_err(Error::io("cannot start a runtime"))?, settings(url, options)?);
        let mut reader = runtime.block_on(connect(&settings))?;
        let table = runtime.block_on(Table::find(&mut reader, name))?;
        let (query, vector_type) = table.select(options)?;
        let writer = options.output.as_ref().map(|_| {
            Ok::<_, Error>((runtime.block_on(connect(&settings))?, table.update(options)?))
        });
        let writer = writer.transpose()?;

        let owes_batch = runtime.block_on(async {
            sqlx::query("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
                .execute(&mut reader)
                .await?;
            sqlx::query(AssertSqlSafe(format!("DECLARE records NO SCROLL CURSOR FOR {query}")))
                .execute(&mut reader)
                .await?;
            sqlx::query_scalar(AssertSqlSafe(format!("SELECT EXISTS (SELECT FROM {})", table.name)))
                .fetch_one(&mut reader)
                .await
        });
        Ok(Self {
            owes_batch: owes_batch.map_err(failed)?,
            reader,
            writer,
            vector_type,
            needs_text: options.columns.text.is_some(),
            rows_read: 0,
            estimate: table.estimate / u64::from(options.shard.count),
            runtime,
        })
    }

    fn row(&self, fetched: &PgRow) -> Result<Row, sqlx::Error> {
        let mut row = Row::new(fetched.try_get::<String, _>(0)?);
        (row.id, row.text, row.pin) =
            (fetched.try_get(1)?, fetched.try_get(2)?, fetched.try_get(3)?);
        row.needs_text = self.needs_text;
        let raw = fetched.try_get_raw(4)?;
        if !raw.is_null() {
            // pgvector sends a 16-bit length, 16 unused bits, and then the values, big-endian.
            let packed = raw.as_bytes().ok().and_then(|bytes| bytes.get(4..));
            row.vector = match self.vector_type.as_str() {
                "vector" => packed.map(|b| {
                    Embedding::F32(
                        b.as_chunks().0.iter().copied().map(f32::from_be_bytes).collect(),
                    )
                }),
                "halfvec" => packed.map(|b| {
                    Embedding::F32(
                        b.as_chunks()
                            .0
                            .iter()
                            .map(|&b| half::f16::from_be_bytes(b).into())
                            .collect(),
                    )
                }),
                "_float4" => fetched.try_get(4).ok().map(Embedding::F32),
                _ => fetched.try_get(4).ok().map(Embedding::F64),
            };
            if row.vector.is_none() {
                row.fail("the vector is not a flat list of numbers");
            }
        }
        Ok(row)
    }
}

impl Store for Postgres {
    fn read(&mut self) -> Result<Option<Vec<Row>>, Error> {
        let fetched = self
            .runtime
            .block_on(sqlx::query("FETCH 128 FROM records").fetch_all(&mut self.reader));
        let rows = fetched
            .and_then(|all| all.iter().map(|row| self.row(row)).collect::<Result<Vec<_>, _>>());
        let rows = rows.map_err(failed)?;
        self.rows_read += rows.len() as u64;
        Ok((std::mem::take(&mut self.owes_batch) || !rows.is_empty()).then_some(rows))
    }

    fn write(&mut self, rows: &[Row], pins: &[Option<&Pin>]) -> Result<Vec<usize>, Error> {
        let (connection, update) = self.writer.as_mut().ok_or_else(read_only)?;
        let new = || {
            rows.iter()
                .zip(pins)
                .enumerate()
                .filter_map(|(at, (row, pin))| Some((at, row.place.as_str(), (*pin)?)))
        };
        let (places, texts): (Vec<_>, Vec<_>) =
            new().map(|(_, place, pin)| (place, pin.to_string())).unzip();
        if places.is_empty() {
            return Ok(Vec::new());
        }
        let query =
            sqlx::query_scalar::<_, String>(AssertSqlSafe(update.clone())).bind(places).bind(texts);
        let written = self.runtime.block_on(query.fetch_all(connection)).map_err(failed)?;
        Ok(new()
            .filter(|(_, place, _)| !written.iter().any(|done| done == place))
            .map(|(at, ..)| at)
            .collect())
    }

    fn progress(&self) -> Option<f64> {
        fraction(self.rows_read, self.estimate)
    }

    fn alters_vectors(&self) -> Option<&str> {
        (self.vector_type == "halfvec")
            .then_some("a halfvec column rounds vectors to 16 bits on write")
    }
}

struct Table {
    /// Quoted by the server.
    name: String,
    /// A table, and not a view or a foreign table, so its rows have addresses.
    stored: bool,
    estimate: u64,
    /// Each column's name as the server quotes it, and its type.
    columns: HashMap<String, (String, String)>,
}

impl Table {
    /// Names go to the server as values. Only its own quoting of what it found enters a statement.
    async fn find(connection: &mut PgConnection, name: &str) -> Result<Self, Error> {
        const FIND: &str = "
            SELECT c.oid::int8, format('%I.%I', n.nspname, c.relname), c.relkind IN ('r', 'p'), c.reltuples::int8
            FROM pg_class c JOIN pg_namespace n ON n.oid = c.relnamespace
            WHERE (c.relname::text = $1 AND pg_table_is_visible(c.oid)) OR n.nspname || '.' || c.relname = $1
            ORDER BY c.relname::text = $1 DESC LIMIT 1";
        const COLUMNS: &str = "
            SELECT a.attname::text, quote_ident(a.attname), t.typname::text
            FROM pg_attribute a JOIN pg_type t ON t.oid = a.atttypid
            WHERE a.attrelid = $1::oid AND a.attnum > 0 AND NOT a.attisdropped";
        let found = sqlx::query_as::<_, (i64, String, bool, i64)>(FIND)
            .bind(name)
            .fetch_optional(&mut *connection);
        let Some((oid, name, stored, estimate)) = found.await.map_err(failed)? else {
            refuse!("the database has no table {}", Quoted(name));
        };
        let columns = sqlx::query_as::<_, (String, String, String)>(COLUMNS)
            .bind(oid)
            .fetch_all(connection)
            .await;
        let columns =
            columns.map_err(failed)?.into_iter().map(|(name, quoted, kind)| (name, (quoted, kind)));
        Ok(Self {
            name,
            stored,
            estimate: estimate.try_into().unwrap_or(0),
            columns: columns.collect(),
        })
    }

    /// The query for a row's place, id, text, pin and vector, and the vector's type.
    fn select(&self, options: &Options) -> Result<(String, String), Error> {
        const TEXT: &[&str] = &["text", "varchar", "citext"];
        let (columns, name) = (&options.columns, &self.name);
        let (id, _) = self.column(columns.id(), &[])?;
        let (vector, kind) = self.column(
            columns.vector.as_deref().unwrap_or("embedding"),
            &["vector", "halfvec", "_float4", "_float8"],
        )?;
        let no_text = columns.text.is_none()
            && options.output.is_none()
            && !self.columns.contains_key("text");
        let text = if no_text { "NULL" } else { self.column(columns.text(), TEXT)?.0 };
        let pin = self.pin_column(options)?.0;
        let place =
            if self.stored { "tableoid::text || ' ' || ctid::text" } else { "'a row'::text" };
        let mut query =
            format!("SELECT {place}, {id}::text, {text}::text, {pin}::text, {vector} FROM {name}");
        let Shard { index, count } = options.shard;
        if count > 1 {
            query += &format!(
                " WHERE abs(hashtextextended(coalesce({id}::text, '') COLLATE \"C\", 0) % {count}) = {index}"
            );
        }
        Ok((query, kind.to_owned()))
    }

    /// Finds each row by the address of the version that was read. A row that has changed since has
    /// another, so it is left alone; the reader's snapshot keeps the old one from being reused.
    fn update(&self, options: &Options) -> Result<String, Error> {
        let ((pin, kind), name) = (self.pin_column(options)?, &self.name);
        if !self.stored {
            refuse!("{name} is not a table, so it can be audited but not pinned");
        }
        Ok(format!(
            "UPDATE {name} AS t SET {pin} = n.pin::{kind}
             FROM unnest($1::text[], $2::text[]) AS n(place, pin)
             WHERE t.ctid = ANY (ARRAY(SELECT split_part(p, ' ', 2)::tid FROM unnest($1::text[]) AS p))
               AND t.tableoid::text || ' ' || t.ctid::text = n.place
             RETURNING n.place"
        ))
    }

    fn pin_column(&self, options: &Options) -> Result<(&str, &str), Error> {
        let name = options.columns.pin();
        if !self.columns.contains_key(name) {
            let statement = format!(
                "ALTER TABLE {} ADD COLUMN \"{}\" jsonb",
                self.name,
                name.replace('"', "\"\"")
            );
            refuse!(
                "{} has no column {} for pins; add it with: {statement}",
                self.name,
                Quoted(name)
            );
        }
        self.column(name, &["jsonb", "json", "text", "varchar"])
    }

    /// An empty list of types allows any.
    fn column(&self, name: &str, types: &[&str]) -> Result<(&str, &str), Error> {
        match self.columns.get(name) {
            Some((quoted, kind)) if types.is_empty() || types.contains(&kind.as_str()) => {
                Ok((quoted, kind))
            }
            Some((_, kind)) => {
                refuse!("the column {} is {kind}, not one of {}", Quoted(name), types.join(", "))
            }
            None => {
                let mut names: Vec<_> = self.columns.keys().map(String::as_str).collect();
                names.sort_unstable();
                refuse!("{} has no column {}; it has {}", self.name, Quoted(name), names.join(", "))
            }
        }
    }
}

/// libpq's default, `prefer`, checks no certificate and falls back to plain text. Unless the user
/// chose a mode, that is kept only for this machine.
fn settings(url: &str, options: &Options) -> Result<PgConnectOptions, Error> {
    let Ok(mut settings) = url.parse::<PgConnectOptions>() else {
        refuse!("the postgres:// URL is malformed")
    };
    let host = settings.get_host();
    let local =
        settings.get_socket().is_some() || host.starts_with('/') || super::is_loopback(host);
    let chosen = url.contains("sslmode=")
        || url.contains("ssl-mode=")
        || std::env::var_os("PGSSLMODE").is_some();
    if !chosen && (!local || options.ca_file.is_some()) {
        settings = settings.ssl_mode(PgSslMode::VerifyFull);
    }
    Ok(options.ca_file.iter().fold(settings, PgConnectOptions::ssl_root_cert))
}

async fn connect(settings: &PgConnectOptions) -> Result<PgConnection, Error> {
    let attempt =
        tokio::time::timeout(Duration::from_secs(30), PgConnection::connect_with(settings)).await;
    let result = attempt
        .map_err(|_| "no answer in 30 s".to_owned())
        .and_then(|r| r.map_err(|e| e.to_string()));
    let (host, port) = (settings.get_host(), settings.get_port());
    result.map_err(|cause| {
        Error::Store(format!("cannot connect to PostgreSQL at {host}:{port}: {cause}"))
    })
}

fn failed(error: sqlx::Error) -> Error {
    let cause =
        error.as_database_error().map_or_else(|| error.to_string(), |e| e.message().to_owned());
    Error::Store(format!("PostgreSQL: {cause}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn another_machine_gets_full_verification_unless_the_url_says_otherwise() {
        for (url, mode) in [
            ("postgres://u@db.example/d", "VerifyFull"),
            ("postgres://u@localhost/d?host=db.example", "VerifyFull"),
            ("postgres://u@db.example/d?sslmode=disable", "Disable"),
            ("postgres://u@127.0.0.1/d", "Prefer"),
            ("postgres://u@[::1]/d", "Prefer"),
        ] {
            assert_eq!(
                format!("{:?}", settings(url, &Options::new()).unwrap().get_ssl_mode()),
                mode,
                "{url}"
            );
        }
    }
}
