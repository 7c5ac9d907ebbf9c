//! The routes, statuses and documents of the REST contract.

use serde_json::{Value, json};

use super::{Site, collective};
use crate::support::events::{group, id};
use crate::support::http::{Reply, request};
use crate::support::{World, assert_lacks, column};

const BASE: &str = "https://repository.example.org/server";
const ALL: &str = "/api/authz/authorizations";

impl Site {
    fn behind_proxy(dialect: &str) -> Self {
        Self::new(&[
            ("api.base_url", BASE),
            ("api.other_base_urls", "http://ssr.internal:8080/server"),
            ("api.dialect", dialect),
            ("api.cors_origins", "https://ui.example.org"),
            ("authz.assume_login", "true"),
        ])
    }

    fn get(&self, user: &str, path: &str) -> Reply {
        self.worker.get(
            path,
            (user != "anon").then(|| World::token(&id(user))).as_deref(),
        )
    }

    fn statuses<const N: usize>(&self, users: [&str; N], path: &str) -> [u16; N] {
        users.map(|user| self.get(user, path).status)
    }
}

fn on_site(query: &str) -> String {
    format!(
        "{ALL}/search/object?uri={BASE}/api/core/sites/{}&{query}",
        id("site")
    )
}

fn ids(page: &Value) -> Value {
    column(&page["_embedded"]["authorizations"], "id")
}

#[test]
fn an_authorization_is_shown_to_its_owner_and_to_administrators() {
    let site = Site::behind_proxy("contract");
    let own = format!("{}_canSubscribeDso_core.community_{}", id("u"), id("A"));
    let link = |suffix: &str| json!({ "href": format!("{BASE}{ALL}/{own}{suffix}") });
    let links = json!({ "self": link(""), "eperson": link("/eperson"), "feature": link("/feature"), "object": link("/object") });
    assert_eq!(
        site.get("u", &format!("{ALL}/{own}")).ok(),
        json!({ "id": own, "type": "authorization", "_links": links })
    );
    assert_eq!(
        site.get("u", &format!("{ALL}/{own}/eperson")).ok()["id"],
        id("u")
    );
    assert_eq!(
        site.get("u", &format!("{ALL}/{own}/feature")).ok()["resourcetypes"],
        json!(["core.community", "core.collection"])
    );
    assert_eq!(
        site.get("u", &format!("{ALL}/{own}/object")).ok()["_links"]["self"]["href"],
        format!("{BASE}/api/core/communities/{}", id("A"))
    );

    let ungranted = own.replace("canSubscribeDso", "administratorOf");
    for suffix in ["", "/eperson", "/feature", "/object"] {
        assert_eq!(
            site.statuses(["anon", "v", "u", "root"], &format!("{ALL}/{own}{suffix}")),
            [401, 403, 200, 200]
        );
        assert_eq!(
            site.statuses(
                ["anon", "v", "u", "root"],
                &format!("{ALL}/{ungranted}{suffix}")
            ),
            [401, 403, 404, 404]
        );
    }
    let public = format!("{ALL}/canDownload_core.bitstream_{}", id("f1"));
    assert_eq!(
        [
            site.get("anon", &public).status,
            site.get("v", &public).status,
            site.get("anon", &format!("{public}/eperson")).status
        ],
        [200, 200, 204]
    );

    let item = id("i1");
    for unknown in [
        format!("canSeeVersions_core.item_{}", id("unknown")),
        format!("unknown_core.item_{item}"),
        format!("canDownload_core.item_{item}"),
        format!("canDownload_core.bitstream_{item}"),
        format!("canSeeVersions_ITEM_{item}"),
        format!("1_canSeeVersions_core.item_{item}"),
        "nounderscores".into(),
    ] {
        assert_eq!(
            site.get("root", &format!("{ALL}/{unknown}")).status,
            404,
            "{unknown}"
        );
    }
}

#[test]
fn refusals_have_dspaces_body_and_nothing_can_be_written() {
    let site = Site::behind_proxy("contract");
    assert_eq!(site.statuses(["anon", "root"], ALL), [405, 405]);
    for method in ["POST", "PUT", "PATCH", "DELETE"] {
        for path in [
            ALL.into(),
            on_site(""),
            format!("{ALL}/any"),
            format!("{ALL}/any/object"),
        ] {
            assert_eq!(
                request(method, &format!("{}{path}", site.worker.api), &[], "").json()["status"],
                405
            );
        }
    }
    let mut body = site
        .get("anon", &on_site(&format!("eperson={}", id("u"))))
        .json();
    body["timestamp"]
        .take()
        .as_str()
        .unwrap()
        .strip_suffix("+00:00")
        .unwrap()
        .parse::<jiff::civil::DateTime>()
        .unwrap();
    let path = format!("{ALL}/search/object");
    assert_eq!(
        body,
        json!({ "timestamp": null, "status": 401, "error": "Unauthorized", "message": "Authentication is required", "path": path })
    );
    assert_eq!(
        site.get("v", &on_site(&format!("eperson={}", id("u"))))
            .json()["message"],
        "Access is denied"
    );
}

#[test]
fn a_search_takes_the_uri_of_an_object_of_this_site() {
    let site = Site::behind_proxy("contract");
    let search = |uri: &str| {
        site.get(
            "anon",
            &format!("{ALL}/search/object?uri={uri}&feature=canSendFeedback"),
        )
    };
    let uuid = id("site");
    for uri in [
        format!("{BASE}/api/core/site/{uuid}"),
        format!("{BASE}/api/core/sites/{uuid}?projection=full"),
        format!("https://REPOSITORY.example.org:443/server/api/core/sites/{uuid}"),
        format!("http://ssr.internal:8080/server/api/core/sites/{uuid}"),
    ] {
        assert_eq!(
            ids(&search(&uri).ok()),
            json!([format!("canSendFeedback_core.site_{uuid}")]),
            "{uri}"
        );
    }
    for uri in [
        format!("{BASE}/api/core/sites/{}", id("unknown")),
        format!("{BASE}/api/core/items/{uuid}"),
        format!("{BASE}/api/workflow/workflowitems/1"),
    ] {
        let page = search(&uri).ok();
        assert_eq!(
            (page.get("_embedded"), &page["page"]["totalElements"]),
            (None, &json!(0)),
            "{uri}"
        );
        assert!(
            page["_links"]["self"]["href"]
                .as_str()
                .unwrap()
                .starts_with(BASE)
        );
    }
    for uri in [
        String::new(),
        "no-url".into(),
        format!("{BASE}/api/core/unknowns/{uuid}"),
        format!("{BASE}/api/core/sites/1"),
        format!("https://other.example.org/server/api/core/sites/{uuid}"),
        format!("https://repository.example.org/api/core/sites/{uuid}"),
    ] {
        assert_eq!(search(&uri).status, 400, "{uri}");
    }
    for query in [
        "object",
        "objects?type=core.item",
        "objects?type=core.item&uuid=1",
        &format!("objects?uuid={uuid}"),
        &format!("objects?type=item&uuid={uuid}"),
    ] {
        assert_eq!(
            site.get("root", &format!("{ALL}/search/{query}")).status,
            400,
            "{query}"
        );
    }
    assert_eq!(site.get("root", &on_site("eperson=1")).status, 400);
    // With the base URL's path, as a proxy may pass it on.
    assert_eq!(
        site.get("anon", "/server/api/").ok()["_links"]["authorizations"]["href"],
        format!("{BASE}{ALL}")
    );
}

#[test]
fn results_come_in_pages_in_the_order_asked() {
    for (dialect, back) in [("contract", "previous"), ("dspace", "prev")] {
        let site = Site::behind_proxy(dialect);
        let features = "feature=canViewUsageStatistics&feature=canDownload&\
                        feature=canSubscribeDso&feature=administratorOf&feature=unknown";
        let query = |user| {
            format!(
                "{ALL}/search/objects?type=core.communities&uuid={}&uuid={}&{features}&eperson={}",
                id("B"),
                id("A"),
                id(user)
            )
        };
        let page = |user, paging: &str| site.get(user, &format!("{}&{paging}", query(user)));
        assert_eq!(
            page("root", "").ok()["page"],
            json!({ "size": 20, "totalElements": 6, "totalPages": 1, "number": 0 })
        );
        assert_eq!(
            page("u", "size=5000").ok()["page"],
            json!({ "size": 1000, "totalElements": 4, "totalPages": 1, "number": 0 })
        );

        let second = page("root", "page=1&size=1").ok();
        assert_eq!(
            ids(&second),
            json!([format!(
                "{}_canSubscribeDso_core.community_{}",
                id("root"),
                id("B")
            )])
        );
        for (relation, number) in [
            ("first", 0),
            (back, 0),
            ("self", 1),
            ("next", 2),
            ("last", 5),
        ] {
            assert_eq!(
                second["_links"][relation]["href"],
                format!("{BASE}{}&page={number}&size=1", query("root")),
                "{relation}"
            );
        }
        let beyond = page("root", "page=99999999999").ok();
        assert!(beyond.get("_embedded").is_none() && beyond["_links"].get("last").is_some());
        assert_eq!(
            ["page=-1", "size=0", "size=x"].map(|paging| page("root", paging).status),
            [400; 3]
        );
    }
}

#[test]
fn an_omitted_eperson_is_anonymous_in_the_contract_and_the_caller_in_dspace() {
    for (dialect, prefix, single_feature) in [
        ("contract", String::new(), [401, 403, 200]),
        ("dspace", format!("{}_", id("root")), [200; 3]),
    ] {
        let site = Site::behind_proxy(dialect);
        let page = site
            .get("root", &on_site("feature=canSendFeedback&embed=feature"))
            .ok();
        let found = &page["_embedded"]["authorizations"][0];
        assert_eq!(
            found["id"],
            format!("{prefix}canSendFeedback_core.site_{}", id("site"))
        );
        assert_eq!(
            (
                &found["_embedded"]["feature"]["id"],
                found["_embedded"].get("object")
            ),
            (&json!("canSendFeedback"), None)
        );
        assert_eq!(found.get("uniqueType").is_some(), dialect == "dspace");
        assert_lacks(&page["_links"].to_string(), &["embed"]);
        let full = site
            .get(
                "root",
                &on_site(&format!("projection=full&eperson={}", id("root"))),
            )
            .ok();
        assert_eq!(
            full["_embedded"]["authorizations"][0]["_embedded"]
                .as_object()
                .unwrap()
                .keys()
                .collect::<Vec<_>>(),
            ["eperson", "feature", "object"]
        );

        assert_eq!(
            site.statuses(["anon", "u", "root"], "/api/authz/features"),
            [401, 403, 200]
        );
        assert_eq!(
            site.statuses(["anon", "u", "root"], "/api/authz/features/withdrawItem"),
            single_feature
        );
        assert_eq!(site.get("root", "/api/authz/features/unknown").status, 404);
        let count = |path| site.get("root", path).ok()["page"]["totalElements"].clone();
        let counts = [
            "",
            "/search/resourcetype?type=core.bundle",
            "/search/resourcetype?type=x",
        ]
        .map(|rest| count(format!("/api/authz/features{rest}").leak()));
        assert_eq!(counts, [50, 5, 0]);
    }
}

#[test]
fn special_groups_count_for_the_caller_alone() {
    let mut site = Site::behind_proxy("dspace");
    site.change(&[("secret", json!({}), vec![collective("READ", "outer")])]);
    site.apply(&[group("outer", 1, &[], &["T"]), group("T", 1, &["v"], &[])]);
    let with_group = |claims: Value| {
        World::signed(
            &crate::support::events::with(
                claims,
                json!({ "sg": [id("T")], "exp": 9_000_000_000_u64 }),
            ),
            World::SECRET,
        )
    };
    let question = format!(
        "{ALL}/search/objects?type=core.bitstream&uuid={}&feature=canDownload",
        id("secret")
    );
    let count = |token: &str, about: &str| {
        site.worker
            .get(&format!("{question}{about}"), Some(token))
            .ok()["page"]["totalElements"]
            .clone()
    };
    let about = |user| format!("&eperson={}", id(user));
    let root = with_group(json!({ "eid": id("root") }));
    assert_eq!(
        [
            count(&with_group(json!({ "eid": id("u") })), &about("u")),
            count(&root, &about("u")),
            count(&root, &about("v"))
        ],
        [1, 0, 1]
    );
    assert_eq!(count(&with_group(json!({})), ""), 1);

    let on_behalf = |caller: &str, target| {
        let authorization = if caller == "anon" {
            String::new()
        } else {
            format!("Bearer {}", World::token(&id(caller)))
        };
        request(
            "GET",
            &format!("{}{question}", site.worker.api),
            &[
                ("authorization", &authorization),
                ("x-on-behalf-of", &id(target)),
            ],
            "",
        )
    };
    assert_eq!(
        [("anon", "u"), ("v", "u"), ("root", "root")]
            .map(|(caller, target)| on_behalf(caller, target).status),
        [401, 403, 400]
    );
    assert_eq!(on_behalf("root", "u").ok()["page"]["totalElements"], 0);
}

#[test]
fn only_configured_origins_may_read_across_sites() {
    let site = Site::behind_proxy("dspace");
    let preflight = |origin| {
        let headers = [
            ("origin", origin),
            ("access-control-request-method", "GET"),
            ("access-control-request-headers", "x-xsrf-token"),
        ];
        request(
            "OPTIONS",
            &format!("{}{}", site.worker.api, on_site("")),
            &headers,
            "",
        )
        .headers
    };
    let allowed = preflight("https://ui.example.org");
    assert_eq!(
        [
            &allowed["access-control-allow-origin"],
            &allowed["access-control-allow-credentials"]
        ],
        ["https://ui.example.org", "true"]
    );
    crate::support::assert_has(
        allowed["access-control-allow-headers"].to_str().unwrap(),
        &[
            "authorization",
            "x-xsrf-token",
            "x-correlation-id",
            "x-referrer",
        ],
    );
    assert!(!preflight("https://other.example.org").contains_key("access-control-allow-origin"));
}
