//! The words that a letter is found by.

use std::sync::LazyLock;

use regex::Regex;

use crate::infra::postgres::Sql;
use crate::infra::{Fault, compute};
use crate::text::decode_lossily;
use crate::text::words::fold;

/// A JSON key that names something, and its first value. It needs no valid JSON around it.
static NAMING: LazyLock<Regex> = LazyLock::new(|| {
    let key = r#""(?:id|subject|dataset|name|doi|handle|[^"]{0,40}title[^"]{0,40})""#;
    Regex::new(&format!(r#"(?i){key}\s*:\s*\[?\s*("(?:[^"\\]|\\.)*")"#)).expect("it is a constant")
});

pub(super) fn of(subject: Option<&str>, event_id: &str, body: &[u8]) -> String {
    let mut words = format!("{} {event_id}", subject.unwrap_or_default());
    for found in NAMING.captures_iter(&decode_lossily(body)).take(20) {
        let text = serde_json::from_str(&found[1]).unwrap_or_else(|_| found[1].to_owned());
        if !words.contains(&text) {
            words = format!("{words} {text}");
        }
    }
    fold(&words)
}

/// Gives words to some letters that an earlier release stored, or that were erased. Returns how
/// many.
pub async fn fold_some(sql: &impl Sql) -> Result<usize, Fault> {
    let query = "
        SELECT id, erased, subject, event_id, substring(body FOR 100000) AS body FROM dead_letter
        WHERE words IS NULL LIMIT 100";
    let rows = sql.rows(query, &[]).await?;
    for row in &rows {
        let (id, erased): (i64, bool) = (row.try_get("id")?, row.try_get("erased")?);
        let (subject, event_id): (Option<String>, String) =
            (row.try_get("subject")?, row.try_get("event_id")?);
        let body: Vec<u8> = row.try_get("body")?;
        let words = compute(move || of(subject.as_deref(), &event_id, &body)).await;
        let statement = "
            UPDATE dead_letter SET words = $3, draft = CASE WHEN NOT erased THEN draft END
            WHERE (id, erased) = ($1, $2)";
        sql.run(statement, &[&id, &erased, &words]).await?;
    }
    Ok(rows.len())
}

#[cfg(test)]
mod tests {
    #[test]
    fn names_are_read_from_behind_a_syntax_error() {
        let body = br#"{"id": "e1",, "data": {"id": "d:7", "access": "NONE", "dc.title[nl]": ["Frysl\u00e2n"]"#;
        assert_eq!(super::of(None, "e1", body), "e1 d:7 fryslan");
    }
}
