//! Resources and people picked at random, to compare answers on.

use uuid::Uuid;

use crate::authz::{ResourceId, ResourceType};
use crate::infra::Fault;
use crate::infra::postgres::{Client, Sql, for_searching};

const SAMPLE: &str = include_str!("sample.sql");

pub struct Sampled {
    pub kind: ResourceType,
    pub id: ResourceId,
    pub people: Vec<Uuid>,
}

/// Picks up to `count` resources at random, taking one of each type in turn.
pub async fn resources(client: &mut Client, count: u32) -> Result<Vec<Sampled>, Fault> {
    let transaction = for_searching(client).await?;
    let rows = transaction.rows(SAMPLE, &[&i64::from(count)]).await?;
    let mut sample = Vec::new();
    for row in rows {
        let (name, id, people): (&str, _, _) = (
            row.try_get("type")?,
            row.try_get("id")?,
            row.try_get("people")?,
        );
        let kind = ResourceType::all().find(|kind| kind.as_str() == name);
        sample.extend(kind.and_then(|kind| {
            Some(Sampled {
                kind,
                id: kind.parse_id(id)?,
                people,
            })
        }));
    }
    Ok(sample)
}
