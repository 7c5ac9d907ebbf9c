//! Writes out the XML entities that are in other files, so that the parser reads no file.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::LazyLock;

use regex::Regex;

use super::Invalid;
use super::entities::{ANY_REFERENCE, MAX_EXPANSION, MAX_NESTING, pattern, too_much};

static DECLARATION: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r#"(?sx) <!--.*?--> | <!(?<kind>ENTITY|DOCTYPE) \s+ (?<parameter>%\s+)? (?<name>[^\s"'\[>]+) \s+
           (?<external>SYSTEM\s+ | PUBLIC\s+(?:"[^"]*"|'[^']*')\s+)? (?<value>"[^"]*"|'[^']*')"#,
    )
});

// Comments, CDATA sections and declarations are matched first, so that what stands in them is
// passed over.
static REFERENCE: LazyLock<Regex> = LazyLock::new(|| {
    pattern(
        r#"(?s)<!--.*?-->|<!\[CDATA\[.*?\]\]>|<!ENTITY(?:[^"'>]|"[^"]*"|'[^']*')*>|[&%][^\s&%;#<]+;"#,
    )
});

/// A document with the entities of other files written out.
#[derive(Debug, Default, PartialEq)]
pub struct Inlined {
    pub text: String,
    /// For each line, the file that it came from (none: the document itself) and its line there.
    origins: Vec<(Option<Rc<str>>, usize)>,
}

impl Inlined {
    /// Writes out the entities that are, or are declared in, other files. `read` gives a file's
    /// text.
    pub fn new(
        text: &str,
        read: &dyn Fn(&str) -> Result<String, Invalid>,
    ) -> Result<Self, Invalid> {
        let mut inliner = Inliner {
            entities: HashMap::new(),
            read,
            budget: MAX_EXPANSION,
            output: Self::default(),
        };
        inliner.declare(text, 0)?;
        inliner.output.origins.push((None, 1));
        inliner.inline(text, None, 0)?;
        Ok(inliner.output)
    }

    pub fn origin(&self, line: usize) -> (Option<&str>, usize) {
        self.origins
            .get(line.saturating_sub(1))
            .map_or((None, line), |(file, line)| (file.as_deref(), *line))
    }

    /// Adds text that starts on `line` of `file`, and moves `line` on.
    fn push(&mut self, text: &str, file: Option<&Rc<str>>, line: &mut usize) {
        if !text
            .split('\n')
            .next()
            .unwrap_or_default()
            .trim()
            .is_empty()
        {
            self.origins.pop();
            self.origins.push((file.cloned(), *line));
        }
        for _ in text.matches('\n') {
            *line += 1;
            self.origins.push((file.cloned(), *line));
        }
        self.text += text;
    }
}

#[derive(Clone)]
enum Entity {
    File(Rc<str>),
    Text(Rc<str>),
}

struct Inliner<'a> {
    /// The declared entities, keyed by their reference as it is written: `&name;` or `%name;`.
    entities: HashMap<String, Entity>,
    read: &'a dyn Fn(&str) -> Result<String, Invalid>,
    budget: usize,
    output: Inlined,
}

impl Inliner<'_> {
    fn charge(&mut self, text: &str, depth: usize) -> Result<(), Invalid> {
        self.budget = self
            .budget
            .checked_sub(text.len() + 256)
            .filter(|_| depth < MAX_NESTING)
            .ok_or_else(too_much)?;
        Ok(())
    }

    fn declare(&mut self, text: &str, depth: usize) -> Result<(), Invalid> {
        for found in DECLARATION.captures_iter(text) {
            let Some(quoted) = found.name("value").map(|value| value.as_str()) else {
                continue;
            };
            let (name, value) = (&found["name"], &quoted[1..quoted.len() - 1]);
            let external = found.name("external").is_some();
            let declarations = match (&found["kind"], found.name("parameter")) {
                // Forms are never validated, so a DTD matters only for the entities that it may
                // declare.
                ("DOCTYPE", _) => (self.read)(value).unwrap_or_default(),
                (_, Some(_)) => {
                    self.entities
                        .insert(format!("%{name};"), Entity::Text("".into()));
                    if external {
                        (self.read)(value)?
                    } else {
                        continue;
                    }
                }
                // The parser itself expands the document's own entities, unless they lead to
                // others.
                _ if external || depth > 0 || ANY_REFERENCE.is_match(value) => {
                    let entity = if external {
                        Entity::File(value.into())
                    } else {
                        Entity::Text(value.into())
                    };
                    self.entities.entry(format!("&{name};")).or_insert(entity);
                    continue;
                }
                _ => continue,
            };
            self.charge(&declarations, depth)?;
            self.declare(&declarations, depth + 1)?;
        }
        Ok(())
    }

    fn inline(&mut self, text: &str, file: Option<&Rc<str>>, depth: usize) -> Result<(), Invalid> {
        let (mut copied, mut line) = (0, 1);
        for reference in REFERENCE.find_iter(text) {
            let (content, source) = match self.entities.get(reference.as_str()).cloned() {
                Some(Entity::File(location)) => ((self.read)(&location)?, Some(location)),
                Some(Entity::Text(value)) => (value.to_string(), file.cloned()),
                None => continue,
            };
            self.charge(&content, depth)?;
            self.output
                .push(&text[copied..reference.start()], file, &mut line);
            let declared = content
                .strip_prefix("<?xml")
                .and_then(|rest| rest.split_once("?>"));
            self.inline(
                declared.map_or(&content, |(_, body)| body),
                source.as_ref(),
                depth + 1,
            )?;
            copied = reference.end();
        }
        self.output.push(&text[copied..], file, &mut line);
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::super::xml;
    use super::*;

    #[test]
    fn a_file_that_includes_itself_is_refused() {
        let including_itself = "<!DOCTYPE a [<!ENTITY x SYSTEM 'x'>]><a>&x;</a>";
        assert_eq!(
            Inlined::new(including_itself, &|_| Ok("&x;".into())),
            Err(too_much())
        );
    }

    #[test]
    fn an_internal_entity_may_lead_to_a_file() {
        let text = r#"<!DOCTYPE a [<!ENTITY x SYSTEM "x"><!ENTITY all "&x;">]><a>&all;</a>"#;
        let inlined = Inlined::new(text, &|_| Ok(r#"<b c="d"/>"#.into())).unwrap();
        assert!(xml::child(xml::parse(&inlined.text).unwrap().root_element(), "b").is_some());
    }
}
