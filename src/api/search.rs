//! A search for authorizations: what was asked, and the part of it that rightsd can answer.

use uuid::Uuid;

use super::hal::Query;
use super::objects::{Objects, parse_uuid};
use super::{Api, ApiError, Caller, Dialect};
use crate::authz::{Answer, FEATURES, Feature, Inquiry, ResourceId, ResourceType, Viewer};

const MAX_OBJECTS: usize = 1000;

pub struct Search {
    pub objects: Objects,
    /// The features that were asked for and that rightsd decides on this type.
    pub features: Vec<&'static Feature>,
    /// The other features asked for. `None` if none was named, which asks for all that DSpace has.
    pub foreign_features: Option<Vec<String>>,
    pub about: Caller,
}

impl Search {
    pub fn new<'a>(
        api: &Api,
        objects: Objects,
        names: impl IntoIterator<Item = &'a str>,
        about: Caller,
    ) -> Self {
        let is_ours = |feature: &&Feature| {
            !api.gateway
                .as_ref()
                .is_some_and(|gateway| gateway.passes_on(feature.id))
        };
        let is_decided = |feature: &&Feature| {
            is_ours(feature) && objects.kind.is_some_and(|kind| feature.is_decided_on(kind))
        };
        let (mut features, mut foreign, mut seen) =
            (Vec::new(), Vec::new(), std::collections::HashSet::new());
        for name in names.into_iter().filter(|name| seen.insert(*name)) {
            match Feature::find(name).filter(is_decided) {
                Some(feature) => features.push(feature),
                None => foreign.push(name.to_owned()),
            }
        }
        if seen.is_empty() {
            let applies =
                |feature: &&Feature| objects.kind.is_some_and(|kind| feature.applies_to(kind));
            features.extend(FEATURES.iter().filter(applies).filter(is_ours));
        }
        let foreign_features = (!seen.is_empty()).then_some(foreign);
        Self {
            objects,
            features,
            foreign_features,
            about,
        }
    }

    /// Reads the search from a request to `search/object` or `search/objects`.
    pub async fn read(api: &Api, caller: Caller, query: &Query) -> Result<Self, ApiError> {
        let objects = if query.path().ends_with("/object") {
            Objects::from_uri(api, query.required("uri")?)?
        } else if (1..=MAX_OBJECTS).contains(&query.list("uuid").count()) {
            Objects::parse(query.required("type")?, query.list("uuid"))?
        } else {
            let problem = format!("Give the parameter `uuid` 1 to {MAX_OBJECTS} times");
            return Err(ApiError::bad_request(problem));
        };
        query.page()?;
        let eperson = match query.get("eperson") {
            Some(eperson) => Some(parse_uuid(eperson, "`eperson`")?),
            // Without `eperson`, the contract means the anonymous user and DSpace means the caller.
            None => caller
                .viewer
                .eperson
                .filter(|_| api.dialect == Dialect::Dspace),
        };
        let about = caller.asking_about(api, eperson).await?;
        Ok(Self::new(api, objects, query.list("feature"), about))
    }

    pub fn eperson(&self) -> Option<Uuid> {
        self.about.viewer.eperson
    }

    fn inquiry<'a>(&'a self, api: &'a Api, kind: ResourceType, viewer: &'a Viewer) -> Inquiry<'a> {
        api.backend
            .inquiry(viewer, kind, &self.objects.ids, &self.features)
    }

    /// While DSpace cannot be asked for the groups of an address, an answer is given only if no
    /// such group could change it.
    pub async fn answer(&self, api: &Api) -> Result<Answer, ApiError> {
        let Some(kind) = self.objects.kind.filter(|_| !self.features.is_empty()) else {
            return Ok(Answer::default());
        };
        let database = &api.backend.database;
        let viewer = match self.about.with_all_groups(api).await {
            Ok(viewer) => viewer,
            Err(away) => {
                let without = self.inquiry(api, kind, &self.about.viewer);
                if without.depends_on_special_groups(database).await? {
                    return Err(away);
                }
                self.about.viewer.clone()
            }
        };
        let answer = self
            .inquiry(api, kind, &viewer)
            .answer(database, false)
            .await?;
        match answer.doubt.filter(|_| api.gateway.is_none()) {
            Some(doubt) => Err(ApiError::undecided(doubt)),
            None => Ok(answer),
        }
    }

    /// Whether `answer` settles this feature and object, both spelt as in an authorization's id.
    pub fn settles(&self, answer: &Answer, feature: &str, object: &str) -> bool {
        let id = self.objects.kind.and_then(|kind| kind.parse_id(object));
        self.features.iter().any(|known| known.id == feature)
            && id.is_some_and(|id: ResourceId| !answer.unknown.contains(&id))
    }
}
