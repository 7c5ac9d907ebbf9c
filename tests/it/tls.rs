//! TLS with a private certificate authority, and secrets from files.

use serde_json::json;

use crate::easy::stand_ins::{directory, use_directory};
use crate::support::certificates::Authority;
use crate::support::events::ingested;
use crate::support::{Service, World, assert_has, assert_lacks};

#[test]
fn the_main_job_runs_over_tls_and_only_with_the_authority() {
    let authority = Authority::new();
    let mut services = [
        Service::new("postgres"),
        Service::new("rabbitmq"),
        directory(),
    ];
    for service in &mut services {
        authority.certify(&service.folder);
        service.start();
    }
    let [postgres, rabbitmq, ldap] = &services;
    let mut world = World::on(Some(postgres), Some(rabbitmq));
    let postgres_url = world.write(
        "postgres-url",
        format!(
            "postgres://rightsd:hunter2@127.0.0.1:{}/postgres?sslmode=verify-full\n",
            postgres.port
        ),
    );
    let amqp_url = world.write(
        "amqp-url",
        format!("amqps://guest:guest@127.0.0.1:{}/", rabbitmq.port),
    );
    world
        .set("postgres.url", "")
        .set("postgres.url_file", postgres_url)
        .set("amqp.url", "")
        .set("amqp.url_file", amqp_url);
    use_directory(&mut world, format!("ldaps://localhost:{}", ldap.port));

    let refused = world.cli("doctor").fails(1);
    assert_has(&refused, &["3 checks failed"]);
    assert_eq!(refused.matches("tls.ca_file").count(), 3, "{refused}");

    let trusted = world.write("ca.pem", authority.pem());
    world.set("tls.ca_file", trusted);
    let worker = world.worker();
    world.write(
        "event.json",
        ingested("d", 1, json!({ "depositor": { "uid": "anna" } })).to_string(),
    );
    world.cli("publish event.json").succeeds();
    world.settle();
    assert_has(&world.agreement_text("d"), &["A. van Voorbeeld"]);
    assert_lacks(
        &(refused + &worker.log()),
        &["hunter2", "guest:guest", "local-secret"],
    );
}
