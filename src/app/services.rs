//! The clients and caches that jobs, listeners and commands share. None connects before it is used.

use std::sync::Arc;

use super::Settings;
use crate::agreement::Generator;
use crate::dspace::rest::Rest;
use crate::dspace::store::site::Site;
use crate::dspace::{self, DspaceDatabase};
use crate::easy::{Directory, Fedora};
use crate::infra::Fault;
use crate::infra::health::Health;
use crate::infra::http;
use crate::infra::postgres::Database;
use crate::infra::setting::{BadSetting, WebUrl};
use crate::infra::storage::Storage;
use crate::jobs::refusals::HoldOnRefusal;
use crate::jobs::{self, Environment, JobName, Pools};
use crate::worker::Broker;
use crate::{api, cc, forms, ops};

pub struct Services {
    pub settings: Settings,
    pub health: Health,
    pub database: Database,
    pub broker: Arc<Broker>,
    pub storage: Arc<Storage>,
    pub fedora: Option<Arc<Fedora>>,
    pub directory: Option<Arc<Directory>>,
    pub dspace: Option<DspaceDatabase>,
    pub cc_client: reqwest::Client,
    pub catalogue: Arc<cc::store::Cache>,
    pub forms: Arc<forms::store::Cache>,
}

impl Services {
    pub fn new(settings: Settings) -> Result<Self, BadSetting> {
        // Every process declares all the queues, whichever roles it runs.
        let queues: Vec<_> = JobName::ALL.iter().map(|job| job.queue()).collect();
        let tls = &settings.tls;
        Ok(Self {
            health: Health::default(),
            database: Database::new(&settings.postgres, tls)?,
            broker: Arc::new(Broker::new(&settings.amqp, tls, &settings.worker, &queues)?),
            storage: Arc::new(Storage::new(&settings.storage)?),
            fedora: Fedora::new(&settings.easy, tls)?.map(Arc::new),
            directory: Directory::new(&settings.ldap, tls)?.map(Arc::new),
            dspace: DspaceDatabase::new(&settings.dspace, tls)?,
            cc_client: http::client(tls, settings.cc.timeout.0)?,
            catalogue: Arc::new(cc::store::Cache::new(&settings.cc)),
            forms: Arc::default(),
            settings,
        })
    }

    /// DSpace's REST API, if `dspace.url` is set.
    pub fn dspace_rest(&self) -> Result<Option<Rest>, BadSetting> {
        self.settings
            .dspace
            .url
            .as_ref()
            .map(|url| self.rest_at(url))
            .transpose()
    }

    fn rest_at(&self, url: &WebUrl) -> Result<Rest, BadSetting> {
        Rest::new(url, self.settings.api.base_url.as_ref(), &self.settings.tls)
    }

    pub fn sessions(&self) -> Result<Option<api::Sessions>, BadSetting> {
        let Settings { auth, dspace, .. } = &self.settings;
        let sessions = |url| Ok(api::Sessions::new(self.rest_at(url)?, auth.dspace_cache.0));
        auth.dspace_url
            .as_ref()
            .or(dspace.url.as_ref())
            .map(sessions)
            .transpose()
    }

    pub fn hold_on_refusal(&self, database: &Database) -> HoldOnRefusal {
        HoldOnRefusal {
            database: database.clone(),
            storage: self.storage.clone(),
            limits: self.settings.limits,
            authz: self.settings.authz.clone(),
        }
    }

    /// What the console and the commands look things up with.
    pub fn sources(&self, database: &Database) -> ops::Sources {
        ops::Sources {
            database: database.clone(),
            storage: self.storage.clone(),
            authz: self.settings.authz.clone(),
            time_zone: self.settings.archive.time_zone.clone(),
            dspace: self.dspace.clone(),
        }
    }

    pub(super) fn job_environment(&self, generator: Option<Arc<Generator>>) -> Environment {
        let main = self.database.clone();
        let renders = jobs::renders_at_once(self.settings.renderer.processes());
        Environment {
            pools: Pools {
                slow: main.separate("slow", 4),
                render: main.separate("render", renders),
                main,
            },
            health: self.health.clone(),
            broker: self.broker.clone(),
            storage: self.storage.clone(),
            limits: self.settings.limits,
            time_zone: self.settings.archive.time_zone.clone(),
            generator,
            fedora: self.fedora.clone(),
            directory: self.directory.clone(),
            forms: self.forms.clone(),
            catalogue: self.catalogue.clone(),
            cc: self.settings.cc.clone(),
            cc_client: self.cc_client.clone(),
        }
    }

    pub(super) fn ops_state(&self, jobs: &Environment, api: &api::Backend) -> ops::Ops {
        let database = self.database.separate("ops", 2);
        let Pools { main, slow, render } = jobs.pools.clone();
        ops::Ops {
            sources: self.sources(&database),
            refusals: self.hold_on_refusal(&database),
            token: self.settings.ops.token.clone(),
            health: self.health.clone(),
            broker: self.broker.clone(),
            cc: self.settings.cc.clone(),
            limits: self.settings.limits,
            pools: vec![main, slow, render, api.database.clone(), database],
            generator: jobs.generator.clone(),
            has_dspace: self.dspace.is_some() || self.settings.dspace.url.is_some(),
        }
    }

    pub fn api_backend(&self) -> api::Backend {
        let settings = &self.settings;
        api::Backend {
            database: self
                .database
                .separate("api", settings.postgres.pool_size.get()),
            storage: self.storage.clone(),
            health: self.health.clone(),
            authz: settings.authz.clone(),
            time_zone: settings.archive.time_zone.clone(),
            cc: settings.cc.clone(),
            catalogue: self.catalogue.clone(),
            forms: self.forms.clone(),
        }
    }

    pub fn dspace_context(&self) -> Result<dspace::Context, BadSetting> {
        let settings = &self.settings;
        let unset = || {
            BadSetting::new(
                "dspace.database_url",
                "set it to DSpace's Postgres, as postgres://user:password@host/dspace",
            )
        };
        Ok(dspace::Context {
            settings: settings.dspace.clone(),
            dspace: self.dspace.clone().ok_or_else(unset)?,
            database: self.database.clone(),
            broker: self.broker.clone(),
            storage: self.storage.clone(),
            limits: settings.limits,
            hidden_terms: settings.agreement.hidden_terms(),
            time_zone: settings.archive.time_zone.clone(),
            anonymous_group: settings.authz.named_anonymous_group,
        })
    }

    /// Gives the rules the permanent groups that a follower has found, in this process or another.
    pub async fn load_found_groups(&self, database: &Database) -> Result<(), Fault> {
        if self.dspace.is_some() {
            let site = Site::read(&database.client().await?).await?;
            self.settings
                .authz
                .set_found_groups(site.administrator_group, site.anonymous_group);
        }
        Ok(())
    }
}
