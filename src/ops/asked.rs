//! A question about permissions, as the console's form and the JSON routes take it.

use serde::Deserialize;
use utoipa::IntoParams;
use uuid::Uuid;

use super::Refusal;
use crate::admin::permissions::{self, Explanation, Target};
use crate::authz::Viewer;
use crate::authz::who::Who;
use crate::dataset::DatasetId;
use crate::dspace::Stop;
use crate::environment::Environment;
use crate::text::Moment;

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Query)]
pub struct Asked {
    /// The object's UUID or handle.
    object: Option<String>,
    /// A dataset, whose item is asked about in place of `object`.
    dataset: Option<DatasetId>,
    /// The path of one of that dataset's files, to ask about that file.
    path: Option<String>,
    /// The feature to ask about. By default `canDownload`.
    feature: Option<String>,
    /// The user to ask about. By default the anonymous user.
    eperson: Option<Uuid>,
    /// A group that the user has for the session.
    special_group: Option<Uuid>,
    /// The day or timestamp to answer for. By default now.
    on: Option<Moment>,
}

impl Asked {
    pub const USUAL_FEATURE: &str = "canDownload";

    async fn object(&self, environment: &Environment) -> Result<Uuid, Refusal> {
        let target = match (&self.object, &self.dataset, &self.path) {
            (Some(object), None, None) => object.parse(),
            (None, Some(id), path) => Ok(Target::Dataset(id.clone(), path.clone())),
            _ => Err("give either an object, or a dataset with or without a path"),
        };
        let target =
            target.map_err(|problem| Refusal::bad_request(format!("object: {problem}")))?;
        Ok(target.resolve(environment).await?)
    }

    pub fn feature(&self) -> &str {
        self.feature.as_deref().unwrap_or(Self::USUAL_FEATURE)
    }

    pub async fn explain(&self, environment: &Environment) -> Result<Explanation, Refusal> {
        let feature = permissions::feature(self.feature()).map_err(Refusal::bad_request)?;
        let viewer = Viewer {
            eperson: self.eperson,
            special_groups: Vec::from_iter(self.special_group),
        };
        let object = self.object(environment).await?;
        let clock = environment.clock(self.on);
        Ok(permissions::explain(environment, object, feature, &viewer, clock).await?)
    }

    pub async fn who(&self, environment: &Environment) -> Result<(Who, Option<Stop>), Refusal> {
        let object = self.object(environment).await?;
        Ok(permissions::who(environment, object, &environment.clock(self.on)).await?)
    }
}
