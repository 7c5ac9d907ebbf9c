//! What the coming of a date means for an item: an embargo that ends, or a reason to look again.

use std::collections::BTreeMap;

use jiff::civil::Date;
use jiff::{Timestamp, ToSpan};
use uuid::Uuid;

use super::AuditSettings;
use super::item::Item;
use super::notices::Ending;
use crate::authz::survey::{Counts, Opening, Reading};
use crate::event::ItemState;
use crate::text::Moment;

/// A notice lists no more objects than this.
const MAX_LISTED: usize = 1000;

/// The days on which someone gets access who has none on the day before.
fn first_days(reading: &Reading) -> impl Iterator<Item = Date> {
    let in_force = || {
        reading
            .openings
            .iter()
            .filter(|opening| opening.counts != Counts::Never)
    };
    let public = Vec::from_iter(in_force().filter(|opening| opening.is_for_public));
    let covers = |other: &Opening, day: Date| {
        other.from.is_none_or(|from| from.day() < day)
            && other
                .until
                .is_none_or(|until| until >= day.saturating_sub(1.day()))
    };
    reading
        .openings
        .chunk_by(|a, b| a.principal == b.principal)
        .flat_map(move |own| {
            let days = own
                .iter()
                .filter(|opening| opening.counts != Counts::Never)
                .filter_map(|opening| Some(opening.from?.day()));
            Vec::from_iter(days.filter(|&day| {
                !own.iter()
                    .chain(public.iter().copied())
                    .any(|other| covers(other, day))
            }))
        })
}

impl Item<'_> {
    /// The embargoes on the item and its deposited files that end today or later.
    fn embargoes(&self) -> BTreeMap<Date, Vec<Uuid>> {
        let files = self
            .files
            .iter()
            .filter(|file| file.is_deposited())
            .map(|file| (file.id, file.reading));
        let mut days = BTreeMap::<_, Vec<_>>::new();
        for (id, reading) in [(self.id, self.reading)].into_iter().chain(files) {
            for day in first_days(reading)
                .filter(|&day| day >= self.clock.today && self.reading.state == ItemState::Archived)
            {
                let objects = days.entry(day).or_default();
                objects.extend((objects.last() != Some(&id)).then_some(id));
            }
        }
        days
    }

    /// Each embargo, with the least of `audit.notice_days` that it is within, if there is one.
    pub fn endings(&self, settings: &AuditSettings) -> Vec<(Option<u16>, Ending)> {
        let ending = |(day, mut objects): (Date, Vec<Uuid>)| {
            let days_left = (day - self.clock.today).get_days();
            let step = settings
                .notice_days
                .iter()
                .copied()
                .filter(|&ahead| days_left <= ahead.into())
                .min();
            let count = objects.len();
            objects.truncate(MAX_LISTED);
            (
                step,
                Ending {
                    item: self.id,
                    dataset: self.record.map(|record| record.dataset.clone()),
                    title: self.name(self.id),
                    handle: self.batch.handles.get(&self.id).cloned(),
                    day,
                    days_left,
                    objects,
                    count,
                },
            )
        };
        self.embargoes().into_iter().map(ending).collect()
    }

    /// When the item's findings or notices may next change with nothing but time.
    pub fn next_look(&self, settings: &AuditSettings) -> Option<Timestamp> {
        let collection = self
            .reading
            .parent
            .and_then(|id| self.batch.survey.0.get(&id));
        let readings = self
            .files
            .iter()
            .flat_map(|file| [Some(file.reading), file.bundle])
            .chain([Some(self.reading), collection]);
        let of_policies = readings.flatten().filter_map(|reading| reading.changes_at);

        let ahead = |day: Date| {
            settings
                .notice_days
                .iter()
                .map(move |&days| Moment::Day(day.saturating_sub(i32::from(days).days())))
        };
        let promises = self
            .batch
            .accepted
            .get(&self.id)
            .map(|(_, promises)| promises);
        let promised = self
            .files
            .iter()
            .filter_map(|file| promises?.of(file.name?)?.from);
        let stated = self.closure.as_ref().and_then(|closure| closure.until);
        let moments = self
            .embargoes()
            .into_keys()
            .flat_map(ahead)
            .chain(promised)
            .chain(stated);
        let moments =
            moments.filter(|&moment| moment != Moment::Never && !moment.has_come(self.clock));
        moments
            .map(|moment| self.clock.when(moment).instant())
            .chain(of_policies)
            .min()
    }
}
