//! Replaying, discarding, reopening and superseding, each logged with who did it and when.

use std::num::NonZeroU32;
use std::time::Duration;

use tokio::time::Instant;

use super::{NO_JOB, Observer, Refused, Summary, stored_properties};
use crate::infra::Fault;
use crate::infra::postgres::{Database, Parameters, Sql, Transaction, kept_alive};
use crate::text::join_present;
use crate::worker::properties::header;
use crate::worker::{Broker, Lane, Message, Origin, Outgoing};

/// Who gave an order, and its id. Both go into the log of each letter that it acts on.
#[derive(Clone, Copy)]
pub struct By<'a> {
    pub actor: &'a str,
    pub order: uuid::Uuid,
}

pub struct Replay<'a> {
    pub database: &'a Database,
    pub broker: &'a Broker,
    pub by: By<'a>,
    /// A corrected payload. The original stays with the letter.
    pub edit: Option<&'a [u8]>,
    /// What the log is to say about the correction.
    pub remark: Option<&'a str>,
    /// Overrules the check that refused the message. The text says how, for the log.
    pub force: Option<&'a str>,
}

impl Replay<'_> {
    pub const USUAL_RATE: NonZeroU32 = NonZeroU32::new(100).unwrap();

    /// Sends the letters at `per_second` at most, and counts those that were sent.
    pub async fn send_all(
        &self,
        letters: &[Summary],
        per_second: NonZeroU32,
        progress: impl Fn(usize),
    ) -> Result<usize, Fault> {
        self.broker.declare().await?;
        let (started, mut sent) = (Instant::now(), 0);
        for (letter, n) in letters.iter().zip(0_u32..) {
            tokio::time::sleep_until(started + Duration::from_secs(n.into()) / per_second.get())
                .await;
            sent += usize::from(self.send(letter).await?);
            progress(n as usize + 1);
        }
        Ok(sent)
    }

    /// Sends one letter to the job that failed. False if it is no longer as it was listed, which
    /// means that someone else has dealt with it.
    ///
    /// The row stays locked until the broker has confirmed. An interruption thus leaves the letter
    /// open, and a new failure waits to reopen it.
    async fn send(&self, letter: &Summary) -> Result<bool, Fault> {
        let mut client = self.database.client().await?;
        let transaction = client.transaction().await?;
        let take = "
            UPDATE dead_letter SET state = 'replayed', edited_body = coalesce($4, edited_body),
                draft = NULL, drafted_by = NULL
            WHERE id = $1 AND state = $2 AND state <> 'replayed' AND failures = $3 AND NOT erased
            RETURNING digest, routing_key, properties, coalesce(edited_body, body) AS body";
        let Some(row) = transaction
            .row(
                take,
                &[&letter.id, &letter.state, &letter.failures, &self.edit],
            )
            .await?
        else {
            return Ok(false);
        };
        let log = "
            INSERT INTO dead_letter_log (letter, actor, action, note, body, order_id)
            VALUES ($1, $2, 'replayed', $3, $4, $5)";
        let notes = [
            self.edit.map(|_| "with a corrected payload"),
            self.force,
            self.remark,
        ];
        let note = Some(join_present(notes, ", ")).filter(|note| !note.is_empty());
        transaction
            .run(
                log,
                &[
                    &letter.id,
                    &self.by.actor,
                    &note,
                    &self.edit,
                    &self.by.order,
                ],
            )
            .await?;

        let body: Vec<u8> = row.try_get("body")?;
        let properties =
            stored_properties::decode(row.try_get("properties")?).without_broker_state();
        let (lane, first_key) = Lane::split(row.try_get("routing_key")?);
        let origin = Origin::read(&body, &properties, lane);
        let key = lane.key(origin.event_type.as_deref().unwrap_or(first_key));
        let properties = properties
            .with(header::ATTEMPTS, "0")
            .with(header::FORCED, &self.force.is_some().to_string())
            .with(header::LETTER, row.try_get("digest")?);
        let topology = self.broker.topology();
        let message = if letter.job == NO_JOB {
            // It never had a job, so it is routed anew, by its type.
            let properties = properties.with(header::ROUTING_KEY, &key);
            Outgoing::new(topology.events(), &key, body, properties)
        } else {
            Outgoing::new(topology.jobs(), &lane.key(&letter.job), body, properties)
        };
        kept_alive(&transaction, self.broker.publish(&[message])).await?;
        transaction.commit().await?;
        tracing::info!(
            letter = letter.id,
            actor = self.by.actor,
            note = join_present([notes[0], notes[1]], ", "),
            event_id = origin.event_id,
            trace_id = origin.trace_id(),
            "replayed"
        );
        Ok(true)
    }
}

/// Discards the letters that are open and have not failed again, and returns those. Their payloads
/// are kept.
pub async fn discard<'a>(
    sql: &impl Sql,
    letters: &'a [Summary],
    By { actor, order }: By<'_>,
    reason: &str,
) -> Result<Vec<&'a Summary>, Fault> {
    let (ids, failures): (Vec<_>, Vec<_>) = letters
        .iter()
        .map(|letter| (letter.id, letter.failures))
        .unzip();
    let statement = "
        WITH closed AS (UPDATE dead_letter SET state = 'discarded', discard = $5, was_held = false
            FROM unnest($1::bigint[], $4::int[]) seen (letter, times)
            WHERE (id, failures, state) = (letter, times, 'open') RETURNING id)
        INSERT INTO dead_letter_log (letter, actor, action, note, order_id)
        SELECT id, $2, 'discarded', $3, $5 FROM closed RETURNING letter";
    let closed: std::collections::HashSet<i64> = sql
        .values(
            statement,
            &[&ids, &actor, &super::storable(reason), &failures, &order],
        )
        .await?;
    Ok(letters
        .iter()
        .filter(|letter| closed.contains(&letter.id))
        .collect())
}

/// Notes that discarding the letters with these digests has ended holds.
pub async fn note_held(sql: &impl Sql, digests: &[&str]) -> Result<(), Fault> {
    let statement = "UPDATE dead_letter SET was_held = true WHERE digest = ANY($1)";
    sql.run(statement, &[&digests]).await.map(drop)
}

/// Keeps a correction that has not been sent, or with `None` forgets it.
pub async fn set_draft(
    sql: &impl Sql,
    id: i64,
    draft: Option<&str>,
    actor: &str,
) -> Result<(), Fault> {
    let statement = "
        UPDATE dead_letter SET draft = $2, drafted_by = $3 WHERE id = $1 AND NOT erased";
    sql.run(
        statement,
        &[&id, &draft.map(super::storable), &draft.map(|_| actor)],
    )
    .await
    .map(drop)
}

/// Locks the letter with this digest, if it is stored, until the transaction ends.
pub async fn lock(transaction: &Transaction<'_>, digest: &str) -> Result<(), Fault> {
    let statement = "SELECT FROM dead_letter WHERE digest = $1 FOR UPDATE";
    transaction.run(statement, &[&digest]).await.map(drop)
}

/// Closes the letter with this digest, if it is open.
pub async fn supersede(sql: &impl Sql, digest: &str) -> Result<(), Fault> {
    let note = "later events have replaced all that it would have changed";
    supersede_where(sql, "digest = $2", &[&note, &digest]).await
}

/// Closes the open letters that hold one of these commands about `subject`, whose work is done.
pub async fn supersede_commands(
    sql: &impl Sql,
    subject: &str,
    commands: &[Vec<u8>],
) -> Result<(), Fault> {
    let note = "a later change of its subject has gone through";
    supersede_where(
        sql,
        "subject = $2 AND body = ANY($3)",
        &[&note, &subject, &commands],
    )
    .await
}

/// The first of the `values` is the note for the log.
async fn supersede_where(
    sql: &impl Sql,
    condition: &str,
    values: Parameters<'_>,
) -> Result<(), Fault> {
    let statement = format!(
        "WITH closed AS (UPDATE dead_letter SET state = 'superseded'
            WHERE state = 'open' AND {condition} RETURNING id)
         INSERT INTO dead_letter_log (letter, actor, action, note)
         SELECT id, 'rightsd', 'superseded', $1 FROM closed RETURNING letter"
    );
    for letter in sql.values::<i64, Vec<_>>(&statement, values).await? {
        tracing::info!(letter, "superseded");
    }
    Ok(())
}

/// Undoes a discard, and tells the observer that the letter's messages are refused again. False if
/// it is not discarded. The observer must have connections of its own, since the letter stays
/// locked meanwhile.
pub async fn reopen(
    database: &Database,
    observer: &dyn Observer,
    letter: &Summary,
    By { actor, order }: By<'_>,
    max_message_bytes: usize,
) -> Result<bool, Fault> {
    let mut client = database.client().await?;
    let transaction = client.transaction().await?;
    let statement = include_str!("reopen.sql");
    let Some(row) = transaction
        .row(statement, &[&letter.id, &actor, &order])
        .await?
    else {
        return Ok(false);
    };
    for body in row.try_get::<_, Vec<Vec<u8>>>("bodies")? {
        let properties = stored_properties::decode(row.try_get("properties")?);
        let refused = Refused {
            message: &Message::new(
                body,
                row.try_get("routing_key")?,
                properties.0,
                max_message_bytes,
            ),
            letter: &letter.digest,
            job: &letter.job,
            class: letter.class,
        };
        kept_alive(&transaction, observer.refused(refused)).await?;
    }
    transaction.commit().await?;
    tracing::info!(letter = letter.id, actor, "reopened");
    Ok(true)
}
