//! Builds and changes a site at random, through DSpace's REST API alone.

use fastrand::Rng;
use serde_json::{Value, json};

use crate::support::http::Reply;
use crate::support::real_dspace::RealDspace;

const ACTIONS: [&str; 8] = [
    "READ", "READ", "READ", "WRITE", "ADD", "REMOVE", "DELETE", "ADMIN",
];
const ROLES: [&str; 5] = [
    "adminGroup",
    "submittersGroup",
    "itemReadGroup",
    "bitstreamReadGroup",
    "workflowGroups/reviewer",
];
const PEOPLE: &str = "SELECT uuid FROM eperson ORDER BY email";
const GROUPS: &str = "SELECT uuid FROM epersongroup WHERE NOT permanent";
const ARCHIVED: &str = "SELECT uuid FROM item WHERE in_archive";
const OBJECTS: &str = "
    SELECT uuid FROM community UNION ALL SELECT uuid FROM collection UNION ALL SELECT uuid FROM item
    UNION ALL SELECT uuid FROM item UNION ALL SELECT uuid FROM bundle
    UNION ALL SELECT uuid FROM bitstream WHERE NOT deleted";

pub struct Builder<'a> {
    pub dspace: &'a RealDspace,
    pub rng: Rng,
}

#[track_caller]
pub fn made(reply: Reply) -> String {
    assert!(
        (200..300).contains(&reply.status),
        "{}: {}",
        reply.status,
        reply.text()
    );
    let made: Value = serde_json::from_slice(&reply.body).unwrap_or_default();
    made["uuid"]
        .as_str()
        .map_or(made["id"].to_string(), Into::into)
}

pub fn titled(title: &str) -> Value {
    json!({ "name": title, "metadata": { "dc.title": [{ "value": title }], "dc.date.issued": [{ "value": "2026" }], "dc.type": [{ "value": "Dataset" }] } })
}

impl Builder<'_> {
    pub fn pick(&mut self, query: &str) -> String {
        let found = self.dspace.database.sql(query);
        self.rng.choice(found).unwrap_or_default()
    }

    pub fn post(&self, path: &str, body: Value) -> Reply {
        self.dspace
            .send("POST", path, "application/json", &body.to_string())
    }

    pub fn patch(&self, path: &str, operation: &str, field: &str, value: Value) -> Reply {
        let patch = json!([{ "op": operation, "path": field, "value": value }]);
        self.dspace
            .send("PATCH", path, "application/json", &patch.to_string())
    }

    pub fn link(&self, method: &str, path: &str, to: &str) -> Reply {
        self.dspace.send(
            method,
            path,
            "text/uri-list",
            &format!("{}/api{to}", self.dspace.url),
        )
    }

    pub fn delete(&self, path: &str) -> Reply {
        self.dspace.send("DELETE", path, "application/json", "")
    }

    pub fn upload(&self, path: &str) -> Reply {
        let body = "--b\r\nContent-Disposition: form-data; name=\"file\"; filename=\"a.txt\"\r\n\r\ntext\r\n--b--\r\n";
        self.dspace
            .send("POST", path, "multipart/form-data; boundary=b", body)
    }

    fn join(&mut self, group: &str) -> Reply {
        let person = self.pick(PEOPLE);
        self.link(
            "POST",
            &format!("/eperson/groups/{group}/epersons"),
            &format!("/eperson/epersons/{person}"),
        )
    }

    pub fn add_item(&mut self, collection: &str) -> Reply {
        let mut item = titled("An item");
        (item["inArchive"], item["discoverable"], item["withdrawn"]) =
            (json!(true), json!(true), json!(false));
        let item = made(self.post(&format!("/core/items?owningCollection={collection}"), item));
        let name = if self.rng.u8(..5) == 0 {
            "THUMBNAIL"
        } else {
            "ORIGINAL"
        };
        let bundle = made(self.post(
            &format!("/core/items/{item}/bundles"),
            json!({ "name": name }),
        ));
        self.upload(&format!("/core/bundles/{bundle}/bitstreams"))
    }

    /// It stays in the workflow if the collection has reviewers, and is archived otherwise.
    pub fn deposit(&self, submission: &str) -> Reply {
        let path = format!("/submission/workspaceitems/{submission}");
        self.patch(&path, "add", "/sections/license/granted", json!("true"));
        self.link("POST", "/workflow/workflowitems", &path)
    }

    /// Starts a submission with one file, and gives its id.
    pub fn draft(&self, collection: &str) -> String {
        let submission = made(self.post(
            &format!("/submission/workspaceitems?owningCollection={collection}"),
            json!({}),
        ));
        let path = format!("/submission/workspaceitems/{submission}");
        for (field, value) in [
            ("dc.title", "A submission"),
            ("dc.date.issued", "2026"),
            ("dc.type", "Dataset"),
        ] {
            made(self.patch(
                &path,
                "add",
                &format!("/sections/traditionalpageone/{field}"),
                json!([{ "value": value }]),
            ));
        }
        made(self.upload(&path));
        submission
    }

    fn submit(&mut self, collection: &str, deposits: bool) -> Reply {
        let submission = self.draft(collection);
        match deposits {
            true => self.deposit(&submission),
            false => self.dspace.send(
                "GET",
                &format!("/submission/workspaceitems/{submission}"),
                "text/plain",
                "",
            ),
        }
    }

    fn add_version(&mut self, item: &str, deposits: bool) -> Reply {
        let reply = self.link(
            "POST",
            "/versioning/versions",
            &format!("/core/items/{item}"),
        );
        let newest =
            "SELECT max(workspace_item_id) FROM workspaceitem JOIN versionitem USING (item_id)";
        match deposits && reply.status == 201 {
            true => self.deposit(&self.dspace.database.sql(newest)[0]),
            false => reply,
        }
    }

    fn add_policy(&mut self, object: &str, action: &str) -> Reply {
        let whom = match self.rng.u8(..8) {
            0 if action == "READ" => format!(
                "group={}",
                self.pick("SELECT uuid FROM epersongroup WHERE name = 'Anonymous'")
            ),
            1 if action == "READ" => format!(
                "group={}",
                self.pick("SELECT uuid FROM epersongroup WHERE name = 'Campus'")
            ),
            0..4 => format!("eperson={}", self.pick(PEOPLE)),
            _ => format!("group={}", self.pick(GROUPS)),
        };
        let today = jiff::tz::Offset::UTC
            .to_datetime(jiff::Timestamp::now())
            .date();
        let day = |days: i64| json!(today + jiff::Span::new().days(days));
        let mut policy = json!({ "type": "resourcepolicy", "action": action });
        if self.rng.bool() {
            policy["policyType"] = "TYPE_CUSTOM".into();
        }
        // Embargoes and leases that are over, that end today, and that go on.
        if let Some(limit) = ["startDate", "endDate"].get(self.rng.usize(..5)) {
            policy[limit] = day(self.rng.i64(-1..=1));
        }
        self.post(
            &format!("/authz/resourcepolicies?resource={object}&{whom}"),
            policy,
        )
    }

    pub fn seed(&mut self) {
        let run = self.rng.u32(..);
        for n in 0..15 {
            made(self.post(
                "/eperson/epersons",
                json!({ "email": format!("{run}.{n:02}@example.org"), "canLogIn": true }),
            ));
        }
        let administrators =
            self.pick("SELECT uuid FROM epersongroup WHERE name = 'Administrator'");
        let mut outer = administrators;
        for n in 0..6 {
            let group = made(self.post(
                "/eperson/groups",
                json!({ "name": format!("Group {run}.{n}") }),
            ));
            if n != 1 && n != 4 {
                made(self.link(
                    "POST",
                    &format!("/eperson/groups/{outer}/subgroups"),
                    &format!("/eperson/groups/{group}"),
                ));
            }
            made(self.join(&group));
            outer = group;
        }
        let mut communities: Vec<String> = Vec::new();
        for parent in [None, Some(0), Some(1), None] {
            let below = parent.map_or(String::new(), |n: usize| {
                format!("?parent={}", communities[n])
            });
            let community =
                made(self.post(&format!("/core/communities{below}"), titled("A community")));
            let group = made(self.post(
                &format!("/core/communities/{community}/adminGroup"),
                json!({}),
            ));
            made(self.join(&group));
            communities.push(community);
        }
        made(self.upload(&format!("/core/communities/{}/logo", communities[1])));
        for (n, community) in communities.iter().enumerate() {
            let collection = made(self.post(
                &format!("/core/collections?parent={community}"),
                titled("A collection"),
            ));
            let path = format!("/core/collections/{collection}");
            for role in &ROLES[..[2, 5, 2, 4][n]] {
                let group = made(self.post(&format!("{path}/{role}"), json!({})));
                made(self.join(&group));
            }
            for _ in 0..4 {
                made(self.add_item(&collection));
            }
            made(self.submit(&collection, n % 2 == 1));
            if n == 2 {
                made(self.upload(&format!("{path}/logo")));
                let template = json!({ "metadata": {}, "inArchive": false, "discoverable": false, "withdrawn": false });
                made(self.post(&format!("{path}/itemtemplate"), template));
            }
            let item = self.pick(&format!(
                "{ARCHIVED} AND owning_collection = '{collection}'"
            ));
            match n {
                0 | 1 => made(self.add_version(&item, n == 0)),
                _ => made(self.patch(
                    &format!("/core/items/{item}"),
                    "replace",
                    "/withdrawn",
                    json!(true),
                )),
            };
            let item = self.pick(ARCHIVED);
            made(self.add_policy(&item, "ADMIN"));
        }
        self.change(150);
    }

    /// DSpace refuses some of these, such as a group inside itself.
    pub fn change(&mut self, times: usize) {
        let refused = (0..times)
            .filter(|_| self.change_once().status >= 300)
            .count();
        assert!(
            refused < times / 4,
            "DSpace refused {refused} of {times} changes"
        );
    }

    fn change_once(&mut self) -> Reply {
        let (group, item) = (self.pick(GROUPS), self.pick(ARCHIVED));
        let (collection, path) = (
            self.pick("SELECT uuid FROM collection"),
            format!("/core/items/{item}"),
        );
        let to_collection = format!("/core/collections/{collection}");
        let heads = self.rng.bool();
        match self.rng.u8(..50) {
            0 => self.patch(&path, "replace", "/discoverable", json!(false)),
            1..25 => {
                let (object, action) =
                    (self.pick(OBJECTS), ACTIONS[self.rng.usize(..ACTIONS.len())]);
                self.add_policy(&object, action)
            }
            25..34 => {
                let policy = self.pick("SELECT policy_id FROM resourcepolicy WHERE action_id = 0");
                self.delete(&format!("/authz/resourcepolicies/{policy}"))
            }
            34..38 => self.join(&group),
            38 => {
                let person = self.pick(&format!(
                    "SELECT eperson_id FROM epersongroup2eperson WHERE eperson_group_id = '{group}'"
                ));
                self.delete(&format!("/eperson/groups/{group}/epersons/{person}"))
            }
            39 | 40 => {
                let inner = self.pick(GROUPS);
                self.link(
                    "POST",
                    &format!("/eperson/groups/{group}/subgroups"),
                    &format!("/eperson/groups/{inner}"),
                )
            }
            41 | 42 => self.link("POST", &format!("{path}/mappedCollections"), &to_collection),
            43 => self.link(
                "PUT",
                &format!("{path}/owningCollection?inheritPolicies={heads}"),
                &to_collection,
            ),
            44 => self.patch(&path, "replace", "/withdrawn", json!(true)),
            45 => {
                let item = self.pick("SELECT uuid FROM item WHERE withdrawn OFFSET 1");
                self.patch(
                    &format!("/core/items/{item}"),
                    "replace",
                    "/withdrawn",
                    json!(false),
                )
            }
            46 => self.add_version(&item, heads),
            47 => self.submit(&collection, heads),
            48 => self.add_item(&collection),
            _ if heads => self.delete(&path),
            _ => {
                let file = self.pick("SELECT uuid FROM bitstream WHERE NOT deleted");
                self.delete(&format!("/core/bitstreams/{file}"))
            }
        }
    }
}
