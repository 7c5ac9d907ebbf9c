use super::{CAMPUS, Front, count, question};
use crate::support::Service;
use crate::support::http::request;

#[test]
fn nginx_sends_rightsd_its_own_routes_and_falls_back_to_dspace() {
    let mut front = Front::new(&[]);
    let changes = [
        ("127.0.0.1:8081", &*front.dspace.url),
        ("127.0.0.1:8080", &front.worker.api),
    ];
    let nginx = Service::nginx("rightsd.conf", &changes);
    let address = format!("127.0.0.1:{}", nginx.port);
    let ask = |method, path: &str, headers: &[_]| {
        request(
            method,
            &format!("http://{address}/server{path}"),
            headers,
            "",
        )
    };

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
