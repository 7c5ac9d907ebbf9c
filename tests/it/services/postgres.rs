use serde_json::json;

use crate::support::events::{changed, file_of, group, ingested};
use crate::support::proxy::Proxy;
use crate::support::{Connection, Service, Worker, World, assert_has, wait_until};

#[test]
fn a_server_with_no_connection_to_spare_is_not_down() {
    let mut world = World::new();
    let user = format!("limited_{}", world.name);
    world.sql(&format!(
        "CREATE ROLE {user} LOGIN; ALTER DATABASE {} OWNER TO {user}",
        world.name
    ));
    let url = world.postgres_url.replace("rightsd@", &format!("{user}@"));
    world.set("postgres.url", url);
    let worker = world.worker_for("authz,record,render");
    world.publish([&group("first", 1, &["u"], &[])]);
    wait_until("a connection in the main pool", || {
        worker.jobs("authz", "done") == 1
    });

    let outages = worker.outages("postgres");
    world.sql(&format!("ALTER ROLE {user} CONNECTION LIMIT 0"));
    world.publish([&ingested("d", 1, json!({}))]);
    wait_until("the render to be refused one", || {
        worker.jobs("render", "handed_back") > 0
    });
    world.publish(&Vec::from_iter(
        (0..300).map(|n| group(&n.to_string(), 1, &["u"], &[])),
    ));
    wait_until("the groups", || {
        world.sql("SELECT count(*) FROM authz_member") == ["301"]
    });
    assert_eq!(worker.readiness().status, 200);
    assert_eq!(worker.outages("postgres"), outages);

    world.sql(&format!("ALTER ROLE {user} CONNECTION LIMIT -1"));
    world.settle();
    assert_eq!(world.sql("SELECT dataset FROM agreement"), ["d"]);
    assert_eq!(worker.jobs("render", "retry"), 0);
}

#[test]
fn a_deadline_cancels_its_statement_and_frees_the_pool() {
    let mut world = World::new();
    world
        .set("postgres.pool_size", 1)
        .set("worker.job_timeout", "3s")
        .set("renderer.timeout", "500ms");
    let worker = world.worker_for("authz,dead-letters");
    world.sql(
        "CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
             IF NEW.version = 7 THEN PERFORM pg_sleep(3600); END IF; RETURN NEW; END $$;
         CREATE TRIGGER stall BEFORE INSERT ON authz_input FOR EACH ROW EXECUTE FUNCTION stall()",
    );
    world.publish([&group("slow", 7, &[], &[])]);
    wait_until("it to be given up", || worker.jobs("authz", "dead") == 1);
    world.apply(&[group("next", 1, &["u"], &[])]);
    assert_eq!(worker.jobs("authz", "done"), 1);
    let asleep = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname \
                  = current_database()";
    wait_until("the statements to end", || world.sql(asleep) == ["0"]);
}

#[test]
fn one_connection_is_enough_for_a_worker_and_the_commands() {
    let mut world = World::new();
    world.set("postgres.pool_size", 1);
    let worker = world.worker();
    world.apply(&["a", "b", "c"].map(|id| ingested(id, 1, json!({}))));
    world.apply(&[changed(
        "a",
        2,
        json!({ "access": { "category": "NONSENSE" } }),
    )]);
    assert!(!worker.may_download("anon", &file_of("a", "data.csv")));
    for command in [
        "agreements verify",
        "agreements regenerate --all --wait",
        "agreements recover",
        "agreements export -o bag",
        "datasets show a",
        "authz verify",
        "authz rebuild",
        "dead replay --all --yes",
        "status --wait",
        "dead discard --all --yes --reason test",
        "datasets erase b --reason test --yes --pdfs",
        "doctor",
    ] {
        let mut running = world
            .command(command)
            .stdout(std::process::Stdio::null())
            .spawn()
            .unwrap();
        wait_until(command, || running.try_wait().unwrap().is_some());
        assert!(running.wait().unwrap().success(), "{command}");
    }
}

#[test]
fn a_standby_serves_the_api_and_no_worker_until_it_is_promoted() {
    let mut primary = Service::started("postgres");
    let mut world = World::on(Some(&primary), None);
    let first = world.worker_for("record");
    world.publish([&ingested("d", 1, json!({}))]);
    wait_until("the record", || first.jobs("record", "done") == 1);
    drop(first);
    let standby = primary.standby();

    world.set("postgres.url", standby.postgres_url());
    let api = world.worker_for("api");
    assert!(api.may_download("anon", &file_of("d", "data.csv")));
    world.cli("doctor --roles api").succeeds();
    assert_has(
        &world.cli("doctor --roles authz").fails(1),
        &["standby", "--roles api"],
    );
    let refused = Worker::start(&world, "--roles authz");
    wait_until("the refusal", || refused.log().contains("it is a standby"));
    assert_eq!(refused.readiness().status, 503);
    drop(refused);

    // The first host takes connections and answers nothing.
    let silent = Proxy::to(primary.port);
    silent.silence();
    let hosts = [silent.port, standby.port, primary.port].map(|port| format!("127.0.0.1:{port}"));
    let options = "target_session_attrs=primary&connect_timeout=1&keepalives_idle=5";
    world.set(
        "postgres.url",
        format!("postgres://rightsd@{}/postgres?{options}", hosts.join(",")),
    );
    let worker = world.worker_for("record");
    primary.kill();
    worker.wait_until_down("postgres");
    Connection::open(&standby.postgres_url()).sql("SELECT pg_promote()");
    world.publish([&changed(
        "d",
        2,
        json!({ "access": { "category": "NO_ACCESS" } }),
    )]);
    wait_until("the revocation", || {
        !api.may_download("anon", &file_of("d", "data.csv"))
    });
}

#[test]
fn pgbouncer_serves_in_session_mode_only() {
    let mut world = World::new();
    let server = url::Url::parse(&world.postgres_url).unwrap();
    let mut pooler = Service::new("pgbouncer");
    let modes = ["transaction", "statement", "session"];
    let databases = modes.map(|mode| {
        format!(
            "{mode} = host=127.0.0.1 port={} dbname={} pool_mode={mode}\n",
            server.port().unwrap(),
            world.name
        )
    });
    std::fs::write(
        pooler.folder.join("pgbouncer.ini"),
        format!("[databases]\n{}", databases.concat()),
    )
    .unwrap();
    pooler.start();
    for mode in modes {
        world.set(
            "postgres.url",
            format!("postgres://rightsd@127.0.0.1:{}/{mode}", pooler.port),
        );
        if mode != "session" {
            for command in ["doctor --roles api", "migrate"] {
                assert_has(&world.cli(command).fails(1), &["pool_mode to session"]);
            }
            let worker = Worker::start(&world, "--roles api");
            wait_until("the refusal", || {
                worker.log().contains("pool_mode to session")
            });
            assert_eq!(worker.readiness().status, 503);
        }
    }
    let _worker = world.worker_for("authz");
    world.apply(&[group("g", 1, &["u"], &[])]);
    assert_eq!(world.sql("SELECT count(*) FROM authz_member"), ["1"]);
    world.cli("doctor --roles authz").succeeds();
}

#[test]
fn a_worker_waits_for_anothers_long_migration_on_one_connection() {
    let world = World::new();
    let other = Connection::open(&world.postgres_url);
    other.sql("SELECT pg_advisory_lock(hashtextextended('rightsd migrations', 0))");
    let worker = Worker::start(&world, "--roles authz");
    let waiting = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'advisory' \
                   AND datname = current_database()";
    wait_until("a probe to be given up", || worker.outages("postgres") > 0);
    // The next probe leaves no trace, and comes within these seconds.
    std::thread::sleep(std::time::Duration::from_secs(6));
    assert_eq!(world.sql(waiting), ["1"]);
    drop(other);
    worker.wait_until_ready();
}
