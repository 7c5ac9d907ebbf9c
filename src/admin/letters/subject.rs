//! A filter's `subject` as people have it: a handle, a DOI, a link or a whole name.

use crate::environment::Environment;
use crate::infra::Fault;
use crate::names::{self, Kind, Reference};
use crate::records;
use crate::worker::dead::{self, Filter};

/// Replaces the subject with the id of the one thing that it names. A text that is already some
/// letter's subject, or a dataset's id, stays as it is.
pub(super) async fn by_id(environment: &Environment, mut filter: Filter) -> Result<Filter, Fault> {
    let (sql, Some(given)) = (&environment.database, &filter.subject) else {
        return Ok(filter);
    };
    let literal = Filter {
        subject: Some(given.clone()),
        ..Filter::default()
    };
    if !dead::list(sql, &literal, Some(1)).await?.is_empty() {
        return Ok(filter);
    }
    if let Ok(dataset) = given.parse()
        && records::status(sql, &dataset).await?.is_some()
    {
        return Ok(filter);
    }
    let reference = Reference::new(given);
    let id = match &names::exactly(sql, Kind::ALL, &reference, 3).await?[..] {
        [only] => Some(only.id.clone()),
        _ => reference.uuid.map(|id| id.to_string()),
    };
    filter.subject = id.or(filter.subject);
    Ok(filter)
}
