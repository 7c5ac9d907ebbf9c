//! Makes up a site, and changes it at random.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use serde_json::{Value, json};

use super::model::{Model, text};
use super::oracle::Judge;
use crate::support::Worker;
use crate::support::events::{changed, deleted, event, file_of, id, ingested, item_of, part_of};

pub const USERS: [&str; 6] = ["anon", "u0", "u1", "u2", "u3", "u4"];
const PATHS: [&str; 3] = ["a.csv", "b.csv", "c.csv"];

/// Those of the following that are on unless they are set.
pub const ON_BY_DEFAULT: [&str; 6] = [
    "search_statistics_admin_only",
    "workflow_statistics_admin_only",
    "versioning",
    "feedback",
    "registration",
    "forgot_password",
];

pub const BOOLEAN_SETTINGS: [&str; 16] = [
    "registration",
    "forgot_password",
    "usage_statistics_admin_only",
    "search_statistics_admin_only",
    "workflow_statistics_admin_only",
    "versioning",
    "version_history_admin_only",
    "submitter_can_create_version",
    "register_doi",
    "replace_bitstream",
    "replace_bitstream_admin_ui",
    "replace_bitstream_submitter_ui",
    "assume_login",
    "feedback",
    "qa_events",
    "coar_notify",
];

/// Makes up events about a fixed cast.
pub struct Author {
    pub rng: Rng,
    version: u64,
    groups: Vec<String>,
    pub datasets: Vec<String>,
    /// UUIDs by type, those of the datasets' parts included.
    objects: BTreeMap<&'static str, Vec<String>>,
    pub today: String,
    /// Whether records name UUIDs, often ones that belong to something else.
    pub names_uuids: bool,
    days: [String; 3],
}

impl Author {
    /// `today` must be the workers' day.
    pub fn new(seed: u64, datasets: usize, today: jiff::civil::Date, margin_in_days: i64) -> Self {
        let named = |kind: &str, count| {
            (0..count)
                .map(|n| id(&format!("{kind} {n}")))
                .collect::<Vec<_>>()
        };
        let datasets: Vec<_> = (0..datasets).map(|n| format!("dataset:{n}")).collect();
        let sizes = [
            ("site", 1),
            ("community", 4),
            ("collection", 4),
            ("item", 6),
            ("bundle", 5),
            ("bitstream", 8),
        ];
        let mut objects: BTreeMap<_, _> = sizes
            .into_iter()
            .map(|(kind, count)| (kind, named(kind, count)))
            .collect();
        for dataset in &datasets {
            objects.get_mut("item").unwrap().push(item_of(dataset));
            objects
                .get_mut("bundle")
                .unwrap()
                .push(part_of(&item_of(dataset), "bundle:ORIGINAL"));
            objects
                .get_mut("bitstream")
                .unwrap()
                .extend(PATHS.map(|path| file_of(dataset, path)));
        }
        // With a margin, no date is near enough for midnight to change an answer.
        let offsets = if margin_in_days == 0 {
            [-1, 0, 1]
        } else {
            [-margin_in_days, margin_in_days, margin_in_days]
        };
        let days = offsets.map(|days| (today + jiff::Span::new().days(days)).to_string());
        let groups = [named("group", 5), vec![id("Administrator")]].concat();
        Self {
            rng: Rng::with_seed(seed),
            version: 0,
            groups,
            datasets,
            objects,
            today: today.to_string(),
            names_uuids: false,
            days,
        }
    }

    fn pick<T: Clone>(&mut self, options: &[T]) -> T {
        options[self.rng.usize(..options.len())].clone()
    }

    fn chance(&mut self, percent: u8) -> bool {
        self.rng.u8(..100) < percent
    }

    fn maybe(&mut self, percent: u8, make: impl FnOnce(&mut Self) -> String) -> Option<String> {
        self.chance(percent).then(|| make(self))
    }

    fn several<T>(&mut self, most: usize, mut make: impl FnMut(&mut Self) -> T) -> Vec<T> {
        (0..self.rng.usize(..=most)).map(|_| make(self)).collect()
    }

    fn user(&mut self) -> String {
        id(self.pick(&USERS[1..]))
    }

    fn day(&mut self) -> String {
        self.pick(&self.days.clone())
    }

    fn any(&mut self, kind: &str) -> String {
        self.pick(&self.objects[kind].clone())
    }

    fn group(&mut self) -> String {
        self.pick(&self.groups.clone())
    }

    fn group_or_word(&mut self, percent: u8) -> String {
        if self.chance(percent) {
            self.pick(&["Anonymous", "Registered"]).into()
        } else {
            self.group()
        }
    }

    fn policy(&mut self) -> Value {
        let action = self.pick(&[
            "READ", "READ", "READ", "WRITE", "WRITE", "ADD", "ADD", "REMOVE", "DELETE", "ADMIN",
        ]);
        let (who, whom) = if self.chance(50) {
            ("eperson", self.user())
        } else {
            (
                "group",
                self.group_or_word(if action == "READ" { 60 } else { 10 }),
            )
        };
        let kind = self.maybe(20, |_| "TYPE_CUSTOM".into());
        json!({ "action": action, who: whom, "start": self.maybe(20, Self::day), "end": self.maybe(20, Self::day), "type": kind })
    }

    pub fn object_event(&mut self) -> Value {
        self.version += 1;
        let kind = self.pick(&[
            "site",
            "community",
            "community",
            "collection",
            "collection",
            "item",
            "item",
            "item",
            "bundle",
            "bundle",
            "bitstream",
            "bitstream",
        ]);
        let object = self.any(kind);
        if self.chance(6) {
            return deleted("object", &object, self.version);
        }
        let parents: &[&str] = match kind {
            "community" => &["community", "site"],
            "collection" => &["community"],
            "item" => &["collection"],
            "bundle" => &["item"],
            "bitstream" => &["bundle", "bundle", "bundle", "collection"],
            _ => &["site"],
        };
        let parent = self.pick(parents);
        let state = self.maybe(if kind == "item" { 45 } else { 0 }, |author| {
            author
                .pick(&[
                    "workspace",
                    "workflow",
                    "template",
                    "withdrawn",
                    "withdrawn",
                ])
                .into()
        });
        event(
            "object.changed",
            json!({
                "id": object,
                "version": self.version,
                "type": format!("core.{kind}"),
                "parent": self.maybe(90, |author| author.any(parent)),
                "mappedTo": self.several(1, |author| author.any("collection")),
                "name": self.pick(&["ORIGINAL", "ORIGINAL", "THUMBNAIL"]),
                "state": state,
                "policies": self.several(6, Self::policy),
            }),
        )
    }

    pub fn group_event(&mut self) -> Value {
        self.version += 1;
        let group = self.group();
        if self.chance(10) {
            return deleted("group", &group, self.version);
        }
        // With more, nearly everyone would be a site administrator.
        let (members, subgroups) = if group == id("Administrator") {
            (1, 0)
        } else {
            (2, 2)
        };
        let (members, subgroups) = (
            self.several(members, Self::user),
            self.several(subgroups, |author| author.group_or_word(5)),
        );
        event(
            "group.changed",
            json!({ "id": group, "version": self.version, "members": members, "subgroups": subgroups }),
        )
    }

    pub fn dataset_event(&mut self) -> Value {
        self.version += 1;
        let dataset = self.pick(&self.datasets.clone());
        let levels = [
            "ANONYMOUS",
            "KNOWN",
            "RESTRICTED_GROUP",
            "RESTRICTED_REQUEST",
            "NONE",
        ];
        let mut files: Vec<_> = PATHS[self.rng.usize(..2)..]
            .iter()
            .map(|path| json!({ "path": path, "access": self.maybe(50, |author| author.pick(&levels).into()) }))
            .collect();
        if self.names_uuids && self.chance(50) {
            files[0]["uuid"] = id(&format!("bitstream {}", self.rng.u8(..8))).into();
        }
        let category = self.pick(&[
            "OPEN_ACCESS",
            "OPEN_ACCESS_FOR_REGISTERED_USERS",
            "GROUP_ACCESS",
            "REQUEST_PERMISSION",
            "NO_ACCESS",
        ]);
        let mut keys = json!({
            "metadata": { "dc.title": format!("Title {}", self.version) },
            "doi": self.maybe(50, |author| format!("10.5072/{}", author.version)),
            "depositor": { "name": "Dora Depositor", "eperson": self.user() },
            "access": { "category": category, "available": self.maybe(40, Self::day), "groups": [self.group()], "granted": self.several(2, Self::user) },
            "files": files,
            "published": self.chance(85),
            "collection": self.maybe(80, |author| author.any("collection")),
        });
        if self.names_uuids && self.chance(40) {
            keys["uuid"] = self.any("item").into();
        }
        match self.rng.u8(..100) {
            ..7 => deleted("dataset", &dataset, self.version),
            7..40 => ingested(&dataset, self.version, keys),
            _ => {
                keys.as_object_mut()
                    .unwrap()
                    .retain(|_, _| self.rng.u8(..3) == 0);
                changed(&dataset, self.version, keys)
            }
        }
    }

    pub fn files(&self) -> &[String] {
        &self.objects["bitstream"]
    }

    /// Every object's type and UUID.
    pub fn objects(&self) -> impl Iterator<Item = (&'static str, &String)> {
        let kinds = self.objects.iter();
        kinds.flat_map(|(&kind, objects)| objects.iter().map(move |object| (kind, object)))
    }

    /// Shuffled, and a fifth of them twice.
    pub fn scrambled(&mut self, events: &[Value]) -> Vec<Value> {
        let mut deliveries: Vec<_> = events
            .iter()
            .flat_map(|event| vec![event.clone(); 1 + usize::from(self.chance(20))])
            .collect();
        self.rng.shuffle(&mut deliveries);
        deliveries
    }

    /// Compares every user, object and feature. Gives the features that anyone has.
    pub fn compare(
        &self,
        worker: &Worker,
        model: &Model,
        switched: &[&str],
    ) -> BTreeSet<&'static str> {
        let mut seen = BTreeSet::new();
        for user in USERS {
            let judge = Judge::new(model, user, &self.today, switched);
            let prefix = if user == "anon" {
                String::new()
            } else {
                format!("{}_", id(user))
            };
            for (kind, objects) in self
                .objects
                .iter()
                .flat_map(|(kind, objects)| objects.chunks(30).map(move |objects| (kind, objects)))
            {
                let features = objects.iter().flat_map(|object| {
                    judge
                        .features(object)
                        .into_iter()
                        .map(move |feature| (feature, object))
                });
                let expected = features.inspect(|&(feature, _)| seen.extend([feature]));
                let expected: BTreeSet<_> = expected
                    .map(|(feature, object)| format!("{prefix}{feature}_core.{kind}_{object}"))
                    .collect();
                let served: BTreeSet<_> = worker
                    .authorizations(
                        user,
                        &format!("type=core.{kind}&uuid={}", objects.join(",")),
                    )
                    .into_iter()
                    .collect();
                let (surplus, lacking): (Vec<_>, Vec<_>) = (
                    served.difference(&expected).collect(),
                    expected.difference(&served).collect(),
                );
                assert!(
                    surplus.is_empty() && lacking.is_empty(),
                    "{user} wrongly has {surplus:#?} and lacks {lacking:#?}"
                );
            }
            self.compare_filters(worker, model, user, &judge);
        }
        seen
    }

    fn compare_filters(&self, worker: &Worker, model: &Model, user: &str, judge: &Judge) {
        let is_open = |file: &&String| {
            judge.kind(file) == "bitstream" && judge.features(file).contains(&"canDownload")
        };
        let open = Vec::from_iter(model.objects.keys().filter(is_open));
        let parent = |id: &str| text(model.get(id), "parent").to_owned();
        let holds_one = |&id: &&String| {
            ["item", "bundle", "bitstream"].contains(&judge.kind(id))
                && open
                    .iter()
                    .any(|&file| [file.clone(), parent(file), parent(&parent(file))].contains(id))
        };
        let objects = Vec::from_iter(model.objects.keys());
        let expected = Vec::from_iter(objects.iter().copied().filter(holds_one).cloned());
        assert_eq!(worker.filter(user, "objects", &objects), expected, "{user}");

        // A file that a record names by mistake is another item's, and does not count for it.
        let has_one = |&dataset: &&String| {
            let is_its_own =
                |file: &String| model.claimants.contains(&(file.clone(), dataset.clone()));
            model
                .files_of(dataset)
                .iter()
                .any(|file| open.contains(&file) && is_its_own(file))
        };
        let expected = Vec::from_iter(self.datasets.iter().filter(has_one).cloned());
        assert_eq!(
            worker.filter(user, "datasets", &self.datasets),
            expected,
            "{user}"
        );
    }
}

pub fn delegations() -> Vec<String> {
    let of_items = "item.delete item.withdraw item.reinstate item.policies item.create-bitstream \
                    item.delete-bitstream item-admin.cc-license";
    let levels = [
        (
            "item",
            "policies create-bitstream delete-bitstream cc-license".into(),
        ),
        (
            "collection",
            format!("policies template-item submitters workflows admin-group {of_items}"),
        ),
        (
            "community",
            format!(
                "create-subelement delete-subelement policies admin-group collection.policies \
                 collection.template-item collection.submitters collection.workflows \
                 collection.admin-group {of_items}"
            ),
        ),
    ];
    levels
        .iter()
        .flat_map(|(level, names): &(_, String)| {
            names
                .split(' ')
                .map(move |name| format!("{level}-admin.{name}"))
        })
        .collect()
}
