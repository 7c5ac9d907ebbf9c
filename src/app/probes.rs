//! Which dependencies a process watches. That follows from its roles.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use crate::agreement::{Generator, RENDERER};
use crate::easy::{FEDORA, LDAP};
use crate::environment::{Environment, Recorder};
use crate::infra::postgres::Migrator;
use crate::infra::supervisor::Supervisor;
use crate::infra::{Dependency, Fault};
use crate::jobs::Role;

/// How often to load DSpace's groups. It is short so that a first sync ends with them known.
const LOAD_GROUPS_EVERY: Duration = Duration::from_millis(500);

const READ_LAG_EVERY: Duration = Duration::from_millis(250);

/// Completes the settings with what the follower has found, and records them in the history.
struct SiteLoader {
    environment: Arc<Environment>,
    recorder: Option<Arc<Recorder>>,
}

impl SiteLoader {
    async fn load(&self) -> Result<(), Fault> {
        self.environment.load_site().await?;
        match &self.recorder {
            Some(recorder) => recorder.note_settings(&self.environment).await,
            None => Ok(()),
        }
    }
}

pub fn watch_dependencies(
    supervisor: &Supervisor,
    environment: &Environment,
    roles: &BTreeSet<Role>,
    generator: Option<Arc<Generator>>,
    recorder: Option<Arc<Recorder>>,
) {
    macro_rules! watch {
        ($dependency:expr, $client:expr) => {
            supervisor.watch($dependency, $client.clone(), async |client| {
                client.probe().await.map(drop)
            })
        };
    }
    let writes = roles.iter().any(|&role| role != Role::Api);
    let own = environment.with_pool("health", 1);
    let site = Arc::new(SiteLoader {
        environment: own.clone(),
        recorder,
    });
    if own.dspace.is_some() {
        let load = async |site: Arc<SiteLoader>| site.load().await;
        supervisor.repeat(
            "found groups",
            &[Dependency::POSTGRES],
            LOAD_GROUPS_EVERY,
            site.clone(),
            load,
        );
    }
    let read = async |own: Arc<Environment>| own.read_lag().await;
    supervisor.repeat(
        "lag",
        &[Dependency::POSTGRES],
        READ_LAG_EVERY,
        own.clone(),
        read,
    );
    let uses_storage = roles.contains(&Role::Render) || roles.contains(&Role::Payload);
    let postgres = Arc::new((
        Migrator::new(own.database.clone(), writes),
        site,
        uses_storage,
    ));
    supervisor.watch(Dependency::POSTGRES, postgres, async |postgres| {
        let (migrator, site, uses_storage) = &*postgres;
        migrator.keep_current().await?;
        site.environment.identify_worker(*uses_storage).await?;
        site.load().await
    });
    if writes {
        watch!(Dependency::BROKER, environment.broker);
    }
    if uses_storage {
        watch!(Dependency::STORAGE, environment.storage);
    }
    if let Some(generator) = generator {
        watch!(RENDERER, generator);
    }
    if roles.contains(&Role::Easy) {
        if let Some(fedora) = &environment.fedora {
            watch!(FEDORA, fedora);
        }
        if let Some(directory) = &environment.directory {
            watch!(LDAP, directory);
        }
    }
}
