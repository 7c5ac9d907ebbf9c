//! Groups, epersons and versions as what is asked about.

use serde_json::json;

use super::{Site, collective};
use crate::support::events::{event, id};

const USERS: [&str; 6] = ["anon", "u", "admI", "admX", "admA", "root"];

fn who(site: &Site, feature: &str, kind: &str, object: &str) -> String {
    let query = format!("type={kind}&uuid={object}&feature={feature}");
    let has = |user: &&str| !site.worker.authorizations(user, &query).is_empty();
    USERS.into_iter().filter(has).collect::<Vec<_>>().join(" ")
}

fn with_groups(settings: &[(&str, &str)]) -> Site {
    let mut site = Site::new(settings);
    let groups = [
        ("COMMUNITY_A_ADMIN", "A", "administrators"),
        ("COLLECTION_X_ADMIN", "X", "administrators"),
        ("COLLECTION_X_SUBMIT", "X", "submitters"),
        ("COLLECTION_X_WORKFLOW", "X", "reviewers"),
        ("COLLECTION_X_READ", "X", "default-readers"),
        ("COLLECTION_X_FORMER_READ", "X", "default-readers"),
        ("Renamed", "X", "submitters"),
    ];
    site.apply(&groups.map(|(name, parent, role)| {
        let data = json!({ "id": id(name), "version": 1, "name": name, "parent": id(parent), "role": role });
        event("group.changed", data)
    }));
    site.change(&[(
        "X",
        json!({}),
        vec![collective("DEFAULT_ITEM_READ", "COLLECTION_X_READ")],
    )]);
    site
}

#[test]
fn a_group_is_managed_from_where_it_has_its_role() {
    let site = with_groups(&[]);
    for (group, managers, deleters) in [
        ("COMMUNITY_A_ADMIN", "admA root", "admA root"),
        ("COLLECTION_X_ADMIN", "admX admA root", "admX admA root"),
        ("COLLECTION_X_WORKFLOW", "admX admA root", "admX admA root"),
        ("COLLECTION_X_READ", "admX admA root", "admX admA root"),
        ("COLLECTION_X_FORMER_READ", "root", "root"),
        ("Renamed", "root", "admX admA root"),
        ("X admins", "root", "root"),
        ("unknown", "", ""),
    ] {
        let answers = ["canManageGroup", "canDelete"]
            .map(|feature| who(&site, feature, "eperson.groups", &id(group)));
        assert_eq!(answers, [managers, deleters], "{group}");
    }

    let refused = json!({ "id": id("COLLECTION_X_SUBMIT"), "version": 2, "role": "submitters" });
    site.world.apply(&[event("group.changed", refused)]);
    assert_eq!(
        who(
            &site,
            "canManageGroup",
            "eperson.group",
            &id("COLLECTION_X_SUBMIT")
        ),
        "root"
    );
}

#[test]
fn the_switches_move_a_group_up_or_leave_it_to_the_site() {
    let off = "collection-admin.submitters,collection-admin.admin-group,community-admin.collection.admin-group,\
               community-admin.admin-group,community-admin.collection.policies,community-admin.collection.workflows";
    let site = with_groups(&[("authz.disabled_delegations", off)]);
    for (group, managers) in [
        ("COLLECTION_X_SUBMIT", "admA root"),
        ("COLLECTION_X_ADMIN", "root"),
        ("COMMUNITY_A_ADMIN", "root"),
    ] {
        assert_eq!(
            who(&site, "canManageGroup", "eperson.group", &id(group)),
            managers,
            "{group}"
        );
    }
}

#[test]
fn a_collections_administrator_manages_no_groups_by_a_communitys_switch() {
    let off = ["policies", "submitters", "workflows", "admin-group"]
        .map(|name| format!("community-admin.collection.{name}"));
    let site = Site::new(&[("authz.disabled_delegations", &off.join(","))]);
    assert_eq!(
        who(&site, "canManageGroups", "core.site", &id("site")),
        "admA root"
    );
}

#[test]
fn a_version_goes_by_its_item_and_an_eperson_by_the_sites_administrators() {
    let mut site = Site::new(&[
        ("authz.assume_login", "true"),
        ("authz.registration", "false"),
    ]);
    site.change(&[("i1", json!({ "versionId": 7 }), vec![])]);
    for (feature, kind, object, users) in [
        (
            "canEditVersion",
            "versioning.version",
            "7",
            "admI admX admA root",
        ),
        (
            "canDeleteVersion",
            "versioning.versions",
            "7",
            "admX admA root",
        ),
        ("canEditVersion", "versioning.version", "8", ""),
        ("loginOnBehalfOf", "eperson.eperson", &id("u"), "root"),
        ("loginOnBehalfOf", "eperson.eperson", &id("root"), ""),
        ("canDelete", "eperson.epersons", &id("u"), "root"),
        (
            "epersonForgotPassword",
            "core.site",
            &id("site"),
            &USERS.join(" "),
        ),
        ("epersonRegistration", "core.site", &id("site"), ""),
    ] {
        assert_eq!(
            who(&site, feature, kind, object),
            users,
            "{feature} on {object}"
        );
    }
    let path = format!(
        "/api/authz/authorizations/{}_canEditVersion_versioning.version_7/object",
        id("admI")
    );
    let version = site
        .worker
        .get(&path, Some(&crate::support::World::token(&id("admI"))))
        .ok();
    assert_eq!(
        version["_links"]["self"]["href"],
        format!("{}/api/versioning/versions/7", site.worker.api)
    );
}
