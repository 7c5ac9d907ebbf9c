//! A real DSpace as the judge. `scripts/conformance` starts it, and runs this.

mod audit;
mod judge;
mod receipts;
mod site;
mod solr;

use parking_lot::Mutex;
use serde_json::json;

use self::judge::Tally;
use self::site::Builder;
use self::solr::CONTRADICTION;
use crate::authz::author::delegations;
use crate::support::events::{changed, ingested};
use crate::support::http::request;
use crate::support::real_dspace::{CAMPUS, ELSEWHERE, RealDspace, variable};
use crate::support::{World, assert_has, setting, wait_until};

/// The tests change one DSpace, so they take turns.
static TURN: Mutex<()> = Mutex::new(());

/// DSpace's switches, other than the delegations, that bear on the answers.
const SWITCHES: [&str; 8] = [
    "usage-statistics.authorization.admin.usage",
    "usage-statistics.authorization.admin.search",
    "usage-statistics.authorization.admin.workflow",
    "versioning.item.history.view.admin",
    "versioning.submitterCanCreateNewVersion",
    "identifiers.item-status.register-doi",
    "user.registration",
    "user.forgot-password",
];

/// Replaces the end of `local.cfg`. DSpace reads that again by itself, and rightsd at its start.
fn configure(dspace: &RealDspace, lines: &str) {
    let (mark, path) = (
        fastrand::u32(..),
        format!("{}/config/local.cfg", variable("DSPACE_HOME")),
    );
    let fixed = std::fs::read_to_string(&path).unwrap();
    let fixed = fixed.split("\nconformance.round").next().unwrap();
    std::fs::write(
        format!("{path}.new"),
        format!("{fixed}\nconformance.round = {mark}\n{lines}"),
    )
    .unwrap();
    std::fs::rename(format!("{path}.new"), path).unwrap();
    wait_until("DSpace to read its settings", || {
        let reply = dspace.send(
            "GET",
            "/config/properties/conformance.round",
            "text/plain",
            "",
        );
        reply.text().contains(&mark.to_string())
    });
}

fn random_settings(rng: &mut fastrand::Rng, percent_off: u8) -> String {
    let mut lines = String::new();
    for switch in delegations() {
        lines += &format!(
            "core.authorization.{switch} = {}\n",
            rng.u8(..100) >= percent_off
        );
    }
    for switch in SWITCHES {
        lines += &format!("{switch} = {}\n", rng.bool());
    }
    lines
        + &format!(
            "request.item.type = {}\n",
            ["all", "logged", ""][rng.usize(..3)]
        )
}

/// With a dataset from events and a hold, every question takes the long form of the query.
fn add_a_dataset_and_a_hold(world: &World) {
    let _worker = world.worker_for("record,render,dead-letters");
    let refused = changed("d", 2, json!({ "access": { "category": "unheard of" } }));
    world.apply(&[ingested("d", 1, json!({ "agreement": false }))]);
    world.publish([&refused]);
    wait_until("the hold", || {
        world.sql("SELECT count(*) FROM authz_hold") == ["1"]
    });
}

/// Random changes may have removed the last of a kind, so they go on until each kind is there.
fn change_until_every_kind_is_there(builder: &mut Builder<'_>) {
    let kinds = [
        "item WHERE withdrawn",
        "workspaceitem",
        "cwf_workflowitem",
        "collection WHERE template_item_id IS NOT NULL",
        "item JOIN versionitem ON uuid = versionitem.item_id WHERE NOT in_archive AND owning_collection IS NOT NULL",
        "item JOIN collection2item ON uuid = collection2item.item_id WHERE collection_id <> owning_collection",
        "resourcepolicy WHERE start_date > now()",
        "resourcepolicy WHERE end_date < now()",
    ];
    for tries in 0.. {
        let lacks = |kind: &&str| {
            builder
                .dspace
                .database
                .sql(&format!("SELECT count(*) FROM {kind}"))
                == ["0"]
        };
        let Some(missing) = kinds.into_iter().find(lacks) else {
            break;
        };
        assert!(tries < 20, "{missing}");
        builder.change(40);
    }
}

/// What is passed on is DSpace's own answer, and goes by the client's address.
fn assert_gateway_works(dspace: &RealDspace, world: &mut World, tally: &Tally) {
    world.set("dspace.url", &dspace.url);
    let worker = world.worker_for("authz,dspace");
    world.cli("dspace sync --once").succeeds();
    assert_has(
        &world.cli("dspace check").succeeds(),
        &["DSpace 9", "answers at dspace.url"],
    );
    let own = &dspace
        .database
        .sql("SELECT uuid FROM eperson WHERE email LIKE 'administrator@%'")[0];
    let uri = format!("{}/api/eperson/epersons/{own}", dspace.url);
    for (query, address) in [
        ("&feature=canChangePassword&embed=feature", CAMPUS),
        ("", ELSEWHERE),
    ] {
        let [ours, theirs] = [&worker.api, &dspace.url].map(|base| {
            let url = format!("{base}/api/authz/authorizations/search/object?uri={uri}{query}");
            let page = request(
                "GET",
                &url,
                &[
                    ("authorization", &dspace.token),
                    ("x-forwarded-for", address),
                ],
                "",
            )
            .ok();
            let entries = page["_embedded"]["authorizations"]
                .as_array()
                .unwrap()
                .iter();
            entries
                .map(|entry| entry["_links"]["self"].to_string())
                .collect::<std::collections::BTreeSet<_>>()
        });
        assert_eq!(ours, theirs);
    }
    world.write("token", &dspace.token);
    let compared = world.cli("dspace compare --sample 100 --token-file token --json");
    let compared: serde_json::Value = serde_json::from_slice(&compared.stdout).unwrap();
    println!("{compared:#}");
    let mut differences = compared["differences"].as_array().unwrap().iter();
    assert!(compared["same"].as_u64() > Some(100));
    // The judge has already shown which kinds of difference come from Solr's index on this site.
    let comes_from_solr = |one: &serde_json::Value| {
        let [feature, kind, outcome] =
            ["feature", "type", "outcome"].map(|key| one[key].as_str().unwrap());
        let outcome = outcome.replace('_', " ");
        tally
            .differences
            .contains_key(&format!("{feature} on {kind} {CONTRADICTION}, {outcome}"))
    };
    assert!(differences.all(|one| one["outcome"] == "unknown" || comes_from_solr(one)));

    configure(dspace, "core.authorization.item-admin.policies = false");
    world
        .set("authz.assume_login", false)
        .set("authz.disabled_delegations", "collection-admin.policies");
    let said = world
        .cli("dspace compare --sample 100 --token-file token")
        .fails(1);
    assert_has(&said, &["loginOnBehalfOf", "canManagePolicies"]);
}

#[test]
#[ignore = "scripts/conformance runs it"]
fn every_answer_is_dspaces() {
    let (_turn, dspace) = (TURN.lock(), RealDspace::log_in());
    let mut builder = Builder {
        dspace: &dspace,
        rng: fastrand::Rng::with_seed(setting("DSPACE_SEED", 1)),
    };
    let (mut world, mut tally) = (dspace.follower(), Tally::default());
    if dspace
        .database
        .sql("SELECT count(*) FROM item WHERE withdrawn")
        == ["0"]
    {
        builder.seed();
    }
    change_until_every_kind_is_there(&mut builder);
    for (round, percent_off) in [0, 35, 0, 70, 20, 50].into_iter().enumerate() {
        configure(&dspace, &random_settings(&mut builder.rng, percent_off));
        if round == 2 {
            add_a_dataset_and_a_hold(&world);
        }
        let worker = world.worker_for("authz,dspace");
        builder.change(40);
        world.sync();
        tally.compare(&dspace, &worker);
        println!(
            "{} granted and {} denied so far",
            tally.granted, tally.denied
        );
        for (question, cases) in &tally.differences {
            println!(
                "{:5} × {question}, as {}",
                cases.len(),
                cases[cases.len() - 1]
            );
        }
    }
    println!(
        "DSpace fails on {:#?}\nOnly DSpace has {:#?}",
        tally.failures, tally.unjudged
    );
    assert!(
        tally
            .differences
            .keys()
            .all(|question| question.contains(CONTRADICTION))
    );
    audit::assert_findings_are_true(&mut builder, &world);
    assert_gateway_works(&dspace, &mut world, &tally);
    let all = tally.granted + tally.denied;
    assert!(all >= 100_000 && tally.granted.min(tally.denied) * 5 >= all);
}
