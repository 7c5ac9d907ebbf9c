//! A `WHERE` clause with only the conditions that a caller has set.

use tokio_postgres::types::ToSql;

use crate::text::words::words;

#[derive(Default)]
pub struct Conditions {
    sql: Vec<String>,
    values: Vec<Box<dyn ToSql + Send + Sync>>,
}

impl Conditions {
    /// `?` in the condition stands for the value. Without a value there is no condition.
    pub fn add(&mut self, condition: &str, value: Option<impl ToSql + Send + Sync + 'static>) {
        if let Some(value) = value {
            let condition = self.with(condition, value);
            self.require(&condition);
        }
    }

    fn with(&mut self, sql: &str, value: impl ToSql + Send + Sync + 'static) -> String {
        self.values.push(Box::new(value));
        sql.replace('?', &format!("${}", self.values.len()))
    }

    /// Each word of `search` must be in `within`, which is the column `words` or a part of it.
    /// While that column is NULL, the condition `unfolded` decides, with the search as a pattern.
    pub fn add_words(&mut self, within: &str, unfolded: &str, search: Option<&str>) {
        let Some(search) = search else { return };
        let words = words(search);
        let patterns = Vec::from_iter(words.iter().map(|word| containing(word)));
        let folded = self.with(&format!("{within} LIKE ALL(?)"), patterns);
        let unfolded = self.with(unfolded, containing(search));
        self.require(&format!(
            "CASE WHEN words IS NULL THEN {unfolded} ELSE {folded} END"
        ));
        // This adds nothing but the use of an index.
        let has_bigrams = words.iter().any(|word| word.chars().nth(1).is_some());
        let indexed = "(bigrams(words) @> bigrams(?) OR words IS NULL)";
        self.add(indexed, has_bigrams.then(|| words.join(" ")));
    }

    pub fn require(&mut self, condition: &str) {
        self.sql.push(condition.into());
    }

    pub fn sql(&self) -> String {
        match self.sql.is_empty() {
            true => "true".into(),
            false => self.sql.join(" AND "),
        }
    }

    pub fn values(&self) -> Vec<&(dyn ToSql + Sync)> {
        self.values.iter().map(|value| &**value as _).collect()
    }
}

/// Returns a `LIKE` pattern that finds `text` anywhere, with its wildcards escaped.
pub fn containing(text: &str) -> String {
    let escaped = text
        .trim()
        .replace('\\', r"\\")
        .replace('%', r"\%")
        .replace('_', r"\_");
    format!("%{escaped}%")
}
