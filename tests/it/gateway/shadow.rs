use axum::http::StatusCode;
use serde_json::json;

use super::{Front, count, dspace, file, question};
use crate::support::events::id;
use crate::support::{assert_has, assert_lacks, column, wait_until};

fn compared(front: &Front, feature: &str, outcome: &str) -> f64 {
    let labels = format!("feature=\"{feature}\",outcome=\"{outcome}\"");
    front
        .worker
        .metric(&format!("rightsd_dspace_comparisons_total{{{labels}}}"))
}

#[test]
fn shadow_serves_dspace_and_records_what_still_differs_at_a_second_look() {
    let front = Front::new(&[("dspace.mode", "shadow"), ("dspace.second_look", "12s")]);
    front
        .dspace
        .answer(|asked| match asked.path.contains(&id("public")) {
            true => axum::response::IntoResponse::into_response(
                json!({ "page": { "totalElements": 0 } }).to_string(),
            ),
            false => dspace(asked),
        });
    front.world.apply(&[
        file("public", 1, "bundle", Some("Anonymous")),
        file("lagging", 1, "bundle", None),
    ]);
    let token = [("authorization", "Bearer good")];
    let ask = |file, feature| count(front.get(&question(file, feature), &token));
    assert_eq!(
        ["open", "closed", "public", "lagging", "new"].map(|file| ask(file, "canDownload")),
        [1, 1, 0, 1, 1]
    );
    front
        .world
        .publish([&file("lagging", 2, "bundle", Some("Anonymous"))]);
    assert_eq!(ask("open", "canClaimItem"), 1);

    let outcomes = || {
        ["same", "wrongly_granted", "wrongly_denied", "unknown"]
            .map(|outcome| compared(&front, "canDownload", outcome))
    };
    wait_until("the comparisons", || outcomes().iter().sum::<f64>() == 5.0);
    assert_eq!(
        (outcomes(), compared(&front, "canClaimItem", "unknown")),
        ([2.0, 1.0, 1.0, 1.0], 1.0)
    );
    let stored = front.world.json("dspace status")["differences"].take();
    assert_eq!(column(&stored, "eperson"), json!(vec![id("u"); 4]));
    assert_has(
        &front.world.cli("dspace status").succeeds(),
        &[
            &format!("{} is wrongly granted", id("public")),
            "found: READ on",
            "missing: READ on",
        ],
    );
    assert_lacks(
        &front
            .world
            .sql("SELECT d::text FROM dspace_difference d")
            .concat(),
        &["good"],
    );
}

#[test]
fn compare_explains_a_sample_and_fails_for_a_wrong_answer() {
    let front = Front::new(&[]);
    let said = front.world.cli("dspace compare --sample 50").fails(1);
    assert_has(
        &said,
        &[
            &format!(
                "canDownload on core.bitstream {} is wrongly denied",
                id("closed")
            ),
            "not DSpace's",
        ],
    );
    assert_lacks(
        &said,
        &[&format!("canDownload on core.bitstream {}", id("open"))],
    );
    // DSpace fails on some objects, and the others are still compared.
    front
        .dspace
        .answer(|asked| match asked.path.contains(&id("open")) {
            true => axum::response::IntoResponse::into_response(StatusCode::INTERNAL_SERVER_ERROR),
            false => dspace(asked),
        });
    let said = front.world.cli("dspace compare --sample 50").fails(1);
    assert_has(&said, &["DSpace itself failed on", "is wrongly denied"]);
    front.world.write("token", "\u{feff}Bearer bad\r\n");
    assert_has(
        &front
            .world
            .cli("dspace compare --token-file token")
            .fails(1),
        &["log in again"],
    );
}

#[test]
fn a_difference_closes_once_both_answer_alike() {
    let front = Front::new(&[("dspace.mode", "shadow")]);
    let downloads = |list: &str| {
        let all = front.world.json("dspace status")[list].take();
        let about = |one: &&serde_json::Value| {
            one["feature"] == "canDownload" && one["outcome"] != "unknown"
        };
        Vec::from_iter(all.as_array().unwrap().iter().filter(about).cloned())
    };
    front.world.cli("dspace compare --sample 50").fails(1);
    assert_eq!(downloads("differences").len(), 2);
    let opened = ["closed", "campus"].map(|name| file(name, 2, "bundle", Some("Anonymous")));
    front.world.apply(&opened);
    front.get(&question("closed", "canDownload"), &[]);
    wait_until("shadow mode to close one", || {
        downloads("differences").len() == 1
    });
    front.world.cli("dspace compare --sample 1");
    let closed = downloads("closedDifferences");
    assert_eq!((downloads("differences").len(), closed.len()), (0, 2));
    assert!(
        closed
            .iter()
            .all(|one| one["closedAt"].as_str() > one["firstSeenAt"].as_str())
    );
}
