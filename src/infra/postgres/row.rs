//! Reading rows. A column that is absent or has another type is an error, and never a panic.

use serde::de::DeserializeOwned;
use tokio_postgres::types::{FromSqlOwned, Json};
use tokio_postgres::{Error, Row};

use crate::infra::{Dependency, Fault, Severity, describe};

pub trait FromRow: Sized {
    fn from_row(row: &Row) -> Result<Self, Error>;
}

/// Reads each field of a struct from the column of its name, or from the one named after `=`.
macro_rules! from_row {
    ($type:ty: $($field:ident $(= $column:literal)?),+) => {
        impl $crate::infra::postgres::FromRow for $type {
            fn from_row(row: &tokio_postgres::Row) -> Result<Self, tokio_postgres::Error> {
                Ok(Self { $($field: row.try_get([$($column,)? stringify!($field)][0])?),+ })
            }
        }
    };
}
pub(crate) use from_row;

/// The first two columns, as for an entry of a map.
impl<A: FromSqlOwned, B: FromSqlOwned> FromRow for (A, B) {
    fn from_row(row: &Row) -> Result<Self, Error> {
        Ok((row.try_get(0)?, row.try_get(1)?))
    }
}

pub fn from_rows<T: FromRow, C: FromIterator<T>>(rows: &[Row]) -> Result<C, Error> {
    rows.iter().map(T::from_row).collect()
}

pub fn first_column<T: FromSqlOwned, C: FromIterator<T>>(rows: &[Row]) -> Result<C, Error> {
    rows.iter().map(|row| row.try_get(0)).collect()
}

/// Reads the column of a `count(*) OVER ()`, which every row has.
pub fn total(rows: &[Row], column: &str) -> Result<i64, Error> {
    rows.first().map_or(Ok(0), |row| row.try_get(column))
}

/// Lets a type that has a text form be written to and read from a `text` column.
macro_rules! text_column {
    ($type:ty) => {
        const _: () = {
            use tokio_postgres::types::{FromSql, IsNull, ToSql, Type, accepts, to_sql_checked};

            type Error = Box<dyn std::error::Error + Sync + Send>;

            impl ToSql for $type {
                fn to_sql(&self, kind: &Type, out: &mut bytes::BytesMut) -> Result<IsNull, Error> {
                    self.to_string().to_sql(kind, out)
                }

                accepts!(TEXT);
                to_sql_checked!();
            }

            impl FromSql<'_> for $type {
                fn from_sql(kind: &Type, raw: &[u8]) -> Result<Self, Error> {
                    Ok(<&str>::from_sql(kind, raw)?.parse()?)
                }

                accepts!(TEXT);
            }
        };
    };
}
pub(crate) use text_column;

/// Reads a `json` or `jsonb` column.
pub fn json_column<T: DeserializeOwned>(row: &Row, column: &str) -> Result<T, Fault> {
    let is_null = || Dependency::POSTGRES.fault(Severity::Permanent, format!("{column} is NULL"));
    optional_json_column(row, column)?.ok_or_else(is_null)
}

/// Reads a `json` or `jsonb` column that may be NULL.
pub fn optional_json_column<T: DeserializeOwned>(
    row: &Row,
    column: &str,
) -> Result<Option<T>, Fault> {
    match row.try_get::<_, Option<Json<T>>>(column) {
        Ok(json) => Ok(json.map(|json| json.0)),
        Err(error) => Err(Dependency::POSTGRES.fault(Severity::Permanent, describe(&error))),
    }
}
