//! Starts a worker with its jobs and both listeners, and stops it on a signal.

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Result;
use clap::ValueEnum;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use super::{Services, probes};
use crate::agreement::Generator;
use crate::audit::watch::Watcher;
use crate::environment::{Recorder, keep_trimming};
use crate::infra::listener::{Listener, room_for_clients};
use crate::infra::setting::BadSetting;
use crate::infra::supervisor::Supervisor;
use crate::infra::traces;
use crate::jobs::{Jobs, Role, renders_at_once};
use crate::refusals::HoldOnRefusal;
use crate::worker::Worker;
use crate::{api, dspace, ops};

/// How many connections the operators' listener has at once.
const OPS_CLIENTS: u32 = 128;

/// Runs a worker with these roles, or if none is given with all but `except`.
pub async fn run(services: Arc<Services>, roles: &[Role], except: &[Role]) -> Result<()> {
    let shutdown = on_signal()?;
    let settings = &services.settings;
    traces::init(&settings.tls);
    // The role `dspace` runs by default if `dspace.database_url` is set. Asking for the role
    // without that setting is an error.
    let by_default = roles.is_empty() && !except.contains(&Role::Dspace);
    let follows = roles.contains(&Role::Dspace) || (by_default && services.dspace.is_some());
    let follower = follows.then(|| services.dspace_context()).transpose()?;
    let given = Some(roles).filter(|roles| !roles.is_empty());
    let roles = given.unwrap_or(Role::value_variants()).iter().copied();
    let roles = BTreeSet::from_iter(roles.filter(|role| !except.contains(role)));
    let dspace_api = services.dspace_api()?;
    let (sessions, rest) = dspace_api.map(|api| (api.sessions, api.rest)).unzip();
    let authorities = api::Authorities {
        verifier: api::Verifier::new(&settings.auth, &settings.tls)?,
        sessions,
        gateway: rest
            .flatten()
            .map(|rest| api::Gateway::new(rest, &settings.dspace)),
    };
    let (api_listener, ops_listener) = (
        bind("api.listen", settings.api.listen).await?,
        bind("ops.listen", settings.ops.listen).await?,
    );
    let generator = if roles.contains(&Role::Render) {
        Some(checked_generator(&services).await?)
    } else {
        None
    };
    if settings.auth.secret_is_weak() {
        tracing::warn!("auth.secret is shorter than 32 bytes, so tokens may be forged");
    }

    let pages = settings.auth.link_key().and_then(|key| {
        let texts = generator.clone().map_or_else(|| settings.untried_generator(), Ok);
        // A process that does not render goes on without the texts, and only this page is missing.
        let warn = |error: &BadSetting| tracing::warn!(%error, "links to accept an agreement do not work here");
        Some(api::Pages::new(key, texts.inspect_err(warn).ok()?))
    });

    let supervisor = Supervisor::new(services.health.clone());
    let projects = roles.contains(&Role::Record) || roles.contains(&Role::Authz);
    let recorder = projects.then(|| Arc::new(Recorder::default()));
    probes::watch_dependencies(&supervisor, &services, &roles, generator.clone(), recorder);
    if let Some(context) = follower.map(Arc::new) {
        let (health, shutdown) = (services.health.clone(), shutdown.clone());
        supervisor.run("follower", move || {
            dspace::keep_following(context.clone(), health.clone(), shutdown.clone())
        });
    }
    if projects {
        keep_trimming(&services, &settings.history, &supervisor);
        Watcher::new(&services, settings.audit.clone()).keep_watching(&supervisor);
    }
    let jobs = Jobs {
        main: services.environment.clone(),
        slow: services.with_pool("slow", 4),
        // The spare connection is for a new deposit, while the bulk lane has all the others.
        render: services.with_pool("render", renders_at_once(settings.renderer.processes()) + 1),
        generator,
        supervisor,
    };
    let mut worker_settings = settings.worker.clone();
    // The lag is never known to be less than the age of the last canary.
    if let Some(limit) = settings.api.max_lag {
        let every = &mut worker_settings.canary_every.0;
        *every = (limit.0 / 3).min(*every);
    }
    let mut worker = Worker::new(
        worker_settings,
        settings.limits.message_bytes.get(),
        services.broker.clone(),
        services.database.clone(),
        services.health.clone(),
        Arc::new(HoldOnRefusal::new(jobs.main.clone())),
        shutdown,
    );
    for &role in &roles {
        jobs.start(role, &mut worker);
    }

    let (api_address, ops_address) = (api_listener.local_addr()?, ops_listener.local_addr()?);
    let backend = services.with_pool("api", settings.postgres.pool_size.get());
    let environment = services.with_pool("ops", 2);
    let pools = [&jobs.main, &jobs.slow, &jobs.render, &backend, &environment];
    let ops = ops::router(ops::Ops {
        pools: pools.map(|pool| pool.database.clone()).into(),
        environment,
        settings: settings.ops.clone(),
        sessions: services.database.separate("sessions", 1),
        generator: jobs.generator,
        has_dspace: services.dspace.is_some() || settings.dspace.url.is_some(),
    });
    let api = api::router(
        settings.api.clone(),
        backend,
        authorities,
        pages,
        api_address,
    );
    let api = Listener::new(api_listener, api, room_for_clients());
    let ops = Listener::new(ops_listener, ops, OPS_CLIENTS);
    for (name, listener) in [("api", api.clone()), ("ops", ops.clone())] {
        jobs.supervisor.run(name, move || listener.clone().serve());
    }
    tracing::info!(version = env!("CARGO_PKG_VERSION"), api = %api_address, ops = %ops_address, "started");

    // What is in hand then goes back to the broker, as after a crash.
    let ended = tokio::select! {
        () = worker.run() => Ok(()),
        foreign = services.health.foreign() => Err(foreign.into()),
    };
    tokio::join!(api.close(), ops.close());
    traces::flush().await;
    tracing::info!("stopped");
    ended
}

/// The first signal lets running jobs finish. A second one exits at once, and the broker then
/// delivers their messages again.
fn on_signal() -> Result<CancellationToken> {
    let shutdown = CancellationToken::new();
    let (mut terminate, mut interrupt) = (
        signal(SignalKind::terminate())?,
        signal(SignalKind::interrupt())?,
    );
    let signalled = shutdown.clone();
    tokio::spawn(async move {
        for _ in 0..2 {
            tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
            tracing::info!("stopping");
            signalled.cancel();
        }
        std::process::exit(1);
    });
    Ok(shutdown)
}

async fn bind(key: &str, address: SocketAddr) -> Result<TcpListener, BadSetting> {
    TcpListener::bind(address).await.map_err(|error| {
        BadSetting::new(
            key,
            format!("cannot listen on {address}: {error}; give another address"),
        )
    })
}

/// A service that is down may come up later, so the worker starts without it. A broken renderer or
/// template stays broken, so the worker refuses to start.
async fn checked_generator(services: &Services) -> Result<Arc<Generator>, BadSetting> {
    let generator = services.settings.generator()?;
    generator
        .probe()
        .await
        .map_err(|fault| BadSetting::new("renderer.python", fault.message))?;
    if generator.texts().any(|text| text.is_customised) {
        generator.render_trial().await.map_err(|fault| {
            BadSetting::new("agreement.templates or archive.logo", fault.message)
        })?;
    } else {
        generator.rehearse().await.map_err(|fault| {
            let remedy =
                "install the WeasyPrint that is known to work: pip install weasyprint==70.0";
            BadSetting::new("renderer.python", format!("{}; {remedy}", fault.message))
        })?;
    }
    Ok(generator)
}
