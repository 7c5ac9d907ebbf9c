//! DSpace's less obvious answers, which `scripts/conformance` confirms.

use serde_json::json;

use super::{Site, personal};

#[test]
fn the_anonymous_user_inherits_no_administration() {
    let mut site = Site::new(&[]);
    site.change(&[(
        "Y",
        json!({}),
        vec![json!({ "action": "ADMIN", "group": "Anonymous" })],
    )]);
    site.check("canManagePolicies", "anon", "Y", "i2 b2 f2");
    site.check("canManagePolicies", "u", "Y i2 b2 f2", "BB");
    for (feature, object) in [
        ("cclicense", "i2"),
        ("isCollectionAdmin", "site"),
        ("isComColAdmin", "site"),
        ("canManageGroups", "site"),
    ] {
        site.check(feature, "anon", "", object);
        site.check(feature, "u", object, "");
    }
}

#[test]
fn an_unfinished_item_is_not_one_to_edit_on_the_site() {
    let mut site = Site::new(&[]);
    for (state, yes, no) in [("workflow", "i2", "site"), ("archived", "i2 site", "")] {
        site.change(&[(
            "i2",
            json!({ "state": state }),
            vec![personal("WRITE", "u")],
        )]);
        site.check("canEditItem", "u", yes, no);
    }
}

#[test]
fn a_right_that_has_not_begun_gives_no_item_to_edit_although_solr_says_so() {
    let mut site = Site::new(&[]);
    let mut later = personal("ADMIN", "u");
    later["start"] = "9000-01-01".into();
    site.change(&[("i2", json!({}), vec![later])]);
    site.check("canEditItem", "u", "", "i2 site");
}

#[test]
fn an_unfinished_item_has_no_collection_to_manage_its_policies() {
    let mut site = Site::new(&[("authz.disabled_delegations", "item-admin.policies")]);
    site.check("canManagePolicies", "admX root", "i1 b1 f1", "");
    site.change(&[("i1", json!({ "state": "workspace" }), vec![])]);
    site.check("canManagePolicies", "admX root", "X", "i1 b1 f1");
}

#[test]
fn an_unfinished_items_bundle_has_no_collection_to_add_its_files() {
    let mut site = Site::new(&[("authz.disabled_delegations", "item-admin.create-bitstream")]);
    site.check("canCreateBitstream", "admX admA root", "b1", "");
    for state in ["workspace", "workflow", "template"] {
        site.change(&[("i1", json!({ "state": state }), vec![])]);
        site.check("canCreateBitstream", "admX admA", "", "b1");
        site.check("canCreateBitstream", "root", "b1", "");
        site.check("canManageBitstreamBundles", "admX admA", "i1", "");
    }
}

#[test]
fn a_personal_right_on_a_collection_gives_an_item_to_edit_although_solr_misses_it() {
    let mut site = Site::new(&[]);
    site.check("canEditItem", "u", "", "i2 site");
    site.change(&[("Y", json!({}), vec![personal("ADMIN", "u")])]);
    site.check("canEditItem", "u", "i2 site", "");
}
