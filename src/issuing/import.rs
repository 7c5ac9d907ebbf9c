//! Stores a PDF that the archive already has as a dataset's next version.

use bytes::Bytes;
use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{Timestamp, ToSpan};
use uuid::Uuid;

use super::locks;
use crate::agreement::identity;
use crate::agreement::register::acceptance::Acceptance;
use crate::agreement::register::summary::{self, Facts};
use crate::agreement::register::{self, Depth, Locked, Particulars, index};
use crate::dataset::{DatasetId, Depositor, Key};
use crate::environment::Environment;
use crate::infra::postgres::{kept_alive, stored_now};
use crate::infra::{Fault, compute};
use crate::records::{self, erasures};
use crate::text::sha256;

pub struct Import {
    pub dataset: DatasetId,
    /// The day on which the agreement was made.
    pub day: Date,
    /// Who signed it on that day.
    pub accepted_by: Option<String>,
    pub pdf: Bytes,
}

pub enum Imported {
    /// It has been stored under this number.
    New(i32),
    /// It had this number already.
    Known(i32),
    /// It was not stored. The text says why, and what to do.
    Refused(String),
}

impl Import {
    pub async fn carry_out(self, environment: &Environment) -> Result<Imported, Fault> {
        let (mut client, pdf) = (environment.database.client().await?, self.pdf.clone());
        let digest = compute(move || sha256(pdf)).await;
        // Every version prints the day of the one before it in UTC.
        let Ok(at) = TimeZone::UTC.to_timestamp(self.day.into()) else {
            return Ok(Imported::Refused(
                "the day is out of range; correct it".into(),
            ));
        };
        let locked = Locked::new(&mut client, &self.dataset).await?;
        let caught_up = locks::catch_up(&locked, &environment.storage, Depth::Missing).await?;
        let imported = match caught_up.unreadable.into_iter().next() {
            Some(fault) => Imported::Refused(fault.message),
            None => kept_alive(&locked.sql, self.store(environment, &locked, &digest, at)).await?,
        };
        locked.commit().await?;

        // A repeat records the acceptance too, since the first run may have ended before it.
        if let (Imported::New(number) | Imported::Known(number), Some(by)) =
            (&imported, self.accepted_by)
        {
            let acceptance = Acceptance {
                dataset: self.dataset,
                number: *number,
                by,
                at,
                sha256: Some(digest),
            };
            acceptance
                .record(&mut client, &environment.storage, &[])
                .await?;
        }
        Ok(imported)
    }

    async fn store(
        &self,
        environment: &Environment,
        locked: &Locked<'_>,
        digest: &str,
        at: Timestamp,
    ) -> Result<Imported, Fault> {
        let Locked { sql, dataset: id } = locked;
        let refuse = |problem| Ok(Imported::Refused(problem));
        let Some(status) = records::status(sql, id).await? else {
            return refuse(format!(
                "no dataset is named {id}; publish its record first, and wait for it"
            ));
        };
        let versions = index::of(sql, id).await?;
        let erased = erasures::through_number(sql, id).await?;
        let same = versions
            .iter()
            .find(|row| row.entry.sha256 == digest)
            .map(|row| &row.entry.particulars);
        if erased.is_some_and(|through| {
            status.deleted || same.is_some_and(|same| same.number <= through)
        }) {
            return refuse(format!(
                "{id} has been erased, and this would bring its data back; leave it out"
            ));
        }
        let facts = summary::facts(sql, id).await?;
        let is_too_early = |deposited: &Date| {
            self.accepted_by.is_some() && self.day < deposited.saturating_sub(2.years())
        };
        if let Some(deposited) = facts.submitted.filter(is_too_early) {
            return refuse(format!(
                "the day is years before the deposit of {deposited}; correct it, or the record's `submitted`"
            ));
        }
        if let Some(Particulars {
            number, created_at, ..
        }) = same
        {
            let day = TimeZone::UTC.to_datetime(*created_at).date();
            return match day == self.day {
                true => Ok(Imported::Known(*number)),
                false => refuse(format!(
                    "this PDF is version {number} of {id} already, with the day {day}, and a version never changes"
                )),
            };
        }

        let number = versions
            .last()
            .map_or(1, |latest| latest.entry.particulars.number + 1);
        let particulars = Particulars {
            dataset: (*id).clone(),
            number,
            dataset_version: status.version,
            key_versions: None,
            changed: Vec::new(),
            fingerprint: Default::default(),
            created_at: at,
            event_id: Uuid::new_v4(),
            templates: None,
            basis: None,
            imported_at: Some(stored_now()),
            bulk: false,
        };
        // The record says whose agreement it is, but not on which terms it was made.
        let facts = Facts {
            license: None,
            category: None,
            ..facts
        };
        let listed = records::load_keys(sql, id, &[Key::CoDepositors])
            .await?
            .co_depositors;
        let party = |it: &Depositor| {
            (
                identity(it.display_name().as_deref(), it.email.as_deref()),
                it.eperson,
            )
        };
        let (parties, pdf) = (
            Vec::from_iter(listed.iter().flatten().map(party)),
            self.pdf.clone(),
        );
        match register::add(
            locked,
            &environment.storage,
            particulars,
            &facts,
            &parties,
            pdf,
        )
        .await?
        {
            true => Ok(Imported::New(number)),
            false => refuse("another PDF has just taken its number; run this again".into()),
        }
    }
}
