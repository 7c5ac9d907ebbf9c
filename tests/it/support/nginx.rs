//! A real nginx, with one of the sites in `deploy/nginx`.

use std::net::TcpStream;
use std::process::{Child, Command};

use super::{Sandbox, free_port, project_file, wait_until};

pub struct Nginx {
    process: Child,
    pub address: String,
}

impl Nginx {
    /// `changes` are those that the site's head asks for, but for its own address.
    pub fn start(sandbox: &Sandbox, site: &str, changes: &[(&str, &str)]) -> Self {
        let address = format!("127.0.0.1:{}", free_port());
        let mut site = std::fs::read_to_string(project_file("deploy/nginx").join(site)).unwrap();
        for (old, new) in changes.iter().chain([&("127.0.0.1:8000", &*address)]) {
            site = site.replace(old, new.trim_start_matches("http://"));
        }
        let folders = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"]
            .map(|name| format!("{name}_temp_path temp;"));
        let whole = format!(
            "daemon off; master_process off; pid pid; events {{}} http {{ access_log access.log; {} {site} }}",
            folders.concat()
        );
        let process = Command::new("nginx")
            .env(
                "PATH",
                format!("{}:/usr/sbin", std::env::var("PATH").unwrap()),
            )
            .args([
                "-e",
                "errors",
                "-c",
                &sandbox.write("nginx.conf", whole),
                "-p",
            ])
            .arg(sandbox.path(""))
            .spawn()
            .unwrap();
        wait_until("nginx", || TcpStream::connect(&address).is_ok());
        Self { process, address }
    }
}

impl Drop for Nginx {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
