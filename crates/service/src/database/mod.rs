//! SQLite and PostgreSQL behind one type, so that one set of statements serves both. Parameters
//! are written `$1`, `$2` and so on, and every integer column is a `BIGINT`.

mod open;
mod value;

use std::borrow::Cow;
use std::fmt::{self, Write};

use sqlx::{AssertSqlSafe, Executor, PgPool, Postgres, Sqlite, SqlitePool};

pub use self::open::{Migration, Schema};
use self::value::Cells;
pub use self::value::{Param, Row};
use crate::Error;

/// A pool of connections. A commit has reached the disk when it returns. Clones share the pool.
#[derive(Clone)]
pub struct Database(Pools);

#[derive(Clone)]
enum Pools {
    /// SQLite has one writer at a time, and waiting in a pool is fairer than its polling for a lock.
    Sqlite {
        readers: SqlitePool,
        writer: SqlitePool,
    },
    Postgres(PgPool),
}

/// Runs a statement on either kind of connection.
macro_rules! fetch {
    ($executor:expr, $cells:path, $sql:expr, $params:expr) => {{
        let mut query = sqlx::query(AssertSqlSafe($sql));
        for param in $params {
            query = match *param {
                Param::Integer(value) => query.bind(value),
                Param::Text(value) => query.bind(value),
                Param::Bytes(value) => query.bind(value),
            };
        }
        let rows = query.fetch_all($executor).await?;
        Ok(rows.into_iter().map(|row| Row($cells(row))).collect())
    }};
}

impl Database {
    /// Runs a statement that only reads. `sql` must not be built from input.
    ///
    /// # Errors
    /// The database fails.
    pub async fn read(&self, sql: &str, params: &[Param<'_>]) -> Result<Vec<Row>, Error> {
        match &self.0 {
            Pools::Sqlite { readers, .. } => fetch!(readers, Cells::Sqlite, &*unnamed(sql), params),
            Pools::Postgres(pool) => fetch!(pool, Cells::Postgres, sql, params),
        }
    }

    /// Runs and commits one statement, giving the rows of its `RETURNING`.
    ///
    /// # Errors
    /// The database fails or refuses.
    pub async fn write(&self, sql: &str, params: &[Param<'_>]) -> Result<Vec<Row>, Error> {
        match &self.0 {
            Pools::Sqlite { writer, .. } => fetch!(writer, Cells::Sqlite, &*unnamed(sql), params),
            Pools::Postgres(pool) => fetch!(pool, Cells::Postgres, sql, params),
        }
    }

    /// Starts a transaction. In SQLite it excludes every other writer. In PostgreSQL it excludes
    /// those that take the same [`Transaction::lock`].
    ///
    /// # Errors
    /// The database fails.
    pub async fn begin(&self) -> Result<Transaction, Error> {
        Ok(Transaction(match &self.0 {
            Pools::Sqlite { writer, .. } => {
                Open::Sqlite(writer.begin_with("BEGIN IMMEDIATE").await?)
            }
            Pools::Postgres(pool) => {
                Open::Postgres(pool.begin_with("BEGIN ISOLATION LEVEL READ COMMITTED").await?)
            }
        }))
    }

    /// Closes every connection. SQLite then folds its log into the main file.
    pub async fn close(&self) {
        match &self.0 {
            Pools::Sqlite { readers, writer } => {
                readers.close().await;
                writer.close().await;
            }
            Pools::Postgres(pool) => pool.close().await,
        }
    }
}

impl fmt::Debug for Database {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Database").finish_non_exhaustive()
    }
}

/// A transaction, which is rolled back unless it is committed.
pub struct Transaction(Open);

enum Open {
    Sqlite(sqlx::Transaction<'static, Sqlite>),
    Postgres(sqlx::Transaction<'static, Postgres>),
}

impl Transaction {
    /// Runs a statement. `sql` must not be built from input.
    ///
    /// # Errors
    /// The database fails or refuses.
    pub async fn run(&mut self, sql: &str, params: &[Param<'_>]) -> Result<Vec<Row>, Error> {
        match &mut self.0 {
            Open::Sqlite(open) => fetch!(&mut **open, Cells::Sqlite, &*unnamed(sql), params),
            Open::Postgres(open) => fetch!(&mut **open, Cells::Postgres, sql, params),
        }
    }

    /// Waits until no other transaction holds the lock with this number. Take several in order.
    ///
    /// # Errors
    /// The database fails.
    pub async fn lock(&mut self, number: i64) -> Result<(), Error> {
        if matches!(self.0, Open::Postgres(_)) {
            self.run("SELECT pg_advisory_xact_lock($1)", &[number.into()]).await?;
        }
        Ok(())
    }

    /// Commits.
    ///
    /// # Errors
    /// The database fails. The changes may or may not have been kept.
    pub async fn commit(self) -> Result<(), Error> {
        match self.0 {
            Open::Sqlite(open) => Ok(open.commit().await?),
            Open::Postgres(open) => Ok(open.commit().await?),
        }
    }

    async fn script(&mut self, sqlite: &'static str, postgres: &'static str) -> Result<(), Error> {
        match &mut self.0 {
            Open::Sqlite(open) => Ok(open.execute(sqlite).await.map(drop)?),
            Open::Postgres(open) => Ok(open.execute(postgres).await.map(drop)?),
        }
    }
}

impl fmt::Debug for Transaction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Transaction").finish_non_exhaustive()
    }
}

/// `($1,$2),($3,$4)` for two rows of two columns.
pub fn placeholders(rows: usize, columns: usize) -> String {
    let mut text = String::new();
    for at in 0..rows * columns {
        let before = match (at, at % columns) {
            (0, _) => "(",
            (_, 0) => "),(",
            _ => ",",
        };
        let _ = write!(text, "{before}${}", at + 1);
    }
    text + ")"
}

/// SQLite looks each named parameter up in a list, which is quadratic in a statement for a group. So
/// parameters that simply count up lose their names.
fn unnamed(sql: &str) -> Cow<'_, str> {
    let mut pieces = sql.split('$');
    let mut plain = pieces.next().unwrap_or_default().to_owned();
    for (expected, piece) in (1..).zip(pieces) {
        let (number, rest) = piece.split_at(piece.bytes().take_while(u8::is_ascii_digit).count());
        if number.parse::<usize>() != Ok(expected) {
            return sql.into();
        }
        plain.extend(["?", rest]);
    }
    plain.into()
}

/// Whether a location names a PostgreSQL server and not a file.
pub fn is_postgres(location: &str) -> bool {
    location.starts_with("postgres://") || location.starts_with("postgresql://")
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        Self::Database(match error {
            sqlx::Error::Database(error) => error.message().to_owned(),
            other => other.to_string(),
        })
    }
}
