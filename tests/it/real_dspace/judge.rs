//! Asks both about every user, resource and feature.

use std::collections::{BTreeMap, BTreeSet};

use serde_json::Value;

use super::solr::{CONTRADICTION, FROM_SOLR, Grants};
use crate::support::http::{Reply, request};
use crate::support::real_dspace::{CAMPUS, ELSEWHERE, RealDspace};
use crate::support::{Worker, column};

/// Each type, what stands for it in a URL, and its ids. Collections come before items, and
/// both before the site, since the later answers are held against the earlier.
const TYPES: [(&str, &str, &str); 9] = [
    (
        "core.community",
        "core/communities",
        "SELECT uuid FROM community",
    ),
    (
        "core.collection",
        "core/collections",
        "SELECT uuid FROM collection",
    ),
    ("core.item", "core/items", "SELECT uuid FROM item"),
    ("core.bundle", "core/bundles", "SELECT uuid FROM bundle"),
    (
        "core.bitstream",
        "core/bitstreams",
        "SELECT uuid FROM bitstream WHERE NOT deleted",
    ),
    (
        "eperson.group",
        "eperson/groups",
        "SELECT uuid FROM epersongroup",
    ),
    (
        "eperson.eperson",
        "eperson/epersons",
        "SELECT uuid FROM eperson",
    ),
    (
        "versioning.version",
        "versioning/versions",
        "SELECT versionitem_id FROM versionitem",
    ),
    ("core.site", "core/sites", "SELECT uuid FROM site"),
];

#[derive(Default)]
pub struct Tally {
    pub granted: usize,
    pub denied: usize,
    /// By feature and type: the questions that make DSpace itself fail.
    pub failures: BTreeMap<String, usize>,
    /// By feature, type and direction.
    pub differences: BTreeMap<String, Vec<String>>,
    /// Features on types that only DSpace has.
    pub unjudged: BTreeSet<String>,
}

#[derive(Default)]
struct User<'a> {
    eperson: &'a str,
    address: &'a str,
    grants: Grants,
}

impl User<'_> {
    /// The administrator asks about those who are not anonymous.
    fn ask(&self, dspace: &RealDspace, base: &str, query: &str) -> Reply {
        let (token, about) = match self.eperson {
            "" => ("", String::new()),
            eperson => (&*dspace.token, format!("&eperson={eperson}")),
        };
        let url = format!("{base}/api/authz/authorizations/search/object?size=100&{query}{about}");
        request(
            "GET",
            &url,
            &[("authorization", token), ("x-forwarded-for", self.address)],
            "",
        )
    }

    /// The administrator acts on behalf of those who are not anonymous.
    fn get(&self, dspace: &RealDspace, path: &str) -> Reply {
        let mut headers = vec![("x-forwarded-for", self.address)];
        if !self.eperson.is_empty() {
            headers.extend([
                ("authorization", &*dspace.token),
                ("x-on-behalf-of", self.eperson),
            ]);
        }
        request("GET", &format!("{}/api/{path}", dspace.url), &headers, "")
    }
}

fn granted(reply: Reply) -> BTreeSet<String> {
    let ids: Vec<String> =
        serde_json::from_value(column(&reply.ok()["_embedded"]["authorizations"], "id")).unwrap();
    ids.iter()
        .map(|id| id.rsplit('_').nth(2).unwrap().into())
        .collect()
}

fn features_of(features: &Value, kind: &str) -> BTreeSet<String> {
    let features = features["_embedded"]["features"].as_array().unwrap().iter();
    let of_kind = features.filter(|feature| {
        feature["resourcetypes"]
            .as_array()
            .unwrap()
            .contains(&kind.into())
    });
    of_kind
        .map(|feature| feature["id"].as_str().unwrap().into())
        .collect()
}

impl Tally {
    pub fn compare(&mut self, dspace: &RealDspace, worker: &Worker) {
        let theirs = dspace.get("/authz/features?size=100");
        let ours = worker
            .get(
                "/api/authz/features?size=100",
                dspace.token.strip_prefix("Bearer "),
            )
            .ok();
        let people = dspace.database.sql("SELECT uuid FROM eperson");
        let people = people.iter().map(|eperson| User {
            eperson,
            address: ELSEWHERE,
            ..User::default()
        });
        let mut users: Vec<_> = people
            .chain([ELSEWHERE, CAMPUS].map(|address| User {
                eperson: "",
                address,
                ..User::default()
            }))
            .collect();
        let installed = dspace.database.sql(
            "SELECT uuid FROM item WHERE owning_collection IS NOT NULL UNION SELECT uuid FROM collection",
        );
        for (kind, path, ids) in TYPES {
            let (theirs, ours) = (features_of(&theirs, kind), features_of(&ours, kind));
            self.unjudged.extend(
                theirs
                    .difference(&ours)
                    .map(|feature| format!("{feature} on {kind}")),
            );
            let judged = &theirs & &ours;
            for id in dspace.database.sql(ids) {
                let uri = format!("uri={}/api/{path}/{id}", dspace.url);
                for user in &mut users {
                    let ours = granted(user.ask(dspace, &worker.api, &uri));
                    let all = Some(user.ask(dspace, &dspace.url, &uri))
                        .filter(|reply| reply.status == 200)
                        .map(granted);
                    for feature in &judged {
                        let alone = || {
                            Some(user.ask(dspace, &dspace.url, &format!("{uri}&feature={feature}")))
                        };
                        let alone = || alone().filter(|reply| reply.status == 200).map(granted);
                        let theirs = all
                            .clone()
                            .or_else(alone)
                            .map(|granted| granted.contains(feature));
                        let case = || format!("{id} for `{}` from {}", user.eperson, user.address);
                        let mut question = format!("{feature} on {kind}");
                        if theirs == Some(true) && installed.contains(&id) {
                            user.grants.note(feature, format!("{path}/{id}"));
                        }
                        let ours = ours.contains(feature);
                        if theirs == Some(!ours)
                            && FROM_SOLR.contains(&(feature, kind))
                            && user
                                .grants
                                .bear_out(feature, ours, |path| user.get(dspace, path))
                        {
                            question += &format!(" {CONTRADICTION}");
                        }
                        self.note(question, ours, theirs, case);
                    }
                }
            }
        }
    }

    fn note(
        &mut self,
        question: String,
        ours: bool,
        theirs: Option<bool>,
        case: impl Fn() -> String,
    ) {
        match theirs {
            None => *self.failures.entry(question).or_default() += 1,
            Some(theirs) => {
                *(if theirs {
                    &mut self.granted
                } else {
                    &mut self.denied
                }) += 1;
                if ours != theirs {
                    let direction = if ours { "granted" } else { "denied" };
                    self.differences
                        .entry(format!("{question}, wrongly {direction}"))
                        .or_default()
                        .push(case());
                }
            }
        }
    }
}
