//! Adds to an archive's templates what every agreement must state and they have no place for.
//!
//! What they have a place for is read from their placeholders, and never from their sentences. A
//! first version of a record that has none of the newer keys prints just what the templates say.

use handlebars::template::{HelperTemplate, TemplateElement};
use handlebars::{Handlebars, Template};

use super::reach::{Reach, name_of};

pub const PAGE: &str = "agreement";

/// The cases in which the depositor has not accepted the agreement by depositing, each with the
/// placeholder whose use shows that the templates know the case, and the partial that says so.
const NOT_ACCEPTED: [(&str, &str, &str); 4] = [
    ("accepted", "accepted", "acceptance"),
    ("depositor_unknown", "accepted", "acceptance"),
    ("acceptance_unknown", "acceptance_unknown", "not-accepted"),
    ("replaces", "replaces", "later-version"),
];

/// What was done to a text's templates.
#[derive(Default)]
pub struct Completion {
    /// The partials that were added.
    pub added: Vec<&'static str>,
    /// The cases of acceptance that the articles do not tell apart.
    pub ignored_cases: Vec<&'static str>,
    /// Whether the articles get a paragraph for those cases, in place of one or after them all.
    pub corrects_acceptance: bool,
}

/// Only articles that `may_be_older` get a paragraph on acceptance, since theirs may have been
/// written before a record could say anything about it.
pub fn complete(engine: &mut Handlebars<'static>, may_be_older: bool) -> Completion {
    let reach = |engine: &Handlebars<'_>| Reach::of(engine, PAGE, &[]);
    let last_of = |engine: &Handlebars<'_>, names: &[&'static str]| {
        let templates = reach(engine).templates;
        names
            .iter()
            .copied()
            .find(|&name| templates.contains(name))
            .unwrap_or(PAGE)
    };
    let mut completion = Completion::default();

    let articles = Reach::of(
        engine,
        PAGE,
        &["parties", "number", "amendments", "acceptance"],
    );
    let ignored: Vec<_> = NOT_ACCEPTED
        .iter()
        .filter(|(_, sign, _)| !articles.uses(sign))
        .collect();
    completion.ignored_cases = ignored.iter().map(|(case, ..)| *case).collect();
    completion.corrects_acceptance =
        may_be_older && !ignored.is_empty() && articles.templates.contains("body");
    if completion.corrects_acceptance {
        let cases: Vec<_> = ignored
            .iter()
            .map(|(case, _, partial)| [case, "}}{{> ", partial, "}}"].concat())
            .collect();
        correct_acceptance(engine, &["{{#if ", &cases.join("{{else if ")].concat());
    }

    let before = reach(engine);
    let lacks_number = !before.uses("replaces.number");
    let lists_passages = before.uses("replaces.passages")
        || (lacks_number && Reach::of(engine, "number", &[]).uses("replaces.passages"));
    let below_heading = [
        ("handle", before.uses("doi") && !before.uses("handle")),
        ("amendments", !lists_passages),
        (
            "number",
            lacks_number && !before.templates.contains("number"),
        ),
    ];
    for (partial, _) in below_heading.into_iter().filter(|&(_, lacks)| lacks) {
        if !put_below_heading(engine, PAGE, partial) {
            edit(engine, last_of(engine, &["body"]), |template| {
                template
                    .elements
                    .splice(..0, include(partial))
                    .for_each(drop)
            });
        }
        completion.added.push(partial);
    }
    if !before.uses("co_depositors") {
        append(
            engine,
            last_of(engine, &["parties", "body"]),
            "co-depositors",
        );
        completion.added.push("co-depositors");
    }

    let quotes =
        |engine: &Handlebars<'_>, name: &str| Reach::of(engine, name, &[]).uses("rights_unclear");
    let mut lacking = Vec::new();
    // Without a licence, the archive's own words in these two would say that none is granted.
    for (name, instead) in [
        ("reuse", ""),
        ("access-open-unlicensed", "<h3>{{access.label}}</h3>"),
    ] {
        if before.templates.contains(name) && !quotes(engine, name) {
            let own = engine.get_template(name).cloned().unwrap_or_default();
            engine.register_template(&format!("{name}-as-written"), own);
            let test = "{{#if (or license (not rights_unclear))}}{{> ";
            let source = [test, name, "-as-written}}{{else}}", instead, "{{/if}}"].concat();
            engine.register_template(name, parsed(&source));
            lacking.push(name);
        }
    }
    let clauses = before
        .templates
        .iter()
        .filter(|name| name.starts_with("access-") && super::is_built_in(name));
    lacking.extend(
        clauses
            .map(String::as_str)
            .filter(|name| !quotes(engine, name)),
    );
    if !quotes(engine, PAGE) && lacking.is_empty() {
        lacking.push(last_of(engine, &["body"]));
    }
    lacking
        .iter()
        .for_each(|name| append(engine, name, "quoted-rights"));
    completion
        .added
        .extend(lacking.first().map(|_| "quoted-rights"));
    completion
}

fn parsed(source: &str) -> Template {
    Template::compile(source).expect("the source is ours")
}

fn include(partial: &str) -> Vec<TemplateElement> {
    parsed(&["{{> ", partial, "}}"].concat()).elements
}

fn edit(engine: &mut Handlebars<'static>, name: &str, change: impl FnOnce(&mut Template)) {
    let mut template = engine.get_template(name).cloned().unwrap_or_default();
    change(&mut template);
    engine.register_template(name, template);
}

fn append(engine: &mut Handlebars<'static>, name: &str, partial: &str) {
    edit(engine, name, |template| {
        template.elements.extend(include(partial))
    });
}

/// Includes `partial` after the first `h1` that is always printed. Returns false if there is none.
fn put_below_heading(engine: &mut Handlebars<'static>, name: &str, partial: &str) -> bool {
    let elements = engine
        .get_template(name)
        .map(|template| template.elements.clone());
    for (at, element) in elements.into_iter().flatten().enumerate() {
        match element {
            TemplateElement::RawString(html)
                if let Some(start) = html.to_ascii_lowercase().find("</h1>") =>
            {
                let (before, after) = html.split_at(start + "</h1>".len());
                let [before, after] =
                    [before, after].map(|html| vec![TemplateElement::RawString(html.into())]);
                edit(engine, name, |template| {
                    template
                        .elements
                        .splice(at..=at, [before, include(partial), after].concat())
                        .for_each(drop)
                });
                return true;
            }
            TemplateElement::PartialExpression(inner)
                if name_of(&inner.name)
                    .is_some_and(|inner| put_below_heading(engine, &inner, partial)) =>
            {
                return true;
            }
            _ => {}
        }
    }
    false
}

/// The built-in articles of every release end, after the access clause, in a choice between a
/// preview, some cases of acceptance, and one paragraph that says that the depositor has accepted.
/// Where the articles end so, `cases` come before that paragraph. Otherwise they follow it all.
fn correct_acceptance(engine: &mut Handlebars<'static>, cases: &str) {
    let mut as_written = Template::new();
    edit(engine, "body", |body| {
        let choice = parsed(&[cases, "{{else}}{{> acceptance-as-written}}{{/if}}"].concat());
        let is_access = |element: &TemplateElement| matches!(element, TemplateElement::PartialExpression(clause) if name_of(&clause.name).is_none());
        let is_printed = |element: &TemplateElement| !matches!(element, TemplateElement::RawString(html) if html.trim().is_empty());
        let (clause, last) = (
            body.elements.iter().rposition(is_access),
            body.elements.iter().rposition(is_printed),
        );
        let ending = &mut body.elements[clause.or(last).unwrap_or_default()..];
        match ending.iter_mut().rev().find_map(last_branch) {
            Some(branch) => as_written = std::mem::replace(branch, choice),
            None => body.elements.extend(choice.elements),
        }
    });
    engine.register_template("acceptance-as-written", as_written);
}

fn last_branch(element: &mut TemplateElement) -> Option<&mut Template> {
    let is_about_acceptance = |choice: &HelperTemplate| {
        let tested = choice.params.first().and_then(name_of).unwrap_or_default();
        choice.name.as_name() == Some("if")
            && (tested == "sample" || NOT_ACCEPTED.iter().any(|(case, ..)| *case == tested))
    };
    let branch = match element {
        TemplateElement::HelperBlock(choice) if is_about_acceptance(choice) => {
            choice.inverse.as_mut()?
        }
        _ => return None,
    };
    if let [TemplateElement::HelperBlock(_)] = branch.elements[..] {
        return last_branch(&mut branch.elements[0]);
    }
    let mut html = String::new();
    for element in &branch.elements {
        match element {
            TemplateElement::RawString(raw) => html += raw,
            TemplateElement::Expression(_) | TemplateElement::Comment(_) => {}
            _ => return None,
        }
    }
    (html.trim_start().starts_with("<p")
        && html.trim_end().ends_with("</p>")
        && html.matches("</p>").count() == 1)
        .then_some(branch)
}
