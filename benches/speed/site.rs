//! A large made-up site, and a worker that has it.

use std::time::Duration;

use fastrand::Rng;
use serde_json::{Value, json};

use crate::support::events::{changed, file_of, group, id, ingested, object};
use crate::support::{Service, World, block_on};
use crate::{Rig, seconds};

const NESTING: usize = 8;

/// With `scale` 100: 1,000,000 objects, 100,000 users and 10,000 groups.
#[derive(Clone, Copy)]
pub struct Site {
    pub scale: usize,
}

impl Site {
    pub fn groups(&self) -> usize {
        self.scale * 100
    }

    pub fn items(&self) -> usize {
        self.scale * 2000
    }

    /// Groups form chains, each a subgroup of the next. Every user is in two of them.
    pub fn group(&self, n: usize, version: u64, further: &[&str]) -> Value {
        let members: Vec<_> = [n, (n + self.groups() / 2 + 3) % self.groups()]
            .iter()
            .flat_map(|n| (0..10).map(move |k| format!("user {}", n * 10 + k)))
            .collect();
        let subgroups: Vec<_> = (!n.is_multiple_of(NESTING))
            .then(|| format!("group {}", n - 1))
            .into_iter()
            .collect();
        let members: Vec<_> = members
            .iter()
            .map(String::as_str)
            .chain(further.iter().copied())
            .collect();
        group(
            &format!("group {n}"),
            version,
            &members,
            &subgroups.iter().map(String::as_str).collect::<Vec<_>>(),
        )
    }

    /// True for about one user in six.
    pub fn administers(&self, user: usize) -> bool {
        let groups = [
            user / 10,
            (user / 10 + self.groups() / 2 - 3) % self.groups(),
        ];
        groups.iter().any(|group| group / NESTING < self.scale)
    }

    fn policy(&self, action: &str, n: usize) -> Value {
        json!({ "action": action, "group": id(&format!("group {}", (n * NESTING + NESTING - 1) % self.groups())) })
    }

    pub fn top(&self, version: u64) -> Value {
        object(
            "top",
            version,
            "community",
            json!({ "policies": [self.policy("ADMIN", version as usize)] }),
        )
    }

    /// One top community, then communities, collections, and items with a bundle and three files.
    /// Each later version gives every object's policy another last day.
    pub fn objects(&self, version: u64) -> impl Iterator<Item = Value> {
        let below = move |name: String, kind, parent: String, mut policy: Value| {
            policy["end"] = json!((version > 1).then(|| format!("{}-01-01", 3000 + version)));
            object(
                &name,
                version,
                kind,
                json!({ "parent": id(&parent), "policies": [policy] }),
            )
        };
        let communities = (0..self.scale).map(move |n| {
            below(
                format!("community {n}"),
                "community",
                "top".into(),
                self.policy("ADMIN", n),
            )
        });
        let collections = (0..self.scale * 10).map(move |n| {
            below(
                format!("collection {n}"),
                "collection",
                format!("community {}", n / 10),
                self.policy("ADMIN", n / 10),
            )
        });
        let items = (0..self.items()).flat_map(move |n| {
            let public = json!({ "action": "READ", "group": "Anonymous" });
            let item = below(
                format!("item {n}"),
                "item",
                format!("collection {}", n / 200),
                public.clone(),
            );
            let files = (0..3).map(move |k| {
                below(
                    format!("file {}", n * 3 + k),
                    "bitstream",
                    format!("bundle {n}"),
                    self.policy("READ", n),
                )
            });
            [
                item,
                below(format!("bundle {n}"), "bundle", format!("item {n}"), public),
            ]
            .into_iter()
            .chain(files)
        });
        communities.chain(collections).chain(items)
    }

    pub fn events(&self) -> impl Iterator<Item = Value> {
        let groups = (0..self.groups()).map(|n| self.group(n, 1, &[]));
        groups.chain([self.top(1)]).chain(self.objects(1))
    }

    pub fn dataset_count(&self) -> usize {
        self.scale * 100
    }

    /// Datasets of three files, each for one group.
    pub fn datasets(&self) -> impl Iterator<Item = Value> {
        (0..self.dataset_count()).map(|n| {
            let record = json!({
                "agreement": false,
                "collection": id(&format!("collection {}", n / 10)),
                "access": { "category": "GROUP_ACCESS", "groups": [self.policy("READ", n)["group"]] },
                "files": [{ "path": "0" }, { "path": "1" }, { "path": "2" }],
            });
            ingested(&format!("dataset:{n}"), 1, record)
        })
    }

    /// Events that are refused, and leave as many holds on datasets as on files and on groups.
    pub fn slips(&self) -> impl Iterator<Item = Value> {
        (1..=self.scale / 3).flat_map(|n| {
            let mut slips = [
                changed(&format!("dataset:{n}"), 9, json!({})),
                object(&format!("file {}", n * 3), 9, "bitstream", json!({})),
                self.group(n * 97, 9, &[]),
            ];
            for slip in &mut slips {
                slip["data"]["acess"] = "a slip".into();
            }
            slips
        })
    }
}

/// A site in a Postgres of its own, so that it takes no buffers from another.
pub struct Loaded {
    pub site: Site,
    pub rig: Rig,
    _postgres: Service,
    pub rng: Rng,
}

/// Whom a check is for, and what it is about.
#[derive(Clone, Copy)]
pub struct Check {
    pub files: usize,
    pub administers: bool,
    pub of_datasets: bool,
}

impl Loaded {
    /// `prepare` may change the world before its worker starts. The site is still to be published.
    pub fn empty(site: Site, prepare: impl FnOnce(&mut World)) -> Self {
        let postgres = Service::started("postgres");
        let mut world = World::on(Some(&postgres), None);
        prepare(&mut world);
        Self {
            site,
            rig: Rig::in_world(world),
            _postgres: postgres,
            rng: Rng::with_seed(1),
        }
    }

    /// Publishes the events in parts, and returns once they are all stored.
    pub fn apply(&self, events: impl Iterator<Item = Value>) {
        let (amqp, mut events) = (self.rig.world.amqp(), events.peekable());
        self.rig.world.settle();
        std::thread::sleep(Duration::from_secs(1));
        let mut count = self.rig.number("SELECT sum(taken) FROM worker") as usize;
        while events.peek().is_some() {
            let batch: Vec<_> = events.by_ref().take(20_000).collect();
            amqp.publish(&batch);
            self.rig.wait_for_messages(count);
            count += batch.len();
        }
        self.rig.wait_for_messages(count);
    }

    /// Leaves Postgres as it is long after an import, when the audit and vacuuming have caught up.
    pub fn come_to_rest(&self) {
        let audit = "DO $$BEGIN TRUNCATE audit_change, audit_due; EXCEPTION WHEN undefined_table THEN END$$";
        for statement in [audit, "VACUUM ANALYZE", "CHECKPOINT"] {
            block_on(self.rig.database.batch_execute(statement)).unwrap();
        }
    }

    pub fn user(&mut self, administers: bool) -> String {
        let Self { site, rng, .. } = self;
        let mut users = std::iter::repeat_with(|| rng.usize(..site.groups() * 10));
        let user = users.find(|&user| site.administers(user) == administers);
        id(&format!("user {}", user.unwrap()))
    }

    pub fn file(&mut self, of_dataset: bool) -> String {
        let Self { site, rng, .. } = self;
        if of_dataset {
            let dataset = format!("dataset:{}", rng.usize(..site.dataset_count()));
            return file_of(&dataset, &rng.usize(..3).to_string());
        }
        id(&format!("file {}", rng.usize(..site.items() * 3)))
    }

    /// The seconds that it takes to ask, as a random user, about random files.
    pub fn check(&mut self, check: Check) -> f64 {
        let user = self.user(check.administers);
        let uuids = Vec::from_iter((0..check.files).map(|_| self.file(check.of_datasets)));
        let path = format!(
            "/api/authz/authorizations/search/objects?type=core.bitstream&feature=canDownload&\
             eperson={user}&uuid={}",
            uuids.join(",")
        );
        let token = World::token(&user);
        seconds(|| assert_eq!(self.rig.worker.get(&path, Some(&token)).status, 200))
    }
}

/// The median and the p99 of each check on each site, in milliseconds. The sites take turns, so
/// that a slow spell of the machine falls on both sides of each ratio.
pub fn time_in_turns<const N: usize>(
    sites: &mut [Loaded],
    checks: [Check; N],
) -> Vec<[(f64, f64); N]> {
    const WARMING_TURNS: usize = 20;
    const COUNTED_TURNS: usize = 100;
    let mut times = Vec::from_iter(sites.iter().map(|_| checks.map(|_| Vec::new())));
    for turn in 0..WARMING_TURNS + COUNTED_TURNS {
        for (site, times) in sites.iter_mut().zip(&mut times) {
            for (check, times) in checks.into_iter().zip(times) {
                let count = if check.files == 1 { 50 } else { 3 };
                let took = Vec::from_iter((0..count).map(|_| site.check(check)));
                times.extend(took.into_iter().filter(|_| turn >= WARMING_TURNS));
            }
        }
    }
    times
        .into_iter()
        .map(|all| all.map(crate::percentiles))
        .collect()
}
