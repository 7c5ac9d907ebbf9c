//! Private servers, through `scripts/service`.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU32, Ordering};

use super::{project_file, run};

/// Below the ports that the kernel hands to outgoing connections, so that none takes it while its
/// server restarts.
pub fn free_port() -> u16 {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let candidate = || {
        15_000 + ((std::process::id() * 997 + NEXT.fetch_add(1, Ordering::Relaxed)) % 15_000) as u16
    };
    std::iter::repeat_with(candidate)
        .find(|&port| !is_in_use(port))
        .unwrap()
}

/// Looks without binding: a child that is being spawned would hold such a socket for a moment.
fn is_in_use(port: u16) -> bool {
    let sockets = ["/proc/net/tcp", "/proc/net/tcp6"]
        .map(|table| std::fs::read_to_string(table).unwrap_or_default());
    sockets.concat().contains(&format!(":{port:04X} "))
}

pub struct Service {
    kind: &'static str,
    pub folder: PathBuf,
    pub port: u16,
    script: Option<Child>,
}

impl Service {
    /// One that is not running yet.
    pub fn new(kind: &'static str) -> Self {
        let folder = tempfile::Builder::new()
            .prefix("rightsd-")
            .permissions(std::fs::Permissions::from_mode(0o755))
            .tempdir();
        Self {
            kind,
            folder: folder.unwrap().keep(),
            port: free_port(),
            script: None,
        }
    }

    pub fn started(kind: &'static str) -> Self {
        let mut service = Self::new(kind);
        service.start();
        service
    }

    /// An nginx with a site from `deploy/nginx`, changed as the head of that file asks.
    pub fn nginx(site: &str, changes: &[(&str, &str)]) -> Self {
        let mut site = std::fs::read_to_string(project_file("deploy/nginx").join(site)).unwrap();
        for (old, new) in changes {
            site = site.replace(old, new.trim_start_matches("http://"));
        }
        let mut nginx = Self::new("nginx");
        super::certificates::Authority::new().certify(&nginx.folder);
        std::fs::write(nginx.folder.join("site.conf"), site).unwrap();
        nginx.start();
        nginx
    }

    /// A Postgres whose clock [`Self::set_clock`] can move.
    pub fn postgres_with_a_clock() -> Self {
        let mut postgres = Self::new("postgres");
        postgres.write_clock(0);
        postgres.start();
        postgres
    }

    fn write_clock(&self, days: i64) {
        let new = self.folder.join("clock.new");
        std::fs::write(&new, format!("{days:+}d")).unwrap();
        std::fs::rename(new, self.folder.join("clock")).unwrap();
    }

    /// Puts the clock this many days ahead of the machine's, and waits until all sessions have seen
    /// it.
    pub fn set_clock(&self, days: i64) {
        self.write_clock(days);
        std::thread::sleep(std::time::Duration::from_millis(2500));
        let now = super::world::sql(
            &self.postgres_url(),
            "SELECT extract(epoch FROM now())::bigint",
        );
        let ahead = now[0].parse::<i64>().unwrap() - jiff::Timestamp::now().as_second();
        assert!(
            (ahead - days * 86_400).abs() < 600,
            "the clock is {ahead} s ahead"
        );
    }

    /// A copy of this Postgres that follows it.
    pub fn standby(&self) -> Self {
        let mut standby = Self::new("postgres");
        standby.start_as_standby_of(self);
        standby
    }

    pub fn start_as_standby_of(&mut self, primary: &Self) {
        let data = self.folder.join("data");
        let _ = std::fs::remove_dir_all(&data);
        let mut copy = Command::new("pg_basebackup");
        copy.args(["--write-recovery-conf", "--checkpoint=fast", "--no-sync"]);
        run(copy
            .args(["--dbname", &primary.postgres_url(), "--pgdata"])
            .arg(data))
        .succeeds();
        self.start();
    }

    pub fn postgres_url(&self) -> String {
        format!("postgres://rightsd@127.0.0.1:{}/postgres", self.port)
    }

    pub fn start(&mut self) {
        let mut script = Command::new(project_file("scripts/service"))
            .args([
                self.kind.as_ref(),
                self.folder.as_os_str(),
                self.port.to_string().as_ref(),
            ])
            .env(
                "LOCAL_S3",
                Path::new(env!("CARGO_BIN_EXE_rightsd")).with_file_name("examples/local-s3"),
            )
            .envs([
                ("AWS_ACCESS_KEY_ID", "local"),
                ("AWS_SECRET_ACCESS_KEY", "local-secret"),
            ])
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let mut line = String::new();
        BufReader::new(script.stdout.take().unwrap())
            .read_line(&mut line)
            .unwrap();
        self.script = Some(script);
        assert_eq!(
            line, "ready\n",
            "{} did not start; scripts/test installs and builds what it needs",
            self.kind
        );
    }

    pub fn stop(&mut self) {
        self.end("stop\n");
    }

    pub fn kill(&mut self) {
        self.end("kill\n");
    }

    fn end(&mut self, order: &str) {
        if let Some(mut script) = self.script.take() {
            let _ = script.stdin.take().unwrap().write_all(order.as_bytes());
            script.wait().unwrap();
        }
    }

    pub fn rabbitmqctl(&self, arguments: &[&str]) -> String {
        run(Command::new(project_file("scripts/service"))
            .arg("rabbitmqctl")
            .arg(&self.folder)
            .args(arguments))
        .succeeds()
    }
}

impl Drop for Service {
    fn drop(&mut self) {
        self.kill();
        let _ = std::fs::remove_dir_all(&self.folder);
    }
}
