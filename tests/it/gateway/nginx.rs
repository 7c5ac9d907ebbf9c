use std::process::{Child, Command};

use super::{CAMPUS, Front, count, question};
use crate::support::http::request;
use crate::support::{free_port, project_file, wait_until};

struct Nginx(Child);

impl Drop for Nginx {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
fn nginx_sends_rightsd_its_own_routes_and_falls_back_to_dspace() {
    let (mut front, address) = (Front::new(&[]), format!("127.0.0.1:{}", free_port()));
    let site = std::fs::read_to_string(project_file("deploy/nginx/rightsd.conf"))
        .unwrap()
        .replace(
            "127.0.0.1:8081",
            front.dspace.url.trim_start_matches("http://"),
        )
        .replace(
            "127.0.0.1:8080",
            front.worker.api.trim_start_matches("http://"),
        )
        .replace("127.0.0.1:8000", &address);
    let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
        .map(|name| format!("{name}_temp_path temp;"));
    let whole = format!(
        "daemon off; master_process off; pid pid; events {{}} http {{ access_log off; {} {site} }}",
        folders.concat()
    );
    let mut nginx = Command::new("nginx");
    nginx.env(
        "PATH",
        format!("{}:/usr/sbin", std::env::var("PATH").unwrap()),
    );
    nginx.args([
        "-e",
        "errors",
        "-c",
        &front.world.write("nginx.conf", whole),
        "-p",
    ]);
    let _nginx = Nginx(nginx.arg(front.world.path("")).spawn().unwrap());
    let ask = |method, path: &str, headers: &[_]| {
        request(
            method,
            &format!("http://{address}/server{path}"),
            headers,
            "",
        )
    };
    wait_until("nginx", || ask("GET", "/api", &[]).status == 200);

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

    front.worker.kill();
    assert_eq!(count(ask("GET", &closed, &[])), 1);
}
