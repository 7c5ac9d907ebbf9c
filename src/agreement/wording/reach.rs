//! What a template can print, as its parsed form shows.

use std::collections::BTreeSet;

use handlebars::template::{HelperTemplate, Parameter, TemplateElement};
use handlebars::{Handlebars, Template};

/// How many partials may include each other in a row.
const MAX_DEPTH: usize = 32;

/// The templates and placeholders that one template leads to, in any of its branches.
#[derive(Default)]
pub struct Reach {
    pub templates: BTreeSet<String>,
    /// Partials that are included and do not exist.
    pub absent: BTreeSet<String>,
    /// A template that includes itself, which would never end.
    pub circle: Option<String>,
    paths: BTreeSet<String>,
    inline: BTreeSet<String>,
    open: Vec<String>,
}

impl Reach {
    /// Follows the partials of `root`, but for those in `passed_over`.
    pub fn of(engine: &Handlebars<'_>, root: &str, passed_over: &[&str]) -> Self {
        let templates = passed_over.iter().map(|&name| name.to_owned()).collect();
        let mut reach = Self {
            templates,
            ..Self::default()
        };
        reach.enter(engine, root);
        reach.absent = &reach.absent - &reach.inline;
        reach
    }

    /// Whether this placeholder, or a part of it, is printed or tested.
    pub fn uses(&self, name: &str) -> bool {
        let is_it = |path: &String| {
            path.strip_prefix(name)
                .is_some_and(|rest| rest.is_empty() || rest.starts_with('.'))
        };
        self.paths.iter().any(is_it)
    }

    fn enter(&mut self, engine: &Handlebars<'_>, name: &str) {
        if self.open.iter().any(|open| open == name) || self.open.len() > MAX_DEPTH {
            self.circle = Some(name.into());
        } else if let Some(template) = engine.get_template(name) {
            if self.templates.insert(name.into()) {
                self.open.push(name.into());
                self.template(engine, template);
                self.open.pop();
            }
        } else if !name.starts_with('@') {
            self.absent.insert(name.into());
        }
    }

    fn template(&mut self, engine: &Handlebars<'_>, template: &Template) {
        template
            .elements
            .iter()
            .for_each(|element| self.element(engine, element));
    }

    fn element(&mut self, engine: &Handlebars<'_>, element: &TemplateElement) {
        use TemplateElement::*;
        let (parameters, blocks): (Vec<_>, _) = match element {
            Expression(call) | HtmlExpression(call) | HelperBlock(call) => {
                if let Some((whole, part)) = self.part_of_with(engine, call) {
                    self.paths
                        .extend(part.iter().map(|part| format!("{whole}.{part}")));
                }
                let parameters = [&call.name]
                    .into_iter()
                    .chain(&call.params)
                    .chain(call.hash.values());
                (parameters.collect(), [&call.template, &call.inverse])
            }
            PartialExpression(partial) | PartialBlock(partial) => {
                // A block is what is printed if the partial does not exist.
                if partial.template.is_some() {
                    self.inline.extend(name_of(&partial.name));
                }
                included(engine, &partial.name)
                    .iter()
                    .for_each(|name| self.enter(engine, name));
                (
                    partial.params.iter().chain(partial.hash.values()).collect(),
                    [&partial.template, &None],
                )
            }
            DecoratorBlock(inline) => {
                self.inline.extend(inline.params.iter().filter_map(name_of));
                (Vec::new(), [&inline.template, &None])
            }
            _ => return,
        };
        for parameter in parameters {
            match parameter {
                Parameter::Subexpression(inner) => self.element(engine, &inner.element),
                Parameter::Literal(_) => {}
                path => self.paths.extend(name_of(path)),
            }
        }
        blocks
            .into_iter()
            .flatten()
            .for_each(|block| self.template(engine, block));
    }

    /// Inside `{{#with replaces}}`, the name `number` stands for `replaces.number`.
    fn part_of_with(
        &self,
        engine: &Handlebars<'_>,
        call: &HelperTemplate,
    ) -> Option<(String, BTreeSet<String>)> {
        let block = call
            .template
            .as_ref()
            .filter(|_| call.name.as_name() == Some("with"))?;
        let mut inner = Self {
            templates: engine.get_templates().keys().cloned().collect(),
            ..Self::default()
        };
        let is_flat = |element: &&TemplateElement| !matches!(element, TemplateElement::HelperBlock(inner) if inner.name.as_name() == Some("with"));
        block
            .elements
            .iter()
            .filter(is_flat)
            .for_each(|element| inner.element(engine, element));
        Some((name_of(call.params.first()?)?, inner.paths))
    }
}

/// A placeholder's or a partial's name, as it is written at the top level.
pub fn name_of(parameter: &Parameter) -> Option<String> {
    if let Parameter::Literal(name) = parameter {
        return name.as_str().map(str::to_owned);
    }
    let name = parameter.as_name()?.trim_start_matches("../");
    Some(
        name.trim_start_matches("@root.")
            .trim_start_matches("this.")
            .replace(['[', ']'], ""),
    )
}

/// The partials that an include may name.
fn included(engine: &Handlebars<'_>, name: &Parameter) -> Vec<String> {
    let Parameter::Subexpression(computed) = name else {
        return Vec::from_iter(name_of(name));
    };
    let is_clause = computed
        .params()
        .and_then(|params| name_of(params.first()?))
        .is_some_and(|name| name == "access");
    let may_be = |name: &&String| match is_clause {
        true => name.starts_with("access-"),
        false => !super::is_built_in(name),
    };
    engine
        .get_templates()
        .keys()
        .filter(may_be)
        .cloned()
        .collect()
}
