//! Datasets from EASY: through the worker, the command and the library.

mod exports;
pub mod stand_ins;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

use axum::http::StatusCode;
use axum::response::IntoResponse;
use rightsd::{Creator, Dataset, Depositor, Emd, ErrorKind, File, Format};
use serde_json::json;

use self::stand_ins::{connect, emd, fedora};
use crate::support::events::{
    by_reference, changed, event, fetch, file_of, ingested, item_of, record, titled,
};
use crate::support::{
    Sandbox, Service, Worker, World, assert_has, assert_lacks, block_on, column, pdf, wait_until,
};

#[test]
fn a_fetched_dataset_gets_its_agreement_and_its_permissions() {
    let mut world = World::new();
    let (server, _ldap) = connect(&mut world);
    let worker = world.worker();
    world.apply(&[fetch("easy-dataset:3", 1)]);
    world.apply(&[fetch("easy-dataset:0", 1), fetch("easy-dataset:3", 1)]);
    assert_has(
        &world.agreement_text("easy-dataset:3"),
        &[
            "Name A. van Voorbeeld Organisation Ynstitút Address Voorbeeldstraat 1 Second floor \
             Postal code 1234 AB City Leeuwarden Country Netherlands Telephone not recorded \
             E-mail anna@example.org",
            "Audience Discipline 2, easy-discipline:404, Discipline 1",
            &format!(
                "files/0000.txt {} Known files/0001.txt ------------- not-calculated \
                 ------------- Known files/0002.txt ---",
                "0".repeat(40)
            ),
        ],
    );
    assert_has(
        &world.agreement_text("easy-dataset:0"),
        &["No uploaded files"],
    );
    assert_eq!(
        ["easy-dataset:3", "easy-dataset:0"].map(|dataset| worker.grants(
            "anon",
            "canSeeVersions",
            "item",
            &item_of(dataset)
        )),
        [true, false]
    );

    let asked = server.asked();
    let times = |part| {
        asked
            .iter()
            .filter(|asked| asked.path.contains(part))
            .count()
    };
    assert_eq!(
        [
            times("easy-discipline:2/"),
            times("easy-dataset:3/datastreams/EMD")
        ],
        [1, 1]
    );
    assert!(
        asked
            .iter()
            .all(|asked| asked.method == "GET" || asked.path == "/fedora/risearch")
    );
    assert_lacks(&worker.log(), &["anna", "Voorbeeld", "local-secret"]);
}

#[test]
fn what_is_unknown_is_tried_briefly_and_then_named() {
    let mut world = World::new();
    let (server, _ldap) = connect(&mut world);
    world.set("worker.retry_delays", "100ms,100ms,100ms,1h");
    let worker = world.worker();
    let by_uid = |dataset, uid| ingested(dataset, 1, json!({ "depositor": { "uid": uid } }));
    let strange = "easy-dataset:3> . ?s ?p <x/../y?z";
    world.apply(&[
        fetch("easy-dataset:404", 1),
        fetch("easy-dataset:1", 1),
        fetch(strange, 1),
        by_uid("star", "ann*"),
        by_uid("filter", "anna)(uid=*"),
        by_uid("twin", "twin"),
    ]);

    let letters = world.dead_letters();
    for (subject, class, attempts, reason) in [
        (
            "easy-dataset:404",
            "not-found",
            4,
            "fedora: easy-dataset:404",
        ),
        (
            "easy-dataset:1",
            "not-found",
            4,
            "the depositor `nobody` is not in the directory",
        ),
        ("star", "not-found", 4, "`ann*` is not in"),
        ("filter", "not-found", 4, "is not in"),
        ("twin", "source", 1, "several entries"),
        (strange, "invalid", 1, "is not a Fedora id"),
    ] {
        let letter = letters
            .iter()
            .find(|letter| letter["subject"] == subject)
            .unwrap();
        assert_eq!(
            (&letter["class"], &letter["attempts"]),
            (&json!(class), &json!(attempts)),
            "{subject}"
        );
        assert_has(letter["reason"].as_str().unwrap(), &[reason]);
    }
    assert!(
        server
            .asked()
            .iter()
            .all(|asked| !asked.path.contains("easy-dataset:3"))
    );
    assert!(worker.may_download("anon", &file_of("star", "data.csv")));

    // An index that catches up in time.
    let misses = AtomicUsize::new(0);
    server.answer(move |asked| {
        if asked.path.contains("/AMD/") && misses.fetch_add(1, SeqCst) < 2 {
            StatusCode::NOT_FOUND.into_response()
        } else {
            fedora(asked)
        }
    });
    world.apply(&[fetch("easy-dataset:2", 1)]);
    assert_eq!(
        world.sql("SELECT dataset FROM agreement"),
        ["easy-dataset:2"]
    );
}

#[test]
fn an_outage_of_fedora_or_ldap_pauses_only_what_needs_it() {
    let mut world = World::new();
    let (server, mut ldap) = connect(&mut world);
    let worker = world.worker();
    server.answer(|_| StatusCode::SERVICE_UNAVAILABLE.into_response());
    ldap.kill();
    world.publish([
        &fetch("easy-dataset:2", 1),
        &ingested(
            "by-uid",
            1,
            json!({ "depositor": { "uid": "anna", "city": "Delft" } }),
        ),
        &titled("plain", "Plain"),
    ]);
    ["fedora", "ldap"]
        .iter()
        .for_each(|dependency| worker.wait_until_down(dependency));
    wait_until("the others to pass", || {
        world.agreements("plain") != json!([])
            && worker.may_download("anon", &file_of("by-uid", "data.csv"))
    });

    server.answer(fedora);
    ldap.start();
    world.settle();
    assert_has(
        &world.agreement_text("by-uid"),
        &["A. van Voorbeeld", "City Delft"],
    );
    assert_eq!(
        (
            world.sql("SELECT count(*) FROM agreement"),
            world.dead_letters().len()
        ),
        (vec!["3".into()], 0)
    );
    assert_eq!(
        [
            worker.jobs("easy", "retry"),
            worker.jobs("depositor", "retry")
        ],
        [0, 0]
    );

    // An error about one object is that job's own.
    server.answer(|asked| {
        if asked.path == "/fedora/risearch" {
            "<html>Query failed".into_response()
        } else {
            fedora(asked)
        }
    });
    world.apply(&[fetch("easy-dataset:5", 1)]);
    assert_has(
        &world.dead_letters()[0].to_string(),
        &["RiSearch's reply is not a list of files"],
    );
}

#[test]
fn a_fetch_that_needs_s3_waits_for_it_alone() {
    let (mut s3, mut world) = (Service::started("s3"), World::new());
    world.store_in(&s3);
    let _servers = connect(&mut world);
    let payload = fetch("easy-dataset:2", 1)["data"].to_string();
    let inbox = s3.folder.join("data/agreements/archive/inbox");
    std::fs::create_dir_all(&inbox).unwrap();
    std::fs::write(inbox.join("p"), &payload).unwrap();
    let first = world.worker_for("record,payload");
    world.publish([&by_reference(
        "dataset.ingested",
        "s3://agreements/archive/inbox/p",
        &payload,
    )]);
    wait_until("it to be passed on", || first.jobs("payload", "done") == 1);

    s3.kill();
    let worker = Worker::start(&world, "--roles easy");
    wait_until("more tries than there are retries", || {
        worker.jobs("easy", "handed_back") > 5
    });
    assert_eq!(worker.subscriptions("easy"), 1);
    s3.start();
    wait_until("the record", || {
        world.sql("SELECT id FROM dataset") == ["easy-dataset:2"]
    });
}

#[test]
fn emd_in_an_event_fills_what_is_not_given_beside_it() {
    let world = World::new();
    let worker = world.worker();
    let given = json!({ "id": "d", "version": 1, "emd": emd(), "doi": null, "depositor": { "name": "Dora" }, "files": [{ "path": "a" }] });
    world.apply(&[
        event("dataset.ingested", given),
        ingested("by-uid", 1, json!({ "depositor": { "uid": "anna" } })),
    ]);
    assert_has(
        &world.agreement_text("d"),
        &[
            "DOI not recorded Date submitted 2026-03-02",
            "Restricted -request permission",
            "Audience easy-discipline:2",
        ],
    );
    assert_has(
        &world.dead_letters()[0].to_string(),
        &["by-uid", "set ldap.url"],
    );

    world.apply(&[changed(
        "d",
        2,
        json!({ "emd": emd(), "access": { "category": "OPEN_ACCESS" } }),
    )]);
    assert_has(
        &world.agreement_text("d"),
        &["DOI 10.5072/example-17", "Access rights Open Access"],
    );
    assert!(worker.may_download("anon", &file_of("d", "a")));
}

#[test]
fn the_command_reads_a_long_list_side_by_side_under_its_cap() {
    let mut sandbox = Sandbox::new();
    let (server, _ldap) = connect(&mut sandbox);
    let (running, most) = (AtomicUsize::new(0), Arc::new(AtomicUsize::new(0)));
    let seen = most.clone();
    server.answer(move |asked| {
        seen.fetch_max(running.fetch_add(1, SeqCst) + 1, SeqCst);
        std::thread::sleep(std::time::Duration::from_millis(8));
        running.fetch_sub(1, SeqCst);
        fedora(asked)
    });
    let ran = sandbox
        .set("easy.requests_at_once", 4)
        .cli("render --easy easy-dataset:700 -o a.pdf --sample");
    assert_has(&ran.stderr, &["reading files", "/700"]);
    let paths: Vec<_> = (0..700).map(|n| format!("files/{n:04}.txt")).collect();
    assert_eq!(
        column(&pdf::attachment(&sandbox.path("a.pdf"))["files"], "path"),
        json!(paths)
    );
    assert!((2..=4).contains(&most.load(SeqCst)), "{most:?}");

    let before = std::fs::read(sandbox.path("a.pdf")).unwrap();
    assert_has(
        &sandbox
            .cli("render --easy easy-dataset:404 -o a.pdf")
            .fails(1),
        &["easy-dataset:404", "does not know it"],
    );
    assert_has(
        &sandbox
            .set("easy.password", "wrong")
            .cli("render --easy easy-dataset:3 -o a.pdf")
            .fails(1),
        &["easy.password"],
    );
    assert_eq!(std::fs::read(sandbox.path("a.pdf")).unwrap(), before);
}

#[test]
fn the_library_has_four_ways_in_and_renews_a_closed_connection() {
    let (server, mut ldap) = connect(&mut Sandbox::new());
    let settings = format!(
        "easy = {{ url = '{}/fedora', user = 'fedora', password = 'local' }}
         [ldap]
         url = 'ldap://127.0.0.1:{}'
         bind_dn = 'cn=reader,dc=dans,dc=knaw,dc=nl'
         password = 'local-secret'
         filter = '(mail={{uid}}@example.org)'
         attributes.organization = 'displayName'",
        server.url, ldap.port,
    );
    let creator = Creator::from_toml(&settings).unwrap().format(Format::Html);
    let (document, mut depositor) = (Emd::parse(emd().as_bytes()).unwrap(), Depositor::default());
    depositor.surname = Some("Given".into());
    let mut pages: [Vec<u8>; 4] = Default::default();

    block_on(creator.for_id("easy-dataset:3", &mut pages[0])).unwrap();
    block_on(creator.for_emd(document.clone(), depositor, &mut pages[1])).unwrap();
    ldap.kill();
    ldap.start();
    block_on(creator.for_emd_and_files(
        document,
        "anna",
        [File::new("own.txt", None, None).unwrap()],
        &mut pages[2],
    ))
    .unwrap();
    block_on(creator.for_dataset(
        Dataset::from_json(record("d", 1, json!({})).to_string().as_bytes()).unwrap(),
        &mut pages[3],
    ))
    .unwrap();
    let expected = [
        ["files/0002.txt", "Not this name"],
        ["files/0016.txt", "Given"],
        ["own.txt", "Discipline 2"],
        ["data.csv", "Dora"],
    ];
    pages
        .iter()
        .zip(expected)
        .for_each(|(page, parts)| assert_has(&String::from_utf8_lossy(page), &parts));

    let mut untouched = Vec::new();
    assert_eq!(
        block_on(creator.for_id("easy-dataset:404", &mut untouched))
            .unwrap_err()
            .kind(),
        ErrorKind::NotFound
    );
    assert_eq!(
        block_on(creator.for_id("easy-dataset:0", [0; 8].as_mut_slice()))
            .unwrap_err()
            .kind(),
        ErrorKind::Write
    );
    assert!(untouched.is_empty());
}

#[test]
fn a_denied_object_is_a_dead_letter_and_a_wrong_address_is_an_outage() {
    let mut world = World::new();
    let (server, _ldap) = connect(&mut world);
    server.answer(|asked| match asked.path.split('/').nth(3) {
        Some("easy-dataset:3") => StatusCode::UNAUTHORIZED.into_response(),
        Some("easy-dataset:4") => StatusCode::BAD_GATEWAY.into_response(),
        _ => fedora(asked),
    });
    let worker = world.worker();
    world.apply(&[3, 4, 2].map(|n| fetch(&format!("easy-dataset:{n}"), 1)));
    assert_eq!(
        world.sql("SELECT dataset FROM agreement"),
        ["easy-dataset:2"]
    );
    assert_has(
        &json!(world.dead_letters()).to_string(),
        &["a policy of Fedora denies", "502"],
    );
    assert_eq!(worker.jobs("easy", "handed_back"), 0);

    for status in [StatusCode::OK, StatusCode::NOT_FOUND] {
        server.answer(move |_| (status, "<html>Welcome</html>").into_response());
        assert_has(
            &world.cli("doctor --roles easy").fails(1),
            &["set easy.url"],
        );
    }
    let audience =
        json!({ "metadata": { "dc.title": "T", "dcterms.audience": "easy-discipline:3" } });
    world.publish([&ingested("d", 1, audience)]);
    worker.wait_until_down("fedora");
    server.answer(fedora);
    world.settle();
    assert_has(&world.agreement_text("d"), &["Discipline 3"]);
}
