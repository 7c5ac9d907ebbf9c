//! Holds: what a refused event may have revoked stays closed until someone deals with it.
//!
//! A hold is one row, and changes none of its subject's own. Questions read its ceiling beside the
//! grants, and count only what both allow. Ending the hold therefore restores exactly what was
//! there, and placing one never waits for a lock on the subject.
//!
//! The row also keeps the refused event's version and reading. Whenever the subject changes,
//! [`refresh`] works the ceiling out again, or removes the hold if a later version has settled it.
//! That makes the result the same whether the refused event came before or after other versions.

pub(super) mod ceiling;
mod dataset;
mod entity;
mod listing;
pub mod reading;
#[cfg(test)]
mod tests;

use std::collections::HashMap;

use tokio_postgres::types::Json;
use uuid::Uuid;

use self::ceiling::{DatasetCeiling, GroupCeiling};
pub use self::listing::{
    Listed, Unsettled, ceilings_on, closing_after, closing_letters, list, lock_closing, on_subject,
    unsettled,
};
use self::reading::{Reading, RefusedEvent};
use crate::authz::history::{Cause, Causes};
use crate::dataset::{DatasetId, Key};
use crate::event::{Entity, SubjectKind};
use crate::infra::postgres::{Client, Sql, Transaction, from_row, kept_alive};
use crate::infra::{Fault, compute};
use crate::records::{self, highest_in_scale};

/// The message that a hold comes from.
pub struct RefusedMessage<'a> {
    /// The digest of its dead letter.
    pub letter: &'a str,
    pub body_sha256: &'a str,
    pub event_id: &'a str,
    /// A version above this one settles the doubt.
    pub through: i64,
    /// What the history says was behind the hold.
    pub cause: Cause,
}

#[derive(Debug, Clone)]
pub enum Subject {
    Dataset(DatasetId),
    Entity(SubjectKind, Uuid),
}

impl From<&Entity> for Subject {
    fn from(entity: &Entity) -> Self {
        Self::Entity(entity.state.kind(), entity.id)
    }
}

impl From<&Reading> for Subject {
    fn from(reading: &Reading) -> Self {
        match reading {
            Reading::Dataset(read) => Self::Dataset(read.id.clone()),
            Reading::Object(id, _) => Self::Entity(SubjectKind::Object, *id),
            Reading::Group(id, _) => Self::Entity(SubjectKind::Group, *id),
        }
    }
}

impl Subject {
    pub fn kind(&self) -> SubjectKind {
        match self {
            Self::Dataset(_) => SubjectKind::Dataset,
            Self::Entity(kind, _) => *kind,
        }
    }

    /// The subject's id, as the column `subject` has it.
    pub fn text(&self) -> String {
        match self {
            Self::Dataset(id) => id.to_string(),
            Self::Entity(_, id) => id.to_string(),
        }
    }

    pub async fn stored_version(&self, sql: &impl Sql) -> Result<Option<i64>, Fault> {
        Ok(match self {
            Self::Dataset(id) => records::status(sql, id).await?.map(|status| status.version),
            Self::Entity(kind, id) => super::projection::inputs::version(sql, *kind, *id).await?,
        })
    }
}

fn text(value: &impl serde::Serialize) -> String {
    serde_json::to_string(value).expect("readings and ceilings have only string keys")
}

/// Returns a hold's keys, their values and its first ceiling.
fn columns(reading: Reading, administrators: Option<Uuid>) -> (Vec<Key>, Option<String>, String) {
    match reading {
        Reading::Dataset(read) => (
            read.keys,
            Some(text(&read.values)),
            text(&DatasetCeiling::default()),
        ),
        Reading::Object(_, read) => (Vec::new(), None, text(&read)),
        Reading::Group(id, read) => {
            let ceiling = GroupCeiling::new(read, administrators == Some(id));
            (Vec::new(), None, text(&ceiling))
        }
    }
}

/// Places the hold for a refused event. It is in force when this returns.
pub async fn place(
    client: &mut Client,
    administrators: Option<Uuid>,
    message: RefusedMessage<'_>,
    RefusedEvent {
        version, reading, ..
    }: RefusedEvent,
) -> Result<(), Fault> {
    if matches!(&reading, Reading::Dataset(read) if read.keys.is_empty()) {
        return Ok(());
    }
    let subject = Subject::from(&reading);
    let (keys, values, ceiling) = compute(move || columns(reading, administrators)).await;
    let transaction = client.transaction().await?;
    // Without the condition, a repeat would leave an empty change in the history.
    let insert = "
        INSERT INTO authz_hold
            (letter, body, kind, subject, event_id, version, through, keys, reading, ceiling)
        SELECT $1, $2, $3, $4, $5, $6, $7, $8, $9::text::json, $10::text::jsonb
        WHERE NOT EXISTS (SELECT FROM authz_hold WHERE (letter, body) = ($1, $2))
        ON CONFLICT DO NOTHING";
    let RefusedMessage {
        letter,
        body_sha256,
        event_id,
        through,
        cause,
    } = &message;
    let causes = Causes::from(cause.clone());
    let (kind, text) = (subject.kind(), subject.text());
    transaction
        .run(
            insert,
            &[
                letter,
                body_sha256,
                &kind,
                &text,
                event_id,
                &version,
                through,
                &keys,
                &values,
                &ceiling,
            ],
        )
        .await?;
    derive(&transaction, &subject, Some(letter)).await?;
    causes.note(&transaction).await?;
    transaction.commit().await?;

    // The subject may have changed meanwhile, in a transaction that could not see the hold yet.
    let transaction = client.transaction().await?;
    derive(&transaction, &subject, Some(letter)).await?;
    causes.note(&transaction).await?;
    Ok(transaction.commit().await?)
}

/// Brings the holds on these subjects up to date. Call it after every commit that changes one.
pub async fn refresh(
    client: &mut Client,
    subjects: &[Subject],
    causes: &Causes,
) -> Result<(), Fault> {
    for subject in held(client, subjects).await? {
        let transaction = client.transaction().await?;
        derive(&transaction, subject, None).await?;
        causes.note(&transaction).await?;
        transaction.commit().await?;
    }
    Ok(())
}

/// Like [`refresh`], but inside the transaction that changes a record. A dataset's ceiling is made
/// partly of the stored record, so it has to change at the same moment.
pub async fn refresh_within(transaction: &Transaction<'_>, subject: &Subject) -> Result<(), Fault> {
    derive(transaction, subject, None).await
}

async fn held<'a>(sql: &impl Sql, subjects: &'a [Subject]) -> Result<Vec<&'a Subject>, Fault> {
    let texts: Vec<_> = subjects.iter().map(Subject::text).collect();
    let query = "SELECT DISTINCT subject FROM authz_hold WHERE subject = ANY($1)";
    let held: Vec<String> = sql.values(query, &[&texts]).await?;
    let is_held = |subject: &&Subject| held.contains(&subject.text());
    Ok(subjects.iter().filter(is_held).collect())
}

/// One row, as far as working out its ceiling needs it.
struct Hold {
    letter: String,
    body: String,
    through: i64,
    keys: Vec<Key>,
    /// See [`DatasetCeiling::basis`].
    basis: Option<String>,
}

from_row! { Hold: letter, body, through, keys, basis }

impl Hold {
    async fn ceiling(&self, sql: &impl Sql) -> Result<tokio_postgres::Row, Fault> {
        let query = "SELECT ceiling FROM authz_hold WHERE (letter, body) = ($1, $2)";
        sql.one(query, &[&self.letter, &self.body]).await
    }
    async fn remove(&self, sql: &impl Sql) -> Result<(), Fault> {
        let statement = "DELETE FROM authz_hold WHERE (letter, body) = ($1, $2)";
        sql.run(statement, &[&self.letter, &self.body])
            .await
            .map(drop)
    }
}

/// Works out the subject's holds again: all of them, or those of one letter.
async fn derive(
    transaction: &Transaction<'_>,
    subject: &Subject,
    letter: Option<&str>,
) -> Result<(), Fault> {
    let query = "
        SELECT letter, body, through, keys, ceiling ->> 'basis' AS basis FROM authz_hold
        WHERE (subject, kind) = ($1, $2) AND letter = coalesce($3, letter)
        ORDER BY letter, body FOR UPDATE";
    let holds: Vec<Hold> = transaction
        .all(query, &[&subject.text(), &subject.kind(), &letter])
        .await?;
    let deriving = async {
        match subject {
            _ if holds.is_empty() => Ok(()),
            Subject::Dataset(id) => dataset::derive(transaction, id, &holds).await,
            Subject::Entity(kind, id) => entity::derive(transaction, *kind, *id, &holds).await,
        }
    };
    kept_alive(transaction, deriving).await
}

/// Follows a reset of the subject's versions to `version`. Holds that counted from the abandoned
/// version could otherwise never be settled.
pub async fn follow_reset(sql: &impl Sql, subject: &Subject, version: i64) -> Result<(), Fault> {
    let statement = "
        UPDATE authz_hold SET through = CASE WHEN version <= $4 THEN version ELSE $3 END
        WHERE (subject, kind) = ($1, $2) AND through > $4";
    sql.run(
        statement,
        &[
            &subject.text(),
            &subject.kind(),
            &version,
            &highest_in_scale(version),
        ],
    )
    .await
    .map(drop)
}

/// The ceilings of those of the groups that are on hold.
pub(super) async fn on_groups(
    sql: &impl Sql,
    groups: &[Uuid],
) -> Result<HashMap<Uuid, Vec<GroupCeiling>>, Fault> {
    let query = "
        SELECT subject::uuid, json_agg(ceiling) FROM authz_hold
        WHERE subject = ANY($1::uuid[]::text[]) AND kind = 'group' GROUP BY subject";
    let held: Vec<(Uuid, Json<_>)> = sql.all(query, &[&groups]).await?;
    Ok(held
        .into_iter()
        .map(|(group, Json(all))| (group, all))
        .collect())
}

/// Ends the holds of these letters.
pub async fn end(sql: &impl Sql, letters: &[&str]) -> Result<(), Fault> {
    sql.run("DELETE FROM authz_hold WHERE letter = ANY($1)", &[&letters])
        .await
        .map(drop)
}

/// Ends the holds that these messages of one letter have placed.
pub async fn end_some(sql: &impl Sql, letter: &str, bodies: &[&str]) -> Result<(), Fault> {
    let statement = "DELETE FROM authz_hold WHERE letter = $1 AND body = ANY($2)";
    sql.run(statement, &[&letter, &bodies]).await.map(drop)
}

/// Ends every hold on a dataset that grants nothing any more.
pub async fn end_on_dataset(sql: &impl Sql, id: &DatasetId) -> Result<(), Fault> {
    let statement = "DELETE FROM authz_hold WHERE (subject, kind) = ($1, $2)";
    sql.run(statement, &[&id.as_str(), &SubjectKind::Dataset])
        .await
        .map(drop)
}
