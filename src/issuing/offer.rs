//! A version that is put before its depositor by a signed link. Nothing about a link is stored.

use std::time::Duration;

use jiff::Timestamp;
use jsonwebtoken::{Algorithm, DecodingKey, EncodingKey, Header, Validation};
use serde::{Deserialize, Serialize};
use serde_json::json;
use uuid::Uuid;

use crate::agreement::identity_parts;
use crate::agreement::register::Version;
use crate::dataset::DatasetId;
use crate::environment::Environment;
use crate::event::{AgreementAccepted, EventType};
use crate::infra::Fault;
use crate::text::sha256;
use crate::worker::Lane;

/// Signs links. It is derived from the secret, so that a link is no bearer token, nor the reverse.
pub struct LinkKey(String);

/// What a link says. It names no person, since links are passed around.
#[derive(Serialize, Deserialize)]
struct Claims {
    dataset: DatasetId,
    number: i32,
    /// The start of the PDF's SHA-256, so that a staging copy's link accepts nothing else here.
    pdf: String,
    exp: i64,
}

impl LinkKey {
    pub fn new(secret: &[u8]) -> Self {
        Self(sha256([b"rightsd acceptance link\n", secret].concat()))
    }

    fn verify(&self, token: &str) -> Option<Claims> {
        let mut rules = Validation::new(Algorithm::HS256);
        rules.leeway = 0;
        let key = DecodingKey::from_secret(self.0.as_bytes()).ok()?;
        Some(jsonwebtoken::decode(token, &key, &rules).ok()?.claims)
    }
}

pub struct Offer {
    pub version: Version,
    /// Whom the version names as its depositor: `Name <address>`, or else their account.
    pub depositor: String,
    pub is_superseded: bool,
}

impl Offer {
    /// The dataset's newest version. There is no offer if it names no depositor, which is also so
    /// after an erasure.
    pub async fn newest(environment: &Environment, id: &DatasetId) -> Result<Option<Self>, Fault> {
        let newest =
            Version::find(&environment.database, &environment.storage, id, None, None).await?;
        Ok(newest.and_then(|version| Self::of(version, false)))
    }

    /// The offer that a link's token stands for, if that is genuine and has not expired.
    pub async fn open(
        environment: &Environment,
        key: &LinkKey,
        token: &str,
    ) -> Result<Option<Self>, Fault> {
        let Some(claims) = key.verify(token) else {
            return Ok(None);
        };
        let all =
            Version::list(&environment.database, &environment.storage, &claims.dataset).await?;
        let is_superseded = all
            .last()
            .is_some_and(|newest| newest.announced.number > claims.number);
        let is_named = |version: &Version| {
            version.announced.number == claims.number
                && version.announced.sha256.starts_with(&claims.pdf)
        };
        Ok(all
            .into_iter()
            .find(is_named)
            .and_then(|version| Self::of(version, is_superseded)))
    }

    fn of(version: Version, is_superseded: bool) -> Option<Self> {
        let account = || Some(version.facts.eperson?.to_string());
        let depositor = version.facts.depositor.clone().or_else(account)?;
        Some(Self {
            version,
            depositor,
            is_superseded,
        })
    }

    /// Returns a token for this offer, and when it expires.
    pub fn sign(&self, key: &LinkKey, lifetime: Duration) -> (String, Timestamp) {
        let (announced, expiry) = (&self.version.announced, Timestamp::now() + lifetime);
        let claims = Claims {
            dataset: announced.dataset.clone(),
            number: announced.number,
            pdf: announced.sha256.chars().take(16).collect(),
            exp: expiry.as_second(),
        };
        let token = EncodingKey::from_secret(key.0.as_bytes())
            .and_then(|key| jsonwebtoken::encode(&Header::new(Algorithm::HS256), &claims, &key));
        (token.expect("HS256 takes this key and any claims"), expiry)
    }

    /// When the depositor accepted it, by this link or in any other way.
    pub fn accepted_at(&self) -> Option<Timestamp> {
        let account = self.version.facts.eperson.map(|id| id.to_string());
        let (name, address) = identity_parts(&self.depositor);
        let known = [
            Some(&*self.depositor),
            Some(name),
            address,
            account.as_deref(),
        ];
        let known = Vec::from_iter(known.into_iter().flatten().map(str::to_lowercase));
        let is_known = |by: &String| known.contains(&by.to_lowercase());
        let mut acceptances = self.version.acceptances.iter();
        let own = acceptances.find(|given| given.by.as_ref().is_some_and(is_known));
        own.map(|given| given.at)
    }

    /// Publishes the ordinary event, so that the API writes nothing itself.
    pub async fn accept(&self, Environment { broker, .. }: &Environment) -> Result<(), Fault> {
        let (announced, kind, id) = (
            &self.version.announced,
            EventType::AgreementAccepted,
            Uuid::new_v4().to_string(),
        );
        let by = &self.depositor[..self
            .depositor
            .floor_char_boundary(AgreementAccepted::MAX_NAME)];
        let now = Timestamp::now();
        let event = json!({
            "specversion": "1.0",
            "id": id,
            "source": "/rightsd/acceptance",
            "type": kind,
            "subject": announced.dataset,
            "time": now,
            "data": {
                "dataset": announced.dataset,
                "number": announced.number,
                "by": by,
                "at": now,
                "sha256": announced.sha256,
            },
        });
        broker.declare().await?;
        let message =
            broker
                .topology()
                .event(Lane::Usual, kind.as_str(), &id, event.to_string().into());
        broker.publish(&[message]).await
    }
}
