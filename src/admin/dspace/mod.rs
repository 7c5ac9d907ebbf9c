//! How the follower and the gateway stand. `check` tries DSpace, and `compare` its answers.

pub mod check;
pub mod compare;

use serde::Serialize;
use utoipa::ToSchema;

use crate::authz::reports::Reports;
use crate::dspace::Oddity;
use crate::dspace::differences::{self, Difference};
use crate::dspace::store::site::Site;
use crate::dspace::store::{self, OddCount};
use crate::environment::Environment;
use crate::infra::Fault;

#[derive(Serialize, ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct DspaceStatus {
    #[serde(flatten)]
    pub site: Site,
    pub pending_records: i64,
    pub odd_row_counts: Vec<OddCount>,
    pub odd_rows: Vec<Oddity>,
    #[serde(flatten)]
    pub reports: Reports,
    pub differences: Vec<Difference>,
    /// The differences that no longer occur.
    pub closed_differences: Vec<Difference>,
}

impl DspaceStatus {
    pub async fn read(environment: &Environment) -> Result<Self, Fault> {
        let status = Self::without_reports(environment).await?;
        let (mut client, today) = (
            environment.database.client().await?,
            environment.now().today,
        );
        let reports = Reports::read(&mut client, &environment.authz.get(), today).await?;
        Ok(Self { reports, ..status })
    }

    /// Leaves the reports empty, since they go through the whole site.
    pub async fn without_reports(environment: &Environment) -> Result<Self, Fault> {
        let client = environment.database.client().await?;
        Ok(Self {
            site: Site::read(&client).await?,
            pending_records: store::pending::count(&client).await?,
            odd_row_counts: store::count_oddities(&client).await?,
            odd_rows: store::oddities(&client).await?,
            reports: Reports::default(),
            differences: differences::list(&client, true).await?,
            closed_differences: differences::list(&client, false).await?,
        })
    }
}
