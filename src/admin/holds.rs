//! Holds beside the dead letters that they belong to.

use std::collections::{HashMap, HashSet};

use serde::Serialize;

use crate::authz::AuthzSettings;
use crate::authz::holds::{self, Listed};
use crate::dataset::DatasetId;
use crate::environment::Environment;
use crate::event::SubjectKind;
use crate::infra::Fault;
use crate::infra::postgres::Sql;
use crate::worker::dead::{self, Summary};

const SHOWN: i64 = 20;

/// The holds that take something away.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Holds {
    pub count: i64,
    /// The newest few holds.
    pub first: Vec<HoldWithLetter>,
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct HoldWithLetter {
    #[serde(flatten)]
    pub hold: Listed,
    /// The dead letter's id. It is null while the letter is still on its way from the broker.
    pub letter: Option<i64>,
    /// Where a discard is at hand: a letter that holds the same subject, and would go on doing so.
    #[serde(rename = "alsoHeldBy", skip_serializing_if = "Option::is_none")]
    pub also_held_by: Option<i64>,
    /// That letter closes just the same, so the discard would open nothing here.
    #[serde(rename = "staysClosed", skip_serializing_if = "std::ops::Not::not")]
    pub stays_closed: bool,
}

impl Holds {
    pub async fn read(sql: &impl Sql, settings: &AuthzSettings) -> Result<Self, Fault> {
        let (count, first) = holds::list(sql, settings, None, Some(SHOWN)).await?;
        Self::with_letters(sql, count, first).await
    }

    /// Returns all the holds that take something away from one dataset.
    pub async fn on_dataset(
        sql: &impl Sql,
        settings: &AuthzSettings,
        id: &DatasetId,
    ) -> Result<Self, Fault> {
        let all = holds::on_subject(sql, settings, SubjectKind::Dataset, id.as_str()).await?;
        Self::with_letters(sql, all.len() as i64, all).await
    }

    /// The holds that discarding would end. `all` are the letters that would be discarded.
    pub(super) async fn ending(
        sql: &impl Sql,
        count: i64,
        first: Vec<Listed>,
        all: &[i64],
    ) -> Result<Self, Fault> {
        let mut ending = Self::with_letters(sql, count, first).await?;
        let all = HashSet::<&i64>::from_iter(all);
        for it in &mut ending.first {
            let ceilings = holds::ceilings_on(sql, it.hold.kind, &it.hold.subject).await?;
            let ids =
                dead::ids_of(sql, &Vec::from_iter(ceilings.keys().map(String::as_str))).await?;
            let own = ceilings.get(&it.hold.letter_digest).into_iter().flatten();
            let others = ids.iter().filter(|(_, id)| !all.contains(id));
            let best = others
                .map(|(digest, &id)| (own.clone().all(|one| ceilings[digest].contains(one)), id))
                .max();
            (it.stays_closed, it.also_held_by) =
                (best.is_some_and(|best| best.0), best.map(|best| best.1));
        }
        Ok(ending)
    }

    async fn with_letters(sql: &impl Sql, count: i64, first: Vec<Listed>) -> Result<Self, Fault> {
        let digests: Vec<_> = first
            .iter()
            .map(|hold| hold.letter_digest.as_str())
            .collect();
        let ids = dead::ids_of(sql, &digests).await?;
        let with_letter = |hold: Listed| HoldWithLetter {
            letter: ids.get(&hold.letter_digest).copied(),
            hold,
            also_held_by: None,
            stays_closed: false,
        };
        Ok(Self {
            count,
            first: first.into_iter().map(with_letter).collect(),
        })
    }
}

/// A dead letter, or its summary, with what it holds closed.
#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct WithHolds<T> {
    #[serde(flatten)]
    pub letter: T,
    pub holds: Vec<Listed>,
}

pub async fn of_letters(
    Environment {
        database, authz, ..
    }: &Environment,
    letters: Vec<Summary>,
) -> Result<Vec<WithHolds<Summary>>, Fault> {
    let digests: Vec<_> = letters
        .iter()
        .map(|letter| letter.digest.as_str())
        .collect();
    let (_, holds) = holds::list(database, &authz.get(), Some(&digests), None).await?;
    let mut by_letter: HashMap<_, Vec<_>> = HashMap::new();
    for hold in holds {
        by_letter
            .entry(hold.letter_digest.clone())
            .or_default()
            .push(hold);
    }
    let with_holds = |letter: Summary| WithHolds {
        holds: by_letter.remove(&letter.digest).unwrap_or_default(),
        letter,
    };
    Ok(letters.into_iter().map(with_holds).collect())
}
