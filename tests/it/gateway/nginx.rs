use super::{CAMPUS, Front, count, question};
use crate::support::Service;
use crate::support::http::request;

#[test]
fn nginx_sends_rightsd_its_own_routes_and_falls_back_to_dspace() {
    let mut front = Front::new(&[]);
    let (_nginx, base) = behind_nginx(&front, "192.0.2.10");
    let ask =
        |method, path: &str, headers: &[_]| request(method, &format!("{base}{path}"), headers, "");

    // The stand-in grants everything, and refuses other routes as a teapot.
    let closed = question("closed", "canDownload");
    assert_eq!(count(ask("GET", &closed, &[])), 0);
    assert_eq!(
        count(ask(
            "GET",
            &question("campus", "canDownload"),
            &[("x-forwarded-for", CAMPUS)]
        )),
        0
    );
    assert_eq!(
        ask("GET", "/api/config/submissioncclicenses", &[]).status,
        401
    );
    assert_eq!(count(ask("OPTIONS", &closed, &[])), 1);
    assert_eq!(count(ask("GET", &closed, &[("via", "1.1 rightsd")])), 1);
    for path in [
        "/api/config/submissionforms",
        "/api/authz/resourcepolicies/1",
        "/api/authn/login",
    ] {
        assert_eq!(ask("GET", path, &[]).status, 418, "{path}");
    }
    assert_eq!(ask("GET", "/api", &[]).ok()["dspaceVersion"], "DSpace 9");
    // DSpace has no such route, so not even an unknown file is passed on.
    assert_eq!(
        front
            .worker
            .get("/api/authz/check?dataset=d&path=a", None)
            .status,
        401
    );

    front.worker.kill();
    assert_eq!(count(ask("GET", &closed, &[])), 1);
}

fn behind_nginx(front: &Front, interface: &str) -> (Service, String) {
    let changes = [
        ("127.0.0.1:8081", &*front.dspace.url),
        ("127.0.0.1:8080", &front.worker.api),
        ("192.0.2.10", interface),
        ("proxy_read_timeout 1s", "proxy_read_timeout 30s"),
    ];
    let nginx = Service::nginx("rightsd.conf", &changes);
    let base = format!("http://127.0.0.1:{}/server", nginx.port);
    (nginx, base)
}

#[test]
fn whoever_has_just_written_gets_dspaces_answers() {
    let mut front = Front::new(&[]);
    let (_nginx, base) = behind_nginx(&front, "192.0.2.10");
    let send = |method, path: &str, token| {
        request(
            method,
            &format!("{base}{path}"),
            &[("authorization", token)],
            "{}",
        )
    };
    let closed = |token| count(send("GET", &question("closed", "canDownload"), token));
    send("POST", "/api/statistics/viewevents", "Bearer good");
    send("GET", "/api/core/items/1", "Bearer good");
    assert_eq!(closed("Bearer good"), 0);
    assert_eq!(
        send("PATCH", "/api/core/items/1", "Bearer good").status,
        418
    );
    assert_eq!(
        [closed("Bearer good"), closed("Bearer other"), closed("")],
        [1, 0, 0]
    );

    front.worker.kill();
    let status = request(
        "PATCH",
        &format!("{base}/api/core/items/1"),
        &[("authorization", "Bearer good")],
        "{}",
    )
    .status;
    assert_eq!(status, 418);
}

#[test]
fn dspace_learns_the_port_and_the_visitor_behind_the_interfaces_server() {
    let front = Front::new(&[]);
    let (nginx, base) = behind_nginx(&front, "127.0.0.1");
    let visitor = [("x-forwarded-for", CAMPUS), ("x-forwarded-port", "1")];
    let get = |path: &str| request("GET", &format!("{base}{path}"), &visitor, "");
    assert_eq!(count(get(&question("campus", "canDownload"))), 1);
    assert_eq!(front.searches().len(), 0);
    get("/api/core/items/1");
    let asked = front.dspace.asked().pop().unwrap();
    let told = ["x-forwarded-for", "x-forwarded-port"].map(|name| asked.header(name).unwrap());
    assert_eq!(told, [CAMPUS, &nginx.port.to_string()]);
    assert_eq!(get("/api/agreements").status, 401);
}
