//! Questions about permissions, as the console's forms and the JSON routes take them.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use utoipa::IntoParams;
use uuid::Uuid;

use super::Refusal;
use crate::admin::finding::{self, Target};
use crate::admin::history::{About, Timeline};
use crate::admin::items::Item;
use crate::admin::permissions::{self, Explanation, Readers};
use crate::admin::what::{Listed, What};
use crate::admin::when::When;
use crate::authz::what::Reach;
use crate::authz::{Principal, Viewer};
use crate::dataset::DatasetId;
use crate::environment::Environment;
use crate::names::Kind;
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
    /// Apply today's policies to a past time, in place of those that were in force then.
    #[serde(default)]
    with_current_policies: bool,
}

impl Asked {
    pub const USUAL_FEATURE: &str = "canDownload";

    async fn object(&self, environment: &Environment) -> Result<(Uuid, When), Refusal> {
        let target = match (self.object.clone(), self.dataset.clone()) {
            (Some(object), None) => Target::Object(object),
            (None, Some(id)) => Target::Dataset(id),
            _ => {
                return Err(Refusal::bad_request(
                    "object: give either an object or a dataset",
                ));
            }
        };
        let when = When::new(environment, self.on, self.with_current_policies).await?;
        let object = target.resolve_for(environment, self.path.as_deref(), &when.standpoint);
        Ok((object.await?, when))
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
        let ((object, when), viewer) = (
            self.object(environment).await?,
            self.viewer(environment).await?,
        );
        Ok(permissions::explain(environment, object, feature, &viewer, &when, files).await?)
    }

    pub async fn who(
        &self,
        environment: &Environment,
        files: Range<usize>,
    ) -> Result<Readers, Refusal> {
        let (object, when) = self.object(environment).await?;
        Ok(permissions::who(environment, object, &when, files).await?)
    }

    pub async fn item(
        &self,
        environment: &Environment,
        viewer: &Viewer,
        files: Range<usize>,
    ) -> Result<Item, Refusal> {
        let (object, when) = self.object(environment).await?;
        Ok(Item::read(environment, object, viewer, &when, files).await?)
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct AskedHistory {
    /// An object's handle, DOI, link, title or UUID.
    object: Option<String>,
    /// Or a dataset.
    dataset: Option<DatasetId>,
    /// The name of one of its files.
    path: Option<String>,
    /// Or a person, by e-mail address, name or UUID.
    eperson: Option<String>,
    /// Or a group, by name or UUID.
    group: Option<String>,
}

impl AskedHistory {
    pub async fn timeline(self, environment: &Environment) -> Result<Timeline, Refusal> {
        let target = match (self.object, self.dataset) {
            (Some(_), Some(_)) => {
                return Err(Refusal::bad_request(
                    "object: give either an object or a dataset",
                ));
            }
            (object, dataset) => object.map(Target::Object).or(dataset.map(Target::Dataset)),
        };
        let about = About {
            target,
            path: self.path,
            eperson: self.eperson,
            group: self.group,
        };
        Ok(Timeline::read(environment, about).await?)
    }
}

#[derive(Deserialize, IntoParams)]
#[serde(rename_all = "camelCase")]
#[into_params(parameter_in = Query)]
pub struct AskedWhat {
    /// A person, by e-mail address, name or UUID.
    eperson: Option<String>,
    /// Or a group, by name or UUID. It stands for someone who is logged in and in only that group.
    group: Option<String>,
    /// List what they would lose on leaving this group.
    without_group: Option<String>,
    /// The day or timestamp to answer for. By default now.
    on: Option<Moment>,
    /// Apply today's policies to a past time, in place of those that were in force then.
    #[serde(default)]
    with_current_policies: bool,
}

/// A part of what someone may do.
#[derive(Serialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct WhatPage {
    pub entries: Vec<Reach>,
    /// The UUID of the group that was asked about with `withoutGroup`.
    pub without_group: Option<Uuid>,
    #[serde(flatten)]
    #[schema(inline)]
    pub listed: Listed,
}

impl AskedWhat {
    pub async fn principal(&self, environment: &Environment) -> Result<Principal, Refusal> {
        let (eperson, group) = (self.eperson.as_deref(), self.group.as_deref());
        Ok(finding::person_or_group(environment, eperson, group).await?)
    }

    pub async fn page(
        &self,
        environment: &Environment,
        principal: Principal,
        positions: Range<usize>,
    ) -> Result<WhatPage, Refusal> {
        let mut what = What {
            principal,
            without_group: None,
            when: &When::new(environment, self.on, self.with_current_policies).await?,
        };
        if let Some(text) = &self.without_group {
            let group = finding::principal(environment, "withoutGroup", Kind::Group, text);
            what.without_group = Some(group.await?);
        }
        let mut entries = Vec::new();
        let collect = |reach| {
            entries.push(reach);
            Ok::<_, Refusal>(())
        };
        Ok(WhatPage {
            listed: what.list(environment, positions, collect).await?,
            without_group: what.without_group,
            entries,
        })
    }
}
