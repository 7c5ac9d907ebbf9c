//! `rightsd doctor`

use std::sync::Arc;

use anyhow::{Result, ensure};
use futures_util::future::OptionFuture;
use serde::Serialize;

use super::output::{Json, counted, row, table};
use crate::agreement::Generator;
use crate::app::Services;
use crate::easy::{FEDORA, LDAP};
use crate::infra::health::check;
use crate::infra::storage::{Location, Written};
use crate::infra::{Dependency, Fault};
use crate::jobs::Role;

#[derive(Serialize)]
struct Finding {
    check: &'static str,
    status: Status,
    detail: String,
    remedy: Option<&'static str>,
}

#[derive(Clone, Copy, PartialEq, Serialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
enum Status {
    Ok,
    Warning,
    Failed,
}

fn ok(check: &'static str, detail: impl Into<String>) -> Finding {
    Finding {
        check,
        status: Status::Ok,
        detail: detail.into(),
        remedy: None,
    }
}

fn warning(check: &'static str, detail: impl Into<String>, remedy: &'static str) -> Finding {
    Finding {
        status: Status::Warning,
        remedy: Some(remedy),
        ..ok(check, detail)
    }
}

fn failed(check: &'static str, detail: impl Into<String>, remedy: &'static str) -> Finding {
    Finding {
        status: Status::Failed,
        ..warning(check, detail, remedy)
    }
}

async fn probed(
    dependency: Dependency,
    remedy: &'static str,
    probe: impl Future<Output = Result<Finding, Fault>>,
) -> Finding {
    check(dependency, probe).await.unwrap_or_else(|fault| {
        let untrusted =
            fault.message.contains("UnknownIssuer") && dependency != Dependency::STORAGE;
        let remedy = if untrusted {
            "put the certificate of the server's authority in tls.ca_file"
        } else {
            remedy
        };
        failed(dependency.name, fault.message, remedy)
    })
}

#[derive(clap::Args)]
pub struct Args {
    /// Check only what these roles need, separated by commas
    #[arg(long, value_delimiter = ',')]
    roles: Vec<Role>,
    #[command(flatten)]
    format: Json,
}

pub async fn run(services: &Services, Args { roles, format }: Args) -> Result<()> {
    let has = |role| roles.is_empty() || roles.contains(&role);
    let works = roles.is_empty() || roles.iter().any(|&role| role != Role::Api);
    let stores = has(Role::Render) || has(Role::Payload);
    let (postgres, broker, storage, agreements) = tokio::join!(
        probed(
            Dependency::POSTGRES,
            "start Postgres, create the database, and set postgres.url",
            postgres(services, works)
        ),
        OptionFuture::from(works.then(|| broker(services))),
        OptionFuture::from(stores.then(|| probed(
            Dependency::STORAGE,
            "check storage.url, storage.endpoint and the AWS_* variables",
            storage(services)
        ))),
        OptionFuture::from(has(Role::Render).then(|| agreements(services))),
    );
    let mut findings: Vec<_> = [Some(postgres), broker, storage]
        .into_iter()
        .flatten()
        .collect();
    findings.extend(agreements.unwrap_or_default());
    if let Some(fedora) = services.fedora.as_ref().filter(|_| has(Role::Easy)) {
        findings.push(
            probed(FEDORA, "check the settings in [easy]", async {
                fedora.probe().await.map(|()| ok("fedora", "it answers"))
            })
            .await,
        );
    }
    if let Some(directory) = services.directory.as_ref().filter(|_| has(Role::Easy)) {
        findings.push(
            probed(LDAP, "check the settings in [ldap]", async {
                directory.probe().await.map(|()| ok("ldap", "it answers"))
            })
            .await,
        );
    }
    if services.dspace.is_some() && has(Role::Dspace) {
        findings.push(match super::dspace_check::describe(services).await {
            Ok(found) => ok("dspace", found),
            Err(error) => failed("dspace", error.to_string(), "run `rightsd dspace check`"),
        });
    }
    if has(Role::Api) && services.sessions()?.is_some() {
        findings.push(match super::dspace_check::describe_site(services).await {
            Ok(found) => ok("dspace-api", found),
            Err(error) => failed("dspace-api", error.to_string(), "see docs/gateway.md"),
        });
    }
    findings.extend(advice(services));

    format.print(&findings, |findings| {
        table(findings.iter().flat_map(|finding| {
            [row![finding.status, finding.check, finding.detail]]
                .into_iter()
                .chain(
                    finding
                        .remedy
                        .map(|remedy| row!["", "", format!("→ {remedy}")]),
                )
        }))
    })?;
    let failures = findings
        .iter()
        .filter(|finding| finding.status == Status::Failed)
        .count();
    ensure!(failures == 0, "{} failed", counted(failures, "check"));
    Ok(())
}

async fn broker(services: &Services) -> Finding {
    const START: &str = "start RabbitMQ 3.10 or later, and set amqp.url to a user who may \
                         configure, read and write";
    const QUORUM: &str =
        "check that more than half of the cluster's nodes run, with `rabbitmqctl cluster_status`";
    let is_well = ok(
        "broker",
        "connected, the topology is declared, and a message is confirmed",
    );
    let connected = async { services.broker.connect().await.map(|()| ok("broker", "")) };
    let connected = probed(Dependency::BROKER, START, connected).await;
    if connected.status != Status::Ok {
        return connected;
    }
    let confirmed = async {
        services.broker.probe().await?;
        services.broker.probe_quorum().await
    };
    match check(Dependency::BROKER, confirmed).await {
        Ok(()) => is_well,
        Err(fault) if fault.message.contains("ACCESS") => failed("broker", fault.message, START),
        Err(fault) => failed(
            "broker",
            format!(
                "it takes no messages, and may have no quorum: {}",
                fault.message
            ),
            QUORUM,
        ),
    }
}

async fn postgres(services: &Services, writes: bool) -> Result<Finding, Fault> {
    if let Err(fault) = services.database.refuse_shared_sessions().await {
        return Ok(failed(
            "postgres",
            fault.message,
            "change the pooler, or postgres.url",
        ));
    }
    drop(services.database.client().await?);
    if writes && let Err(fault) = services.database.require_writable().await {
        let remedy = "for a process that only answers, run `rightsd doctor --roles api`";
        return Ok(failed("postgres", fault.message, remedy));
    }
    Ok(match services.database.probe().await {
        Ok(version) => ok(
            "postgres",
            format!("version {version}, and the schema is current"),
        ),
        Err(_) => warning(
            "postgres",
            "connected, but the schema is not current",
            "`rightsd run` or `rightsd migrate` brings it up to date",
        ),
    })
}

async fn storage(services: &Services) -> Result<Finding, Fault> {
    let storage = &services.storage;
    storage.probe().await?;
    if let Location::S3 { .. } = storage.root {
        storage.probe_writing().await?;
        if storage.probe_writing().await? == Written::Created {
            return Ok(warning(
                "storage",
                "the store ignores If-None-Match, so it cannot refuse to overwrite",
                "upgrade it, or turn on versioning for the bucket",
            ));
        }
    }
    Ok(ok(
        "storage",
        format!("{} can be written", storage.root.url()),
    ))
}

async fn agreements(services: &Services) -> Vec<Finding> {
    const INSTALL: &str = "apt-get install python3-venv libpango-1.0-0 libpangoft2-1.0-0 \
                           libharfbuzz-subset0; python3 -m venv ~/.local/share/rightsd/venv; \
                           ~/.local/share/rightsd/venv/bin/pip install weasyprint==70.0";
    const FONTS: &str =
        "apt-get install fontconfig fonts-noto-core fonts-noto-mono fonts-noto-cjk fonts-symbola";
    let generator: Arc<Generator> = match services.settings.generator() {
        Ok(generator) => generator,
        Err(bad) => {
            return vec![failed(
                "templates",
                bad.to_string(),
                "fix it; `rightsd templates FOLDER` writes the built-in set",
            )];
        }
    };
    let renderer = match generator.probe().await {
        Ok(version) => ok("renderer", format!("WeasyPrint {version}")),
        Err(fault) => return vec![failed("renderer", fault.message, INSTALL)],
    };
    let trial = match generator.render_trial().await {
        Ok(trial) => trial,
        Err(fault) => {
            let remedy = "check agreement.templates and archive.logo";
            return vec![renderer, failed("templates", fault.message, remedy)];
        }
    };
    let scripts = "Latin, Greek, Hebrew, Arabic, Chinese and emoji";
    let printed = match trial.missing_glyphs {
        false => ok(
            "templates",
            format!("a trial agreement prints, in {scripts}"),
        ),
        true => failed("fonts", format!("no font has some of {scripts}"), FONTS),
    };
    let accessibility = match Vec::from_iter(trial.barriers).join(". Also, ") {
        barriers if barriers.is_empty() => ok("accessibility", "agreements are tagged as PDF/UA-1"),
        barriers => warning(
            "accessibility",
            format!("agreements do not claim PDF/UA-1, because {barriers}"),
            "change that in agreement.templates",
        ),
    };
    let acceptance = generator.ignores_acceptance().then(|| {
        warning(
            "acceptance",
            "body.hbs ignores `accepted`, `acceptance_unknown` or `replaces`, so a paragraph is \
             added that may contradict it",
            "copy the Acceptance section of the built-in body.hbs, which `rightsd templates \
             FOLDER` writes",
        )
    });
    [renderer, printed, accessibility]
        .into_iter()
        .chain(acceptance)
        .collect()
}

/// Settings that work as they are, but that an archive in production wants otherwise.
fn advice(services: &Services) -> impl Iterator<Item = Finding> {
    let settings = &services.settings;
    let advice = [
        (
            !settings.auth.admits_callers() && settings.dspace.url.is_none(),
            "auth",
            "every caller of the API is anonymous",
            "set auth.secret, auth.jwks_url or auth.dspace_url",
        ),
        (
            settings.auth.secret_is_weak(),
            "auth",
            "auth.secret is shorter than 32 bytes",
            "make one with `openssl rand -hex 32`",
        ),
        (
            settings.authz.administrator_group.is_none() && services.dspace.is_none(),
            "authz",
            "nobody is a site administrator",
            "set authz.administrator_group",
        ),
        (
            settings.ops.token.is_none(),
            "console",
            "it is closed",
            "set ops.token",
        ),
    ];
    advice
        .into_iter()
        .filter(|(applies, ..)| *applies)
        .map(|(_, check, detail, remedy)| warning(check, detail, remedy))
}
