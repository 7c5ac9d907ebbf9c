//! Permission checks in a large site, against a site of a tenth its size.

use fastrand::Rng;
use serde_json::{Value, json};

use crate::events::revocations;
use crate::support::events::{group, id, object};
use crate::support::{Service, World, block_on};
use crate::{Rig, percentiles, report, seconds};

const NESTING: usize = 8;
const WARMING_TURNS: usize = 20;
const COUNTED_TURNS: usize = 100;

/// With `scale` 100: 1,000,000 objects, 100,000 users and 10,000 groups.
#[derive(Clone, Copy)]
struct Site {
    scale: usize,
}

impl Site {
    fn groups(&self) -> usize {
        self.scale * 100
    }

    fn items(&self) -> usize {
        self.scale * 2000
    }

    /// Groups form chains, each a subgroup of the next. Every user is in two of them.
    fn group(&self, n: usize, version: u64, further: &[&str]) -> Value {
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
    fn administers(&self, user: usize) -> bool {
        let groups = [
            user / 10,
            (user / 10 + self.groups() / 2 - 3) % self.groups(),
        ];
        groups.iter().any(|group| group / NESTING < self.scale)
    }

    fn policy(&self, action: &str, n: usize) -> Value {
        json!({ "action": action, "group": id(&format!("group {}", (n * NESTING + NESTING - 1) % self.groups())) })
    }

    fn top(&self, version: u64) -> Value {
        object(
            "top",
            version,
            "community",
            json!({ "policies": [self.policy("ADMIN", version as usize)] }),
        )
    }

    /// One top community, then communities, collections, and items with a bundle and three files.
    fn events(&self) -> impl Iterator<Item = Value> {
        let below = |name: String, kind, parent: String, policy| {
            object(
                &name,
                1,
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
        (0..self.groups())
            .map(|n| self.group(n, 1, &[]))
            .chain([self.top(1)])
            .chain(communities)
            .chain(collections)
            .chain(items)
    }
}

/// A site in a Postgres of its own, so that the large one takes no buffers from the small one.
struct Loaded {
    site: Site,
    rig: Rig,
    _postgres: Service,
    rng: Rng,
    /// The seconds that each check took, on one file and on a hundred: for those who administer
    /// nothing, and for the others.
    one: [Vec<f64>; 2],
    hundred: [Vec<f64>; 2],
}

impl Loaded {
    fn new(site: Site) -> Self {
        let postgres = Service::started("postgres");
        let rig = Rig::in_world(World::on(Some(&postgres), None));
        let (amqp, mut events, mut count) = (rig.world.amqp(), site.events().peekable(), 0);
        while events.peek().is_some() {
            let batch: Vec<_> = events.by_ref().take(20_000).collect();
            amqp.publish(&batch);
            rig.wait_for_messages(count);
            count += batch.len();
        }
        rig.wait_for_messages(count);
        for statement in ["VACUUM ANALYZE", "CHECKPOINT"] {
            block_on(rig.database.batch_execute(statement)).unwrap();
        }
        Self {
            site,
            rig,
            _postgres: postgres,
            rng: Rng::with_seed(1),
            one: Default::default(),
            hundred: Default::default(),
        }
    }

    /// The seconds that it takes to ask, as a random user, about that many random files.
    fn check(&mut self, files: usize, administers: bool) -> f64 {
        let Self { site, rig, rng, .. } = self;
        let mut users = std::iter::repeat_with(|| rng.usize(..site.groups() * 10));
        let user = users.find(|&user| site.administers(user) == administers);
        let user = id(&format!("user {}", user.unwrap()));
        let uuids: Vec<_> = (0..files)
            .map(|_| id(&format!("file {}", rng.usize(..site.items() * 3))))
            .collect();
        let path = format!(
            "/api/authz/authorizations/search/objects?type=core.bitstream&feature=canDownload&\
             eperson={user}&uuid={}",
            uuids.join(",")
        );
        let token = World::token(&user);
        seconds(|| assert_eq!(rig.worker.get(&path, Some(&token)).status, 200))
    }

    fn take_turn(&mut self, counts: bool) {
        for kind in 0..2 {
            let one: Vec<_> = (0..50).map(|_| self.check(1, kind == 1)).collect();
            let hundred: Vec<_> = (0..5).map(|_| self.check(100, kind == 1)).collect();
            if counts {
                self.one[kind].extend(one);
                self.hundred[kind].extend(hundred);
            }
        }
    }

    /// Gives the p99 of one check, and the rows that a policy change on the top community writes.
    fn report(&self) -> (f64, i64) {
        let Self { site, rig, .. } = self;
        println!(
            "  {} objects, {} users, {} groups, {} MB in Postgres",
            rig.number("SELECT count(*) FROM authz_object"),
            site.groups() * 10,
            site.groups(),
            rig.number("SELECT pg_database_size(current_database()) / 1000000")
        );

        for (kind, who) in ["a reader", "an administrator"].iter().enumerate() {
            let [one, hundred] =
                [&self.one, &self.hundred].map(|times| percentiles(times[kind].clone()));
            report(
                &format!("  {who}, on one file: median, p99"),
                format!("{:.2} ms, {:.2} ms", one.0, one.1),
            );
            report(
                "  on 100 files in one call: median, against one",
                format!("{:.1} ms, {:.1}×", hundred.0, hundred.0 / one.0),
            );
        }
        let one = percentiles(self.one[0].clone());

        let before = rig.number("SELECT txid_current()");
        rig.world.apply(&[site.top(2)]);
        let tables = ["input", "object", "grant", "member", "claim", "reader"];
        let written = tables
            .iter()
            .map(|table| {
                rig.number(&format!(
                    "SELECT count(*) FROM authz_{table} WHERE xmin::text::bigint > {before}"
                ))
            })
            .sum();

        let mut version = 1;
        let membership = |member: bool| {
            site.group(
                0,
                (version += 1, version).1,
                &["newcomer"][..usize::from(member)],
            )
        };
        let (median, p99) = revocations(&rig.world, 300, membership, || {
            rig.worker.may_download("newcomer", &id("file 0"))
        });
        report(
            "  a membership change, 8 deep, until it shows: median, p99",
            format!("{median:.0} ms, {p99:.0} ms"),
        );
        report(
            "  rows that a policy change on the top community writes",
            written,
        );
        (one.1, written)
    }
}

pub fn run() {
    let mut sites = [10, 100].map(|scale| Loaded::new(Site { scale }));
    // In turns, so that a slow spell of the machine falls on both sides of each ratio.
    for turn in 0..WARMING_TURNS + COUNTED_TURNS {
        for site in &mut sites {
            site.take_turn(turn >= WARMING_TURNS);
        }
    }
    let [small, large] = sites.each_ref().map(Loaded::report);
    report(
        "p99 of one check, large against small",
        format!("{:.2}×", large.0 / small.0),
    );
    report(
        "rows written, large against small",
        format!("{} and {}", large.1, small.1),
    );
}
