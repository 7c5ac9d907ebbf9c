//! Emptying letters that hold personal data. Each keeps its digest, so that a repeat of its message
//! is recognised and not stored again.

use crate::infra::Fault;
use crate::infra::postgres::{Sql, from_row};

/// Every payload that a letter has had, and its draft.
pub struct Payloads {
    pub id: i64,
    pub job: String,
    pub event_type: String,
    pub subject: Option<String>,
    pub bodies: Vec<Vec<u8>>,
}

/// Returns the payloads of the next unerased letter. One at a time, since a payload may be huge.
pub async fn payloads_after(sql: &impl Sql, last: i64) -> Result<Option<Payloads>, Fault> {
    let query = "
        SELECT id, job, event_type, subject, body || ARRAY(
            SELECT log.body FROM dead_letter_log log
            WHERE letter = letter.id AND log.body IS NOT NULL
            UNION ALL SELECT convert_to(draft, 'UTF8') WHERE draft IS NOT NULL) AS bodies
        FROM dead_letter letter WHERE id > $1 AND NOT erased ORDER BY id LIMIT 1";
    Ok(sql.all::<_, Vec<_>>(query, &[&last]).await?.pop())
}

from_row! { Payloads: id, job, event_type, subject, bodies }

/// Empties the letters (with `until`, only those that first failed by then). Returns their digests.
pub async fn erase(
    sql: &impl Sql,
    letters: &[i64],
    until: Option<jiff::Timestamp>,
    actor: &str,
) -> Result<Vec<String>, Fault> {
    let statement = include_str!("erase.sql");
    sql.values(statement, &[&letters, &actor, &until]).await
}

/// Lets the messages of these erased letters become new letters.
pub async fn forget_digests(sql: &impl Sql, letters: &[i64]) -> Result<(), Fault> {
    let statement = "UPDATE dead_letter SET digest = 'erased ' || id WHERE id = ANY($1) AND erased";
    sql.run(statement, &[&letters]).await.map(drop)
}

pub async fn is_erased(sql: &impl Sql, digest: &str) -> Result<bool, Fault> {
    let query = "SELECT FROM dead_letter WHERE digest = $1 AND erased";
    Ok(sql.row(query, &[&digest]).await?.is_some())
}
