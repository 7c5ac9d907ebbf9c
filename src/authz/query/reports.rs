//! What an administrator would want to know about the objects' policies, and cannot ask DSpace.

use jiff::civil::Date;
use serde::Serialize;
use uuid::Uuid;

use crate::authz::{AuthzSettings, Principal};
use crate::infra::Fault;
use crate::infra::postgres::{Client, for_searching, from_row, from_rows};

/// How far ahead the ends of embargoes and leases are listed.
pub const DAYS_AHEAD: i32 = 30;

/// `public` is Anonymous and every group above it. A custom policy counts only once the item is
/// installed.
const EXPOSED: &str = "
    WITH RECURSIVE public (principal) AS (
        SELECT unnest(ARRAY['Anonymous', 'group:' || $2::uuid]) COLLATE \"C\"
        UNION SELECT 'group:' || member_of FROM authz_member JOIN public ON member = principal),
    open AS NOT MATERIALIZED (
        SELECT object, custom FROM authz_grant
        WHERE action = 'READ' AND $1 BETWEEN first_day AND last_day
            AND principal = ANY(ARRAY(TABLE public))),
    closed AS MATERIALIZED (
        SELECT id, state, state IN ('workspace', 'workflow') AS is_unfinished
        FROM authz_object item WHERE type = 'core.item' AND NOT EXISTS (
            SELECT FROM open WHERE object = item.id AND item.state <> 'withdrawn'
                AND NOT (custom AND item.state IN ('workspace', 'workflow'))))
    SELECT file.id AS file, item.id AS item, item.state, bundle.original
    FROM closed item
    JOIN authz_object bundle ON (bundle.type, bundle.parent) = ('core.bundle', item.id)
    JOIN authz_object file ON (file.type, file.parent) = ('core.bitstream', bundle.id)
    WHERE EXISTS (SELECT FROM open WHERE object = file.id AND NOT (custom AND is_unfinished))
    ORDER BY NOT bundle.original, item.id, file.id";

const ENDING: &str = "
    SELECT DISTINCT what, day, object, type, principal
    FROM authz_grant JOIN authz_object ON id = object,
        LATERAL (VALUES ('embargo', first_day, first_day > $1), ('lease', last_day, last_day >=
        $1))
            ending (what, day, is_ahead)
    WHERE action = 'READ' AND type IN ('core.item', 'core.bitstream') AND first_day <= last_day
        AND (first_day BETWEEN $1 AND $1 + $2::int OR last_day BETWEEN $1 AND $1 + $2::int)
        AND is_ahead AND day <= $1 + $2::int
    ORDER BY day, object, principal, what";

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

#[derive(Debug, Serialize, utoipa::ToSchema)]
#[serde(rename_all = "camelCase")]
pub struct Reports {
    pub exposed_files: Vec<Exposed>,
    pub ending_soon: Vec<Ending>,
}

from_row!(Exposed { file, item, item_state = "state", original });
from_row!(Ending { what, day, object, kind = "type", principal });

impl Reports {
    pub async fn read(
        client: &mut Client,
        settings: &AuthzSettings,
        today: Date,
    ) -> Result<Self, Fault> {
        let transaction = for_searching(client).await?;
        let exposed = transaction
            .query(EXPOSED, &[&today, &settings.anonymous_group()])
            .await?;
        let ending = transaction.query(ENDING, &[&today, &DAYS_AHEAD]).await?;
        Ok(Self {
            exposed_files: from_rows(&exposed)?,
            ending_soon: from_rows(&ending)?,
        })
    }
}
