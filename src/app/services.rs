//! The clients and caches that jobs, listeners and commands share. None connects before it is used.

use std::sync::Arc;

use super::Settings;
use crate::easy::{Directory, Fedora};
use crate::infra::health::Health;
use crate::infra::http;
use crate::infra::postgres::Database;
use crate::infra::setting::BadSetting;
use crate::infra::storage::Storage;
use crate::jobs::JobName;
use crate::worker::Broker;
use crate::{cc, forms};

pub struct Services {
    pub settings: Settings,
    pub health: Health,
    pub database: Database,
    pub broker: Arc<Broker>,
    pub storage: Arc<Storage>,
    pub fedora: Option<Arc<Fedora>>,
    pub directory: Option<Arc<Directory>>,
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
            cc_client: http::client(tls, settings.cc.timeout.0)?,
            catalogue: Arc::default(),
            forms: Arc::default(),
            settings,
        })
    }
}
