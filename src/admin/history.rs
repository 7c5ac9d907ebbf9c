//! The timeline of an object, a person or a group, with names in it.

use std::io::{self, Write};

use jiff::Timestamp;

use super::finding::{self, Target};
use super::naming::Names;
use super::{Error, Result, when};
use crate::authz::history::{Entry, EntryKind, Topic};
use crate::dspace::store::gaps;
use crate::environment::Environment;
use crate::text::spreadsheet;

/// What a timeline is asked for. Exactly one of `target`, `eperson` and `group` has to be given.
pub struct About {
    pub target: Option<Target>,
    pub path: Option<String>,
    pub eperson: Option<String>,
    pub group: Option<String>,
}

pub struct Timeline {
    pub topic: Topic,
    /// Only a file has periods in which it was public.
    pub is_of_file: bool,
    /// What the topic is called, or else its id.
    pub name: String,
    /// When the history begins.
    pub begins: Timestamp,
    /// The oldest comes first. They have ids, and no names.
    pub entries: Vec<Entry>,
}

impl About {
    async fn topic(self, environment: &Environment) -> Result<Topic> {
        let (eperson, group) = (self.eperson.as_deref(), self.group.as_deref());
        Ok(match (self.target, eperson.or(group), self.path) {
            (Some(target), None, path) => {
                let (path, now) = (path.as_deref(), Timestamp::now());
                Topic::Object(target.resolve_at(environment, path, now).await?)
            }
            (None, Some(_), None) => {
                Topic::Principal(finding::person_or_group(environment, eperson, group).await?)
            }
            _ => {
                let problem = "give one of an object, a dataset, an eperson and a group";
                return Err(Error::Invalid(problem.into()));
            }
        })
    }
}

impl Timeline {
    pub async fn read(environment: &Environment, about: About) -> Result<Self> {
        let (sql, topic) = (&environment.database, about.topic(environment).await?);
        let history = when::history(environment).await?;
        let (mut entries, is_of_file) = history.timeline(sql, topic).await?;
        if let Some(first) = entries.iter().map(|entry| entry.at).min() {
            let mut gaps = gaps::all(sql, environment.follower_max_lag).await?;
            gaps.retain(|gap| gap.until.is_none_or(|until| until > first));
            entries.extend(gaps.iter().map(|gap| {
                let at = gap.since.unwrap_or(first).max(history.begins());
                let what = format!(
                    "the follower {}, so DSpace may have differed",
                    gap.in_words()
                );
                Entry {
                    until: gap.until,
                    ..Entry::new(at, EntryKind::Gap, what)
                }
            }));
        }
        entries.sort_by_key(|entry| (entry.at, entry.kind));
        let name = match topic {
            Topic::Object(id) => Names::within(environment, &id).await?.or_id(id),
            Topic::Principal(it) => Names::of_principals(environment, [it])
                .await?
                .of_principal(it),
        };
        Ok(Self {
            topic,
            is_of_file,
            name,
            begins: history.begins(),
            entries,
        })
    }

    /// Puts a name before each id in the entries.
    pub async fn with_names(mut self, environment: &Environment) -> Result<Self> {
        let words = Vec::from_iter(self.entries.iter().map(|entry| &entry.what));
        let names = Names::within(environment, &words).await?;
        for entry in &mut self.entries {
            entry.what = names.before(&entry.what);
        }
        Ok(self)
    }

    /// The byte-order mark tells Excel that this is UTF-8.
    pub fn write_spreadsheet(&self, output: impl Write) -> io::Result<()> {
        const COLUMNS: [&str; 8] = [
            "at",
            "until",
            "kind",
            "what",
            "event",
            "eventTime",
            "action",
            "operator",
        ];
        spreadsheet::write(output, &COLUMNS, &self.entries)
    }
}
