//! What the audit calls public is downloaded from DSpace without logging in.

use std::collections::BTreeMap;

use serde_json::json;

use super::site::{Builder, made};
use crate::audit::summary;
use crate::support::World;
use crate::support::http::request;
use crate::support::real_dspace::ELSEWHERE;

/// Adds the leaks that random changes seldom make, in the ways in which they come about.
fn add_leaks(builder: &mut Builder<'_>) -> [(&'static str, String); 3] {
    let collection = builder.pick("SELECT uuid FROM collection");
    let file = made(builder.add_item(&collection));
    let item = builder.pick(&format!("SELECT item_id FROM item2bundle JOIN bundle2bitstream USING (bundle_id) WHERE bitstream_id = '{file}'"));
    let anonymous = builder.pick("SELECT uuid FROM epersongroup WHERE name = 'Anonymous'");
    let dspace = builder.dspace;
    let add = |bundle: &str, name: &str, starts: &[Option<&str>]| {
        let known = format!(
            "SELECT bundle_id FROM item2bundle JOIN metadatavalue ON dspace_object_id = bundle_id WHERE item_id = '{item}' AND text_value = '{bundle}'"
        );
        let make = || {
            made(builder.post(
                &format!("/core/items/{item}/bundles"),
                json!({ "name": bundle }),
            ))
        };
        let bundle = dspace.database.sql(&known).pop().unwrap_or_else(make);
        let file = made(builder.upload(&format!("/core/bundles/{bundle}/bitstreams")));
        made(builder.patch(
            &format!("/core/bitstreams/{file}"),
            "replace",
            "/metadata/dc.title/0/value",
            json!(name),
        ));
        for policy in dspace.database.sql(&format!(
            "SELECT policy_id FROM resourcepolicy WHERE dspace_object = '{file}'"
        )) {
            made(builder.delete(&format!("/authz/resourcepolicies/{policy}")));
        }
        for start in starts {
            let policy = json!({ "type": "resourcepolicy", "action": "READ", "startDate": start });
            made(builder.post(
                &format!("/authz/resourcepolicies?resource={file}&group={anonymous}"),
                policy,
            ));
        }
        file
    };
    add("ORIGINAL", "thesis.pdf", &[Some("2999-01-01")]);
    [
        (
            "defeated-embargo",
            add("ORIGINAL", "annex.pdf", &[Some("2999-01-01"), None]),
        ),
        ("open-derivative", add("TEXT", "thesis.pdf.txt", &[None])),
        (
            "open-upload-in-licence-bundle",
            add("LICENSE", "signed.pdf", &[None]),
        ),
    ]
}

pub fn assert_findings_are_true(builder: &mut Builder<'_>, world: &World) {
    let leaks = add_leaks(builder);
    let findings = world.json("dspace audit");
    let found = summary(&findings, &["rule", "object"]);
    for (rule, file) in leaks {
        assert!(found.contains(&format!("{rule} {file}")), "{rule}");
    }
    let mut tally = BTreeMap::<_, u32>::new();
    for finding in findings
        .as_array()
        .unwrap()
        .iter()
        .filter(|finding| finding["bundle"].is_string())
    {
        let url = format!(
            "{}/api/core/bitstreams/{}/content",
            builder.dspace.url,
            finding["object"].as_str().unwrap()
        );
        let status = request("GET", &url, &[("x-forwarded-for", ELSEWHERE)], "").status;
        assert_eq!(
            status,
            if finding["public"] == true { 200 } else { 401 },
            "{finding}"
        );
        *tally
            .entry((finding["rule"].to_string(), status))
            .or_default() += 1;
    }
    println!("Downloads of the audit's findings: {tally:?}");

    let _worker = world.worker_for("authz,dspace");
    world.sync();
    world.cli("audit run").succeeds();
    assert_eq!(
        summary(&world.json("audit list --state open"), &["rule", "object"]),
        found
    );
}
