//! A `WHERE` clause with only the conditions that a caller has set.

use tokio_postgres::types::ToSql;

#[derive(Default)]
pub struct Conditions {
    sql: Vec<String>,
    values: Vec<Box<dyn ToSql + Send + Sync>>,
}

impl Conditions {
    /// `?` in the condition stands for the value. Without a value there is no condition.
    pub fn add(&mut self, condition: &str, value: Option<impl ToSql + Send + Sync + 'static>) {
        if let Some(value) = value {
            self.values.push(Box::new(value));
            self.require(&condition.replace('?', &format!("${}", self.values.len())));
        }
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
