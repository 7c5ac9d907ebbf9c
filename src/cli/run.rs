//! `rightsd run`

use std::collections::BTreeSet;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Result;
use axum::serve::ListenerExt;
use clap::ValueEnum;
use tokio::net::TcpListener;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use crate::agreement::Generator;
use crate::agreement::RENDERER;
use crate::easy::{FEDORA, LDAP};
use crate::infra::setting::BadSetting;
use crate::infra::{Dependency, Fault};
use crate::jobs::{self, Environment, Role};
use crate::services::Services;
use crate::worker::Worker;
use crate::{api, ops};

#[derive(clap::Args)]
pub struct Args {
    /// Run only these, separated by commas; by default all
    #[arg(long, value_delimiter = ',', num_args = 1..)]
    roles: Vec<Role>,
}

pub async fn run(services: Arc<Services>, args: Args) -> Result<()> {
    let shutdown = on_signal()?;
    let settings = &services.settings;
    let roles: BTreeSet<_> =
        if args.roles.is_empty() { Role::value_variants() } else { &args.roles }.iter().copied().collect();
    let verifier = api::Verifier::new(&settings.auth, &settings.tls)?;
    let (api_listener, ops_listener) =
        (bind("api.listen", settings.api.listen).await?, bind("ops.listen", settings.ops.listen).await?);
    let generator = if roles.contains(&Role::Render) { Some(checked_generator(&services).await?) } else { None };
    if settings.auth.secret_is_weak() {
        tracing::warn!("auth.secret is shorter than 32 bytes, so tokens may be forged");
    }

    watch_dependencies(&services, &roles, generator.clone());
    let environment = Environment::new(&services, generator);
    let mut worker = Worker::new(
        settings.worker.clone(),
        services.broker.clone(),
        services.database.clone(),
        services.health.clone(),
        shutdown,
    );
    for &role in &roles {
        jobs::start(role, &mut worker, &services, &environment);
    }

    let (api_address, ops_address) = (api_listener.local_addr()?, ops_listener.local_addr()?);
    let (api_pool, ops_pool) =
        (services.database.separate("api", settings.postgres.pool_size.get()), services.database.separate("ops", 2));
    let pools =
        vec![services.database.clone(), environment.slow, environment.render, api_pool.clone(), ops_pool.clone()];
    let ops = ops::router(ops::Ops {
        services: services.clone(),
        database: ops_pool,
        pools,
        generator: environment.generator,
    });
    let api = api::router(services.clone(), api_pool, verifier, api_address);
    let closing = CancellationToken::new();
    let listeners = [(api_listener, api), (ops_listener, ops)].map(|(listener, router)| {
        let listener = listener.tap_io(|connection| drop(connection.set_nodelay(true)));
        tokio::spawn(
            axum::serve(listener, router).with_graceful_shutdown(closing.clone().cancelled_owned()).into_future(),
        )
    });
    tracing::info!(version = env!("CARGO_PKG_VERSION"), api = %api_address, ops = %ops_address, "started");

    worker.run().await;
    closing.cancel();
    let _ = tokio::time::timeout(Duration::from_secs(2), futures_util::future::join_all(listeners)).await;
    tracing::info!("stopped");
    Ok(())
}

/// A second signal does not wait for the work in hand, which the broker then takes back.
fn on_signal() -> Result<CancellationToken> {
    let shutdown = CancellationToken::new();
    let (mut terminate, mut interrupt) = (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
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
    TcpListener::bind(address)
        .await
        .map_err(|error| BadSetting::new(key, format!("cannot listen on {address}: {error}; give another address")))
}

/// Services may come later, but a renderer or a template that does not work will not start to.
async fn checked_generator(services: &Services) -> Result<Arc<Generator>, BadSetting> {
    let generator = services.settings.generator()?;
    generator.probe().await.map_err(|fault| BadSetting::new("renderer.python", fault.message))?;
    if generator.is_customised() {
        generator
            .render_trial()
            .await
            .map_err(|fault| BadSetting::new("agreement.templates or archive.logo", fault.message))?;
    }
    Ok(generator)
}

fn watch_dependencies(services: &Arc<Services>, roles: &BTreeSet<Role>, generator: Option<Arc<Generator>>) {
    let health = &services.health;
    macro_rules! watch {
        ($dependency:expr, $shared:ident => $probe:expr) => {{
            let shared = $shared.clone();
            health.watch($dependency, move || {
                let $shared = shared.clone();
                async move { $probe.await.map(drop) }
            })
        }};
    }
    let schema =
        Arc::new(Schema { database: services.database.separate("health", 1), current: AtomicBool::new(false) });
    watch!(Dependency::POSTGRES, schema => schema.probe());
    if roles.iter().any(|&role| role != Role::Api) {
        watch!(Dependency::BROKER, services => services.broker.probe());
    }
    if roles.contains(&Role::Render) || roles.contains(&Role::Payload) {
        watch!(Dependency::STORAGE, services => services.storage.probe());
    }
    if let Some(generator) = generator {
        watch!(RENDERER, generator => generator.probe());
    }
    if let Some(fedora) = services.fedora.as_ref().filter(|_| roles.contains(&Role::Easy)) {
        watch!(FEDORA, fedora => fedora.probe());
    }
    if let Some(directory) = services.directory.as_ref().filter(|_| roles.contains(&Role::Easy)) {
        watch!(LDAP, directory => directory.probe());
    }
}

/// Postgres counts as up only with a current schema, so migrating is a part of waiting for it.
struct Schema {
    database: crate::infra::postgres::Database,
    current: AtomicBool,
}

impl Schema {
    async fn probe(self: Arc<Self>) -> Result<(), Fault> {
        if !self.current.load(Ordering::Relaxed) {
            // A task of its own, so that a long migration outlasts the probe's deadline.
            let database = self.database.clone();
            let migrated = tokio::spawn(async move { database.migrate().await }).await;
            for migration in migrated.map_err(|error| Dependency::POSTGRES.unavailable(error))?? {
                tracing::info!(migration, "migrated");
            }
        }
        let probed = self.database.probe().await;
        self.current.store(probed.is_ok(), Ordering::Relaxed);
        probed.map(drop)
    }
}
