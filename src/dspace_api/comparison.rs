//! Sets rightsd's answers beside DSpace's.

use std::collections::HashSet;

use serde_json::Value;
use uuid::Uuid;

use crate::authz::{Feature, ResourceId, ResourceType, Viewer};
use crate::dspace::differences::{self, Difference, Verdict};
use crate::environment::Environment;
use crate::infra::Fault;
use crate::text::{printable, shorten};

pub struct Comparison<'a> {
    pub backend: &'a Environment,
    pub viewer: &'a Viewer,
    pub kind: ResourceType,
    pub ids: &'a [ResourceId],
    pub features: &'a [&'static Feature],
    /// Features that were asked for and that rightsd does not have.
    pub foreign_features: &'a [String],
}

pub struct Compared {
    pub feature: String,
    pub id: ResourceId,
    pub verdict: Verdict,
}

impl Comparison<'_> {
    /// Returns a verdict for each pair of feature and object that was asked about, or that DSpace
    /// grants. `theirs` must hold all of DSpace's authorizations for the search.
    pub async fn compare(&self, theirs: &[Value]) -> Result<Vec<Compared>, Fault> {
        let inquiry = self
            .backend
            .inquiry(self.viewer, self.kind, self.ids, self.features);
        let answer = inquiry.answer(&self.backend.database, false).await?;
        let ours: HashSet<_> = answer
            .granted
            .iter()
            .map(|(id, feature)| (feature.id, *id))
            .collect();
        let theirs = theirs.iter().filter_map(feature_and_object);
        let theirs: HashSet<_> = theirs
            .filter_map(|(feature, id)| Some((feature, self.kind.parse_id(id)?)))
            .collect();

        let known = || self.features.iter().map(|feature| feature.id);
        let names = known().chain(self.foreign_features.iter().map(String::as_str));
        let asked = names.flat_map(|name| self.ids.iter().map(move |&id| (name, id)));
        let pairs: HashSet<_> = asked.chain(theirs.iter().copied()).collect();
        let compared = |pair @ (feature, id): (&str, ResourceId)| {
            let is_known = known().any(|name| name == feature) && !answer.unknown.contains(&id);
            let verdict = match (ours.contains(&pair), theirs.contains(&pair)) {
                _ if !is_known => Verdict::Unknown,
                (true, false) => Verdict::WronglyGranted,
                (false, true) => Verdict::WronglyDenied,
                _ => Verdict::Same,
            };
            Compared {
                feature: printable(&shorten(feature, 100)),
                id,
                verdict,
            }
        };
        Ok(pairs.into_iter().map(compared).collect())
    }

    /// Closes the stored differences about the questions that have now had the same answer.
    pub async fn close_mended(&self, compared: &[Compared]) -> Result<(), Fault> {
        let same = compared
            .iter()
            .filter(|compared| compared.verdict == Verdict::Same);
        let same = same
            .map(|compared| (compared.feature.as_str(), compared.id.to_string()))
            .unzip();
        differences::close(
            &self.backend.database,
            self.kind.as_str(),
            self.viewer.eperson,
            same,
        )
        .await
    }

    /// Turns a verdict into a difference, explained by the facts that rightsd went by.
    pub async fn explained(&self, compared: Compared) -> Result<Difference, Fault> {
        let Compared {
            feature,
            id,
            verdict,
        } = compared;
        let mut explanation = vec!["rightsd does not have this feature on this type".to_owned()];
        if let Some(&known) = self.features.iter().find(|known| known.id == feature) {
            let (ids, features) = ([id], [known]);
            let inquiry = self
                .backend
                .inquiry(self.viewer, self.kind, &ids, &features);
            let steps = inquiry.answer(&self.backend.database, true).await?.steps;
            explanation = steps.iter().map(ToString::to_string).collect();
        }
        let now = jiff::Timestamp::now();
        Ok(Difference {
            verdict,
            feature,
            kind: self.kind.as_str().into(),
            object: id.to_string(),
            eperson: self.viewer.eperson,
            explanation,
            times: 1,
            first_seen_at: now,
            seen_at: now,
            closed_at: None,
        })
    }
}

/// The feature and the object in the id of one of DSpace's authorizations.
pub fn feature_and_object(authorization: &serde_json::Value) -> Option<(&str, &str)> {
    let id = authorization["id"].as_str()?;
    let is_eperson = |(first, _): &(&str, _)| Uuid::try_parse(first).is_ok();
    let id = id
        .split_once('_')
        .filter(is_eperson)
        .map_or(id, |(_, rest)| rest);
    let (rest, object) = id.rsplit_once('_')?;
    Some((rest.rsplit_once('_')?.0, object))
}
