//! The table `refusal`: what each refused event would have changed. Once good events have changed
//! all of that, its hold ends and its letter closes by itself.

use std::collections::BTreeMap;

use super::reading::Found;
use crate::authz::history::Cause;
use crate::authz::holds::reading::{Reading, RefusedEvent, Scope};
use crate::authz::holds::{self, Subject};
use crate::authz::{AuthzSettings, item_uuid};
use crate::dataset::Key;
use crate::event::{Locale, SubjectKind};
use crate::forms;
use crate::infra::Fault;
use crate::infra::postgres::{Client, Parameters, Sql, from_row};
use crate::records::{self, highest_in_scale, is_out_of_scale};
use crate::worker::dead;

const FORMS: &str = "forms";

/// Whatever has a sequence of versions.
pub enum Versioned {
    Access(Subject),
    Forms(Locale),
}

impl Versioned {
    fn parse(kind: &str, subject: &str) -> Option<Self> {
        Some(match kind.parse() {
            Ok(SubjectKind::Dataset) => Self::Access(Subject::Dataset(subject.parse().ok()?)),
            Ok(kind) => Self::Access(Subject::Entity(kind, subject.parse().ok()?)),
            Err(_) => Self::Forms(subject.parse().ok().filter(|_| kind == FORMS)?),
        })
    }

    fn columns(&self) -> (&'static str, String) {
        match self {
            Self::Access(subject) => (subject.kind().as_str(), subject.text()),
            Self::Forms(locale) => (FORMS, locale.to_string()),
        }
    }

    async fn stored_version(&self, sql: &impl Sql) -> Result<Option<i64>, Fault> {
        match self {
            Self::Access(subject) => subject.stored_version(sql).await,
            Self::Forms(locale) => forms::store::version(sql, locale).await,
        }
    }

    /// Returns the highest version that does not supersede a refused event of this `version`.
    async fn through(&self, sql: &impl Sql, version: Option<i64>) -> Result<i64, Fault> {
        let stored = self.stored_version(sql).await?.unwrap_or(-1);
        // A version that cannot be compared with the stored one counts as equal to it.
        let Some(version) = version.filter(|&version| !is_out_of_scale(version, stored)) else {
            return Ok(stored);
        };
        // A correction can have the same version, unless another event has taken that already.
        let is_taken = match self {
            Self::Access(Subject::Dataset(id)) => records::has_version(sql, id, version).await?,
            _ => stored >= version,
        };
        Ok(if is_taken { version } else { version - 1 })
    }
}

/// Notes a refused event, if `is_all` that its letter is about is known. Returns the version above
/// which it is settled, or `None` if it is a repeat of an event that has been superseded.
pub(super) async fn note(
    sql: &impl Sql,
    [letter, body]: [&str; 2],
    found: &Found,
    is_all: bool,
) -> Result<Option<i64>, Fault> {
    let whole = Scope::default();
    let (subject, version, scope, is_unheld) = match found {
        Found::Access(event) => (
            Versioned::Access((&event.reading).into()),
            event.version,
            &event.scope,
            is_unheld(sql, event).await?,
        ),
        Found::Forms(locale, version) => {
            (Versioned::Forms(locale.clone()), *version, &whole, false)
        }
    };
    let (through, (kind, id)) = (subject.through(sql, version).await?, subject.columns());
    if !is_all {
        return Ok(Some(through));
    }
    // Without a version, nothing tells a repeat from a new change with the same words.
    let statement = "
        INSERT INTO refusal AS known VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)
        ON CONFLICT (letter, body) DO UPDATE SET is_unheld = $9,
            through = CASE WHEN $5 IS NULL THEN $6 ELSE known.through END,
            superseded = known.superseded AND $5 IS NOT NULL
        RETURNING CASE WHEN NOT superseded THEN through END";
    let values: Parameters<'_> = &[
        &letter,
        &body,
        &kind,
        &id,
        &version,
        &through,
        &scope.keys,
        &scope.is_vague,
        &is_unheld,
    ];
    sql.value(statement, values).await
}

/// Follows a reset of the subject's versions to `version`. A refusal or a hold that counted from the
/// abandoned version could otherwise never be settled.
pub async fn follow_reset(sql: &impl Sql, subject: Versioned, version: i64) -> Result<(), Fault> {
    let statement = "
        UPDATE refusal SET through = CASE WHEN version <= $4 THEN version ELSE $3 END
        WHERE (kind, subject) = ($1, $2) AND through > $4";
    let ((kind, id), highest) = (subject.columns(), highest_in_scale(version));
    sql.run(statement, &[&kind, &id, &version, &highest])
        .await?;
    match subject {
        Versioned::Access(subject) => holds::follow_reset(sql, &subject, version).await,
        Versioned::Forms(_) => Ok(()),
    }
}

/// Whether the event may take something away although its hold closes nothing.
async fn is_unheld(sql: &impl Sql, event: &RefusedEvent) -> Result<bool, Fault> {
    let is_known = async |subject: Subject| Ok(subject.stored_version(sql).await?.is_some());
    let Reading::Dataset(refused) = &event.reading else {
        return is_known((&event.reading).into()).await;
    };
    let status = records::status(sql, &refused.id).await?;
    if status.is_some_and(|status| !status.deleted && status.missing.is_empty()) {
        let stored = records::load_keys(sql, &refused.id, &Scope::UNHELD_KEYS).await?;
        return Ok(event.scope.may_drop_what_is_unheld(&stored));
    }
    // A first record would have taken the place of the policies that its item was published with.
    let item = item_uuid(&refused.id, refused.values.uuid);
    is_known(Subject::Entity(SubjectKind::Object, item)).await
}

/// A query for the digests of the letters that are known to take nothing away.
pub fn harmless_letters(settings: &AuthzSettings) -> String {
    format!(
        "SELECT letter FROM refusal WHERE {} GROUP BY letter HAVING NOT bool_or(is_unheld AND NOT superseded)
         EXCEPT {}",
        settings.hold_on_refusal,
        holds::closing_letters(settings)
    )
}

/// The keys that each of a letter's events names, by the digest of that event.
pub(super) async fn named_keys(
    sql: &impl Sql,
    letter: &str,
) -> Result<BTreeMap<String, Vec<Key>>, Fault> {
    sql.all(
        "SELECT body, keys FROM refusal WHERE letter = $1",
        &[&letter],
    )
    .await
}

pub(super) async fn forget(sql: &impl Sql, letters: &[&str]) -> Result<(), Fault> {
    let statement = "DELETE FROM refusal WHERE letter = ANY($1)";
    sql.run(statement, &[&letters]).await.map(drop)
}

struct Refusal {
    letter: String,
    body: String,
    kind: String,
    subject: String,
    version: Option<i64>,
    through: i64,
    keys: Vec<Key>,
    is_vague: bool,
}

from_row! { Refusal: letter, body, kind, subject, version, through, keys, is_vague }

const OPEN: &str = "
    SELECT letter, body, kind, subject, version, through, keys, is_vague FROM refusal
    WHERE NOT superseded";

/// Closes what the events about these subjects have superseded. Call it after their commit, for a
/// repeat too. A subject is a dataset's id, a UUID or a locale.
pub async fn supersede(client: &mut Client, subjects: &[String]) -> Result<(), Fault> {
    let query = format!("{OPEN} AND subject = ANY($1) ORDER BY kind, subject");
    let open: Vec<Refusal> = client.all(&query, &[&subjects]).await?;
    for (letter, bodies) in superseded(client, &open).await? {
        close(client, letter, &bodies).await?;
    }
    Ok(())
}

/// Closes a letter that was superseded before it was stored.
pub(super) async fn review(client: &mut Client, letter: &str) -> Result<(), Fault> {
    let query = format!("{OPEN} AND letter = $1 ORDER BY kind, subject");
    let open: Vec<Refusal> = client.all(&query, &[&letter]).await?;
    let bodies = superseded(client, &open).await?.remove(letter);
    match bodies {
        None if !open.is_empty() => Ok(()),
        bodies => close(client, letter, &bodies.unwrap_or_default()).await,
    }
}

/// Returns the bodies of those that are superseded by now, by their letters.
async fn superseded<'a>(
    sql: &Client,
    open: &'a [Refusal],
) -> Result<BTreeMap<&'a str, Vec<&'a str>>, Fault> {
    let mut found = BTreeMap::<_, Vec<_>>::new();
    for same in open.chunk_by(|a, b| (&a.kind, &a.subject) == (&b.kind, &b.subject)) {
        let (mut written, mut stored) = (None, None);
        match Versioned::parse(&same[0].kind, &same[0].subject) {
            Some(Versioned::Access(Subject::Dataset(id))) => {
                written = Some(records::key_versions(sql, &id).await?)
            }
            Some(whole) => stored = whole.stored_version(sql).await?,
            // A newer release may know more kinds.
            None => {}
        }
        let is_superseded = |it: &&Refusal| match &written {
            Some(written) => {
                Scope::is_superseded((&it.keys, it.is_vague), (it.version, it.through), written)
            }
            None => stored > Some(it.through),
        };
        for refusal in same.iter().filter(is_superseded) {
            found
                .entry(&*refusal.letter)
                .or_default()
                .push(&*refusal.body);
        }
    }
    Ok(found)
}

/// Marks these events of a letter as superseded and ends their holds. With the last, it closes.
async fn close(client: &mut Client, letter: &str, bodies: &[&str]) -> Result<(), Fault> {
    let transaction = client.transaction().await?;
    // The letter is locked before its holds, as in a discard.
    dead::lock(&transaction, letter).await?;
    let statement = "
        UPDATE refusal SET superseded = superseded OR body = ANY($2) WHERE letter = $1
        RETURNING superseded";
    let marks: Vec<bool> = transaction.values(statement, &[&letter, &bodies]).await?;
    holds::end_some(&transaction, letter, bodies).await?;
    let cause = Cause::action("later events superseded the dead letter", None);
    cause.note(&transaction).await?;
    if !marks.is_empty() && !marks.contains(&false) {
        dead::supersede(&transaction, letter).await?;
    }
    Ok(transaction.commit().await?)
}
