//! Asks DSpace and rightsd the same about a sample of resources.

use std::collections::HashSet;
use std::time::Duration;

use serde::Serialize;
use uuid::Uuid;

use super::check::{require_trust, version_and_base};
use crate::admin::{Error, Progress, Result};
use crate::authz::sample::{self, Sampled};
use crate::authz::{FEATURES, Feature, ResourceId, ResourceType, Viewer, resource_path};
use crate::dspace::differences::{self, Difference, Verdict};
use crate::dspace::rest::{Client, NOWHERE, Rest};
use crate::dspace_api::{Comparison, Sessions};
use crate::environment::Environment;

pub struct Sides<'a> {
    environment: &'a Environment,
    rest: Rest,
    base: String,
    token: Option<String>,
    /// The administrator whose token it is.
    administrator: Option<Uuid>,
    /// The groups that DSpace gives someone who is on no campus.
    anonymous: Viewer,
    /// Features that this release of DSpace does not have, or that always go to it.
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
        passed_on: &[String],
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
        absent.extend(
            passed_on
                .iter()
                .filter_map(|name| Some(Feature::find(name)?.id)),
        );
        environment.load_site().await?;
        Ok(Self {
            environment,
            base: version_and_base(&rest).await?.1,
            anonymous: sessions.viewer(None, NOWHERE).await?,
            administrator: viewer.eperson,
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
        let mut sample = sample::resources(&mut database.client().await?, size).await?;
        if sample.is_empty() {
            let problem = "rightsd has no objects yet; run `rightsd dspace sync --once`";
            return Err(Error::Conflict(problem.into()));
        }
        for asked in &mut sample {
            asked
                .people
                .retain(|&person| Some(person) != self.administrator);
            asked.people.extend(self.administrator);
        }
        let mut questions = Vec::new();
        for Sampled { kind, id, people } in sample {
            let users = [None].into_iter().chain(people.into_iter().map(Some));
            questions.extend(users.map(|eperson| (kind, id, eperson)));
        }
        // What differed before is asked again, so that it closes once it is mended.
        let open = differences::list(database, true).await?.into_iter();
        for former in open.filter(|former| former.verdict != Verdict::Unknown) {
            let kind = ResourceType::all().find(|kind| kind.as_str() == former.kind);
            let question =
                kind.and_then(|kind| Some((kind, kind.parse_id(&former.object)?, former.eperson)));
            questions.extend(question);
        }
        let mut seen = HashSet::new();
        questions.retain(|&(kind, id, eperson)| {
            (eperson.is_none() || self.token.is_some()) && seen.insert((kind.as_str(), id, eperson))
        });
        let (mut all, mut doubted) = (Tally::default(), Vec::new());
        for (&question, done) in questions.iter().zip(1..) {
            match self.compare(question).await? {
                found if found.wrong() > 0 => doubted.push(question),
                found => all.add(found),
            }
            progress(done, questions.len() as u64);
        }
        if !doubted.is_empty() {
            tokio::time::sleep(second_look).await;
        }
        for question in doubted {
            all.add(self.compare(question).await?);
        }
        all.differences.sort_by_key(|difference| difference.verdict);
        for difference in &all.differences {
            difference.store(database).await?;
        }
        Ok(all)
    }

    async fn compare(
        &self,
        (kind, id, eperson): (ResourceType, ResourceId, Option<Uuid>),
    ) -> Result<Tally> {
        let mut tally = Tally::default();
        let mut query = url::form_urlencoded::Serializer::new(String::new());
        query.append_pair(
            "uri",
            &format!("{}/api{}", self.base, resource_path(kind, id)),
        );
        query.extend_pairs(eperson.map(|eperson| ("eperson", eperson.to_string())));
        let path = format!("/api/authz/authorizations/search/object?{}", query.finish());
        let client = Client::with_token(eperson.and(self.token.as_deref()), NOWHERE);
        let theirs = match self.rest.list(&path, "authorizations", &client).await {
            Ok(theirs) => theirs,
            Err(fault) => {
                version_and_base(&self.rest).await?;
                let kind = kind.as_str();
                let failure = format!("DSpace did not answer about {kind} {id}: {}", fault.message);
                (tally.unanswered, tally.failures) = (1, vec![failure]);
                return Ok(tally);
            }
        };

        let features = FEATURES
            .iter()
            .filter(|feature| feature.applies_to(kind) && !self.absent.contains(feature.id));
        let comparison = Comparison {
            backend: self.environment,
            viewer: &eperson.map_or_else(|| self.anonymous.clone(), Viewer::person),
            kind,
            ids: &[id],
            features: &features.collect::<Vec<_>>(),
            foreign_features: &[],
        };
        let all = comparison.compare(&theirs).await?;
        comparison.close_mended(&all).await?;
        for compared in all {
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
