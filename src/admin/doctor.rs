//! Checks every dependency, and says how to mend what is wrong.

use std::sync::Arc;
use std::time::Duration;

use futures_util::future::{OptionFuture, TryFutureExt};
use serde::Serialize;

use super::dspace::check::{describe_database, describe_site};
use crate::agreement::Generator;
use crate::dspace;
use crate::dspace_api::DspaceApi;
use crate::easy::{FEDORA, LDAP};
use crate::environment::Environment;
use crate::infra::health::check;
use crate::infra::setting::BadSetting;
use crate::infra::storage::{Location, Written};
use crate::infra::{Dependency, Fault, tls};
use crate::jobs::Role;
use crate::worker::backlog::Workers;

#[derive(Serialize)]
pub struct Finding {
    pub check: &'static str,
    pub status: Status,
    pub detail: String,
    pub remedy: Option<&'static str>,
}

#[derive(Clone, Copy, PartialEq, Serialize, strum::Display)]
#[serde(rename_all = "lowercase")]
#[strum(serialize_all = "lowercase")]
pub enum Status {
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

pub fn warning(check: &'static str, detail: impl Into<String>, remedy: &'static str) -> Finding {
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
        let says = |word| fault.message.contains(word) && dependency != Dependency::STORAGE;
        let remedy = if says("UnknownIssuer") {
            "put the certificate of the server's authority in tls.ca_file"
        } else if says(tls::SELF_SIGNED) {
            "the server's certificate is self-signed; put that very certificate in tls.ca_file"
        } else {
            remedy
        };
        failed(dependency.name, fault.message, remedy)
    })
}

/// Checks what these roles need. With no roles, it checks everything.
pub async fn examine(
    environment: &Environment,
    roles: &[Role],
    generator: impl FnOnce() -> Result<Arc<Generator>, BadSetting>,
    follower: Option<Result<dspace::Context, BadSetting>>,
    dspace_api: Option<DspaceApi>,
) -> Vec<Finding> {
    let has = |role| roles.is_empty() || roles.contains(&role);
    let works = roles.is_empty() || roles.iter().any(|&role| role != Role::Api);
    let stores = has(Role::Render) || has(Role::Payload);
    let (postgres, broker, storage, agreements) = tokio::join!(
        probed(
            Dependency::POSTGRES,
            "start Postgres, create the database, and set postgres.url",
            postgres(environment, works)
        ),
        OptionFuture::from(works.then(|| broker(environment))),
        OptionFuture::from(stores.then(|| probed(
            Dependency::STORAGE,
            "check storage.url, storage.endpoint and the AWS_* variables",
            storage(environment)
        ))),
        OptionFuture::from(has(Role::Render).then(|| agreements(generator()))),
    );
    let mut findings: Vec<_> = [Some(postgres), broker, storage]
        .into_iter()
        .flatten()
        .collect();
    let is_up = |check| {
        findings
            .iter()
            .any(|found| found.check == check && found.status != Status::Failed)
    };
    if is_up("postgres") {
        findings.extend(installation(environment, is_up("broker"), is_up("storage")).await);
        findings.extend(lag(environment).await);
    }
    findings.extend(agreements.unwrap_or_default());
    if let Some(fedora) = environment.fedora.as_ref().filter(|_| has(Role::Easy)) {
        let probe = fedora.probe().map_ok(|()| ok("fedora", "it answers"));
        findings.push(probed(FEDORA, "check the settings in [easy]", probe).await);
    }
    if let Some(directory) = environment.directory.as_ref().filter(|_| has(Role::Easy)) {
        let probe = directory.probe().map_ok(|()| ok("ldap", "it answers"));
        findings.push(probed(LDAP, "check the settings in [ldap]", probe).await);
    }
    if let Some(follower) = follower.filter(|_| has(Role::Dspace)) {
        let described = match follower {
            Ok(follower) => describe_database(environment, &follower)
                .await
                .map_err(|error| (error.to_string(), "run `rightsd dspace check`")),
            Err(bad) => Err((bad.to_string(), "correct that setting")),
        };
        findings.push(match described {
            Ok((found, doubts)) if doubts.is_empty() => ok("dspace", found),
            Ok((found, doubts)) => warning(
                "dspace",
                format!("{found}; {}", doubts.join("; ")),
                "remove the setting, unless that is meant",
            ),
            Err((problem, remedy)) => failed("dspace", problem, remedy),
        });
    }
    if let Some(api) = dspace_api.filter(|_| has(Role::Api)) {
        findings.push(match describe_site(&api).await {
            Ok(found) => ok("dspace-api", found),
            Err(error) => failed("dspace-api", error.to_string(), "see docs/gateway.md"),
        });
    }
    findings
}

async fn broker(environment: &Environment) -> Finding {
    const START: &str = "start RabbitMQ 3.10 or later, and set amqp.url to a user who may \
                         configure, read and write";
    const QUORUM: &str =
        "check that more than half of the cluster's nodes run, with `rabbitmqctl cluster_status`";
    const ALARM: &str = "`rabbitmq-diagnostics alarms` says which node is short of what";
    let is_well = ok(
        "broker",
        "connected, the topology is declared, and a message is confirmed",
    );
    let connected = environment.broker.connect().map_ok(|()| ok("broker", ""));
    let connected = probed(Dependency::BROKER, START, connected).await;
    if connected.status != Status::Ok {
        return connected;
    }
    let confirmed = async {
        environment.broker.probe().await?;
        environment.broker.probe_quorum().await
    };
    match check(Dependency::BROKER, confirmed).await {
        Ok(()) => is_well,
        Err(fault) if fault.message.contains("ACCESS") => failed("broker", fault.message, START),
        Err(fault) if fault.message.contains("alarm") => failed("broker", fault.message, ALARM),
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

async fn postgres(environment: &Environment, writes: bool) -> Result<Finding, Fault> {
    if let Err(fault) = environment.database.refuse_shared_sessions().await {
        return Ok(failed(
            "postgres",
            fault.message,
            "change the pooler, or postgres.url",
        ));
    }
    drop(environment.database.client().await?);
    if writes && let Err(fault) = environment.database.require_writable().await {
        let remedy = "for a process that only answers, run `rightsd doctor --roles api`";
        return Ok(failed("postgres", fault.message, remedy));
    }
    Ok(match environment.database.probe().await {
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

/// There is nothing to say while the schema is not current.
async fn installation(environment: &Environment, queues: bool, register: bool) -> Option<Finding> {
    let id = environment.identify().await.ok()?;
    let checked = async {
        if queues {
            environment.broker.declare().await?;
        }
        if register {
            environment.require_register().await?;
        }
        Ok::<_, Fault>(ok("installation", id.to_string()))
    };
    let remedy = "see \"Two installations\" in docs/runbook.md";
    Some(
        checked
            .await
            .unwrap_or_else(|fault| failed("installation", fault.message, remedy)),
    )
}

/// There is nothing to say before a worker has run.
async fn lag(environment: &Environment) -> Option<Finding> {
    const REMEDY: &str = "start a worker; if one runs, `rightsd status` shows what waits";
    // The alert RightsdEventsNotGettingThrough has the same threshold.
    const TOO_OLD: Duration = Duration::from_secs(180);
    check(Dependency::POSTGRES, environment.read_lag())
        .await
        .ok()?;
    let lag = environment.lag.of_events()?;
    let seconds = lag.as_secs();
    if lag < TOO_OLD && !environment.lag.is_over_limit() {
        return Some(ok(
            "lag",
            format!("no unfinished event is older than {} s", seconds + 1),
        ));
    }
    let detail = format!("a revocation may have been waiting for {seconds} s");
    // Before a start, as after a stop for an upgrade, a lag is to be expected.
    Some(match Workers::read(&environment.database).await {
        Ok(workers) if workers.count() == 0 => warning("lag", detail, REMEDY),
        _ => failed("lag", detail, REMEDY),
    })
}

async fn storage(environment: &Environment) -> Result<Finding, Fault> {
    let storage = &environment.storage;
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

async fn agreements(generator: Result<Arc<Generator>, BadSetting>) -> Vec<Finding> {
    const INSTALL: &str = "apt-get install python3-venv libpango-1.0-0 libpangoft2-1.0-0 \
                           libharfbuzz-subset0; python3 -m venv ~/.local/share/rightsd/venv; \
                           ~/.local/share/rightsd/venv/bin/pip install weasyprint==70.0";
    const FONTS: &str =
        "apt-get install fontconfig fonts-noto-core fonts-noto-mono fonts-noto-cjk fonts-symbola";
    let generator = match generator {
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
    let acceptance = generator.texts().filter(|text| text.ignores_acceptance()).map(|text| {
        warning(
            "acceptance",
            format!(
                "the text {} ignores `accepted`, `acceptance_unknown` or `replaces`, so it may \
                 claim an acceptance that did not happen",
                text.name
            ),
            "see `rightsd texts check`, and copy the Acceptance section of the built-in body.hbs",
        )
    });
    let lacking = generator.texts().flat_map(|text| {
        let languages = text
            .languages()
            .filter(|language| text.borrows_articles(language));
        languages.map(|language| format!("{} ({language})", text.name))
    });
    let lacking = Some(Vec::from_iter(lacking).join(", "))
        .filter(|texts| !texts.is_empty())
        .map(|texts| {
            warning(
                "texts",
                format!("some articles are printed in another language: {texts}"),
                "see `rightsd texts check`",
            )
        });
    [renderer, printed, accessibility]
        .into_iter()
        .chain(acceptance)
        .chain(lacking)
        .collect()
}
