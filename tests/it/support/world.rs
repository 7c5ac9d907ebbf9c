//! One installation of rightsd: its own database, queues and storage.

use std::ops::{Deref, DerefMut};
use std::process::Command;
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};

use serde_json::{Value, json};

use super::amqp::Amqp;
use super::{RUNTIME, Sandbox, Service, Worker, block_on, pdf, run};

// Shared by the tests that stop neither. They end with this process.
static POSTGRES: LazyLock<Service> = LazyLock::new(|| Service::started("postgres"));
static RABBITMQ: LazyLock<Service> = LazyLock::new(|| Service::started("rabbitmq"));

pub struct World {
    sandbox: Sandbox,
    /// The prefix of its exchanges and queues.
    pub name: String,
    pub postgres_url: String,
    pub amqp_url: String,
    shares_broker: bool,
}

impl World {
    pub const SECRET: &str = "a secret of the tests, 32 bytes or longer";
    pub const OPS_TOKEN: &str = "the operators' token";

    pub fn new() -> Self {
        Self::on(None, None)
    }

    /// With servers of its own where they are given. They need not be running.
    pub fn on(postgres: Option<&Service>, rabbitmq: Option<&Service>) -> Self {
        static COUNT: AtomicUsize = AtomicUsize::new(0);
        let name = if rabbitmq.is_some() && postgres.is_some() {
            "rightsd".into()
        } else {
            format!("test{}", COUNT.fetch_add(1, Ordering::Relaxed))
        };
        let url = |service: &Service, database| {
            format!("postgres://rightsd@127.0.0.1:{}/{database}", service.port)
        };
        let postgres_url = postgres.map(|own| url(own, "postgres")).unwrap_or_else(|| {
            sql(
                &url(&POSTGRES, "postgres"),
                &format!("CREATE DATABASE {name}"),
            );
            url(&POSTGRES, &name)
        });
        let amqp_url = format!(
            "amqp://127.0.0.1:{}",
            rabbitmq.unwrap_or_else(|| &RABBITMQ).port
        );
        let mut sandbox = Sandbox::new();
        sandbox
            .set("postgres.url", &postgres_url)
            .set("amqp.url", &amqp_url)
            .set("amqp.prefix", &name)
            .set("worker.retry_delays", "100ms,200ms")
            .set("renderer.processes", 1)
            .set("auth.secret", Self::SECRET)
            .set("ops.token", Self::OPS_TOKEN);
        Self {
            sandbox,
            name,
            postgres_url,
            amqp_url,
            shares_broker: rabbitmq.is_none(),
        }
    }

    pub fn store_in(&mut self, s3: &Service) {
        self.set("storage.url", "s3://agreements/archive")
            .set("storage.endpoint", format!("http://127.0.0.1:{}", s3.port));
    }

    pub fn worker(&self) -> Worker {
        Worker::start(self, "").ready()
    }

    pub fn worker_for(&self, roles: &str) -> Worker {
        Worker::start(self, &format!("--roles {roles}")).ready()
    }

    pub fn amqp(&self) -> Amqp {
        Amqp::connect(&self.amqp_url, &self.name)
    }

    /// As an ingest system would, with nothing checked.
    pub fn publish<'a>(&self, events: impl IntoIterator<Item = &'a Value>) {
        self.amqp().publish(events);
    }

    /// Waits until no work is left.
    #[track_caller]
    pub fn settle(&self) {
        self.cli("status --wait --timeout 4m").succeeds();
    }

    #[track_caller]
    pub fn apply(&self, events: &[Value]) {
        self.publish(events);
        self.settle();
    }

    /// Sweeps the followed DSpace once, and waits until all of that is applied.
    #[track_caller]
    pub fn sync(&self) {
        self.cli("dspace sync --once").succeeds();
        self.settle();
    }

    pub fn agreements(&self, dataset: &str) -> Value {
        self.json(&format!("agreements list {dataset}"))
    }

    /// The text of a dataset's newest agreement.
    #[track_caller]
    pub fn agreement_text(&self, dataset: &str) -> String {
        self.cli(&format!("agreements get {dataset} -o newest.pdf"))
            .succeeds();
        pdf::text(&self.path("newest.pdf"))
    }

    pub fn dead_letters(&self) -> Vec<Value> {
        serde_json::from_value(self.json("dead list")).unwrap()
    }

    /// Each row as the text of its first column.
    pub fn sql(&self, statements: &str) -> Vec<String> {
        sql(&self.postgres_url, statements)
    }

    /// The present by the clock that dates the history, in the form that `--on` takes.
    pub fn instant(&self) -> String {
        let query = r#"SELECT to_char(clock_timestamp() AT TIME ZONE 'UTC', 'YYYY-MM-DD"T"HH24:MI:SS.US"Z"')"#;
        self.sql(query).remove(0)
    }

    /// Moves all of the history so far, so that it begins at this time. Returns by how much.
    pub fn let_history_begin(&self, at: &str) -> jiff::SignedDuration {
        let moved = self.sql(&format!(
            "WITH moved (by) AS (
                 SELECT (extract(epoch FROM timestamptz '{at}' - min(at)) * 1000000)::bigint FROM authz_settings),
             changes AS (UPDATE authz_change SET at = at + by * interval '1 microsecond' FROM moved),
             settings AS (UPDATE authz_settings SET at = at + by * interval '1 microsecond' FROM moved)
             TABLE moved"
        ));
        jiff::SignedDuration::from_micros(moved[0].parse().unwrap())
    }

    /// Saves Postgres as `backup.sql`.
    pub fn back_up(&self) {
        let mut dump = Command::new("pg_dump");
        run(dump
            .args(["--no-owner", &self.postgres_url, "--file"])
            .arg(self.path("backup.sql")))
        .succeeds();
    }

    pub fn lose_postgres(&self) {
        // A running worker may hold one table while it asks for another.
        self.sql(
            "DO $$ BEGIN LOOP
                 BEGIN DROP SCHEMA public CASCADE; EXIT; EXCEPTION WHEN deadlock_detected THEN NULL; END;
             END LOOP; END $$;
             CREATE SCHEMA public",
        );
    }

    /// Stop the workers first.
    pub fn restore(&self) {
        self.lose_postgres();
        let mut psql = Command::new("psql");
        run(psql
            .args(["-X", "-v", "ON_ERROR_STOP=1", &self.postgres_url, "--file"])
            .arg(self.path("backup.sql")))
        .succeeds();
    }

    pub fn token(eperson: &str) -> String {
        Self::signed(
            &json!({ "eid": eperson, "exp": 9_000_000_000_u64 }),
            Self::SECRET,
        )
    }

    pub fn signed(claims: &Value, secret: &str) -> String {
        let key = jsonwebtoken::EncodingKey::from_secret(secret.as_bytes()).unwrap();
        jsonwebtoken::encode(&jsonwebtoken::Header::default(), claims, &key).unwrap()
    }
}

pub fn sql(url: &str, statements: &str) -> Vec<String> {
    Connection::open(url).sql(statements)
}

/// Stays open, for a transaction that holds locks while the worker runs into them.
pub struct Connection(tokio_postgres::Client);

impl Connection {
    pub fn open(url: &str) -> Self {
        let (client, connection) =
            block_on(tokio_postgres::connect(url, tokio_postgres::NoTls)).unwrap();
        RUNTIME.spawn(connection);
        Self(client)
    }

    pub fn sql(&self, statements: &str) -> Vec<String> {
        let first_column = |message| match message {
            tokio_postgres::SimpleQueryMessage::Row(row) => {
                Some(row.get(0).unwrap_or_default().to_owned())
            }
            _ => None,
        };
        block_on(self.0.simple_query(statements))
            .unwrap()
            .into_iter()
            .filter_map(first_column)
            .collect()
    }
}

impl Deref for World {
    type Target = Sandbox;

    fn deref(&self) -> &Sandbox {
        &self.sandbox
    }
}

impl DerefMut for World {
    fn deref_mut(&mut self) -> &mut Sandbox {
        &mut self.sandbox
    }
}

impl Drop for World {
    /// Idle quorum queues cost the shared broker time.
    fn drop(&mut self) {
        if self.shares_broker && !std::thread::panicking() {
            let amqp = self.amqp();
            let jobs = [
                "record",
                "authz",
                "payload",
                "render",
                "acceptance",
                "easy",
                "depositor",
                "audience",
                "forms",
                "form-check",
                "cc",
            ];
            for job in jobs {
                amqp.delete_queue(&format!("job.{job}"));
                amqp.delete_queue(&format!("job.bulk.{job}"));
            }
            [
                "dead",
                "results",
                "delay.100ms",
                "delay.200ms",
                "delay.500ms",
            ]
            .iter()
            .for_each(|queue| amqp.delete_queue(queue));
        }
    }
}
