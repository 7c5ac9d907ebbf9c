//! `rightsd agreements link`, and its page.

use serde_json::{Value, json};

use crate::support::browser::Browser;
use crate::support::events::{changed, id, ingested, titled};
use crate::support::http::{Reply, request};
use crate::support::{Service, Worker, World, assert_has, assert_lacks, wait_until};

fn link(world: &mut World, base: &str, arguments: &str) -> String {
    world.set("api.base_url", base);
    world
        .cli(&format!("agreements link {arguments}"))
        .succeeds()
        .trim()
        .into()
}

fn send(method: &str, url: &str) -> Reply {
    request(method, url, &[], "")
}

fn acceptances(world: &World, dataset: &str) -> Value {
    world.settle();
    let by = |version: &Value| crate::support::column(&version["acceptances"], "by");
    world
        .agreements(dataset)
        .as_array()
        .unwrap()
        .iter()
        .map(by)
        .collect()
}

#[test]
fn a_depositor_reads_and_accepts_in_a_browser_behind_nginx() {
    let mut world = World::new();
    world.set("archive.name", "Archief & Co");
    let worker = world.worker();
    let title = "Stuifmeel <script>alert(1)</script> uit het Drentse veen, 1998–2003";
    world.apply(&[ingested(
        "d",
        1,
        json!({ "language": "nl", "metadata": { "dc.title": title } }),
    )]);
    let nginx = Service::nginx("downloads.conf", &[("127.0.0.1:8080", &worker.api)]);
    let base = format!("http://127.0.0.1:{}", nginx.port);
    let first = link(&mut world, &base, "d");
    world.apply(&[changed("d", 2, super::closing())]);
    let second = link(&mut world, &base, "d");

    let browser = Browser::new();
    browser.open(&first);
    assert_lacks(
        &browser.shows("door een nieuwere vervangen"),
        &["Ik aanvaard", "Lees de"],
    );
    browser.inspect("acceptance-superseded");
    assert_eq!(send("POST", &first).status, 409);

    browser.open(&second);
    assert_has(
        &browser.shows("Archief & Co"),
        &[
            title,
            "de toegangsvoorwaarden",
            "Dora Depositor <dora@example.org>",
        ],
    );
    assert_eq!(
        browser.evaluate("[document.documentElement.lang, document.images[0].naturalWidth > 0]"),
        json!(["nl", true])
    );
    browser.inspect("acceptance");
    let pdf = send(
        "GET",
        browser.evaluate("document.links[0].href").as_str().unwrap(),
    );
    assert_eq!(pdf.body, world.cli("agreements get d -o -").stdout);
    assert_eq!(
        (send("HEAD", &second).status, acceptances(&world, "d")),
        (200, json!([[], []]))
    );

    browser.choose("Ik aanvaard");
    browser.shows("U hebt deze versie aanvaard en kunt");
    browser.inspect("acceptance-done");
    let accepted = json!([[], ["Dora Depositor <dora@example.org>"]]);
    assert_eq!(acceptances(&world, "d"), accepted);
    let again = send("POST", &second);
    assert_has(&again.text(), &["U hebt deze versie aanvaard op"]);
    assert_eq!(
        (
            acceptances(&world, "d"),
            world.json("status")["doubtfulAcceptances"]["count"].take()
        ),
        (accepted, json!(0))
    );

    assert_eq!(again.headers["referrer-policy"], "no-referrer");
    let logs =
        ["access.log", "log"].map(|log| std::fs::read_to_string(nginx.folder.join(log)).unwrap());
    assert_lacks(
        &(logs.concat() + &worker.log() + &worker.metrics()),
        &[second.rsplit('.').next().unwrap()],
    );
}

#[test]
fn a_changed_expired_or_erased_link_shows_nothing() {
    let mut world = World::new();
    let worker = world.worker();
    world.apply(&[
        titled("d", "Diaries"),
        titled("erased", "Diaries"),
        ingested("nobody", 1, json!({ "depositor": { "unknown": true } })),
    ]);
    assert_has(
        &world.cli("agreements link nobody").fails(1),
        &["names no depositor"],
    );
    let [good, brief, erased] = ["d", "d --lifetime 1ms", "erased"]
        .map(|arguments| link(&mut world, &worker.api, arguments));
    world
        .cli("datasets erase erased --reason asked --yes")
        .succeeds();
    let (page, token) = good.split_once("?token=").unwrap();
    let parts = Vec::from_iter(token.split('.'));
    let other = Vec::from_iter(erased.split('.'))
        .into_iter()
        .nth_back(1)
        .unwrap();
    wait_until("a link to expire", || send("GET", &brief).status == 404);

    let nothing = send("GET", page).text();
    assert_has(&nothing, &["not valid, or has expired"]);
    assert_lacks(&nothing, &["Diaries", "Dora", "<form"]);
    let changed = [
        format!("{}.{other}.{}", parts[0], parts[2]),
        token[..token.len() - 1].into(),
        World::token(&id("depositor")),
    ];
    for url in changed
        .map(|token| format!("{page}?token={token}"))
        .iter()
        .chain([&brief, &erased])
    {
        for reply in [
            send("GET", url),
            send("POST", url),
            send("GET", &url.replace("acceptance?", "acceptance.pdf?")),
        ] {
            assert_eq!(
                (reply.status, reply.text()),
                (404, nothing.clone()),
                "{url}"
            );
        }
    }
    assert_eq!(
        (send("GET", &good).status, acceptances(&world, "d")),
        (200, json!([[]]))
    );
    assert_eq!(
        worker.get("/api/authn/status", Some(token)).ok()["authenticated"],
        false
    );
}

#[test]
fn nobody_is_thanked_while_the_broker_is_away() {
    let mut rabbitmq = Service::started("rabbitmq");
    let mut world = World::on(None, Some(&rabbitmq));
    let worker = world.worker();
    world.apply(&[titled("d", "Diaries")]);
    let api = Worker::start(&world, "--roles api").ready();
    let url = link(&mut world, &api.api, "d");
    rabbitmq.stop();
    let refused = send("POST", &url);
    assert_eq!(refused.status, 503);
    assert_has(&refused.text(), &["try again in a few minutes", "<button>"]);
    rabbitmq.start();
    worker.wait_until_ready();
    wait_until("the acceptance", || {
        send("POST", &url).text().contains("Thank you")
    });
    assert_eq!(
        acceptances(&world, "d"),
        json!([["Dora Depositor <dora@example.org>"]])
    );
}
