//! A question about permissions, as the console's form and the JSON routes take it.

use std::ops::Range;

use serde::Deserialize;
use utoipa::IntoParams;
use uuid::Uuid;

use super::Refusal;
use crate::admin::finding::{self, Target};
use crate::admin::items::Item;
use crate::admin::permissions::{self, Explanation, Readers};
use crate::authz::Viewer;
use crate::dataset::DatasetId;
use crate::environment::Environment;
use crate::text::Moment;

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Query)]
pub struct Asked {
    /// The object's handle, DOI, link, title or UUID.
    object: Option<String>,
    /// A dataset, whose item is asked about in place of `object`.
    dataset: Option<DatasetId>,
    /// The name of one of its files, to ask about that file.
    path: Option<String>,
    /// The feature to ask about. By default `canDownload`.
    feature: Option<String>,
    /// The user to ask about, by e-mail address, name or UUID. By default the anonymous user.
    eperson: Option<String>,
    /// A group that the user has for the session, by name or UUID.
    special_group: Option<String>,
    /// The day or timestamp to answer for. By default now.
    on: Option<Moment>,
}

impl Asked {
    pub const USUAL_FEATURE: &str = "canDownload";

    async fn object(&self, environment: &Environment) -> Result<Uuid, Refusal> {
        let target = match (self.object.clone(), self.dataset.clone()) {
            (Some(object), None) => Target::Object(object),
            (None, Some(id)) => Target::Dataset(id),
            _ => {
                return Err(Refusal::bad_request(
                    "object: give either an object or a dataset",
                ));
            }
        };
        Ok(target.resolve(environment, self.path.as_deref()).await?)
    }

    pub async fn viewer(&self, environment: &Environment) -> Result<Viewer, Refusal> {
        Ok(finding::viewer(
            environment,
            self.eperson.as_deref(),
            self.special_group.as_slice(),
        )
        .await?)
    }

    pub fn feature(&self) -> &str {
        self.feature.as_deref().unwrap_or(Self::USUAL_FEATURE)
    }

    pub async fn explain(
        &self,
        environment: &Environment,
        files: Range<usize>,
    ) -> Result<Explanation, Refusal> {
        let feature = permissions::feature(self.feature()).map_err(Refusal::bad_request)?;
        let (object, viewer) = (
            self.object(environment).await?,
            self.viewer(environment).await?,
        );
        let clock = environment.clock(self.on);
        Ok(permissions::explain(environment, object, feature, &viewer, clock, files).await?)
    }

    pub async fn who(
        &self,
        environment: &Environment,
        files: Range<usize>,
    ) -> Result<Readers, Refusal> {
        let object = self.object(environment).await?;
        Ok(permissions::who(environment, object, &environment.clock(self.on), files).await?)
    }

    pub async fn item(
        &self,
        environment: &Environment,
        viewer: &Viewer,
        files: Range<usize>,
    ) -> Result<Item, Refusal> {
        let object = self.object(environment).await?;
        Ok(Item::read(
            environment,
            object,
            viewer,
            &environment.clock(self.on),
            files,
        )
        .await?)
    }
}
