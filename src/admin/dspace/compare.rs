//! Asks DSpace and rightsd the same about a sample of resources.

use std::collections::HashSet;
use std::time::Duration;

use serde::Serialize;
use uuid::Uuid;

use super::check::{require_trust, version_and_base};
use crate::admin::{Error, Progress, Result};
use crate::authz::sample::{self, Sampled};
use crate::authz::{FEATURES, Viewer, resource_path};
use crate::dspace::differences::{Difference, Verdict};
use crate::dspace::rest::{Client, NOWHERE, Rest};
use crate::dspace_api::{Comparison, Sessions};
use crate::environment::Environment;

pub struct Sides<'a> {
    environment: &'a Environment,
    rest: Rest,
    base: String,
    token: Option<String>,
    /// The groups that DSpace gives someone who is on no campus.
    anonymous: Viewer,
    /// Features that this release of DSpace does not have.
    absent: HashSet<&'static str>,
}

#[derive(Default, Serialize)]
pub struct Tally {
    pub same: usize,
    /// How many questions DSpace itself failed on, as it does for some objects.
    pub unanswered: usize,
    pub differences: Vec<Difference>,
    /// What DSpace said to those questions.
    #[serde(skip)]
    pub failures: Vec<String>,
}

impl Tally {
    pub fn wrong(&self) -> usize {
        let is_wrong = |difference: &&Difference| difference.verdict != Verdict::Unknown;
        self.differences.iter().filter(is_wrong).count()
    }

    fn add(&mut self, other: Self) {
        self.same += other.same;
        self.unanswered += other.unanswered;
        self.differences.extend(other.differences);
        self.failures.extend(other.failures);
    }
}

impl<'a> Sides<'a> {
    /// Without a site administrator's `token`, only the anonymous user is compared.
    pub async fn new(
        environment: &'a Environment,
        rest: Rest,
        sessions: &Sessions,
        token: Option<String>,
    ) -> Result<Self> {
        require_trust(sessions).await?;
        let viewer = sessions.viewer(token.as_deref(), NOWHERE).await?;
        if token.is_some() && viewer.eperson.is_none() {
            return Err(Error::Invalid(
                "DSpace does not accept the token; log in again".into(),
            ));
        }
        let (client, mut absent) = (
            Client::with_token(token.as_deref(), NOWHERE),
            HashSet::new(),
        );
        for feature in FEATURES {
            let path = format!("/api/authz/features/{}", feature.id);
            if rest.get(&path, &client).await?.status == 404 {
                absent.insert(feature.id);
            }
        }
        // A proxy may keep that route from us.
        if absent.len() == FEATURES.len() {
            absent.clear();
        }
        environment.load_found_groups().await?;
        Ok(Self {
            environment,
            base: version_and_base(&rest).await?.1,
            anonymous: sessions.viewer(None, NOWHERE).await?,
            rest,
            token,
            absent,
        })
    }

    /// Compares a sample, and stores the differences. The follower may simply be behind, so a
    /// question with a wrong answer is asked again after `second_look`.
    pub async fn compare_sample(
        &self,
        size: u32,
        second_look: Duration,
        progress: Progress<'_>,
    ) -> Result<Tally> {
        let database = &self.environment.database;
        let sample = sample::resources(&mut database.client().await?, size).await?;
        if sample.is_empty() {
            let problem = "rightsd has no objects yet; run `rightsd dspace sync --once`";
            return Err(Error::Conflict(problem.into()));
        }
        let (mut all, mut doubted) = (Tally::default(), Vec::new());
        for (asked, done) in sample.iter().zip(1..) {
            let named = asked.eperson.filter(|_| self.token.is_some());
            for eperson in [None].into_iter().chain(named.map(Some)) {
                match self.compare(asked, eperson).await? {
                    found if found.wrong() > 0 => doubted.push((asked, eperson)),
                    found => all.add(found),
                }
            }
            progress(done, sample.len() as u64);
        }
        if !doubted.is_empty() {
            tokio::time::sleep(second_look).await;
        }
        for (asked, eperson) in doubted {
            all.add(self.compare(asked, eperson).await?);
        }
        all.differences.sort_by_key(|difference| difference.verdict);
        for difference in &all.differences {
            difference.store(database).await?;
        }
        Ok(all)
    }
    async fn compare(&self, asked: &Sampled, eperson: Option<Uuid>) -> Result<Tally> {
        let mut tally = Tally::default();
        let mut query = url::form_urlencoded::Serializer::new(String::new());
        query.append_pair(
            "uri",
            &format!("{}/api{}", self.base, resource_path(asked.kind, asked.id)),
        );
        query.extend_pairs(eperson.map(|eperson| ("eperson", eperson.to_string())));
        let path = format!("/api/authz/authorizations/search/object?{}", query.finish());
        let client = Client::with_token(eperson.and(self.token.as_deref()), NOWHERE);
        let theirs = match self.rest.list(&path, "authorizations", &client).await {
            Ok(theirs) => theirs,
            Err(fault) => {
                version_and_base(&self.rest).await?;
                let (kind, id) = (asked.kind.as_str(), asked.id);
                let failure = format!("DSpace did not answer about {kind} {id}: {}", fault.message);
                (tally.unanswered, tally.failures) = (1, vec![failure]);
                return Ok(tally);
            }
        };

        let features = FEATURES
            .iter()
            .filter(|feature| feature.applies_to(asked.kind) && !self.absent.contains(feature.id));
        let comparison = Comparison {
            backend: self.environment,
            viewer: &eperson.map_or_else(|| self.anonymous.clone(), Viewer::person),
            kind: asked.kind,
            ids: &[asked.id],
            features: &features.collect::<Vec<_>>(),
            foreign_features: &[],
        };
        for compared in comparison.compare(&theirs).await? {
            match compared.verdict {
                Verdict::Same => tally.same += 1,
                _ => tally
                    .differences
                    .push(comparison.explained(compared).await?),
            }
        }
        Ok(tally)
    }
}
