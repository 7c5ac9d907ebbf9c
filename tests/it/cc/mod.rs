//! The Creative Commons chooser.

mod refresh;

use axum::response::IntoResponse;
use serde_json::json;

use crate::support::events::id;
use crate::support::http::Reply;
use crate::support::stand_in::StandIn;
use crate::support::{Worker, World, assert_has, column, samples};

const LIST: &str = "/api/config/submissioncclicenses";

fn choose(worker: &Worker, query: &str) -> Reply {
    worker.get(
        &format!("{LIST}/search/rightsByQuestions?{query}"),
        Some(&World::token(&id("u"))),
    )
}

#[track_caller]
fn standard(worker: &Worker, commercial: &str, derivatives: &str, port: &str) -> String {
    let query = format!(
        "license=standard&answer_commercial={commercial}&answer_derivatives={derivatives}&\
         answer_jurisdiction={port}"
    );
    choose(worker, &query).ok()["url"].as_str().unwrap().into()
}

/// A made-up list in the columns of Creative Commons' own, in which Attribution has a version 5.0.
fn list_with_version_5() -> String {
    let suite = ["by", "by-sa", "by-nd", "by-nc", "by-nc-sa", "by-nc-nd"]
        .map(|unit| format!("licenses/{unit}/4.0"));
    let paths = suite.iter().map(String::as_str).chain([
        "licenses/by/5.0",
        "publicdomain/mark/1.0",
        "publicdomain/zero/1.0",
    ]);
    paths.fold(
        "\"CANONICAL_URL\",\"SPDX_IDENTIFIER\",\"TITLE\"\r\n".into(),
        |list, path| {
            list + &format!("\"https://creativecommons.org/{path}/\",\"\",\"A title\"\r\n")
        },
    )
}

#[test]
fn the_chooser_works_from_the_first_start_in_both_dialects() {
    let mut world = World::new();
    let worker = world.worker_for("api");
    let classes = worker.get(LIST, None).ok()["_embedded"]["submissioncclicenses"].take();
    assert_eq!(
        (column(&classes, "id"), &classes[0]["type"]),
        (
            json!(["standard", "zero", "mark"]),
            &json!("submissioncclicenses")
        )
    );
    let fields = worker.get(&format!("{LIST}/standard"), None).ok()["fields"].take();
    assert_eq!(
        column(&fields, "id"),
        json!(["commercial", "derivatives", "jurisdiction"])
    );
    assert_eq!(
        (
            column(&fields[1]["values"], "id"),
            fields[2]["values"].as_array().unwrap().len()
        ),
        (json!(["y", "sa", "n"]), 64)
    );

    let token = World::token(&id("u"));
    for path in [
        "submissioncclicenses",
        "submissioncclicenseurls",
        "submissioncclicenseUrls",
    ] {
        let path = format!(
            "/api/config/{path}/search/rightsByQuestions?license=standard&answer_commercial=n&\
             answer_derivatives=n&answer_commercial=y"
        );
        let links = json!({ "self": { "href": format!("{}{path}", worker.api) } });
        let url = "https://creativecommons.org/licenses/by-nc-nd/4.0/";
        assert_eq!(
            worker.get(&path, Some(&token)).ok(),
            json!({ "url": url, "type": "submissioncclicenseUrl", "_links": links })
        );
        assert_eq!(worker.get(&path, None).status, 401);
    }
    for (query, status) in [
        ("license=publicdomain", 200),
        ("license=", 400),
        ("license=standard&answer_commercial=y", 400),
        (
            "license=standard&answer_commercial=y&answer_derivatives=maybe",
            400,
        ),
        (
            "license=standard&answer_commercial=y&answer_derivatives=y&answer_jurisdiction=xx",
            400,
        ),
        ("license=zero&answer_commercial=y", 400),
        ("license=unknown", 404),
        ("license=recombo&answer_sampling=sampling", 404),
    ] {
        assert_eq!(choose(&worker, query).status, status, "{query}");
    }

    world
        .set("api.dialect", "dspace")
        .set("cc.jurisdiction", "us")
        .set("cc.classes", "standard,publicdomain,zero");
    let worker = world.worker_for("api");
    assert_eq!(
        [
            worker.get(LIST, None).status,
            worker.get(&format!("{LIST}/mark"), Some(&token)).status
        ],
        [401, 404]
    );
    let classes = worker.get(LIST, Some(&token)).ok()["_embedded"]["submissioncclicenses"].take();
    assert_eq!(
        (column(&classes, "id"), &classes[0]["type"]),
        (
            json!(["standard", "publicdomain"]),
            &json!("submissioncclicense")
        )
    );
    assert_eq!(
        column(&classes[0]["fields"][0]["enums"], "id"),
        json!(["y", "n"])
    );
    assert_eq!(
        standard(&worker, "y", "y", "de"),
        "https://creativecommons.org/licenses/by/3.0/us/"
    );
}

#[test]
#[ignore = "reads real files from the folder SAMPLES"]
fn all_384_answers_are_right_when_built_in_and_when_refreshed_from_the_real_list() {
    let folder = samples("cc");
    let list = std::fs::read_to_string(folder.join("cc-legal-tools.csv")).unwrap();
    let served = list.clone();
    let source = StandIn::new(move |_| served.clone().into_response());
    let mut world = World::new();
    let worker = world.worker_for("api");
    let mapping = std::fs::read_to_string(folder.join("derived-standard-mapping.csv")).unwrap();
    let check_mapping = || {
        let rows: Vec<Vec<_>> = mapping
            .lines()
            .skip(1)
            .map(|line| line.split(',').collect())
            .collect();
        assert_eq!(rows.len(), 384);
        rows.iter()
            .for_each(|row| assert_eq!(standard(&worker, row[0], row[1], row[2]), row[3]));
    };
    check_mapping();
    assert_eq!(world.json("cc status")["licenses"], 639);
    world
        .set("cc.source", &source.url)
        .cli("cc refresh")
        .succeeds();
    assert_eq!(world.json("cc status")["licenses"], 639);
    check_mapping();

    let cut = list[..list[..list.len() * 9 / 10].rfind('\n').unwrap() + 1].to_owned();
    source.answer(move |_| cut.clone().into_response());
    assert_has(&world.cli("cc refresh").fails(1), &["cut off"]);
}
