//! The console's sessions that have been signed out. Every process refuses those.

use jiff::Timestamp;

use crate::infra::Fault;
use crate::infra::postgres::{Database, Sql};

pub async fn end(database: &Database, id: &str, expires: Timestamp) -> Result<(), Fault> {
    // The day to spare allows for a worker whose clock is behind that of Postgres.
    let statement = "
        WITH old AS (DELETE FROM ended_session WHERE expires < now() - interval '1 day')
        INSERT INTO ended_session VALUES ($1, $2) ON CONFLICT DO NOTHING";
    database.run(statement, &[&id, &expires]).await.map(drop)
}

pub async fn has_ended(database: &Database, id: &str) -> Result<bool, Fault> {
    let query = "SELECT FROM ended_session WHERE id = $1";
    Ok(database.row(query, &[&id]).await?.is_some())
}
