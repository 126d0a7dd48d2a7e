use std::fmt;

use sqlx::postgres::PgRow;
use sqlx::sqlite::SqliteRow;
use sqlx::{Decode, Postgres, Row as _, Sqlite, Type};

use crate::Error;

/// A parameter of a statement. PostgreSQL's text cannot hold U+0000, so store other people's text
/// as bytes or as JSON.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Param<'a> {
    /// An integer or null.
    Integer(Option<i64>),
    /// Text or null.
    Text(Option<&'a str>),
    /// Bytes.
    Bytes(&'a [u8]),
}

macro_rules! params_from {
    ($($type:ty => $make:expr;)*) => {$(
        impl<'a> From<$type> for Param<'a> {
            fn from(value: $type) -> Self {
                $make(value)
            }
        }
    )*};
}

params_from! {
    i64 => |value| Self::Integer(Some(value));
    Option<i64> => Self::Integer;
    &'a str => |value| Self::Text(Some(value));
    &'a String => |value: &'a String| Self::Text(Some(value));
    Option<&'a str> => Self::Text;
    &'a [u8] => Self::Bytes;
    &'a canon::Digest => |value: &'a canon::Digest| Self::Bytes(value.as_bytes());
}

/// A row of a result. Columns count from 0, and each accessor fails on another type.
pub struct Row(pub(super) Cells);

pub(super) enum Cells {
    Sqlite(SqliteRow),
    Postgres(PgRow),
}

#[allow(clippy::missing_errors_doc, reason = "the type's page says it for all")]
impl Row {
    /// An integer.
    pub fn integer(&self, column: usize) -> Result<i64, Error> {
        self.get::<Option<_>>(column)?.ok_or_else(null)
    }

    /// An integer or null.
    pub fn optional_integer(&self, column: usize) -> Result<Option<i64>, Error> {
        self.get(column)
    }

    /// Text.
    pub fn text(&self, column: usize) -> Result<&str, Error> {
        self.get::<Option<_>>(column)?.ok_or_else(null)
    }

    /// Text or null.
    pub fn optional_text(&self, column: usize) -> Result<Option<&str>, Error> {
        self.get(column)
    }

    /// Bytes.
    pub fn bytes(&self, column: usize) -> Result<&[u8], Error> {
        self.get::<Option<_>>(column)?.ok_or_else(null)
    }

    /// Text that is read as a `T`.
    pub fn parse<T: std::str::FromStr<Err: fmt::Display>>(
        &self,
        column: usize,
    ) -> Result<T, Error> {
        self.text(column)?.parse().map_err(damaged)
    }

    /// Text that is read as JSON.
    pub fn json(&self, column: usize) -> Result<canon::Json, Error> {
        canon::Json::parse(self.text(column)?).map_err(damaged)
    }

    fn get<'r, T>(&'r self, column: usize) -> Result<T, Error>
    where
        T: Decode<'r, Sqlite> + Type<Sqlite> + Decode<'r, Postgres> + Type<Postgres>,
    {
        match &self.0 {
            Cells::Sqlite(row) => Ok(row.try_get(column)?),
            Cells::Postgres(row) => Ok(row.try_get(column)?),
        }
    }
}

impl fmt::Debug for Row {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Row").finish_non_exhaustive()
    }
}

fn null() -> Error {
    damaged("it is null")
}

fn damaged(cause: impl fmt::Display) -> Error {
    Error::Database(format!("a stored value is damaged: {cause}"))
}
