//! Permissions, from events in to answers over HTTP.

mod as_dspace;
pub mod author;
mod callers;
mod cases;
mod claims;
mod datasets;
mod entity_holds;
mod holds;
mod locks;
pub mod model;
pub mod oracle;
mod others;
mod past;
mod protocol;
mod random;
mod repeated;
mod slips;
mod times;
mod tokens;
mod versions;

use serde_json::{Value, json};

use crate::support::events::{event, group, id, object, with};
use crate::support::{Worker, World};

const USERS: [&str; 7] = [
    "anon",
    "u",
    "member",
    "granted",
    "depositor",
    "admX",
    "root",
];

/// Those of the usual users who may download the file.
fn readers(site: &Site, file: &str) -> String {
    let readers = USERS
        .into_iter()
        .filter(|user| site.worker.may_download(user, file));
    readers.collect::<Vec<_>>().join(" ")
}

/// An `object.changed` for a UUID that has no name.
fn about(uuid: &str, version: u64, kind: &str, rest: Value) -> Value {
    event(
        "object.changed",
        with(
            json!({ "id": uuid, "version": version, "type": kind }),
            rest,
        ),
    )
}

/// A policy for a person.
fn personal(action: &str, user: &str) -> Value {
    json!({ "action": action, "eperson": id(user) })
}

fn collective(action: &str, group: &str) -> Value {
    json!({ "action": action, "group": id(group) })
}

fn public() -> Value {
    json!({ "action": "READ", "group": "Anonymous" })
}

/// Each object's name, type and parent.
const TREE: [(&str, &str, &str); 14] = [
    ("site", "site", ""),
    ("A", "community", "site"),
    ("AA", "community", "A"),
    ("X", "collection", "AA"),
    ("i1", "item", "X"),
    ("b1", "bundle", "i1"),
    ("f1", "bitstream", "b1"),
    ("secret", "bitstream", "b1"),
    ("B", "community", ""),
    ("BB", "community", "B"),
    ("Y", "collection", "BB"),
    ("i2", "item", "Y"),
    ("b2", "bundle", "i2"),
    ("f2", "bitstream", "b2"),
];

/// Two trees that everyone may read, but for `secret`. `root` administers the site; `admA`, `admX`
/// and `admI` administer A, X and i1 through groups; `wA`, `wX` and `wI` may write to those.
struct Site {
    worker: Worker,
    world: World,
    version: u64,
}

impl Site {
    fn new(settings: &[(&str, &str)]) -> Self {
        let mut world = World::new();
        world.set("authz.administrator_group", id("Administrator"));
        for (key, value) in settings {
            world.set(key, value);
        }
        let worker = world.worker_for("record,authz,dead-letters");
        let mut site = Self {
            worker,
            world,
            version: 0,
        };
        site.apply(
            &[
                ("Administrator", "root"),
                ("A admins", "admA"),
                ("X admins", "admX"),
                ("i1 admins", "admI"),
            ]
            .map(|(name, member)| group(name, 0, &[member], &[])),
        );
        site.change(&TREE.map(|(name, ..)| (name, json!({}), vec![])));
        site
    }

    /// Publishes objects as they are at first, but with these keys and further policies.
    fn change(&mut self, changes: &[(&str, Value, Vec<Value>)]) {
        self.version += 1;
        let events: Vec<_> = changes.iter().map(|(name, keys, further)| {
            let (_, kind, parent) = TREE.into_iter().find(|(known, ..)| known == name).unwrap();
            let mut policies = if *name == "secret" { vec![] } else { vec![public()] };
            if let Some(writer) = [("A", "wA"), ("X", "wX"), ("i1", "wI")].iter().find_map(|(on, writer)| (on == name).then_some(writer)) {
                policies.extend([collective("ADMIN", &format!("{name} admins")), personal("WRITE", writer)]);
            }
            let usual = json!({ "parent": (!parent.is_empty()).then(|| id(parent)), "name": "ORIGINAL", "policies": ([policies, further.clone()].concat()) });
            object(name, self.version, kind, with(usual, keys.clone()))
        }).collect();
        self.apply(&events);
    }

    /// For events that must be accepted. A refused one is held closed, and would pass for a
    /// revocation.
    #[track_caller]
    fn apply(&self, events: &[Value]) {
        let before = self.world.sql("SELECT count(*) FROM dead_letter");
        self.send(events);
        assert_eq!(
            self.world.sql("SELECT count(*) FROM dead_letter"),
            before,
            "{:?}",
            self.world.dead_letters()
        );
    }

    /// Waits until each is projected or has become a dead letter. Nothing renders here.
    fn send(&self, events: &[Value]) {
        let due = self.worker.events_handled() + events.len() as u64;
        self.world.publish(events);
        crate::support::wait_until("the events to be projected", || {
            self.worker.events_handled() >= due && self.world.json("status")["running"] == 0
        });
    }

    /// Why the anonymous user may or may not download the file.
    fn explain(&self, file: &str) -> String {
        self.world
            .cli(&format!(
                "authz explain --feature canDownload --object {file}"
            ))
            .succeeds()
    }

    fn holds(&self) -> f64 {
        self.worker.metric("rightsd_holds")
    }

    /// Replays letters, and waits until that many are handled.
    fn replay(&self, count: u64, options: &str) {
        let finished = || self.worker.events_handled();
        let due = finished() + count;
        self.world.cli(&format!("dead replay {options}")).succeeds();
        crate::support::wait_until("the replay to be handled", || finished() >= due);
    }

    fn has(&self, user: &str, feature: &str, name: &str) -> bool {
        let kind = TREE.iter().find(|(known, ..)| *known == name).unwrap().1;
        self.worker.grants(user, feature, kind, &id(name))
    }

    /// Each of `users` has the feature on the objects `yes`, and lacks it on `no`. Names are
    /// separated by spaces.
    #[track_caller]
    fn check(&self, feature: &str, users: &str, yes: &str, no: &str) {
        for user in users.split_whitespace() {
            for (names, expected) in [(yes, true), (no, false)] {
                for name in names.split_whitespace() {
                    assert_eq!(
                        self.has(user, feature, name),
                        expected,
                        "{feature} for {user} on {name}"
                    );
                }
            }
        }
    }
}
