//! Which groups have nobody in them.

use std::collections::{HashMap, HashSet};

use uuid::Uuid;

/// The `seeds`, and every group that one of them is in. `nesting` has each member before its group.
fn above(seeds: impl IntoIterator<Item = Uuid>, nesting: &[(Uuid, Uuid)]) -> HashSet<Uuid> {
    let mut parents = HashMap::<_, Vec<_>>::new();
    for &(member, group) in nesting {
        parents.entry(member).or_default().push(group);
    }
    let (mut found, mut next) = (HashSet::new(), Vec::from_iter(seeds));
    while let Some(group) = next.pop() {
        if found.insert(group) {
            next.extend(parents.get(&group).into_iter().flatten());
        }
    }
    found
}

/// `groups` tell whether a person is directly in each. `filled` have people whom no table lists.
pub fn empty(
    groups: &[(Uuid, bool)],
    nesting: &[(Uuid, Uuid)],
    filled: impl IntoIterator<Item = Uuid>,
) -> HashSet<Uuid> {
    let with_people = groups
        .iter()
        .filter(|(_, has_people)| *has_people)
        .map(|&(id, _)| id);
    let filled = above(with_people.chain(filled), nesting);
    groups
        .iter()
        .map(|&(id, _)| id)
        .filter(|id| !filled.contains(id))
        .collect()
}
