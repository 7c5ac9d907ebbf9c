//! The few questions that all features are made of, answered as DSpace answers them.

use std::collections::HashSet;

use uuid::Uuid;

use super::{Basis, Context, Grant, Node, Search};
use crate::authz::AuthzSettings;
use crate::authz::principal::Principal;
use crate::authz::settings::Delegation::{self, *};
use crate::event::Action::{self, Add, Admin, Delete, Remove, Write};
use crate::event::ItemState::{self, Template, Workflow, Workspace};
use crate::event::ObjectType::{self, Bitstream, Bundle, Collection, Community, Item, Site};

/// An object that rules ask about. It may be absent, like the item of a stray file: then only the
/// site's administrators have rights on it.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub(super) context: &'a Context<'a>,
    pub node: Option<&'a Node>,
}

/// Where an object stands.
impl<'a> Subject<'a> {
    fn at(self, id: Option<Uuid>) -> Self {
        Self {
            node: id.and_then(|id| self.context.view.node(id)),
            ..self
        }
    }

    pub(super) fn only(self, kinds: &[ObjectType]) -> Self {
        Self {
            node: self.node.filter(|node| kinds.contains(&node.kind)),
            ..self
        }
    }

    pub fn id(self) -> Option<Uuid> {
        self.node.map(|node| node.id)
    }

    pub fn is(self, kind: ObjectType) -> bool {
        self.node.is_some_and(|node| node.kind == kind)
    }

    /// The parent as it was given; for a file that is its bundle.
    pub fn holder(self) -> Self {
        self.at(self.node.and_then(|node| node.parent))
    }

    /// The object that administration is inherited from. It skips a file's bundle, and never is the
    /// site.
    pub fn parent(self) -> Self {
        let holder = self.holder();
        match self.node.map(|node| node.kind) {
            Some(Bitstream) if holder.is(Bundle) => holder.parent(),
            Some(Bitstream) => holder.only(&[Item, Collection, Community]),
            Some(Bundle) => holder.only(&[Item]),
            Some(Item) => holder.only(&[Collection]),
            Some(Collection | Community) => holder.only(&[Community]),
            Some(Site) | None => self.at(None),
        }
    }

    /// Whether it has no parent, or has the site as its parent. An object whose parent has not
    /// arrived yet is not at the top.
    pub fn is_top(self) -> bool {
        self.node.is_some_and(|node| node.parent.is_none()) || self.holder().is(Site)
    }

    /// This object and its ancestors, each once.
    pub(super) fn lineage(self) -> impl Iterator<Item = Self> {
        let mut seen = HashSet::new();
        std::iter::successors(Some(self), |subject| Some(subject.parent()))
            .take_while(move |subject| subject.id().is_some_and(|id| seen.insert(id)))
    }

    pub fn ancestors(self) -> impl Iterator<Item = Self> {
        self.lineage().skip(1)
    }

    /// The nearest object of this kind, from itself upwards.
    pub fn nearest(self, kind: ObjectType) -> Self {
        self.lineage()
            .find(|subject| subject.is(kind))
            .unwrap_or(self.at(None))
    }

    /// An item's owning collection, and those that it is mapped to.
    pub fn collections(self) -> impl Iterator<Item = Self> {
        let mapped = self
            .node
            .into_iter()
            .flat_map(|node| &node.mapped_to)
            .map(move |&id| self.at(Some(id)).only(&[Collection]));
        [self.parent()].into_iter().chain(mapped)
    }

    pub fn is_original_bundle(self) -> bool {
        self.is(Bundle) && self.node.is_some_and(|node| node.original)
    }

    fn is_item_in(self, states: &[ItemState]) -> bool {
        self.is(Item) && self.node.is_some_and(|node| states.contains(&node.state))
    }

    pub fn in_state(self, state: ItemState) -> bool {
        self.context.note(self.is_item_in(&[state]), || {
            format!("{self} is in the state {state}")
        })
    }

    /// False for a template, and for an item that is still being submitted or reviewed.
    pub fn is_installed(self) -> bool {
        !self.is_item_in(&[Workspace, Workflow, Template])
            || self.context.note(false, || format!("{self} is installed"))
    }
}

/// Who is asking.
impl Subject<'_> {
    pub fn setting(self, name: &str, read: fn(&AuthzSettings) -> bool) -> bool {
        self.context.note(read(self.context.settings), || {
            format!("the setting authz.{name} applies")
        })
    }

    pub fn delegates(self, delegation: Delegation) -> bool {
        self.context.settings.delegates(delegation)
            || self
                .context
                .note(false, || format!("the delegation {delegation} is on"))
    }

    pub fn logged_in(self) -> bool {
        self.context.viewer.eperson.is_some()
            || self.context.note(false, || "the user is logged in".into())
    }

    pub fn sysadmin(self) -> bool {
        let group = self
            .context
            .settings
            .administrator_group
            .map(Principal::group);
        let held = group.filter(|group| {
            self.context.viewer.eperson.is_some()
                && self.context.view.principals.contains_key(group)
        });
        self.context.note_chain(held, |chain| {
            format!("the user is a site administrator{chain}")
        })
    }

    pub fn is_depositor(self) -> bool {
        let deposited = |grant: &Grant| {
            grant.basis == Basis::Depositor
                && self.context.view.principals.contains_key(&grant.principal)
        };
        // A refused event may have named another submitter.
        let submitted = |node: &Node| {
            node.submitter.is_some()
                && node.submitter == self.context.viewer.eperson
                && node.holds.is_empty()
        };
        let by_record = |node: &Node| node.grants.iter().any(deposited) && !self.is_suspended();
        self.context.note(
            self.node
                .is_some_and(|node| submitted(node) || by_record(node)),
            || format!("the user deposited {self}"),
        )
    }

    /// False for a dataset whose item the viewer may not read, such as an unpublished one.
    pub fn is_visible(self) -> bool {
        self.node.is_some_and(|node| !node.is_claimed) || self.can(Action::Read)
    }

    /// Whether the search finds anything, anywhere.
    pub fn finds(self, search: Search) -> bool {
        self.context.finds(search, self)
    }
}

/// What the viewer may do.
impl Subject<'_> {
    /// Administers it or one of its ancestors.
    pub fn admin(self) -> bool {
        self.sysadmin()
            || self
                .lineage()
                .any(|subject| subject.has_policy(Admin, true))
    }

    /// Holds a policy for the action on this very object.
    pub fn direct(self, action: Action) -> bool {
        self.sysadmin() || self.has_policy(action, self.heeds_custom_policies())
    }

    /// Whether custom policies count. DSpace ignores them on an unfinished item and its contents.
    pub(super) fn heeds_custom_policies(self) -> bool {
        match self.node.map(|node| node.kind) {
            Some(Item) => !self.is_item_in(&[Workspace, Workflow]),
            Some(Bundle | Bitstream) => {
                self.parent().node.is_some() && !self.parent().is_item_in(&[Workspace, Workflow])
            }
            _ => true,
        }
    }

    /// Holds a policy for the action, or administers the object that the action is delegated to.
    pub fn can(self, action: Action) -> bool {
        self.direct(action) || (self.logged_in() && self.inherits(action))
    }

    /// The rule of `canDownload`.
    pub fn downloads(self) -> bool {
        self.can(Action::Read)
    }

    /// Holds a policy for a step of the review. No administrator has that without one.
    pub fn has_workflow_policy(self) -> bool {
        use Action::{WorkflowStep1, WorkflowStep2, WorkflowStep3};
        let mut steps = [WorkflowStep1, WorkflowStep2, WorkflowStep3].into_iter();
        self.logged_in() && steps.any(|step| self.has_policy(step, true))
    }

    fn inherits(self, action: Action) -> bool {
        let without_collection =
            || self.is_item_in(&[Workspace, Workflow, Template]) || self.is_top();
        match (self.node.map(|node| node.kind), action) {
            (Some(Community), Add) => self.delegated_admin(&[CommunityCreateSubelement]),
            (Some(Community), Remove) => self.delegated_admin(&[CommunityDeleteSubelement]),
            (Some(Community), Delete) if self.is_top() => {
                self.delegated_admin(&[CommunityDeleteSubelement])
            }
            (Some(Community | Collection), Delete) => {
                self.parent().delegated_admin(&[CommunityDeleteSubelement])
            }
            (Some(Collection), Remove) => {
                self.delegated_admin(&[CollectionDeleteItem, CommunityDeleteItem])
            }
            (Some(Item | Bundle), Add) => self.changes_files(&[
                ItemCreateBitstream,
                CollectionCreateBitstream,
                CommunityCreateBitstream,
            ]),
            (Some(Item | Bundle), Remove) => self.changes_files(&[
                ItemDeleteBitstream,
                CollectionDeleteBitstream,
                CommunityDeleteBitstream,
            ]),
            (Some(Item), Write) if without_collection() => {
                self.delegated_admin(&[CollectionTemplateItem, CommunityTemplateItem])
            }
            _ => self.admin(),
        }
    }

    /// Whether the viewer may add or remove files as an administrator. For a bundle, DSpace finds
    /// the collection and community through the item's owning collection. An item that is not
    /// installed has none, so then only the switch for item administrators counts.
    fn changes_files(self, lowest_first: &[Delegation; 3]) -> bool {
        let ends_at_the_item = self.is(Bundle) && !self.parent().is_installed();
        self.delegated_admin(if ends_at_the_item {
            &lowest_first[..1]
        } else {
            lowest_first
        })
    }

    /// DSpace has a switch for each level (item, collection, community) that lets that level's
    /// administrators do something. This finds the lowest switch that is on, and asks whether the
    /// viewer administers the object at that level. With all off, only site administrators may.
    pub fn delegated_admin(self, lowest_first: &[Delegation]) -> bool {
        match lowest_first
            .iter()
            .find(|&&delegation| self.delegates(delegation))
        {
            Some(delegation) => self.nearest(delegation.level()).can(Admin),
            None => self.sysadmin(),
        }
    }
}

impl std::fmt::Display for Subject<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.node {
            Some(node) => write!(f, "{} {}", node.kind, node.id),
            None => f.write_str("an object that is not known"),
        }
    }
}
