//! Reading labels: by id, by key, or by words.

use serde::Serialize;

use super::{Kind, Reference, key_of_name};
use crate::infra::Fault;
use crate::infra::postgres::{Client, Conditions, Sql, for_searching, from_row, from_rows};

/// How many labels a search looks through in their order, before it turns to the index of words.
const NEARBY: usize = 5000;

/// Something with its name. Where several sources name it, DSpace comes first and records last.
#[derive(Debug, Clone, Serialize, utoipa::ToSchema)]
pub struct Named {
    pub kind: Kind,
    /// A UUID, or a dataset's id.
    pub id: String,
    pub name: Option<String>,
    /// Its handle, DOI or e-mail address.
    pub detail: Option<String>,
}

from_row! { Named: kind, id, name, detail }

impl Named {
    /// The name, with a person's address, since people share names.
    pub fn label(&self) -> String {
        match (&self.name, &self.detail) {
            (Some(name), Some(address)) if self.kind == Kind::Person => {
                format!("{name} <{address}>")
            }
            (name, detail) => name
                .as_ref()
                .or(detail.as_ref())
                .unwrap_or(&self.id)
                .clone(),
        }
    }
}

pub async fn of(sql: &impl Sql, kinds: &[Kind], ids: &[String]) -> Result<Vec<Named>, Fault> {
    // A person has a label from each of their datasets, and one is enough.
    let query = "
        SELECT own.* FROM unnest($1::text[]) wanted, unnest($2::text[]) wanted_kind, LATERAL (
            SELECT kind, id, name, detail FROM label WHERE (kind, id) = (wanted_kind, wanted)
            ORDER BY source LIMIT 1) own";
    sql.all(query, &[&ids, &kinds]).await
}

/// The first `limit` of these kinds that have one of the reference's keys, in any letter case, or
/// else its text as their whole name.
pub async fn exactly(
    sql: &impl Sql,
    kinds: &[Kind],
    reference: &Reference,
    limit: usize,
) -> Result<Vec<Named>, Fault> {
    // A followed item and its dataset have one id, and the item stands for both.
    let query = "
        SELECT DISTINCT ON (id) kind, id, name, detail
        FROM (SELECT * FROM label WHERE keys @> ARRAY[$1] AND keys <> '{}' OFFSET 0) found
        WHERE kind = ANY($2) ORDER BY id, kind = 'dataset', source LIMIT $3";
    for key in reference
        .keys
        .iter()
        .cloned()
        .chain(key_of_name(&reference.text))
    {
        let found: Vec<_> = sql
            .all(query, &[&key.to_lowercase(), &kinds, &(limit as i64)])
            .await?;
        if !found.is_empty() {
            return Ok(found);
        }
    }
    Ok(Vec::new())
}

/// The first `limit` of one kind that have all the words of `text`, with ids above `after`.
pub async fn search(
    client: &mut Client,
    kind: Kind,
    text: &str,
    after: &str,
    limit: usize,
) -> Result<Vec<Named>, Fault> {
    let mut conditions = Conditions::default();
    conditions.add("id > ?", Some(after.to_owned()));
    conditions.add_words("words", "name ILIKE ?", Some(text));
    let (transaction, matches) = (for_searching(client).await?, conditions.sql());
    // A common word fills the page within a short walk, and only a rare one is quick in the index.
    let mut found = Vec::new();
    for rows in [
        format!(
            "SELECT * FROM (SELECT * FROM label WHERE kind = '{kind}' AND id > $1 ORDER BY id LIMIT {NEARBY}) near WHERE {matches}"
        ),
        format!("SELECT * FROM label WHERE kind = '{kind}' AND {matches} OFFSET 0"),
    ] {
        let query = format!(
            "SELECT DISTINCT ON (id) kind, id, name, detail FROM ({rows}) found
             ORDER BY id, source LIMIT {limit}"
        );
        found = from_rows(&transaction.rows(&query, &conditions.values()).await?)?;
        if found.len() == limit {
            break;
        }
    }
    Ok(found)
}
