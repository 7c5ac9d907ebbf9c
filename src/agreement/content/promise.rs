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
    pub fn of(&self, path: &str) -> Option<Promise> {
        self.listed.get(path).copied().unwrap_or(self.others)
    }
}

impl Content {
    /// `texts` are the words that this agreement was printed with.
    pub(in crate::agreement) fn promises(&self, texts: &Properties) -> Promises {
        let embargo = self.embargo.as_ref().and_then(|day| day.parse().ok());
        let word = |key: &str| texts.get(key).map_or("", String::as_str);
        let audience_of = |line: &str| {
            let starts_with = |key: &str| {
                line.starts_with(word(key)) || line.starts_with(word(&format!("{key}.named")))
            };
            match () {
                () if line == word("reader.nobody") => FileAccess::None,
                () if starts_with("reader.group") => FileAccess::RestrictedGroup,
                () if starts_with("reader.person") => FileAccess::RestrictedRequest,
                () => FileAccess::Known,
            }
        };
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
                    audience: label
                        .lines()
                        .map(audience_of)
                        .min()
                        .unwrap_or(FileAccess::Known),
                    from: None,
                },
            })
        };
        let (mut known, mut listed) = (HashMap::new(), HashMap::<_, Option<Promise>>::new());
        for row in &self.files {
            let promise = *known
                .entry(&row.access)
                .or_insert_with(|| promise(&row.access));
            // DSpace lets files share a name, and then the widest promise counts for them all.
            let width = |promise: &Option<Promise>| {
                promise.map(|it| (it.audience, it.from.map(Moment::day)))
            };
            let entry = listed.entry(row.path.clone()).or_insert(promise);
            *entry = std::cmp::min_by_key(*entry, promise, width);
        }
        let category = self.access.category;
        let others = Promise {
            audience: category.file_access(),
            from: embargo,
        };
        Promises {
            listed,
            others: (category != Category::PerFile).then_some(others),
        }
    }
}
