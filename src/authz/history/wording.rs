//! Says in plain words what each row of the projection states. No I/O.
//!
//! Ids are written in the forms that `admin::naming` puts names to.

use jiff::civil::Date;
use serde::Deserialize;
use uuid::Uuid;

use crate::authz::parts::Level;
use crate::authz::rules::Grant;
use crate::authz::{EARLIEST, LATEST, Principal};
use crate::dataset::DatasetId;
use crate::event::{GroupRole, ItemState, ObjectType, SubjectKind};
use crate::text::Moment;

/// A row as `facts.sql` gives it.
#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Fact {
    Object {
        id: Uuid,
        #[serde(rename = "type")]
        kind: Option<ObjectType>,
        parent: Option<Uuid>,
        mapped_to: Vec<Uuid>,
        state: ItemState,
        submitter: Option<Uuid>,
    },
    Grant(Grant),
    Claim {
        id: Uuid,
        dataset: DatasetId,
        #[serde(rename = "type")]
        kind: ObjectType,
        parent: Option<Uuid>,
        audience: Level,
    },
    Reader {
        dataset: DatasetId,
        audience: Level,
        principal: Principal,
        first_day: Date,
        start: Option<Moment>,
        depositor: bool,
        /// The one part that is asked about, of all that have this level.
        part: Option<Uuid>,
    },
    Released {
        id: Uuid,
    },
    /// The UUIDs that a dataset's item has had. They can change an answer, but need no words.
    Items,
    Member {
        member: Principal,
        member_of: Uuid,
    },
    Group {
        id: Uuid,
        is_deleted: bool,
        role: Option<GroupRole>,
        parent: Option<Uuid>,
    },
    Hold {
        kind: SubjectKind,
        subject: String,
        event: String,
    },
}

/// One thing that a row states.
pub(super) struct Statement {
    pub begins: String,
    /// It is `None` for something that ends only by being replaced, like a state.
    pub ends: Option<String>,
}

fn is(subject: impl std::fmt::Display, what: String) -> Statement {
    Statement {
        begins: format!("{subject} is {what}"),
        ends: Some(format!("{subject} is no longer {what}")),
    }
}

fn has(subject: impl std::fmt::Display, what: String) -> Statement {
    Statement {
        begins: format!("{subject} has {what}"),
        ends: Some(format!("{subject} no longer has {what}")),
    }
}

fn until_replaced(begins: String) -> Statement {
    Statement { begins, ends: None }
}

fn whom(principal: Principal) -> String {
    match principal {
        Principal::EVERYONE => "everyone".into(),
        Principal::REGISTERED => "everyone who is logged in".into(),
        named => named.to_string(),
    }
}

fn days(first_day: Date, start: Option<Moment>, last_day: Date) -> String {
    let from = match start.unwrap_or(Moment::Day(first_day)) {
        Moment::Day(EARLIEST) => String::new(),
        Moment::Never => " from a day that never comes".into(),
        start => format!(" from {start}"),
    };
    match last_day {
        LATEST => from,
        day => format!("{from} through {day}"),
    }
}

impl Fact {
    /// Whether it says that the object is a file.
    pub fn shows_file(&self, object: Uuid) -> bool {
        matches!(
            *self,
            Self::Object { id, kind: Some(ObjectType::Bitstream), .. }
                | Self::Claim { id, kind: ObjectType::Bitstream, .. } if id == object
        )
    }

    pub fn statements(&self) -> Vec<Statement> {
        match *self {
            Self::Object { id, kind: None, .. } => vec![until_replaced(format!("{id} is deleted"))],
            Self::Object {
                id,
                kind: Some(kind),
                parent,
                ref mapped_to,
                state,
                submitter,
            } => {
                let it = format!("{kind} {id}");
                let place = parent.map_or("has no parent".into(), |id| format!("is in {id}"));
                let mut all = vec![until_replaced(format!("{it} {place}"))];
                if kind == ObjectType::Item {
                    all.push(until_replaced(format!("{it} has the state {state}")));
                }
                let mapping = |collection| is(&it, format!("mapped to {collection}"));
                all.extend(mapped_to.iter().map(mapping));
                let submitter = submitter.map(Principal::Person);
                all.extend(submitter.map(|person| is(person, format!("the submitter of {it}"))));
                all
            }
            Self::Grant(ref grant) => {
                let days = days(grant.first_day, grant.start, grant.last_day);
                let custom = if grant.custom {
                    ", by a custom policy"
                } else {
                    ""
                };
                let what = format!("{} on {}{days}{custom}", grant.action, grant.object);
                vec![has(whom(grant.principal), what)]
            }
            // A dataset's bundle comes and goes with its item.
            Self::Claim {
                kind: ObjectType::Bundle,
                ..
            } => Vec::new(),
            Self::Claim {
                id,
                ref dataset,
                kind,
                parent,
                audience,
            } => {
                let it = format!("{kind} {id}");
                let mut all = vec![is(&it, format!("a part of the dataset {dataset}"))];
                match (audience, parent) {
                    (Level::Stated(access), _) => {
                        all.push(has(&it, format!("the access {access}")));
                    }
                    (_, Some(collection)) if kind == ObjectType::Item => {
                        all.push(is(&it, format!("in {collection}, by its record")));
                    }
                    _ => {}
                }
                all
            }
            Self::Reader {
                ref dataset,
                audience,
                principal,
                first_day,
                start,
                depositor,
                part,
            } => {
                let parts = match (part, audience) {
                    (Some(part), _) => part.to_string(),
                    (_, Level::Item) => format!("the page of {dataset}"),
                    (_, Level::Stated(access)) => {
                        format!("the files of {dataset} with the access {access}")
                    }
                    (_, Level::Category(_)) => {
                        format!("the files of {dataset} that follow its category")
                    }
                };
                let days = days(first_day, start, LATEST);
                let basis = if depositor {
                    "as a depositor"
                } else {
                    "by the record"
                };
                vec![has(
                    whom(principal),
                    format!("READ on {parts}{days}, {basis}"),
                )]
            }
            Self::Released { id } => {
                let what = "kept as a dataset's former part, whose own READ policies do not count";
                vec![is(id, what.into())]
            }
            Self::Items => Vec::new(),
            Self::Member { member, member_of } => {
                let group = Principal::group(member_of);
                vec![is(whom(member), format!("in {group}"))]
            }
            Self::Group {
                id,
                is_deleted,
                role,
                parent,
            } => {
                let it = Principal::group(id);
                let role = role.zip(parent);
                let role = role.map(|(role, of)| has(it, format!("the role {role} for {of}")));
                let deleted = is_deleted.then(|| is(it, "deleted".into()));
                role.into_iter().chain(deleted).collect()
            }
            Self::Hold {
                kind,
                ref subject,
                ref event,
            } => {
                let it = match kind {
                    SubjectKind::Dataset => format!("the dataset {subject}"),
                    SubjectKind::Group => format!("group:{subject}"),
                    SubjectKind::Object => subject.clone(),
                };
                vec![is(it, format!("on hold for the refused event `{event}`"))]
            }
        }
    }
}
