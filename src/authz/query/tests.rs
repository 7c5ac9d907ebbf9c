//! Runs `rules/cases.txt` on a site in memory. The rows are the projection's own, and are merged as
//! a question merges them. Only the SQL between the two is left out.

use std::collections::{BTreeMap, HashMap};

use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use uuid::Uuid;

use super::Question;
use super::merge::Facts;
use crate::authz::holds::reading::{Reading, RefusedEnvelope, Trust};
use crate::authz::projection::{datasets, entities};
use crate::authz::rules::{Context, Found, Grant, ObjectHold, View};
use crate::authz::{AuthzSettings, Feature, Principal, Viewer};
use crate::event::{Event, Object};
use crate::text::Clock;

const TREE: &str = "site:site: A:community:site AA:community:A X:collection:AA i1:item:X \
                    b1:bundle:i1 f1:bitstream:b1 secret:bitstream:b1 B:community: BB:community:B \
                    Y:collection:BB i2:item:Y b2:bundle:i2 f2:bitstream:b2";
const START: &str = "group Administrator root\ngroup A-admins admA\ngroup X-admins admX\n\
                     group i1-admins admI";

fn id(name: &str) -> Uuid {
    Uuid::new_v5(&Uuid::NAMESPACE_OID, name.as_bytes())
}

fn read<T: DeserializeOwned>(value: impl serde::Serialize) -> T {
    serde_json::from_value(json!(value)).unwrap()
}

fn principal(word: &str) -> Principal {
    match word.strip_prefix('@') {
        Some(group) => Principal::group(id(group)),
        None => Principal::Person(id(word)),
    }
}

fn policy(word: &str) -> Value {
    let parts: Vec<_> = word.split(':').collect();
    let mut policy = match (parts[1], parts[1].strip_prefix('@')) {
        ("everyone", _) => json!({ "group": "Anonymous" }),
        (_, Some(group)) => json!({ "group": id(group) }),
        (user, None) => json!({ "eperson": id(user) }),
    };
    policy["action"] = parts[0].into();
    match parts.get(2).map(|rest| rest.split_once("..")) {
        Some(Some(days)) => {
            [policy["start"], policy["end"]] =
                [days.0, days.1].map(|day| json!((!day.is_empty()).then_some(day)))
        }
        Some(None) => policy["type"] = "TYPE_CUSTOM".into(),
        None => {}
    }
    policy
}

/// The data of an object's event. `usual` gives it the policies that it starts with.
fn object(name: &str, words: &[&str], usual: bool) -> Value {
    let place = TREE
        .split(' ')
        .find_map(|entry| entry.strip_prefix(name)?.strip_prefix(':'));
    let (kind, parent) = place.unwrap().split_once(':').unwrap();
    let mut data =
        json!({ "id": id(name), "version": 1, "type": format!("core.{kind}"), "name": "ORIGINAL" });
    data["parent"] = json!((!parent.is_empty()).then(|| id(parent)));
    let mut policies = Vec::from_iter((usual && name != "secret").then(|| policy("READ:everyone")));
    let writers = [("A", "wA"), ("X", "wX"), ("i1", "wI")];
    for (_, writer) in writers.iter().filter(|(on, _)| usual && *on == name) {
        policies.extend(
            [format!("ADMIN:@{name}-admins"), format!("WRITE:{writer}")].map(|word| policy(&word)),
        );
    }
    for word in words {
        match word.split_once('=') {
            None => policies.push(policy(word)),
            Some(("policies", _)) => policies.clear(),
            Some(("parent", name)) => data["parent"] = json!(id(name)),
            Some(("mappedTo", name)) => data["mappedTo"] = json!([id(name)]),
            Some((key, value)) => data[key] = value.into(),
        }
    }
    data["policies"] = policies.into();
    data
}

#[derive(Default)]
struct Site {
    settings: String,
    objects: BTreeMap<Uuid, Option<Object>>,
    members: HashMap<Principal, Vec<Principal>>,
    /// Each dataset's claims and readers.
    datasets: BTreeMap<String, (Vec<Value>, Vec<Value>)>,
    holds: Vec<(Uuid, ObjectHold)>,
}

impl Site {
    fn new() -> Self {
        let mut site = Self::default();
        for entry in TREE.split(' ') {
            site.change(&format!("object {}", entry.split(':').next().unwrap()));
        }
        START.lines().for_each(|line| site.change(line));
        site
    }

    fn change(&mut self, line: &str) {
        match &Vec::from_iter(line.split_whitespace())[..] {
            ["set", setting @ ..] => self.settings += &format!("{}\n", setting.join(" ")),
            ["object", name, words @ ..] => drop(
                self.objects
                    .insert(id(name), read(object(name, words, true))),
            ),
            ["delete", name] => drop(self.objects.insert(id(name), None)),
            ["group", name, members @ ..] => {
                let members = members.iter().map(|member| principal(member)).collect();
                self.members.insert(Principal::group(id(name)), members);
            }
            ["dataset", name, keys @ ..] => {
                let mut data: Value = serde_json::from_str(&keys.join(" ")).unwrap();
                for file in data["files"].as_array_mut().unwrap() {
                    file["uuid"] = json!(id(file["path"].as_str().unwrap()));
                }
                let depositor = json!({ "name": "D", "eperson": id("depositor") });
                (data["id"], data["uuid"], data["version"]) =
                    (json!(name), json!(id(name)), json!(1));
                (data["metadata"], data["depositor"]) = (json!({ "dc.title": "T" }), depositor);
                let change = Event::ingest(&data.to_string())
                    .unwrap()
                    .into_change(9)
                    .unwrap();
                let record = change.values.complete(change.id).unwrap();
                self.datasets
                    .insert(name.to_string(), read(datasets::rows_of(record)));
            }
            ["refused", name, words @ ..] => {
                let event = json!({ "data": object(name, words, false) }).to_string();
                let envelope = RefusedEnvelope::read(&event, "object.changed").unwrap();
                let Reading::Object(id, refused) =
                    envelope.event(None, Trust::Values).unwrap().reading
                else {
                    panic!("{line}")
                };
                self.holds.push((
                    id,
                    ObjectHold {
                        refused,
                        reason: line.into(),
                    },
                ));
            }
            _ => panic!("this is no change: {line}"),
        }
    }

    fn view(&self, viewer: &Viewer) -> View {
        let mut facts = Facts::default();
        let objects = Vec::from_iter(
            self.objects
                .iter()
                .map(|(&id, object)| (id, object.as_ref())),
        );
        let (rows, grants) = entities::object_rows(&objects);
        rows.iter().for_each(|row| facts.describe(read(row)));
        for grant in read::<Vec<Grant>>(grants) {
            facts.about(grant.object).grants.push(grant);
        }
        for (name, (claims, readers)) in &self.datasets {
            let dataset = facts.datasets.entry(name.parse().unwrap()).or_default();
            (dataset.items, dataset.readers) = (vec![Some(id(name))], read(readers));
            for mut claim in claims.iter().cloned() {
                (claim["level"], claim["mapped_to"]) = (claim["audience"].take(), json!([]));
                (claim["original"], claim["state"]) =
                    (json!(claim["type"] == "core.bundle"), json!("archived"));
                facts.describe(read(claim));
            }
        }
        for (id, hold) in &self.holds {
            facts.about(*id).holds.push(hold.clone());
        }
        let (mut principals, mut found) = (HashMap::new(), viewer.identities());
        while let Some(principal) = found.pop() {
            if principals.insert(principal, None).is_none() {
                let groups = self
                    .members
                    .iter()
                    .filter(|(_, members)| members.contains(&principal));
                found.extend(groups.map(|(&group, _)| group));
            }
        }
        View {
            held_memberships: Vec::new(),
            principals,
            nodes: facts.into_nodes(),
            is_shallow: false,
        }
    }

    fn grants(&self, settings: &AuthzSettings, user: &str, feature: &str, object: &str) -> bool {
        let viewer = &match user {
            "anon" => Viewer::default(),
            _ => Viewer::person(id(user)),
        };
        let clock = Clock::new(
            "2030-06-15T12:00:00Z".parse().unwrap(),
            &jiff::tz::TimeZone::UTC,
        );
        let (objects, features) = (&[id(object)], &[Feature::find(feature).unwrap()]);
        let question = Question {
            settings,
            viewer,
            clock: clock.clone(),
            kind: None,
            objects,
            features,
        };
        let (view, none, mut found) = (self.view(viewer), Found::new(), Found::new());
        assert!(view.nodes.contains_key(&id(object)), "there is no {object}");
        let context = Context::new(settings, viewer, &clock, &view, &none);
        loop {
            match question.apply_rules(&view, &found, false) {
                Ok(decided) => return !decided.granted.is_empty(),
                // Every object is a candidate for a search.
                Err(pending) => found.extend(pending.into_iter().map(|(search, origin)| {
                    let accepts =
                        |id: &Uuid| search.accepts(context.subject(*id), context.subject(origin));
                    ((search, origin), view.nodes.keys().copied().find(accepts))
                })),
            }
        }
    }
}

#[test]
fn the_rules_decide_their_cases_as_the_table_says() {
    let (mut site, mut wrong) = (Site::new(), Vec::new());
    for (line, number) in include_str!("../rules/cases.txt").lines().zip(1..) {
        match Vec::from_iter(line.split('|').map(str::trim))[..] {
            _ if line.is_empty() || line.starts_with('#') => {}
            _ if line.starts_with("==") => site = Site::new(),
            [feature, users, yes, no] => {
                let (root, own) = (id("Administrator"), &site.settings);
                let settings = format!("[authz]\nadministrator_group = '{root}'\n{own}");
                let settings = crate::app::Settings::layered(&settings, []).unwrap().authz;
                let objects = yes.split_whitespace().map(|name| (name, true));
                for (object, expected) in
                    objects.chain(no.split_whitespace().map(|name| (name, false)))
                {
                    let is_wrong =
                        |user: &&str| site.grants(&settings, user, feature, object) != expected;
                    let users = users.split_whitespace().filter(is_wrong);
                    wrong.extend(users.map(|user| format!("line {number}: {user} on {object}")));
                }
            }
            _ => site.change(line),
        }
    }
    assert!(wrong.is_empty(), "{wrong:#?}");
}
