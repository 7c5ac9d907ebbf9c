//! A made-up DSpace database, and an installation that follows it as a user who may only read.

use std::process::Command;
use std::sync::atomic::{AtomicUsize, Ordering};

use super::world::sql;
use super::{World, project_file, run};

pub struct Dspace {
    /// As its owner.
    pub url: String,
    name: String,
}

impl Dspace {
    /// An empty database on the server that `beside` names.
    pub fn empty(beside: &str) -> Self {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let name = format!("dspace{}", COUNT.fetch_add(1, Ordering::Relaxed));
        sql(beside, &format!("CREATE DATABASE {name}"));
        sql(beside, &format!("CREATE ROLE {name} LOGIN"));
        Self {
            url: format!("{}/{name}", beside.rsplit_once('/').unwrap().0),
            name,
        }
    }

    /// The site of `examples/dspace`.
    pub fn with_items(beside: &str, items: usize) -> Self {
        let (dspace, read) = (Self::empty(beside), |name| {
            std::fs::read_to_string(project_file("examples/dspace").join(name)).unwrap()
        });
        dspace.sql(&format!(
            "SET site.items = {items}; {} {}",
            read("schema.sql"),
            read("site.sql")
        ));
        dspace
    }

    pub fn sql(&self, statements: &str) -> Vec<String> {
        sql(&self.url, statements)
    }

    pub fn reader_url(&self) -> String {
        self.url.replace("rightsd@", &format!("{}@", self.name))
    }

    /// Points the installation here, and grants exactly what `dspace check` asks for.
    pub fn connect(&self, world: &mut World) {
        let asked = world
            .set("dspace.database_url", self.reader_url())
            .set("dspace.settle", "0s")
            .cli("dspace check")
            .stdout;
        let asked = String::from_utf8(asked).unwrap();
        self.sql(
            &asked
                .lines()
                .filter(|line| line.starts_with("GRANT"))
                .collect::<String>(),
        );
    }

    pub fn back_up(&self, world: &World) {
        run(Command::new("pg_dump")
            .args(["--format=custom", &self.url, "--file"])
            .arg(world.path("dspace.dump")))
        .succeeds();
    }

    /// `options` are those of `pg_restore`.
    pub fn restore(&self, world: &World, options: &str) {
        let mut restore = Command::new("pg_restore");
        run(restore
            .args(options.split(' '))
            .args(["--dbname", &self.url])
            .arg(world.path("dspace.dump")))
        .succeeds();
    }
}

/// What the site's SQL function `id` gives.
pub fn uuid(name: &str) -> String {
    uuid::Uuid::from_bytes(<md5::Md5 as md5::Digest>::digest(name).into()).to_string()
}
