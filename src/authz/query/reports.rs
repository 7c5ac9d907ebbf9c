//! What an administrator would want to know about the objects' policies, and cannot ask DSpace.

use jiff::civil::Date;
use serde::Serialize;
use uuid::Uuid;

use crate::authz::{AuthzSettings, Principal};
use crate::infra::Fault;
use crate::infra::postgres::{Client, for_searching, from_row, from_rows};

/// How far ahead the ends of embargoes and leases are listed.
pub const DAYS_AHEAD: i32 = 30;

const EXPOSED: &str = include_str!("exposed_files.sql");

const ENDING: &str = include_str!("ending.sql");

/// A file that anyone can download, in an item that is withdrawn or that the public cannot read.
#[derive(Debug, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Exposed {
    pub file: Uuid,
    pub item: Uuid,
    pub item_state: String,
    /// Whether it is a deposited file, and not a licence, a thumbnail or extracted text.
    pub original: bool,
}

#[derive(Debug, Serialize, utoipa::ToSchema)]
pub struct Ending {
    /// `embargo` or `lease`.
    pub what: String,
    /// The first day of access after an embargo, or the last of a lease.
    pub day: Date,
    pub object: Uuid,
    #[serde(rename = "type")]
    pub kind: String,
    pub principal: Option<Principal>,
}

#[derive(Debug, Default, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Reports {
    pub exposed_files: Vec<Exposed>,
    pub ending_soon: Vec<Ending>,
}

from_row! { Exposed: file, item, item_state = "state", original }
from_row! { Ending: what, day, object, kind = "type", principal }

impl Reports {
    pub async fn read(
        client: &mut Client,
        settings: &AuthzSettings,
        today: Date,
    ) -> Result<Self, Fault> {
        let ending_soon = ending_soon(client, settings, today).await?;
        let exposed = for_searching(client)
            .await?
            .query(EXPOSED, &[&today, &settings.anonymous_group])
            .await?;
        Ok(Self {
            exposed_files: from_rows(&exposed)?,
            ending_soon,
        })
    }
}

pub async fn ending_soon(
    client: &mut Client,
    settings: &AuthzSettings,
    today: Date,
) -> Result<Vec<Ending>, Fault> {
    let transaction = for_searching(client).await?;
    Ok(from_rows(
        &transaction
            .query(ENDING, &[&today, &DAYS_AHEAD, &settings.anonymous_group])
            .await?,
    )?)
}
