//! What only DSpace can tell about a caller: the user of a DSpace token, and the special groups.
//!
//! DSpace salts its key for each user, and gives groups to each request by its address.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use serde_json::Value;
use tokio::sync::Mutex;
use uuid::Uuid;

use crate::authz::Viewer;
use crate::dspace::rest::{Client, DSPACE, NOWHERE, Rest};
use crate::infra::{Fault, Severity};
use crate::text::sha256;

const MAX_SESSIONS: usize = 100_000;
const OWN_GROUPS_LIFETIME: Duration = Duration::from_secs(60);

/// The digest of a token, and an address.
type Key = (Option<String>, IpAddr);

pub struct Sessions {
    dspace: Rest,
    lifetime: Duration,

    known: Mutex<HashMap<Key, (Instant, Viewer)>>,
    own_groups: Mutex<Option<(Instant, Vec<Uuid>)>>,
}

impl Sessions {
    pub fn new(dspace: Rest, lifetime: Duration) -> Self {
        Self {
            dspace,
            lifetime,
            known: Mutex::default(),
            own_groups: Mutex::default(),
        }
    }

    /// Asks DSpace who is calling. An anonymous caller still gets the groups of their address.
    pub async fn viewer(&self, token: Option<&str>, address: IpAddr) -> Result<Viewer, Fault> {
        self.remembered((token.map(sha256), address), async {
            let eperson = match token {
                Some(_) => self.eperson(&Client::with_token(token, address)).await?,
                None => None,
            };
            let special_groups = self
                .groups_of(&Client::with_token(eperson.and(token), address))
                .await?;
            Ok(Viewer {
                eperson,
                special_groups,
            })
        })
        .await
    }

    /// The special groups of the person on whose behalf an administrator acts. They are not the
    /// administrator's, since DSpace also gives a group to whoever has a password.
    pub async fn groups_on_behalf(&self, client: &Client) -> Result<Vec<Uuid>, Fault> {
        let who =
            ["authorization", "x-on-behalf-of"].map(|name| client.headers.get(name).map(sha256));
        let asked = async {
            Ok(Viewer {
                eperson: None,
                special_groups: self.groups_of(client).await?,
            })
        };
        Ok(self
            .remembered((Some(format!("{who:?}")), client.address), asked)
            .await?
            .special_groups)
    }

    async fn remembered(
        &self,
        key: Key,
        asked: impl Future<Output = Result<Viewer, Fault>>,
    ) -> Result<Viewer, Fault> {
        if let Some((at, viewer)) = self.known.lock().await.get(&key)
            && at.elapsed() < self.lifetime
        {
            return Ok(viewer.clone());
        }
        let viewer = asked.await?;
        let mut known = self.known.lock().await;
        if known.len() >= MAX_SESSIONS {
            known.clear();
        }
        known.insert(key, (Instant::now(), viewer.clone()));
        Ok(viewer)
    }

    /// The client's special groups, without those that DSpace gives for rightsd's own address.
    async fn groups_of(&self, client: &Client) -> Result<Vec<Uuid>, Fault> {
        let mut groups = self.special_groups(client).await?;
        if !groups.is_empty() {
            let own = self.groups_of_own_address().await?;
            groups.retain(|group| !own.contains(group));
        }
        Ok(groups)
    }

    /// The groups that DSpace gives every request of ours, because it does not trust rightsd as a
    /// proxy and so goes by rightsd's own address.
    pub async fn groups_of_own_address(&self) -> Result<Vec<Uuid>, Fault> {
        if let Some((at, groups)) = &*self.own_groups.lock().await
            && at.elapsed() < OWN_GROUPS_LIFETIME
        {
            return Ok(groups.clone());
        }
        let mut groups = self
            .special_groups(&Client::with_token(None, NOWHERE))
            .await?;
        // A site may also have a group for all who are not on campus.
        if !groups.is_empty() {
            let route = ["api", "authn", "status", "specialGroups"];
            let page = self.dspace.get_as_ourselves(&route).await?.json()?;
            let own = uuids(
                page["_embedded"]["specialGroups"]
                    .as_array()
                    .map_or(&[], Vec::as_slice),
            );
            groups.retain(|group| own.contains(group));
        }
        if !groups.is_empty() {
            tracing::error!("{UNTRUSTED}");
        }
        *self.own_groups.lock().await = Some((Instant::now(), groups.clone()));
        Ok(groups)
    }

    async fn eperson(&self, client: &Client) -> Result<Option<Uuid>, Fault> {
        let status = self.dspace.get("/api/authn/status", client).await?.json()?;
        let link = status["_links"]["eperson"]["href"].as_str();
        let linked = link.and_then(|link| link.rsplit('/').next()?.parse().ok());
        match (status["authenticated"].as_bool(), linked) {
            (Some(false), _) => Ok(None),
            (Some(true), Some(eperson)) => Ok(Some(eperson)),
            _ => Err(DSPACE.unavailable("the reply is not a DSpace status with an eperson")),
        }
    }

    async fn special_groups(&self, client: &Client) -> Result<Vec<Uuid>, Fault> {
        match self
            .dspace
            .list("/api/authn/status/specialGroups?", "specialGroups", client)
            .await
        {
            // An older DSpace has no such route.
            Err(Fault {
                severity: Severity::NotFound,
                ..
            }) => Ok(Vec::new()),
            groups => Ok(uuids(&groups?)),
        }
    }
}

pub const UNTRUSTED: &str = "DSpace gives every caller the groups of rightsd's own address; add \
                             that address to proxies.trusted.ipranges in DSpace's settings";

fn uuids(groups: &[Value]) -> Vec<Uuid> {
    let uuid = |group: &Value| {
        group["uuid"]
            .as_str()
            .or(group["id"].as_str())?
            .parse()
            .ok()
    };
    groups.iter().filter_map(uuid).collect()
}
