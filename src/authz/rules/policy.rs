//! Whether the viewer has a grant on one object, and if not, what stands in the way.

use std::fmt;

use super::{Basis, Ceiling, Grant, Node, ObjectHold, Remark, Subject};
use crate::authz::{EARLIEST, LATEST};
use crate::dataset::DatasetId;
use crate::event::Action;
use crate::event::ItemState::{Archived, Workflow, Workspace};
use crate::event::ObjectType::{Bundle, Item};
use crate::text::Moment;

/// An explanation lists no more grants than this for one object.
const MAX_EXPLAINED: usize = 10;

impl<'a> Subject<'a> {
    /// DSpace ignores custom policies in some places. Pass `custom_counts: false` there.
    pub(super) fn has_policy(self, action: Action, custom_counts: bool) -> bool {
        let Some(node) = self.node else { return false };
        let obstacle = |grant| self.obstacle(node, grant, custom_counts);
        let grants = || node.grants.iter().filter(|grant| grant.action == action);
        let found = grants().find(|grant| obstacle(grant).is_none());
        self.context
            .note_chain(found.map(|grant| grant.principal), |chain| {
                let mut fact = format!("{action} on {self}");
                match found {
                    Some(grant) => fact += &format!(" {grant}{chain}"),
                    None => fact.extend(grants().take(MAX_EXPLAINED).map(|grant| {
                        format!(
                            "; there is one {grant}, but {}",
                            obstacle(grant).unwrap_or_default()
                        )
                    })),
                }
                let remarks = node.remarks.iter().filter(|_| action == Action::Read);
                fact.extend(remarks.map(|remark| format!("; {}", explain(remark, node))));
                fact
            })
    }

    /// The grants that can let someone read it: its own READ, and ADMIN from here upwards.
    pub(in crate::authz) fn ways_to_read(self) -> Vec<Grant> {
        let own = self
            .node
            .into_iter()
            .flat_map(|node| &node.grants)
            .filter(|grant| grant.action == Action::Read);
        let above = self
            .lineage()
            .filter_map(|subject| subject.node)
            .flat_map(|node| &node.grants);
        own.chain(above.filter(|grant| grant.action == Action::Admin))
            .cloned()
            .collect()
    }

    /// Why no policy of its own can give READ, if a record's mistake is the cause.
    pub(in crate::authz) fn mistake(self) -> Option<String> {
        let closes =
            |remark: &&Remark| matches!(remark, Remark::RivalClaims(_) | Remark::FormerPart(_));
        let node = self.node?;
        node.remarks
            .iter()
            .find(closes)
            .map(|remark| explain(remark, node))
    }

    /// Why one of this object's grants does not count for the viewer now.
    pub(in crate::authz) fn obstacle_to(self, grant: &Grant) -> Option<&'a str> {
        self.obstacle(
            self.node?,
            grant,
            grant.action == Action::Admin || self.heeds_custom_policies(),
        )
    }

    fn obstacle(self, node: &'a Node, grant: &Grant, custom_counts: bool) -> Option<&'a str> {
        if let Some(obstacle) = self.own_obstacle(grant, custom_counts) {
            return Some(obstacle);
        }
        if grant.basis != Basis::Policy && self.is_suspended() {
            return Some("the item is not archived");
        }
        // A refused event about a container may have deleted it, or changed its state.
        let mut custom_counts = custom_counts;
        for container in self.with_containers() {
            for ObjectHold { refused, reason } in &container.holds {
                let may_be_unfinished = container.kind == Item
                    && grant.action != Action::Admin
                    && matches!(refused.state, None | Some(Workspace | Workflow));
                custom_counts &= !may_be_unfinished;
                let is_closed = match grant.basis {
                    Basis::Depositor => false,
                    Basis::Record => refused.state != Some(Archived),
                    Basis::Policy => {
                        grant.action != Action::Admin
                            && (refused.is_deletion || (grant.custom && may_be_unfinished))
                    }
                };
                if is_closed {
                    return Some(reason);
                }
            }
        }
        let agrees = |allowed: &Grant| {
            allowed.action == grant.action && self.own_obstacle(allowed, custom_counts).is_none()
        };
        let mut ceilings = node
            .ceilings
            .iter()
            .filter(|ceiling| (ceiling.covers)(grant));
        let allows = |ceiling: &Ceiling| {
            let own = self.context.view.principals.keys();
            own.filter_map(|principal| ceiling.allowed.get(principal))
                .flatten()
                .any(agrees)
        };
        ceilings
            .find(|ceiling| !allows(ceiling))
            .map(|ceiling| &*ceiling.reason)
    }

    /// What the grant itself says against this viewer, now.
    fn own_obstacle(self, grant: &Grant, custom_counts: bool) -> Option<&'static str> {
        let (principals, clock) = (&self.context.view.principals, self.context.clock_of(grant));
        match grant {
            _ if !principals.contains_key(&grant.principal) => Some("the user is not among those"),
            _ if grant.start() == Moment::Never => Some("it never begins"),
            _ if !grant.start().has_come(clock) => Some("it has not begun"),
            _ if grant.last_day < clock.today => Some("it has ended"),
            Grant { custom: true, .. } if !custom_counts => {
                Some("a custom policy counts only once the item is installed")
            }
            _ => None,
        }
    }

    /// What a record grants counts only while its item is there and archived.
    pub(super) fn is_suspended(self) -> bool {
        self.nearest(Item).node.is_none()
            || self.with_containers().any(|node| node.state != Archived)
    }

    /// This object, and the bundle and the item that it is in.
    fn with_containers(self) -> impl Iterator<Item = &'a Node> {
        let subjects = [self, self.holder().only(&[Bundle]), self.nearest(Item)];
        subjects.into_iter().filter_map(|subject| subject.node)
    }
}

fn explain(remark: &Remark, node: &Node) -> String {
    let named = |datasets: &[DatasetId]| match datasets {
        [] => "a dataset".into(),
        [one] => format!("the dataset {one}"),
        _ => format!(
            "the datasets {}",
            datasets
                .iter()
                .map(DatasetId::as_str)
                .collect::<Vec<_>>()
                .join(", ")
        ),
    };
    match remark {
        Remark::RivalClaims(datasets) => format!(
            "it is contested: {} all claim it, so none gives READ",
            named(datasets)
        ),
        Remark::ForeignClaim(datasets) => format!(
            "it is contested: it is not a part of {}, whose claim on it is ignored",
            named(datasets)
        ),
        Remark::FormerMistake(datasets) => format!(
            "{} once named it by mistake, which changes nothing and needs no `rightsd authz \
             release`",
            named(datasets)
        ),
        Remark::FormerPart(datasets) => format!(
            "its own READ policies have no effect, because {} once named it; if that was a \
             mistake, run `rightsd authz release {}`",
            named(datasets),
            node.id
        ),
    }
}

impl fmt::Display for Grant {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "for {}", self.principal)?;
        if self.start() != Moment::Day(EARLIEST) {
            write!(f, " from {}", self.start())?;
        }
        if self.last_day != LATEST {
            write!(f, " until {}", self.last_day)?;
        }
        f.write_str(match self.basis {
            Basis::Policy => "",
            Basis::Record => " (by the dataset's record)",
            Basis::Depositor => " (the depositor)",
        })
    }
}
