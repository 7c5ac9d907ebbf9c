//! TLS with a private certificate authority, and secrets from files.

use serde_json::json;

use crate::easy::stand_ins::{directory, use_directory};
use crate::support::certificates::Authority;
use crate::support::events::ingested;
use crate::support::{Service, World, assert_has, assert_lacks, block_on, run};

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

#[test]
fn a_self_signed_certificate_counts_only_if_it_is_the_pinned_one() {
    let mut postgres = Service::new("postgres");
    // This is the command in Postgres's manual.
    let make = |folder: &std::path::Path| {
        let mut openssl = std::process::Command::new("openssl");
        let line = "req -new -x509 -days 365 -nodes -text -out server.pem -keyout key.pem -subj /CN=dbhost";
        run(openssl.args(line.split(' ')).current_dir(folder)).succeeds();
        folder.join("server.pem").display().to_string()
    };
    let own = make(&postgres.folder);
    postgres.start();
    let mut world = World::on(Some(&postgres), None);
    let (another, url) = (
        make(&world.path("")),
        postgres.postgres_url() + "?sslmode=require",
    );
    for url in [url.clone(), format!("{url}&sslrootcert={another}")] {
        let refusal = world
            .set("postgres.url", url)
            .cli("doctor --roles api")
            .fails(1);
        assert_has(&refusal, &["self-signed", "tls.ca_file"]);
    }
    world
        .set("postgres.url", format!("{url}&sslrootcert={own}"))
        .cli("migrate")
        .succeeds();
}

#[test]
fn spans_go_to_a_collector_with_a_private_authority() {
    use tokio::io::AsyncReadExt;
    let authority = Authority::new();
    let (certificate, key) = authority.issue(false);
    let provider = rustls::crypto::aws_lc_rs::default_provider();
    let config = rustls::ServerConfig::builder_with_provider(provider.into())
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_no_client_auth()
        .with_single_cert(
            vec![certificate.into()],
            key.serialize_der().try_into().unwrap(),
        );
    let acceptor = tokio_rustls::TlsAcceptor::from(std::sync::Arc::new(config.unwrap()));
    for variable in ["OTEL_EXPORTER_OTLP_CERTIFICATE", "RIGHTSD_TLS__CA_FILE"] {
        let (mut world, collector) = (
            World::new(),
            block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap(),
        );
        let trusted = world.write("Authority.pem", authority.pem());
        world
            .env(variable, trusted)
            .env("OTEL_BSP_SCHEDULE_DELAY", 100)
            .env(
                "OTEL_EXPORTER_OTLP_ENDPOINT",
                format!("https://{}", collector.local_addr().unwrap()),
            );
        let worker = world.worker_for("api");
        worker.get("/api", None).ok();
        let mut start = [0; 15];
        let read = async {
            let (stream, _) = collector.accept().await?;
            acceptor.accept(stream).await?.read_exact(&mut start).await
        };
        block_on(async { tokio::time::timeout(std::time::Duration::from_secs(60), read).await })
            .unwrap()
            .unwrap();
        assert_eq!(&start, b"POST /v1/traces");
    }
}
