//! The rules for files. Each looks at one file of an item, and says what is wrong with it. No I/O.

use jiff::civil::Date;

use super::Rule;
use super::batch::File;
use super::item::{Item, LONGEST_NAME};
use crate::authz::Principal;
use crate::authz::survey::{Counts, Opening, Reading};
use crate::dataset::{Category, FileAccess};
use crate::event::{GroupRef, ItemState};
use crate::text::{Moment, shorten};

/// What a rule says of a file.
pub struct Fault<'a> {
    pub problem: String,
    pub at_fault: Vec<&'a Opening>,
    /// A measure of the rule's own, which grows when the fault gets worse.
    pub weight: i64,
}

type FileRule = for<'a> fn(&Item<'a>, File<'a>) -> Option<Fault<'a>>;

pub const FILE_RULES: [(Rule, FileRule); 10] = [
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

/// A day as a number that grows with it.
pub fn number(day: Date) -> i64 {
    i64::from(day.year()) * 1000 + i64::from(day.day_of_year())
}

pub fn audience(opening: &Opening) -> FileAccess {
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
