//! `/api/authz/check` and `/api/authz/filter`. The random worlds of `authz` try the filter further.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::{Value, json};

use super::slip;
use crate::support::events::{changed, file_of, id, ingested, item_of, object};
use crate::support::http::request;
use crate::support::{Service, World, assert_has, wait_until};

fn with_files(dataset: &str, files: Value) -> Value {
    ingested(dataset, 1, json!({ "files": files }))
}

#[test]
fn a_check_is_of_the_file_that_the_record_has_under_that_path() {
    let world = World::new();
    let worker = world.worker_for("record,authz,dead-letters");
    let everyone = json!([{ "action": "READ", "group": "Anonymous" }]);
    let files = json!([
        { "path": "open.csv" },
        { "path": "a b+c&d.csv", "uuid": id("own") },
        { "path": "known.csv", "access": "KNOWN" },
        { "path": "closed.csv", "access": "NONE" },
        // This file was renamed, and has kept the UUID of its former path.
        { "path": "new.csv", "uuid": file_of("d", "former.csv") },
        { "path": "mistake.csv", "access": "NONE", "uuid": id("foreign") },
    ]);
    world.publish(&[
        with_files("d", files),
        object("other", 1, "item", json!({})),
        object(
            "foreign",
            1,
            "bitstream",
            json!({ "parent": id("other"), "policies": everyone }),
        ),
    ]);
    wait_until("the events", || worker.events_handled() == 3);
    let statuses = |query: &str| {
        let tokens = [
            None,
            Some(World::token(&id("u"))),
            Some(World::token(&id("depositor"))),
        ];
        tokens.map(|token| {
            worker
                .get(&format!("/api/authz/check?{query}"), token.as_deref())
                .status
        })
    };
    let (nobody, wrong) = ([401, 403, 403], [400; 3]);
    for (query, expected) in [
        ("dataset=d&path=open.csv", [204; 3]),
        ("dataset=d&path=a+b%2Bc%26d.csv", [204; 3]),
        ("dataset=d&path=new.csv", [204; 3]),
        ("dataset=d&path=known.csv", [401, 204, 204]),
        ("dataset=d&path=closed.csv", [401, 403, 204]),
        (
            &format!("object={}", file_of("d", "closed.csv")),
            [401, 403, 204],
        ),
        (&format!("object={}", id("foreign")), [204; 3]),
        ("dataset=d&path=mistake.csv", nobody),
        ("dataset=d&path=former.csv", nobody),
        ("dataset=d&path=open.csv%20", nobody),
        ("dataset=d&path=open.csv%00", nobody),
        ("dataset=d&path=%FF", nobody),
        ("dataset=%20d&path=open.csv", nobody),
        ("dataset=unknown&path=open.csv", nobody),
        (&format!("object={}", item_of("d")), nobody),
        ("object=7", nobody),
        ("dataset=d", wrong),
        ("dataset=d&path=open.csv&path=closed.csv", wrong),
        (
            &format!("dataset=d&path=closed.csv&object={}", id("foreign")),
            wrong,
        ),
    ] {
        assert_eq!(statuses(query), expected, "{query}");
    }
}

#[test]
fn a_filter_keeps_what_has_a_file_to_download() {
    let world = World::new();
    let worker = world.worker();
    let closed = |path| json!({ "path": path, "access": "NONE" });
    let embargo = json!({ "access": { "category": "OPEN_ACCESS", "available": "2999-01-01" } });
    let two = || json!([{ "path": "a" }, { "path": "b" }]);
    world.apply(&[
        with_files("mixed", json!([closed("a"), { "path": "b" }, closed("c")])),
        with_files("closed", json!([closed("a")])),
        with_files("empty", json!([])),
        ingested("embargo", 1, embargo),
        with_files("held", two()),
        with_files("a held", two()),
        with_files("b held", two()),
        with_files("7", two()),
    ]);
    world.apply(&[
        changed("held", 2, slip()),
        changed(
            "a held",
            2,
            json!({ "files": [{ "path": "a", "access": "?" }, { "path": "b" }] }),
        ),
        changed(
            "b held",
            2,
            json!({ "files": [{ "path": "a" }, { "path": "b", "access": "?" }] }),
        ),
    ]);
    let asked = [
        "b held", "closed", "empty", "embargo", "held", "unknown", "", "a held", "mixed", "7",
    ];
    assert_eq!(
        worker.filter("anon", "datasets", &asked),
        ["b held", "a held", "mixed", "7"]
    );
    assert_eq!(
        worker.filter("anon", "objects", &asked.map(item_of)),
        ["b held", "a held", "mixed", "7"].map(item_of)
    );
    assert_eq!(
        worker.filter("depositor", "datasets", &asked[..5]),
        ["b held", "closed", "embargo", "held"]
    );

    let post = |body: Value| {
        request(
            "POST",
            &format!("{}/api/authz/filter", worker.api),
            &[],
            &body.to_string(),
        )
    };
    assert_eq!(
        post(json!({ "datasets": [7] })).ok(),
        json!({ "datasets": ["7"] })
    );
    assert_eq!(
        post(json!({ "objects": [] })).ok(),
        json!({ "objects": [] })
    );
    for (body, cause) in [
        (json!({ "datasets": vec!["d"; 1001] }), "at most 1000"),
        (json!({ "dataset": ["d"] }), "did you mean `datasets`"),
        (json!({ "datasets": [], "objects": [] }), "either"),
    ] {
        let reply = post(body);
        assert_eq!(reply.status, 400);
        assert_has(&reply.text(), &[cause]);
    }
    assert_eq!(
        worker.get("/api/authz/filter", None).headers["allow"],
        "POST"
    );
}

/// Sends the target as it is, which no HTTP client would. Gives the body of a success.
fn download(nginx: &Service, target: &str, header: &str) -> Option<String> {
    let (mut stream, mut reply) = (
        TcpStream::connect(("127.0.0.1", nginx.port)).unwrap(),
        String::new(),
    );
    // nginx resets a connection on which more arrives after a bad first line, so this is one write.
    let request = format!("GET {target} HTTP/1.0\r\n{header}\r\n");
    stream.write_all(request.as_bytes()).unwrap();
    stream.read_to_string(&mut reply).unwrap();
    let (head, body) = reply.split_once("\r\n\r\n").unwrap();
    head.starts_with("HTTP/1.1 200").then(|| body.into())
}

#[test]
fn nginx_serves_only_the_file_that_was_checked() {
    let world = World::new();
    let mut worker = world.worker();
    // Each closed file has an open twin that a careless check would take it for.
    let twins = [
        ("open.csv", "secret.csv"),
        ("a b.csv", "a+b.csv"),
        ("x", "x&y"),
        ("q", "q?r"),
        ("h", "h#i"),
        ("caf\u{e9}.csv", "cafe\u{301}.csv"),
        ("p%41.csv", "pA.csv"),
        ("Case.csv", "case.csv"),
        ("sub/../one.csv", "one.csv"),
        ("sub//two.csv", "sub/two.csv"),
    ];
    let mut files = Vec::new();
    for (open, closed) in twins {
        files.extend([
            json!({ "path": open }),
            json!({ "path": closed, "access": "NONE" }),
        ]);
        world.write(&format!("archive/files/d/{open}"), format!("open {open}"));
        world.write(&format!("archive/files/d/{closed}"), "SECRET");
    }
    files.extend(["link.csv", "../e/data.csv"].map(|path| json!({ "path": path })));
    world.write("archive/files/e/data.csv", "SECRET");
    std::os::unix::fs::symlink("secret.csv", world.path("archive/files/d/link.csv")).unwrap();
    world.apply(&[
        with_files("d", files.into()),
        ingested("e", 1, super::closing()),
    ]);
    let root = world.path("archive").display().to_string();
    let nginx = Service::nginx(
        "downloads.conf",
        &[("127.0.0.1:8080", &worker.api), ("/srv/archive", &root)],
    );

    for (target, path) in [
        ("open.csv?download=1", "open.csv"),
        ("%6fpen.csv", "open.csv"),
        ("a%20b.csv", "a b.csv"),
        ("caf%C3%A9.csv", "caf\u{e9}.csv"),
        ("caf\u{e9}.csv", "caf\u{e9}.csv"),
        ("p%2541.csv", "p%41.csv"),
    ] {
        assert_eq!(
            download(&nginx, &format!("/files/d/{target}"), ""),
            Some(format!("open {path}"))
        );
    }
    let odd = "secret.csv a+b.csv a%2Bb.csv x&y x%26y q%3Fr h%23i cafe%CC%81.csv p%41.csv case.csv \
               sub/../one.csv sub/%2E%2E/one.csv sub%2F..%2Fone.csv sub//two.csv sub/./two.csv sub%2Ftwo.csv \
               open.csv/../secret.csv open.csv%2F..%2Fsecret.csv ../e/data.csv %2e%2e/e/data.csv ..%2Fe%2Fdata.csv \
               secret.csv?path=open.csv secret.csv?dataset=d&path=open.csv secret.csv#/../open.csv \
               secret.csv%00 secret.csv%0d%0aX:%20y link.csv";
    let inside = odd.split(' ').map(|target| format!("/files/d/{target}"));
    let around = [
        "//files/d/secret.csv",
        "/x/../files/d/secret.csv",
        "/%66iles/d/secret.csv",
        "http://h/files/d/secret.csv",
        "/may-download",
    ];
    for target in inside.chain(around.map(String::from)) {
        assert_eq!(
            download(&nginx, &target, "X-Download-Path: d/open.csv\r\n"),
            None,
            "{target}"
        );
    }
    let depositor = format!(
        "Authorization: Bearer {}\r\n",
        World::token(&id("depositor"))
    );
    for target in ["secret.csv", "a+b.csv", "x&y", "q%3Fr", "cafe%CC%81.csv"] {
        assert_eq!(
            download(&nginx, &format!("/files/d/{target}"), &depositor).as_deref(),
            Some("SECRET"),
            "{target}"
        );
    }
    worker.kill();
    assert_eq!(download(&nginx, "/files/d/open.csv", ""), None);
}
