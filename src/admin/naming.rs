//! Puts names to the ids in whatever an operator is shown.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

use regex::{Captures, Regex};
use serde::Serialize;
use serde_json::Value;
use uuid::Uuid;

use crate::authz::{Parts, Principal, history, places};
use crate::dataset::DatasetId;
use crate::environment::Environment;
use crate::event::GroupRef;
use crate::infra::Fault;
use crate::infra::postgres::Sql;
use crate::names::{self, Kind};
use crate::records;

/// A UUID in a sentence, with the word that may say what it is. A command matches as a whole, and
/// without those two groups, since it has to stay as it is.
static MENTION: LazyLock<Regex> = LazyLock::new(|| {
    let uuid = "[0-9a-f]{8}(?:-[0-9a-f]{4}){3}-[0-9a-f]{12}";
    Regex::new(&format!(
        r"`rightsd [^`]*`|(eperson:|group:|core\.[a-z]+ )?({uuid})"
    ))
    .expect("it is a constant")
});

/// Names by their UUIDs, and titles by their datasets' ids.
#[derive(Debug, Default, Serialize)]
#[cfg_attr(test, derive(serde::Deserialize))]
pub struct Names(BTreeMap<String, String>);

impl Names {
    pub async fn of(
        environment: &Environment,
        kinds: &[Kind],
        ids: impl IntoIterator<Item = String>,
    ) -> Result<Self, Fault> {
        let (mut names, ids) = (Self::default(), BTreeSet::from_iter(ids));
        names.add(&environment.database, kinds, ids.clone()).await?;
        names.0.retain(|id, _| ids.contains(id));
        Ok(names)
    }

    /// Looks up those of the ids that have no name here yet. A dataset's parts are all named at
    /// once, so that a long list reads each record only once.
    pub async fn add(
        &mut self,
        sql: &impl Sql,
        kinds: &[Kind],
        mut ids: BTreeSet<String>,
    ) -> Result<(), Fault> {
        ids.retain(|id| !self.0.contains_key(id));
        if ids.is_empty() {
            return Ok(());
        }
        let found = names::of(sql, kinds, &Vec::from_iter(ids.iter().cloned())).await?;
        let labels = found.iter().map(|named| (named.id.clone(), named.label()));
        self.0.extend(labels);
        // The parts of a dataset have no labels, since its record has their names.
        let claimed = places::claimants(sql, &self.nameless(&ids)).await?;
        for id in BTreeSet::<DatasetId>::from_iter(claimed.into_iter().map(|(_, dataset)| dataset))
        {
            let Some(record) = records::load(sql, &id)
                .await?
                .map(|current| current.dataset)
            else {
                continue;
            };
            let Some(parts) = Parts::of(&record) else {
                continue;
            };
            let title = record.metadata.title().unwrap_or(id.as_str()).to_owned();
            let files = parts.files.into_iter().map(|file| (file.uuid, file.path));
            self.add_missing(files.chain([(parts.item, title)]));
        }
        let dropped = self.nameless(&ids);
        if kinds.contains(&Kind::File) && !dropped.is_empty() {
            self.add_missing(history::parts::paths(sql, &dropped).await?);
        }
        Ok(())
    }

    fn nameless(&self, ids: &BTreeSet<String>) -> Vec<Uuid> {
        let nameless = ids.iter().filter(|id| !self.0.contains_key(*id));
        nameless.filter_map(|id| id.parse().ok()).collect()
    }

    fn add_missing(&mut self, names: impl IntoIterator<Item = (Uuid, String)>) {
        for (id, name) in names {
            self.0.entry(id.to_string()).or_insert(name);
        }
    }

    /// Removes a name that is needed only once, and returns it.
    pub fn take(&mut self, id: Uuid) -> Option<String> {
        self.0.remove(&id.to_string())
    }

    /// Looks up every UUID that `shown` mentions, and every dataset that is some `subject` in it.
    pub async fn within(environment: &Environment, shown: &impl Serialize) -> Result<Self, Fault> {
        fn collect(key: &str, value: &Value, ids: &mut Vec<String>) {
            match value {
                Value::String(text) if ["subject", "dataset", "datasets"].contains(&key) => {
                    ids.push(text.clone())
                }
                Value::String(text) => ids.extend(
                    MENTION
                        .captures_iter(text)
                        .filter_map(|found| Some(found.get(2)?.as_str().into())),
                ),
                Value::Array(entries) => entries.iter().for_each(|entry| collect(key, entry, ids)),
                Value::Object(entries) => entries
                    .iter()
                    .for_each(|(key, entry)| collect(key, entry, ids)),
                _ => {}
            }
        }
        let mut ids = Vec::new();
        collect("", &serde_json::json!(shown), &mut ids);
        ids.retain(|id| !id.contains('\0'));
        Self::of(environment, Kind::ALL, ids).await
    }

    pub async fn of_principals(
        environment: &Environment,
        principals: impl IntoIterator<Item = Principal>,
    ) -> Result<Self, Fault> {
        let ids = principals.into_iter().filter_map(uuid_of);
        Self::of(
            environment,
            &[Kind::Person, Kind::Group],
            ids.map(|id| id.to_string()),
        )
        .await
    }

    pub fn get(&self, id: impl ToString) -> Option<&str> {
        self.0.get(&id.to_string()).map(String::as_str)
    }

    /// The name, or else the id itself.
    pub fn or_id(&self, id: impl ToString) -> String {
        let id = id.to_string();
        self.0.get(&id).cloned().unwrap_or(id)
    }

    pub fn of_principal(&self, principal: Principal) -> String {
        match uuid_of(principal) {
            Some(id) => self.get(id).map_or(principal.to_string(), Into::into),
            None if principal == Principal::EVERYONE => "everyone".into(),
            None => "everyone who is logged in".into(),
        }
    }

    pub fn by_principal(
        &self,
        principals: impl IntoIterator<Item = Principal>,
    ) -> BTreeMap<Principal, String> {
        let named = |principal| Some((principal, self.get(uuid_of(principal)?)?.to_owned()));
        principals.into_iter().filter_map(named).collect()
    }

    /// The text with a name before each id that has one.
    pub fn before(&self, text: impl ToString) -> String {
        with_names(
            &text.to_string(),
            |id| self.get(id),
            |name, id| format!("{name} ({id})"),
        )
    }
}

/// Lets `write` replace each id in the text that has a name. A dataset's id must be the whole text.
pub fn with_names<'a>(
    text: &str,
    name_of: impl Fn(&str) -> Option<&'a str>,
    write: impl Fn(&str, &str) -> String,
) -> String {
    let mention = |found: &Captures<'_>| {
        found
            .get(2)
            .and_then(|id| name_of(id.as_str()))
            .map_or(found[0].into(), |name| write(name, &found[0]))
    };
    match name_of(text) {
        Some(name) if name != text => write(name, text),
        _ => MENTION.replace_all(text, mention).into(),
    }
}

/// The people and groups that a text mentions.
pub fn principals_in(text: &str) -> impl Iterator<Item = Principal> {
    let prefixed = MENTION
        .captures_iter(text)
        .filter(|found| found.get(1).is_some());
    prefixed.filter_map(|found| found[0].parse().ok())
}

fn uuid_of(principal: Principal) -> Option<Uuid> {
    match principal {
        Principal::Person(id) | Principal::Group(GroupRef::Id(id)) => Some(id),
        Principal::Group(_) => None,
    }
}
