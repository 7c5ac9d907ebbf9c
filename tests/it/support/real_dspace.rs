//! The DSpace that `scripts/conformance` has started, as its administrator.

use serde_json::Value;

use super::http::{Reply, request};
use super::{Connection, World};

/// An address outside DSpace's group Campus, which includes 127.0.0.1.
pub const ELSEWHERE: &str = "203.0.113.9";
pub const CAMPUS: &str = "198.51.100.7";

pub struct RealDspace {
    pub url: String,
    /// With `Bearer` before it.
    pub token: String,
    pub database: Connection,
    /// The person on whose behalf the administrator acts.
    pub acts_for: Option<String>,
}

pub fn variable(name: &str) -> String {
    std::env::var(name).expect("run this with scripts/conformance")
}

impl RealDspace {
    pub fn log_in() -> Self {
        let database = Connection::open(&variable("DSPACE_DATABASE"));
        let mut dspace = Self {
            url: variable("DSPACE_URL"),
            token: String::new(),
            database,
            acts_for: None,
        };
        let form = "user=administrator@example.org&password=a+local+password";
        let reply = dspace.send(
            "POST",
            "/authn/login",
            "application/x-www-form-urlencoded",
            form,
        );
        dspace.token = reply.headers["authorization"].to_str().unwrap().into();
        dspace
    }

    pub fn send(&self, method: &str, path: &str, content_type: &str, body: &str) -> Reply {
        let mut headers = vec![
            ("authorization", &*self.token),
            ("content-type", content_type),
            ("cookie", "DSPACE-XSRF-COOKIE=any"),
            ("x-xsrf-token", "any"),
            ("x-forwarded-for", ELSEWHERE),
        ];
        headers.extend(
            self.acts_for
                .as_deref()
                .map(|person| ("x-on-behalf-of", person)),
        );
        request(method, &format!("{}/api{path}", self.url), &headers, body)
    }

    #[track_caller]
    pub fn get(&self, path: &str) -> Value {
        self.send("GET", path, "application/json", "").ok()
    }

    /// An installation that follows it, and asks it about tokens and addresses.
    pub fn follower(&self) -> World {
        let mut world = World::new();
        world
            .set("dspace.database_url", variable("DSPACE_DATABASE"))
            .set("dspace.max_deleted_share", 1)
            .set("auth.dspace_url", &self.url)
            .set("api.base_url", &self.url)
            .set("api.dialect", "dspace")
            .set("api.trusted_proxies", "127.0.0.1")
            .set(
                "dspace.config_dir",
                format!("{}/config", variable("DSPACE_HOME")),
            );
        world
    }
}
