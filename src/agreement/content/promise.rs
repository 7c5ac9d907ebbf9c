//! Who may have each file according to a stored agreement, read back from its labels.

use std::collections::HashMap;

use super::Content;
use crate::dataset::{Category, FileAccess};
use crate::text::Moment;
use crate::text::properties::Properties;

/// The widest audience that an agreement gives a file, and from when.
#[derive(Debug, Clone, Copy)]
pub struct Promise {
    pub audience: FileAccess,
    pub from: Option<Moment>,
}

pub struct Promises {
    /// By path. It is `None` where the label is not understood.
    listed: HashMap<String, Option<Promise>>,
    /// For a file that was added later: what the category gives.
    others: Option<Promise>,
}

impl Promises {
    pub fn new(
        category: Category,
        embargo: Option<Moment>,
        listed: HashMap<String, Option<Promise>>,
    ) -> Self {
        let others = Promise {
            audience: category.file_access(),
            from: embargo,
        };
        Self {
            listed,
            others: (category != Category::PerFile).then_some(others),
        }
    }

    pub fn of(&self, path: &str) -> Option<Promise> {
        self.listed.get(path).copied().unwrap_or(self.others)
    }
}

impl Content {
    /// `texts` are the words that this agreement was printed with.
    pub(in crate::agreement) fn promises(&self, texts: &Properties) -> Promises {
        let embargo = self.embargo.as_ref().and_then(|day| day.parse().ok());
        let word = |key: &str| texts.get(key).map_or("", String::as_str);
        let promise = |label: &str| {
            let is_it = |access: &&FileAccess| word(&format!("file.{access}")) == label;
            if let Some(&audience) = FileAccess::ALL
                .iter()
                .find(is_it)
                .filter(|_| self.has_categories || !self.has_readers)
            {
                return Some(Promise {
                    audience,
                    from: embargo,
                });
            }
            // A day that is not written in ISO counts as none, which raises no alarm.
            let start = |rest: &str| {
                rest.trim()
                    .strip_prefix(word("reader.from"))?
                    .trim()
                    .get(..10)?
                    .parse()
                    .ok()
            };
            let public = label
                .lines()
                .filter_map(|line| line.strip_prefix(word("reader.everyone")));
            self.has_readers.then(|| match public.map(start).min() {
                Some(from) => Promise {
                    audience: FileAccess::Anonymous,
                    from: from.or(embargo),
                },
                None => Promise {
                    audience: FileAccess::Known,
                    from: None,
                },
            })
        };
        let mut known = HashMap::new();
        let listed = self.files.iter().map(|row| {
            (
                row.path.clone(),
                *known
                    .entry(&row.access)
                    .or_insert_with(|| promise(&row.access)),
            )
        });
        Promises::new(self.access.category, embargo, listed.collect())
    }
}
