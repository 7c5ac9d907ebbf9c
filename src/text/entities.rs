//! A bound on what XML entities expand to.

use std::collections::HashMap;
use std::sync::LazyLock;

use regex::Regex;

use super::Invalid;

/// The most text that entities may add to a document.
pub(super) const MAX_EXPANSION: usize = 16 << 20;
const MAX_ENTITIES: usize = 5000;
pub(super) const MAX_NESTING: usize = 10;

pub(super) fn pattern(pattern: &str) -> Regex {
    Regex::new(pattern).expect("the pattern is a constant")
}

static INTERNAL: LazyLock<Regex> =
    LazyLock::new(|| pattern(r#"<!ENTITY\s+(?:%\s+)?([^\s"']+)\s+(?:"([^"]*)"|'([^']*)')"#));

pub(super) static ANY_REFERENCE: LazyLock<Regex> = LazyLock::new(|| pattern(r"&([^\s&;#<]+);"));

pub(super) fn too_much() -> Invalid {
    let problem = format!(
        "entities expand to more than {} MiB, number over {MAX_ENTITIES} or nest deeper than \
         {MAX_NESTING}; write the text out",
        MAX_EXPANSION >> 20
    );
    Invalid::new("XML", problem)
}

/// Refuses a document whose internal entities would expand past the limit. Errs on the high side.
pub(super) fn check_expansion(text: &str) -> Result<(), Invalid> {
    let mut values: HashMap<&str, Vec<&str>> = HashMap::new();
    let mut from = 0;
    // The search goes on inside each match, so that a declaration cannot hide in another's quotes.
    for count in 0.. {
        let Some(found) = INTERNAL.captures_at(text, from) else {
            break;
        };
        if count == MAX_ENTITIES {
            return Err(too_much());
        }
        if let (Some(name), Some(value)) = (found.get(1), found.get(2).or(found.get(3))) {
            values
                .entry(name.as_str())
                .or_default()
                .push(value.as_str());
        }
        from = found.get_match().start() + 1;
    }
    let mut budget = MAX_EXPANSION;
    spend(text, &values, 0, &mut budget).ok_or_else(too_much)
}

fn spend(
    text: &str,
    values: &HashMap<&str, Vec<&str>>,
    depth: usize,
    budget: &mut usize,
) -> Option<()> {
    if values.is_empty() {
        return Some(());
    }
    for reference in ANY_REFERENCE.captures_iter(text) {
        for value in values.get(&reference[1]).into_iter().flatten() {
            *budget = budget
                .checked_sub(value.len() + 64)
                .filter(|_| depth < MAX_NESTING)?;
            spend(value, values, depth + 1, budget)?;
        }
    }
    Some(())
}

#[cfg(test)]
mod tests {
    use super::super::xml;
    use super::*;

    #[test]
    fn a_small_entity_expands() {
        let document =
            xml::parse("<!DOCTYPE a [<!ENTITY x 'é'><!ENTITY y '&x;&x;'>]><a>&y;</a>").unwrap();
        assert_eq!(xml::text(document.root_element()).unwrap(), "éé");
    }

    #[test]
    fn wide_deep_and_circular_expansions_are_refused() {
        let wide = format!(
            "<!DOCTYPE a [<!ENTITY x '{}'>]><a>{}</a>",
            "x".repeat(50_000),
            "&x;".repeat(50_000)
        );
        let circular = "<!DOCTYPE a [<!ENTITY x '&x;&x;'>]><a>&x;</a>";
        for text in [&wide, circular] {
            assert_eq!(xml::parse(text).unwrap_err(), too_much());
        }
    }

    #[test]
    fn an_external_entity_is_never_read_by_the_parser() {
        let problem = xml::parse("<!DOCTYPE a [<!ENTITY x SYSTEM 'Cargo.toml'>]><a>&x;</a>")
            .unwrap_err()
            .problem;
        assert!(
            problem.contains("entities in other files are not read"),
            "{problem}"
        );
    }
}
