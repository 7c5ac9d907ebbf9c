//! Makes an item's findings: those of the rules for files, and two about its licences. No I/O.

use jiff::civil::Date;
use uuid::Uuid;

use super::batch::File;
use super::item::{Item, LONGEST_NAME};
use super::rules::{FILE_RULES, Fault, audience, number};
use super::statements::Licences;
use super::{AuditSettings, Finding, Rule};
use crate::authz::survey::Counts;
use crate::dataset::FileAccess;
use crate::dspace::statements::{ACCEPTED_AT, ENTITY_TYPE, SOURCE, is_deposit, shows_acceptance};
use crate::event::ItemState;
use crate::text::{Moment, shorten, with_commas};

/// A rule reports no more files of one item than this, and the last finding counts the rest.
const MAX_FILES: usize = 1000;

impl Item<'_> {
    pub fn findings(&self, settings: &AuditSettings, licences: &mut Licences) -> Vec<Finding> {
        let mut findings = Vec::new();
        let files = Vec::from_iter(self.files.iter().filter(|file| !file.is_harmless()));
        for (rule, judge) in FILE_RULES {
            let mut faults = files
                .iter()
                .filter_map(|&&file| Some((file, judge(self, file)?)));
            findings.extend(
                faults
                    .by_ref()
                    .take(MAX_FILES)
                    .map(|(file, fault)| self.about_file(rule, file, fault)),
            );
            if let (more @ 1.., Some(last)) = (faults.count() as i64, findings.last_mut()) {
                last.problem += &format!(
                    " So it is for {} more of the item's files.",
                    with_commas(more)
                );
                last.extent[0] = more;
            }
        }
        let stated = self
            .batch
            .statements
            .get(&self.id)
            .filter(|_| self.reading.state == ItemState::Archived);
        if let Some(stated) = stated {
            let is_settled = self.record.is_some_and(|record| record.has_license);
            if let Some(conflict) = licences.conflict(stated, settings).filter(|_| !is_settled) {
                findings.push(self.finding(
                    Rule::TwoLicences,
                    self.id,
                    conflict.replacen("it", "The metadata", 1) + ".",
                ));
            }
            if self.lacks_deposit_licence(stated.values(ENTITY_TYPE).first().copied()) {
                let problem = "Nothing shows that anyone accepted a deposit licence for this item.";
                findings.push(self.finding(Rule::NoDepositLicence, self.id, problem.into()));
            }
        }
        findings
    }

    fn finding(&self, rule: Rule, object: Uuid, problem: String) -> Finding {
        Finding {
            id: Finding::id_of(rule, object),
            rule,
            severity: rule.severity(),
            object,
            item: self.id,
            dataset: self.record.map(|record| record.dataset.clone()),
            title: self.name(self.id),
            handle: self.batch.handles.get(&self.id).cloned(),
            file: None,
            bundle: None,
            collection: self
                .reading
                .parent
                .and_then(|collection| self.name(collection)),
            public: false,
            problem,
            policy: None,
            since: None,
            public_since: None,
            remedy: rule.remedy(self.record.is_some()),
            extent: Vec::new(),
        }
    }

    fn about_file(
        &self,
        rule: Rule,
        file: File<'_>,
        Fault {
            problem,
            at_fault,
            weight,
        }: Fault<'_>,
    ) -> Finding {
        let policies = Vec::from_iter(
            at_fault
                .iter()
                .take(10)
                .map(|opening| self.batch.in_words(file.id, opening)),
        );
        let in_force = || {
            at_fault
                .iter()
                .filter(|opening| opening.counts != Counts::Never)
        };
        let widest = in_force().map(|opening| audience(opening)).min();
        let first = in_force()
            .map(|opening| opening.from.filter(|_| !opening.has_begun).map(Moment::day))
            .min();
        let last = in_force()
            .map(|opening| opening.until.unwrap_or(Date::MAX))
            .max();
        Finding {
            file: self.name(file.id),
            bundle: Some(shorten(file.bundle_name, LONGEST_NAME).into()),
            public: file.reading.is_public,
            policy: (!policies.is_empty()).then(|| policies.join("; ")),
            since: in_force()
                .map(|opening| opening.from.map(Moment::day))
                .min()
                .flatten(),
            extent: vec![
                0, // The files that this finding also stands for.
                -(widest.unwrap_or(FileAccess::None) as i64),
                -first.flatten().map_or(0, number),
                last.map_or(0, number),
                weight,
            ],
            ..self.finding(rule, file.id, problem)
        }
    }

    fn lacks_deposit_licence(&self, entity_type: Option<&str>) -> bool {
        let is_accepted = |file: &File<'_>| {
            let first = |term| {
                self.batch
                    .statements
                    .get(&file.id)?
                    .values(term)
                    .first()
                    .copied()
            };
            file.bundle_name == "LICENSE"
                && shows_acceptance(file.name, first(SOURCE), first(ACCEPTED_AT))
        };
        match self.record {
            Some(record) => record.lacks_acceptance,
            None => {
                is_deposit(entity_type).unwrap_or(!self.deposited.is_empty())
                    && !self.files.iter().any(is_accepted)
                    && !self.batch.accepted.contains_key(&self.id)
                    && !self.batch.unread.contains(&self.id)
            }
        }
    }
}
