//! The rules. Each looks at one file or at one item, and says what is wrong with it. No I/O.

use std::collections::HashMap;

use jiff::civil::Date;
use uuid::Uuid;

use super::batch::{Batch, File, Record};
use super::statements::{self, Closure, Licences};
use super::{AuditSettings, Finding, Rule};
use crate::authz::Principal;
use crate::authz::survey::{Counts, Opening, Reading};
use crate::dataset::{Category, FileAccess};
use crate::dspace::statements::{ACCEPTED_AT, ENTITY_TYPE, SOURCE, is_deposit, shows_acceptance};
use crate::event::{GroupRef, ItemState};
use crate::text::{Clock, Moment, shorten, with_commas};

const LONGEST_NAME: usize = 300;
/// A rule reports no more files of one item than this, and the last finding counts the rest.
const MAX_FILES: usize = 1000;

/// What a rule says of a file.
struct Fault<'a> {
    problem: String,
    at_fault: Vec<&'a Opening>,
    /// A measure of the rule's own, which grows when the fault gets worse.
    weight: i64,
}

type FileRule = for<'a> fn(&Item<'a>, File<'a>) -> Option<Fault<'a>>;

const FILE_RULES: [(Rule, FileRule); 10] = [
    (Rule::DefeatedEmbargo, defeated_embargo),
    (Rule::OpenDerivative, open_derivative),
    (Rule::OpenInClosedItem, open_in_closed_item),
    (Rule::WiderThanAccepted, wider_than_accepted),
    (Rule::EmbargoOnlyInMetadata, embargo_only_in_metadata),
    (
        Rule::OpenUploadInLicenceBundle,
        open_upload_in_licence_bundle,
    ),
    (Rule::OpenInClosedBundle, open_in_closed_bundle),
    (Rule::OpenInClosedCollection, open_in_closed_collection),
    (Rule::WiderThanCategory, wider_than_category),
    (Rule::NoReaders, no_readers),
];

pub struct Item<'a> {
    pub id: Uuid,
    pub batch: &'a Batch,
    pub clock: &'a Clock,
    pub reading: &'a Reading,
    pub files: Vec<File<'a>>,
    pub record: Option<&'a Record>,
    pub closure: Option<Closure>,
    /// For each name of a deposited file: whether any file of that name is public.
    deposited: HashMap<&'a str, bool>,
    /// The names of the deposited files that are not public.
    closed: Vec<&'a str>,
}

impl<'a> Item<'a> {
    /// Returns `None` for an item that has gone, and for a collection's template.
    pub fn new(
        id: Uuid,
        batch: &'a Batch,
        settings: &AuditSettings,
        clock: &'a Clock,
    ) -> Option<Self> {
        let reading = batch
            .survey
            .0
            .get(&id)
            .filter(|reading| reading.state != ItemState::Template)?;
        let (files, mut deposited, mut closed) = (batch.files_of(id), HashMap::new(), Vec::new());
        for file in files.iter().filter(|file| file.is_deposited()) {
            let name = file.name.unwrap_or("a deposited file");
            *deposited.entry(name).or_default() |= file.reading.is_public;
            closed.extend((!file.reading.is_public).then_some(name));
        }
        let closure = batch
            .statements
            .get(&id)
            .and_then(|stated| statements::closure(stated, settings, clock));
        Some(Self {
            id,
            batch,
            clock,
            reading,
            files,
            record: batch.records.get(&id),
            closure,
            deposited,
            closed,
        })
    }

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

    pub fn name(&self, id: Uuid) -> Option<String> {
        self.batch
            .name(id)
            .map(|name| shorten(name.trim(), LONGEST_NAME).into())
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

    /// Why the item is closed to the public, if it is.
    fn why_closed(&self) -> Option<&'static str> {
        match self.reading.state {
            ItemState::Withdrawn => Some("has been withdrawn"),
            ItemState::Workspace | ItemState::Workflow => {
                Some("is still being submitted or reviewed")
            }
            _ => (!self.reading.is_public).then_some("is closed to the public"),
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

/// A day as a number that grows with it.
fn number(day: Date) -> i64 {
    i64::from(day.year()) * 1000 + i64::from(day.day_of_year())
}

fn audience(opening: &Opening) -> FileAccess {
    match opening.principal {
        _ if opening.is_for_public => FileAccess::Anonymous,
        Principal::Group(GroupRef::Id(_)) => FileAccess::RestrictedGroup,
        Principal::Group(_) => FileAccess::Known,
        Principal::Person(_) => FileAccess::RestrictedRequest,
    }
}

fn in_words(audience: FileAccess) -> &'static str {
    match audience {
        FileAccess::Anonymous => "everyone",
        FileAccess::Known => "everyone who is logged in",
        FileAccess::RestrictedGroup => "groups",
        FileAccess::RestrictedRequest => "single people",
        FileAccess::None => "nobody",
    }
}

fn public_openings(reading: &Reading, counts: Counts) -> impl Iterator<Item = &Opening> {
    reading
        .openings
        .iter()
        .filter(move |opening| opening.is_for_public && opening.counts == counts)
}

/// When an object that is not public becomes so.
fn opens(reading: &Reading) -> Moment {
    let starts = public_openings(reading, Counts::Later).filter_map(|opening| opening.from);
    starts
        .min_by_key(|start| start.day())
        .unwrap_or(Moment::Never)
}

fn until(end: Moment) -> String {
    match end {
        Moment::Never => "for good".into(),
        end => format!("until {}", end.printed()),
    }
}

/// The fault of a file that is public, with the policies that make it so.
fn if_public<'a>(
    file: File<'a>,
    problem: impl FnOnce() -> String,
    weight: i64,
) -> Option<Fault<'a>> {
    file.reading.is_public.then(|| Fault {
        problem: problem(),
        at_fault: public_openings(file.reading, Counts::Now).collect(),
        weight,
    })
}

fn defeated_embargo<'a>(_: &Item<'a>, file: File<'a>) -> Option<Fault<'a>> {
    let embargoes = file
        .reading
        .openings
        .iter()
        .filter(|opening| opening.is_for_public && !opening.has_begun);
    let end = embargoes
        .filter_map(|embargo| embargo.from)
        .max_by_key(|end| end.day())?;
    let problem = || {
        format!(
            "It has an embargo {}, but another policy already opens it to everyone.",
            until(end)
        )
    };
    if_public(file, problem, number(end.day()))
}

/// A media filter names its output after its source, and a SWORD package holds all deposited files.
fn open_derivative<'a>(item: &Item<'a>, file: File<'a>) -> Option<Fault<'a>> {
    let name = file
        .name
        .filter(|_| !file.is_deposited() && file.bundle_name != "LICENSE")?;
    let stems = name
        .match_indices('.')
        .rev()
        .take(2)
        .map(|(dot, _)| &name[..dot]);
    let source = [name]
        .into_iter()
        .chain(stems)
        .find_map(|stem| item.deposited.get_key_value(stem));
    // SWORD also keeps the description that was sent, which is XML.
    let is_package = file.bundle_name == "SWORD" && !name.ends_with(".xml");
    if item.deposited.is_empty() && (is_package || file.bundle_name == "TEXT") {
        return if_public(
            file,
            || "It was made from a deposited file that has been taken away.".into(),
            1,
        );
    }
    let (what, closed, weight) = match (file.bundle_name, source) {
        (_, Some((source, is_public))) => {
            ("was made from", Some(*source).filter(|_| !is_public)?, 1)
        }
        (_, None) if is_package => (
            "is a package that holds",
            *item.closed.first()?,
            item.closed.len(),
        ),
        // Its source has been renamed. That can only be a closed file if none is public.
        ("TEXT", None) if !item.deposited.values().any(|&is_public| is_public) => {
            ("is extracted text, probably of", *item.closed.first()?, 1)
        }
        _ => return None,
    };
    if_public(
        file,
        || {
            format!(
                "It {what} {}, which is not public.",
                shorten(closed, LONGEST_NAME)
            )
        },
        weight as i64,
    )
}

fn open_in_closed_item<'a>(item: &Item<'a>, file: File<'a>) -> Option<Fault<'a>> {
    let (why, is_withdrawn) = (
        item.why_closed()?,
        item.reading.state == ItemState::Withdrawn,
    );
    if_public(
        file,
        || format!("Anyone with its link can download it, although its item {why}."),
        is_withdrawn.into(),
    )
}

fn wider_than_accepted<'a>(item: &Item<'a>, file: File<'a>) -> Option<Fault<'a>> {
    let (version, promises) = item
        .batch
        .accepted
        .get(&item.id)
        .filter(|_| file.is_deposited())?;
    let promise = promises.of(file.name?)?;
    let embargo = promise.from.filter(|end| !end.has_come(item.clock));
    // A list of readers has exceptions to its embargo, so there only the public is too early.
    let is_early = |opening: &Opening| {
        (opening.is_by_record || opening.is_for_public)
            && embargo.is_some_and(|end| opening.from.is_none_or(|from| from.day() < end.day()))
    };
    let in_force = file
        .reading
        .openings
        .iter()
        .filter(|opening| opening.counts != Counts::Never);
    let at_fault = Vec::from_iter(
        in_force.filter(|opening| audience(opening) < promise.audience || is_early(opening)),
    );
    let widest = at_fault.iter().map(|opening| audience(opening)).min()?;
    let problem = match embargo.filter(|_| widest >= promise.audience) {
        Some(end) => format!(
            "It opens sooner than the accepted version {version} says, which has an embargo {}.",
            until(end)
        ),
        None => format!(
            "It is for {}, and the accepted version {version} has it for {}.",
            in_words(widest),
            in_words(promise.audience)
        ),
    };
    Some(Fault {
        problem,
        at_fault,
        weight: promise.audience as i64,
    })
}

fn embargo_only_in_metadata<'a>(item: &Item<'a>, file: File<'a>) -> Option<Fault<'a>> {
    let closure = item.closure.as_ref().filter(|_| file.is_deposited())?;
    let had_embargo =
        public_openings(file.reading, Counts::Now).all(|opening| opening.from.is_some());
    let problem = || format!("It is public, although {}.", closure.quoted);
    if_public(
        file,
        problem,
        closure.until.map_or(0, |end| number(end.day())),
    )
    .filter(|_| !(closure.may_be_over && had_embargo))
}

fn open_upload_in_licence_bundle<'a>(_: &Item<'a>, file: File<'a>) -> Option<Fault<'a>> {
    let problem = || "It is public in the bundle LICENSE, and is not DSpace's license.txt.".into();
    if_public(file, problem, 0).filter(|_| file.bundle_name == "LICENSE")
}

/// A closed item has a closed bundle and often a closed collection too, and one finding is enough.
fn open_in_closed_bundle<'a>(item: &Item<'a>, file: File<'a>) -> Option<Fault<'a>> {
    let bundle = opens(file.bundle.filter(|bundle| !bundle.is_public)?);
    let closed = format!("its bundle is closed {}", until(bundle));
    if file.reading.is_public {
        return if_public(
            file,
            || format!("It is public, although {closed}."),
            number(bundle.day()),
        )
        .filter(|_| item.why_closed().is_none());
    }
    let own = opens(file.reading);
    (own.day() < bundle.day() && item.reading.state == ItemState::Archived).then(|| Fault {
        problem: format!("It becomes public on {}, although {closed}.", own.printed()),
        at_fault: public_openings(file.reading, Counts::Later).collect(),
        weight: number(bundle.day()),
    })
}

fn open_in_closed_collection<'a>(item: &Item<'a>, file: File<'a>) -> Option<Fault<'a>> {
    let collection = item.batch.survey.0.get(&item.reading.parent?)?;
    let problem =
        || "It is public, although its collection's DEFAULT_BITSTREAM_READ is not.".into();
    if_public(file, problem, 0)
        .filter(|_| collection.closes_files && file.is_deposited() && item.why_closed().is_none())
}

fn wider_than_category<'a>(item: &Item<'a>, file: File<'a>) -> Option<Fault<'a>> {
    let category = item
        .record
        .map(|record| record.category)
        .filter(|&category| category != Category::PerFile)?;
    let is_wider = |opening: &&Opening| {
        opening.is_by_record
            && opening.counts != Counts::Never
            && audience(opening) < category.file_access()
    };
    let at_fault = Vec::from_iter(file.reading.openings.iter().filter(is_wider));
    let widest = at_fault.iter().map(|opening| audience(opening)).min()?;
    let problem = format!(
        "It is for {}, although its dataset's category is {category}.",
        in_words(widest)
    );
    Some(Fault {
        problem,
        at_fault,
        weight: category.file_access() as i64,
    })
}

/// A record may well give a file no readers. An embargo that never ends is meant too.
fn no_readers<'a>(item: &Item<'a>, file: File<'a>) -> Option<Fault<'a>> {
    let is_for_nobody = |opening: &Opening| match opening.principal {
        _ if opening.has_ended => true,
        Principal::Group(GroupRef::Id(id)) => {
            !opening.is_for_public && item.batch.empty_groups.contains(&id)
        }
        _ => false,
    };
    let openings = &file.reading.openings;
    let applies =
        file.is_deposited() && item.record.is_none() && item.reading.state == ItemState::Archived;
    (applies && openings.iter().all(is_for_nobody)).then(|| Fault {
        problem: match openings.iter().all(|opening| opening.has_ended) {
            true => {
                "It has no READ policy now or ahead, so only administrators can download it.".into()
            }
            false => "Its only readers are groups that have no members.".into(),
        },
        at_fault: openings.iter().collect(),
        weight: 0,
    })
}
