//! A row of `resourcepolicy` as the policy of an event.

use jiff::civil::Date;
use uuid::Uuid;

use super::database::Snapshot;
use super::oddity::{Kind, Oddities};
use crate::event::Action::{self, *};
use crate::event::{GroupRef, Policy, PolicyType};
use crate::infra::postgres::from_row;
use crate::text::Moment;

/// DSpace's actions, indexed by `action_id`.
const ACTIONS: [Action; 13] = [
    Read,
    Write,
    Delete,
    Add,
    Remove,
    WorkflowStep1,
    WorkflowStep2,
    WorkflowStep3,
    WorkflowAbort,
    DefaultBitstreamRead,
    DefaultItemRead,
    Admin,
    WithdrawnRead,
];

pub struct PolicyRow {
    action_id: Option<i32>,
    pub epersongroup_id: Option<Uuid>,
    pub eperson_id: Option<Uuid>,
    rptype: Option<String>,
    start_date: Option<String>,
    end_date: Option<String>,
}

from_row! { PolicyRow: action_id, epersongroup_id, eperson_id, rptype, start_date, end_date }

/// A policy's start or end. Events have days from the year 1000 to 9999, and Postgres many more.
#[derive(Debug, PartialEq)]
enum Bound {
    LongAgo,
    Day(Date),
    Never,
}

impl Bound {
    /// Reads a date as Postgres writes it.
    fn parse(text: &str) -> Self {
        match text.parse::<Date>() {
            Ok(day) if day.year() > 1000 => Self::Day(day),
            Err(_) if !text.starts_with('-') && !text.ends_with("BC") => Self::Never,
            _ => Self::LongAgo,
        }
    }
}

pub fn group(snapshot: &Snapshot<'_>, id: Uuid) -> GroupRef {
    if id == snapshot.identity.anonymous {
        GroupRef::Anonymous
    } else {
        GroupRef::Id(id)
    }
}

/// Turns a row into a policy. Returns `None` for a row that grants nothing.
pub fn read(
    snapshot: &Snapshot<'_>,
    object: Uuid,
    row: &PolicyRow,
    odd: &mut Oddities,
) -> Option<Policy> {
    let (action_id, group_id, eperson) = (row.action_id, row.epersongroup_id, row.eperson_id);
    let Some(&action) = action_id.and_then(|id| ACTIONS.get(usize::try_from(id).ok()?)) else {
        let given = action_id.map_or("null".into(), |id| id.to_string());
        odd.note(
            Kind::UnknownAction,
            object,
            format!("a policy has the action {given}, and is left out"),
        );
        return None;
    };
    if (group_id, eperson) == (None, None) {
        odd.note(
            Kind::NobodyNamed,
            object,
            format!("a {action} policy names nobody, and is left out"),
        );
        return None;
    }
    // DSpace compares the type exactly, and only the custom one has an effect.
    let given = row.rptype.as_deref().filter(|given| !given.is_empty());
    let kind = PolicyType::ALL
        .iter()
        .copied()
        .find(|kind| Some(kind.as_str()) == given);
    if let Some(given) = given.filter(|_| kind.is_none()) {
        odd.note(
            Kind::UnknownPolicyType,
            object,
            format!("a {action} policy has the type `{given}`, which counts as none"),
        );
    }
    let dates = [("start_date", &row.start_date), ("end_date", &row.end_date)];
    let [start, end] = dates.map(|(column, text)| {
        let text = text.as_deref()?;
        let bound = Bound::parse(text);
        let meaning = match bound {
            Bound::Day(_) => return Some(bound),
            Bound::LongAgo => "long ago",
            Bound::Never => "never",
        };
        odd.note(
            Kind::DateOutOfRange,
            object,
            format!("a {action} policy has the {column} {text}, which counts as {meaning}"),
        );
        Some(bound)
    });
    let start = match start {
        None | Some(Bound::LongAgo) => None,
        Some(Bound::Day(day)) => Some(Moment::Day(day)),
        Some(Bound::Never) => Some(Moment::Never),
    };
    let end = match end {
        None | Some(Bound::Never) => None,
        Some(Bound::Day(day)) if snapshot.layout.end_day_counts() => Some(Moment::Day(day)),
        Some(Bound::Day(day)) => Some(Moment::Day(day.yesterday().ok()?)),
        Some(Bound::LongAgo) => return None,
    };
    Some(Policy {
        action,
        group: group_id.map(|id| group(snapshot, id)),
        eperson,
        start,
        end,
        kind,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_that_no_event_can_have_are_long_ago_or_never() {
        for text in ["10000-01-01", "5874897-12-31", "infinity"] {
            assert_eq!(Bound::parse(text), Bound::Never, "{text}");
        }
        for text in ["0999-12-31", "2030-01-01 BC", "-infinity"] {
            assert_eq!(Bound::parse(text), Bound::LongAgo, "{text}");
        }
        assert_eq!(Bound::parse("9999-12-31"), Bound::Day(Date::MAX));
    }
}
