//! Findings about a record that need no form.

use jiff::civil::Date;

use super::check::{Finding, Rule};
use crate::dataset::{FileAccess, Record};
use crate::text::{Clock, Moment};

const AVAILABLE: &str = "dcterms.available";

/// The latest end of an embargo that the metadata names, if that is still to come.
pub fn embargo_in_metadata(record: &Record, clock: &Clock) -> Option<Moment> {
    let values = record.metadata.as_ref()?.values(AVAILABLE);
    let ends = values
        .into_iter()
        .filter_map(|value| value.parse::<Moment>().ok());
    ends.filter(|end| !end.has_come(clock))
        .max_by_key(|end| end.day())
}

/// Only `access.available` closes files. Metadata that promises more than that is likely a mistake.
pub fn embargo(record: &Record, clock: &Clock) -> Option<Finding> {
    let (end, access) = (embargo_in_metadata(record, clock)?, record.access.as_ref()?);
    let has_readers = |level| match level {
        FileAccess::Anonymous | FileAccess::Known => true,
        FileAccess::RestrictedGroup => access.groups.iter().flatten().next().is_some(),
        FileAccess::RestrictedRequest => access.granted.iter().flatten().next().is_some(),
        FileAccess::None => false,
    };
    let mut levels = record
        .files
        .iter()
        .flatten()
        .map(|file| file.access.unwrap_or(access.category.file_access()));
    let opens_earlier = access.available.is_none_or(|opens| opens.day() < end.day());
    (opens_earlier && record.published != Some(false) && levels.any(has_readers)).then(|| Finding {
        term: AVAILABLE.into(),
        rule: Rule::EmbargoOnlyInMetadata,
        message: format!(
            "the metadata names an embargo until {}, but the files are open before that; give \
             that day as `access.available`",
            end.printed()
        ),
        until: Some(end.day()).filter(|&day| day != Date::MAX),
    })
}
