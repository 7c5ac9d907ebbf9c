//! Builds the clients from the settings.

use std::sync::Arc;

use super::Settings;
use crate::authz::{InForce, SiteTraits};
use crate::cc;
use crate::dataset::TextName;
use crate::dspace::rest::Rest;
use crate::dspace::{self, DspaceDatabase, LicenceFiles};
use crate::dspace_api::{DspaceApi, Sessions};
use crate::easy::{Directory, Fedora};
use crate::environment::{Environment, Lag};
use crate::event::jobs::JobName;
use crate::infra::health::Health;
use crate::infra::http;
use crate::infra::postgres::Database;
use crate::infra::setting::BadSetting;
use crate::infra::storage::Storage;
use crate::worker::Broker;

/// The environment, with the settings from which the rarer clients are built when they are needed.
pub struct Services {
    pub settings: Settings,
    pub environment: Arc<Environment>,
}

impl std::ops::Deref for Services {
    type Target = Environment;

    fn deref(&self) -> &Environment {
        &self.environment
    }
}

impl Services {
    pub fn new(settings: Settings) -> Result<Self, BadSetting> {
        // Every process declares all the queues, whichever roles it runs.
        let queues: Vec<_> = JobName::ALL.iter().map(|job| job.queue()).collect();
        let tls = &settings.tls;
        let environment = Arc::new(Environment {
            health: Health::default(),
            lag: Lag::new(settings.api.max_lag.map(|limit| limit.0)).into(),
            database: Database::new(&settings.postgres, tls)?,
            has_postgres: !settings.postgres.is_named_in(super::DEFAULTS),
            broker: Arc::new(Broker::new(&settings.amqp, tls, &settings.worker, &queues)?),
            storage: Arc::new(Storage::new(&settings.storage)?),
            claimed_register: Arc::default(),
            fedora: Fedora::new(&settings.easy, tls)?.map(Arc::new),
            directory: Directory::new(&settings.ldap, tls)?.map(Arc::new),
            dspace: DspaceDatabase::new(
                &settings.dspace,
                tls,
                [&settings.audit.embargo_terms, settings.licenses.terms()].concat(),
            )?,
            follower_max_lag: settings.dspace.max_lag.0,
            cc_client: http::client(tls, settings.cc.timeout.0)?,
            catalogue: Arc::new(cc::store::Cache::new(&settings.cc)),
            forms: Arc::default(),
            cc: settings.cc.clone(),
            licenses: settings.licenses.clone(),
            authz: InForce::new(
                settings.authz.clone(),
                SiteTraits {
                    authors_download: settings.site.config.authors_download,
                    policy_zone: settings.dspace.time_zone.clone(),
                    ..SiteTraits::default()
                },
            ),
            site_read: Arc::default(),
            recent_views: Arc::default(),
            limits: settings.limits,
            time_zone: settings.archive.time_zone.clone(),
        });
        Ok(Self {
            settings,
            environment,
        })
    }

    /// Returns `None` unless `dspace.url` or `auth.dspace_url` is set.
    pub fn dspace_api(&self) -> Result<Option<DspaceApi>, BadSetting> {
        let Settings { auth, dspace, .. } = &self.settings;
        let (api, tls) = (&self.settings.api, &self.settings.tls);
        let Some(for_sessions) = auth.dspace_url.as_ref().or(dspace.url.as_ref()) else {
            return Ok(None);
        };
        let rest = |url| Rest::new(url, api.base_url.as_ref(), tls);
        Ok(Some(DspaceApi {
            sessions: Sessions::new(rest(for_sessions)?, auth.dspace_cache.0),
            rest: dspace.url.as_ref().map(rest).transpose()?,
            base_url: api.base_url.clone(),
        }))
    }

    pub fn dspace_database(&self) -> Result<&DspaceDatabase, BadSetting> {
        let remedy = "set it to DSpace's Postgres, as postgres://user:password@host/dspace";
        self.dspace
            .as_ref()
            .ok_or_else(|| BadSetting::new("dspace.database_url", remedy))
    }

    /// The text of a followed item's first agreement. Fails if `[dspace]` names a text that is not there.
    fn first_text(&self) -> Result<Option<TextName>, BadSetting> {
        let settings = &self.settings.dspace;
        if settings.agreements_from.is_none() {
            return Ok(None);
        }
        let generator = self.settings.untried_generator()?;
        let named = settings
            .texts
            .iter()
            .map(|entry| ("dspace.texts", &entry.text));
        for (key, name) in named.chain(settings.text.iter().map(|name| ("dspace.text", name))) {
            generator
                .text(name)
                .map_err(|invalid| BadSetting::new(key, invalid.problem))?;
        }
        let receipt = (!generator.default_text().has_own_articles()).then(TextName::receipt);
        Ok(settings.text.clone().or(receipt))
    }

    /// Builds the follower's context. It is only a publisher, so it gets less than the environment.
    pub fn dspace_context(&self) -> Result<dspace::Context, BadSetting> {
        Ok(dspace::Context {
            settings: self.settings.dspace.clone(),
            dspace: self.dspace_database()?.clone(),
            database: self.database.clone(),
            broker: self.broker.clone(),
            storage: self.storage.clone(),
            limits: self.limits,
            hidden_terms: self.settings.agreement.hidden_terms(),
            config: self.settings.site.config.clone(),
            first_text: self.first_text()?,
            licence_files: self
                .dspace_api()?
                .and_then(|api| api.rest)
                .map(LicenceFiles::new),
            time_zone: self.time_zone.clone(),
            anonymous_group: self.settings.authz.anonymous_group,
        })
    }
}
