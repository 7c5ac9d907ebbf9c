//! Runs the projection's statements on the rows of an earlier time.

use std::borrow::Cow;
use std::sync::{Arc, LazyLock};

use jiff::Timestamp;
use regex::Regex;
use tokio_postgres::types::ToSql;
use tokio_postgres::{Portal, Row};

use crate::authz::AuthzSettings;
use crate::infra::Fault;
use crate::infra::postgres::{Parameters, Sql, Transaction};
use crate::text::Clock;

/// The tables that have a function `…_at(instant)`, which gives their rows of that time.
static TABLES: LazyLock<Regex> = LazyLock::new(|| {
    Regex::new(r"\bauthz_(object|grant|member|group|claim|reader|released|history|hold)\b")
        .expect("it is a constant")
});

/// The time whose rows a question reads.
#[derive(Debug, Clone, Copy)]
pub enum AsOf {
    Now,
    Past(Timestamp),
}

/// All that a question takes from its time: the rows, the settings and the clock.
#[derive(Clone)]
pub struct Standpoint {
    pub as_of: AsOf,
    pub settings: Arc<AuthzSettings>,
    pub clock: Clock,
}

impl Standpoint {
    pub fn is_past(&self) -> bool {
        matches!(self.as_of, AsOf::Past(_))
    }
}

impl AsOf {
    /// Wraps a connection, so that its statements read the rows of this time.
    pub fn reading<S: Sql>(self, sql: &S) -> impl Sql {
        Dated { sql, as_of: self }
    }

    /// Opens a portal on the statement's rows of this time.
    pub async fn portal(
        self,
        transaction: &Transaction<'_>,
        statement: &str,
        parameters: Parameters<'_>,
    ) -> Result<Portal, Fault> {
        let (statement, parameters) = self.rewrite(statement, parameters);
        let statement = transaction.prepare_cached(&statement).await?;
        Ok(transaction.bind(&statement, &parameters).await?)
    }

    /// Puts each table's function in its place, and adds the instant as the last parameter.
    fn rewrite<'a>(
        &'a self,
        statement: &'a str,
        parameters: Parameters<'a>,
    ) -> (Cow<'a, str>, Cow<'a, [&'a (dyn ToSql + Sync)]>) {
        match self {
            Self::Past(instant) if TABLES.is_match(statement) => {
                let call = format!("${{0}}_at($${})", parameters.len() + 1);
                let parameters = [parameters, &[instant]].concat();
                (TABLES.replace_all(statement, call), parameters.into())
            }
            _ => (statement.into(), parameters.into()),
        }
    }
}

struct Dated<'a, S> {
    sql: &'a S,
    as_of: AsOf,
}

impl<S: Sql> Sql for Dated<'_, S> {
    async fn rows(&self, statement: &str, parameters: Parameters<'_>) -> Result<Vec<Row>, Fault> {
        let (statement, parameters) = self.as_of.rewrite(statement, parameters);
        self.sql.rows(&statement, &parameters).await
    }

    async fn run(&self, statement: &str, parameters: Parameters<'_>) -> Result<u64, Fault> {
        let (statement, parameters) = self.as_of.rewrite(statement, parameters);
        self.sql.run(&statement, &parameters).await
    }
}
