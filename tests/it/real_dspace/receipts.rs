//! Deposits in each of DSpace's own ways, and holds the receipts against what its API says.

use std::collections::BTreeMap;
use std::process::Command;

use serde_json::{Value, json};

use super::site::{Builder, made, titled};
use super::{TURN, configure};
use crate::support::http::request;
use crate::support::real_dspace::{ELSEWHERE, RealDspace, variable};
use crate::support::{World, assert_has, pdf, project_file, run};

fn dspace_command(line: &str) {
    let options = format!("@{}/java-options", variable("DSPACE_HOME"));
    run(Command::new("java")
        .args([&options, "org.dspace.app.launcher.ScriptLauncher"])
        .args(line.split(' ')))
    .succeeds();
}

/// Checks the description, the files and the licence's words. Gives the receipt's data.
fn receipt(world: &World, dspace: &RealDspace, item: &str) -> Value {
    world.agreement_text(item);
    let printed = pdf::attachment(&world.path("newest.pdf"));
    let item = dspace.get(&format!("/core/items/{item}?embed=bundles/bitstreams"));
    let rows = printed["metadata"].as_array().unwrap().iter();
    let ours =
        BTreeMap::from_iter(rows.map(|row| (row["name"].as_str().unwrap(), row["values"].clone())));
    for (term, values) in item["metadata"].as_object().unwrap() {
        let is_hidden = term == "dc.description.provenance" || term.starts_with("relation.");
        let theirs = crate::support::column(values, "value");
        assert!(
            is_hidden || ours.values().any(|values| *values == theirs),
            "{term} {theirs} in {ours:?}"
        );
    }
    let files = |name: &str| {
        let mut bundles = item["_embedded"]["bundles"]["_embedded"]["bundles"]
            .as_array()
            .unwrap()
            .iter();
        bundles.find(|bundle| bundle["name"] == name).unwrap()["_embedded"]["bitstreams"]["_embedded"]["bitstreams"][0].clone()
    };
    let (file, licence) = (files("ORIGINAL"), files("LICENSE"));
    assert_eq!(
        (&printed["file_count"], &printed["files"][0]["path"]),
        (&json!(1), &file["name"])
    );
    assert_has(
        printed["files"][0]["checksum"].as_str().unwrap(),
        &[file["checkSum"]["value"].as_str().unwrap()],
    );
    if !printed["accepted"].is_null() {
        let path = format!(
            "/core/bitstreams/{}/content",
            licence["uuid"].as_str().unwrap()
        );
        assert_eq!(
            printed["accepted_text"],
            dspace
                .send("GET", &path, "text/plain", "")
                .text()
                .trim_end()
        );
        let time = licence["metadata"]["dcterms.accessRights"][0]["value"]
            .as_str()
            .unwrap();
        assert_eq!(printed["accepted"]["day"], time[..10]);
    }
    printed
}

#[test]
#[ignore = "scripts/conformance runs it"]
fn every_receipt_says_what_happened_in_dspace() {
    let (_turn, dspace) = (TURN.lock(), RealDspace::log_in());
    let (mut world, rng) = (dspace.follower(), fastrand::Rng::new);
    let (site, tag) = (
        Builder {
            dspace: &dspace,
            rng: rng(),
        },
        fastrand::u32(..),
    );
    let today = jiff::tz::Offset::UTC
        .to_datetime(jiff::Timestamp::now())
        .date();
    world.set("dspace.agreements_from", today);
    let worker = world.worker();
    configure(
        &dspace,
        &format!(
            "cc.api.rooturl = {}/api/cc\nauthentication-password.login.specialgroup = Passwords {tag}",
            worker.api
        ),
    );
    dspace_command(&format!(
        "initialize-entities -f {}/config/entities/relationship-types.xml",
        variable("DSPACE_HOME")
    ));

    let email = format!("{tag}@example.org");
    let names = json!({ "eperson.firstname": [{ "value": "Zoë" }], "eperson.lastname": [{ "value": "Dam" }] });
    let person = made(site.post(
        "/eperson/epersons",
        json!({ "email": email, "canLogIn": true, "metadata": names }),
    ));
    let mut as_person = RealDspace::log_in();
    as_person.acts_for = Some(person.clone());
    let researcher = Builder {
        dspace: &as_person,
        rng: rng(),
    };
    let community = made(site.post("/core/communities", titled("For receipts")));
    let [usual, own] = [None, Some("I, %1$s %2$s (%3$s), agree 100%%.\r\n")].map(|licence| {
        let mut collection = titled("For receipts");
        collection["metadata"]["dc.rights.license"] =
            json!(Vec::from_iter(licence.map(|text| json!({ "value": text }))));
        let collection =
            made(site.post(&format!("/core/collections?parent={community}"), collection));
        made(site.post(
            &format!("/authz/resourcepolicies?resource={collection}&eperson={person}"),
            json!({ "type": "resourcepolicy", "action": "ADD" }),
        ));
        collection
    });
    let newest = |collection: &str| {
        let query = format!(
            "SELECT uuid FROM item WHERE owning_collection = '{collection}' AND in_archive ORDER BY last_modified DESC"
        );
        dspace.database.sql(&query).remove(0)
    };
    let [first, second] = [&usual, &own].map(|collection| {
        let submission = researcher.draft(collection);
        let licence = json!("http://creativecommons.org/licenses/by-sa/4.0/");
        made(researcher.patch(
            &format!("/submission/workspaceitems/{submission}"),
            "add",
            "/sections/cclicense/uri",
            licence,
        ));
        made(researcher.deposit(&submission));
        newest(collection)
    });

    // The second deposit gets an author that is an entity.
    let entity = |kind: &str| json!([{ "value": kind }]);
    let metadata = json!({ "dspace.entity.type": entity("Person"), "person.familyName": entity("Vos"), "person.givenName": entity("Bea") });
    let author = json!({ "inArchive": true, "discoverable": true, "withdrawn": false, "metadata": metadata });
    let author = made(site.post(&format!("/core/items?owningCollection={own}"), author));
    made(site.patch(
        &format!("/core/items/{second}"),
        "add",
        "/metadata/dspace.entity.type",
        entity("Publication"),
    ));
    let kind = dspace
        .database
        .sql("SELECT min(id) FROM relationship_type WHERE leftward_type = 'isAuthorOfPublication'")
        .remove(0);
    let ends = [&second, &author]
        .map(|item| format!("{}/api/core/items/{item}", dspace.url))
        .join("\n");
    made(dspace.send(
        "POST",
        &format!("/core/relationships?relationshipType={kind}"),
        "text/uri-list",
        &ends,
    ));

    let package = world.path("package.zip");
    run(Command::new("jar")
        .arg("-cMf")
        .arg(&package)
        .args(["mets.xml", "pom.xml"])
        .current_dir(project_file("tests/dspace")))
    .succeeds();
    let handle = dspace.get(&format!("/core/collections/{usual}"))["handle"].take();
    let options = format!(
        "-e administrator@example.org -p {} -o validate=false",
        handle.as_str().unwrap()
    );
    dspace_command(&format!(
        "packager -s -u -t METS {options} {}",
        package.display()
    ));
    let imported = newest(&usual);

    world.sync();
    for item in [&first, &second] {
        let printed = receipt(&world, &dspace, item);
        let submitter = dspace.get(&format!("/core/items/{item}/submitter"));
        assert_eq!(
            (&printed["depositor"]["email"], &printed["license"]["spdx"]),
            (&submitter["email"], &json!("CC-BY-SA-4.0"))
        );
        assert!(printed["accepted_text"].is_string());
    }
    let printed = receipt(&world, &dspace, &imported);
    assert_eq!(
        (&printed["acceptance_unknown"], &printed["submitted"]),
        (&json!(true), &json!(today))
    );
    assert_eq!(world.agreements(&author), json!([]));
    assert_impersonation_has_dspaces_groups(&site, &world, &worker.api, (&person, &first), tag);

    made(site.link(
        "POST",
        "/versioning/versions",
        &format!("/core/items/{first}"),
    ));
    let draft = dspace
        .database
        .sql("SELECT max(workspace_item_id) FROM workspaceitem")
        .remove(0);
    made(site.link(
        "POST",
        "/workflow/workflowitems",
        &format!("/submission/workspaceitems/{draft}"),
    ));
    let query = "SELECT item_id FROM versionitem ORDER BY versionitem_id DESC";
    let version = dspace.database.sql(query).remove(0);
    assert_eq!(
        dspace.get(&format!("/core/items/{version}/submitter"))["email"],
        "administrator@example.org"
    );
    world.sync();
    let printed = receipt(&world, &dspace, &version);
    assert_eq!(
        (&printed["depositor"]["email"], &printed["accepted_earlier"]),
        (&json!(email), &json!(true))
    );
    assert_eq!(
        printed["predecessor"],
        dspace.get(&format!("/core/items/{first}"))["handle"]
    );

    made(site.delete(&format!("/eperson/epersons/{person}")));
    made(site.patch(
        &format!("/core/items/{second}"),
        "add",
        "/metadata/dc.subject",
        entity("Peat"),
    ));
    world.sync();
    for item in [&second, &version] {
        assert_eq!(
            receipt(&world, &dspace, item)["depositor"]["name"],
            "Zoë Dam"
        );
    }
    configure(&dspace, "");
}

/// DSpace gives a group to whoever has a password, also when an administrator acts for them.
fn assert_impersonation_has_dspaces_groups(
    site: &Builder<'_>,
    world: &World,
    api: &str,
    (person, item): (&str, &str),
    tag: u32,
) {
    let group = made(site.post(
        "/eperson/groups",
        json!({ "name": format!("Passwords {tag}") }),
    ));
    let policy = json!({ "type": "resourcepolicy", "action": "WRITE" });
    made(site.post(
        &format!("/authz/resourcepolicies?resource={item}&group={group}"),
        policy,
    ));
    made(site.patch(
        &format!("/eperson/epersons/{person}"),
        "add",
        "/password",
        json!({ "new_password": "a long local password" }),
    ));
    world.sync();
    let headers = [
        ("authorization", &*site.dspace.token),
        ("x-on-behalf-of", person),
        ("x-forwarded-for", ELSEWHERE),
    ];
    let query = format!(
        "feature=canEditMetadata&uri={}/api/core/items/{item}",
        site.dspace.url
    );
    let granted = [api, &site.dspace.url].map(|base| {
        request(
            "GET",
            &format!("{base}/api/authz/authorizations/search/object?{query}"),
            &headers,
            "",
        )
        .ok()["page"]["totalElements"]
            .take()
    });
    assert_eq!(granted, [1, 1]);
}
