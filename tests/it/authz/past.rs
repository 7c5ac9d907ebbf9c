//! Notes every answer at some instants, and later asks the history for them again.

use std::collections::BTreeSet;

use fastrand::Rng;
use jiff::{SignedDuration, Timestamp};
use serde_json::{Value, json};

use super::author::{Author, USERS};
use crate::support::events::{event, id};
use crate::support::{Worker, World, setting};

/// A user, a feature, and an object's type and UUID.
type Question = (&'static str, String, &'static str, String);

/// All that was answered at one instant.
pub struct Noted {
    at: Timestamp,
    granted: BTreeSet<Question>,
    /// For each user, what `what` listed.
    reaches: Vec<BTreeSet<(String, String)>>,
    /// For each file, what `who` listed.
    ways: Vec<Value>,
}

/// Each object that `what` lists, with each thing that the user may do there.
fn what(worker: &Worker, user: &str, rest: &str) -> BTreeSet<(String, String)> {
    let page = worker.look_up(&format!("/what?eperson={user}{rest}")).ok();
    assert_eq!(page["more"], false);
    let mut found = BTreeSet::new();
    for entry in page["entries"].as_array().unwrap() {
        for may in entry["may"].as_array().unwrap() {
            let [object, may] = [&entry["object"], may].map(|it| it.as_str().unwrap().to_owned());
            assert!(found.insert((object, may)), "{entry} is listed twice");
        }
    }
    found
}

fn ways(worker: &Worker, author: &Author, rest: &str) -> Vec<Value> {
    let of_file = |file| {
        let mut ways = worker.look_up(&format!("/who?object={file}{rest}")).json()["ways"].take();
        // Members are sorted by today's names, and grants that differ only in their end not at all.
        if let Some(ways) = ways.as_array_mut() {
            for way in ways.iter_mut() {
                let members = way["members"].as_array_mut().unwrap();
                members.sort_by_key(Value::to_string);
            }
            ways.sort_by_key(Value::to_string);
        }
        ways
    };
    author.files().iter().map(of_file).collect()
}

impl Noted {
    /// Also checks that `what` equals asking about every object. While the usage statistics are
    /// not only for administrators, that feature tells who may read something that is no file.
    pub fn now(world: &World, worker: &Worker, author: &Author, shows_reading: bool) -> Self {
        let mut granted = BTreeSet::new();
        let objects = Vec::from_iter(author.objects());
        for user in USERS {
            for same in objects.chunk_by(|a, b| a.0 == b.0) {
                let (kind, ids) = (same[0].0, Vec::from_iter(same.iter().map(|it| &**it.1)));
                let query = format!("type=core.{kind}&uuid={}", ids.join(","));
                for authorization in worker.authorizations(user, &query) {
                    let parts = Vec::from_iter(authorization.rsplit('_'));
                    granted.insert((user, parts[2].to_owned(), kind, parts[0].to_owned()));
                }
            }
        }
        let mut meanings = vec![
            ("canDownload", "bitstream", "read"),
            ("canSubmit", "collection", "submit"),
        ];
        for kind in ["site", "community", "collection", "item"] {
            meanings.push(("administratorOf", kind, "administer"));
            meanings.extend(shows_reading.then_some(("canViewUsageStatistics", kind, "read")));
        }
        let reaches = Vec::from_iter(USERS[1..].iter().map(|user| what(worker, &id(user), "")));
        for (user, listed) in USERS[1..].iter().zip(&reaches) {
            for &(kind, object) in &objects {
                for &(feature, _, may) in meanings.iter().filter(|it| it.1 == kind) {
                    let has =
                        |user| granted.contains(&(user, feature.into(), kind, object.clone()));
                    assert_eq!(
                        listed.contains(&(object.clone(), may.into())),
                        has(user) && !has("anon"),
                        "whether {user} may {may} the {kind} {object}"
                    );
                }
            }
        }
        Self {
            at: world.instant().parse().unwrap(),
            granted,
            reaches,
            ways: ways(worker, author, ""),
        }
    }

    /// Asks `what` for every user and `who` for every file. `explain` answers one question at a
    /// time, so it gets `PAST_QUESTIONS` of those that were granted at this instant or another.
    fn ask_again(
        &self,
        worker: &Worker,
        author: &Author,
        moved: SignedDuration,
        asked: &[&Question],
    ) {
        let on = format!("&on={}", self.at + moved);
        for (user, listed) in USERS[1..].iter().zip(&self.reaches) {
            assert_eq!(&what(worker, &id(user), &on), listed, "{user}{on}");
        }
        for (again, then) in ways(worker, author, &on).iter().zip(&self.ways) {
            assert_eq!(again.to_string(), then.to_string(), "{on}");
        }
        for &question in asked {
            let (user, feature, _, object) = question;
            let user = (*user != "anon").then(|| format!("&eperson={}", id(user)));
            let user = user.unwrap_or_default();
            let path = format!("/explain?object={object}&feature={feature}{user}{on}");
            let granted = worker.look_up(&path).ok()["granted"].take();
            assert_eq!(granted, self.granted.contains(question), "{path}");
        }
    }
}

/// The workers' clock stands still at noon of `day`, so the history is first moved to that morning.
pub fn ask_all_again(
    world: &World,
    worker: &Worker,
    author: &Author,
    all: &[Noted],
    rng: &mut Rng,
) {
    let moved = world.let_history_begin(&format!("{} 01:00Z", author.today));
    let ever = BTreeSet::from_iter(all.iter().flat_map(|noted| &noted.granted));
    let is_constant = |question: &Question| all.iter().all(|it| it.granted.contains(question));
    let mut changing = Vec::from_iter(ever.into_iter().filter(|it| !is_constant(it)));
    assert!(changing.len() > 100, "too few answers have changed");
    let count = (setting("PAST_QUESTIONS", 25) as usize).min(changing.len());
    for noted in all {
        rng.shuffle(&mut changing);
        noted.ask_again(worker, author, moved, &changing[..count]);
    }
}

/// Takes someone out of a group. They must lose exactly what `what` has said that they would.
pub fn leave_a_group(world: &World, worker: &Worker, apply: impl Fn(&[Value])) {
    let query = "
        SELECT json_build_array(substr(member, 9), data, version) FROM authz_member JOIN authz_input ON id = member_of
        WHERE member LIKE 'eperson:%' ORDER BY id, member";
    let memberships = world.sql(query).into_iter().map(|row| {
        let (user, group, version): (String, Value, u64) = serde_json::from_str(&row).unwrap();
        let without = format!("&withoutGroup={}", group["id"].as_str().unwrap());
        (what(worker, &user, &without), user, group, version)
    });
    let Some((foretold, user, mut group, version)) = memberships.max_by_key(|it| it.0.len()) else {
        return;
    };
    let before = what(worker, &user, "");
    group["version"] = json!(version + 1);
    let members = group["members"].as_array_mut().unwrap();
    members.retain(|member| *member != user);
    apply(&[event("group.changed", group)]);
    assert_eq!(&before - &what(worker, &user, ""), foretold, "{user}");
}
