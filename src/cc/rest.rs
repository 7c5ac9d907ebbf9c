//! A service that answers as Creative Commons' REST API 1.5 did.

use anyhow::{Context, Result, bail, ensure};
use futures_util::{StreamExt, TryStreamExt, stream};
use roxmltree::{Document, Node};
use url::Url;

use super::Catalogue;
use super::classes::{self, Answers, Choice, JURISDICTION, LicenseClass, Question};
use super::source::Source;
use super::tools::{self, Tool, ToolPath};
use crate::text::xml;

const MAX_CLASSES: usize = 20;
/// Every set of answers is asked for once, so that no later question needs the service.
const MAX_ANSWER_SETS: usize = 2000;
const REQUESTS_AT_ONCE: usize = 4;

/// Reads the whole service, given the reply to its root.
pub async fn crawl(source: &Source<'_>, root: &str) -> Result<Catalogue> {
    let listed = class_names(root)?;
    ensure!(
        (1..=MAX_CLASSES).contains(&listed.len()),
        "the service lists {} licence classes",
        listed.len()
    );
    // The service names only what it issues, and datasets may give any licence's URL.
    let mut catalogue = Catalogue {
        classes: Vec::new(),
        tools: tools::built_in(),
    };
    for (id, name) in listed {
        let reply = source.get(&["license", &id]).await?;
        let questions = questions(&reply).with_context(|| format!("class {id}"))?;
        let sets = questions.iter().try_fold(1_usize, |sets, question| {
            sets.checked_mul(question.choices.len())
        });
        ensure!(
            sets.is_some_and(|sets| (1..=MAX_ANSWER_SETS).contains(&sets)),
            "class {id} has no or too many sets of answers"
        );

        let mut class = LicenseClass {
            id,
            name,
            questions,
            issued: Vec::new(),
        };
        let requests = stream::iter(class.all_answers())
            .map(|answers| issue(source, class.id.clone(), answers));
        let issued: Vec<_> = requests.buffered(REQUESTS_AT_ONCE).try_collect().await?;
        for (answers, path, name) in issued {
            // For a port that it lacked, the API silently issued the international licence.
            let asked_port = answers.get(JURISDICTION).map_or("", String::as_str);
            let path = if path.parts()[2] == asked_port {
                Some(path)
            } else {
                classes::tool_for(&catalogue.tools, &class.id, &answers)
            };
            if let Some(path) = path {
                let tool = Tool {
                    name: path.english_name().unwrap_or(name),
                    spdx: None,
                };
                catalogue.tools.entry(path.clone()).or_insert(tool);
                class.issued.push((answers, path));
            }
        }
        catalogue.classes.push(class);
    }
    Ok(catalogue)
}

/// Parses a reply whose root must be `expected`. The API reports its errors with status 200.
fn reply<'a>(text: &'a str, expected: &str) -> Result<Document<'a>> {
    let document = xml::parse(text).context("the reply is not the API's XML")?;
    let root = document.root_element();
    match root.tag_name().name() {
        name if name == expected => Ok(document),
        "error" => bail!(
            "the service reports an error: {}",
            xml::child_text(root, "message").unwrap_or_default()
        ),
        name => bail!("the reply is <{name}>, not the API's <{expected}>"),
    }
}

pub fn class_names(text: &str) -> Result<Vec<(String, String)>> {
    let document = reply(text, "licenses")?;
    let class = |class: Node<'_, '_>| Some((class.attribute("id")?.to_owned(), xml::text(class)?));
    xml::children(document.root_element(), "license")
        .map(class)
        .collect::<Option<_>>()
        .context("a class has no id or name")
}

pub fn questions(text: &str) -> Result<Vec<Question>> {
    fn described(node: Node<'_, '_>) -> Option<Choice> {
        let text = |name| xml::child_text(node, name).map(|text| without_markup(&text));
        Some(Choice {
            id: node.attribute("id")?.to_owned(),
            label: text("label")?,
            description: text("description"),
        })
    }
    let question = |field| {
        let Choice {
            id,
            label,
            description,
        } = described(field)?;
        Some(Question {
            id,
            label,
            description,
            choices: xml::children(field, "enum")
                .map(described)
                .collect::<Option<_>>()?,
        })
    };
    let document = reply(text, "licenseclass")?;
    xml::children(document.root_element(), "field")
        .map(question)
        .collect::<Option<_>>()
        .context("a question has no id or label")
}

/// DSpace's user interface shows descriptions as HTML, so none is passed on.
fn without_markup(text: &str) -> String {
    let mut pieces = text.split('<');
    let first = pieces.next().unwrap_or_default().to_owned();
    pieces.fold(first, |plain, piece| {
        plain + piece.split_once('>').map_or(piece, |(_, after)| after)
    })
}

async fn issue(
    source: &Source<'_>,
    class: String,
    answers: Answers,
) -> Result<(Answers, ToolPath, String)> {
    let plain = |word: &str| {
        word.bytes()
            .all(|byte| byte.is_ascii_alphanumeric() || b"-_+.".contains(&byte))
    };
    ensure!(
        plain(&class)
            && answers
                .iter()
                .all(|(id, answer)| plain(id) && plain(answer)),
        "class {class} has an id that is not an XML name"
    );
    let elements: String = answers
        .iter()
        .map(|(id, answer)| format!("<{id}>{answer}</{id}>"))
        .collect();
    let form = format!(
        "<answers><locale>en</locale><license-{class}>{elements}</license-{class}></answers>"
    );

    let text = source
        .post(&["license", &class, "issue"], &[("answers", &form)])
        .await?;
    let (path, name) = issued_license(&text).with_context(|| format!("class {class}"))?;
    Ok((answers, path, name))
}

/// The licence in a reply to `issue`, and its name.
pub fn issued_license(text: &str) -> Result<(ToolPath, String)> {
    let document = reply(text, "result")?;
    let field = |name| {
        xml::child_text(document.root_element(), name)
            .with_context(|| format!("a result lacks <{name}>"))
    };
    let path = Url::parse(&field("license-uri")?)
        .ok()
        .as_ref()
        .and_then(ToolPath::from_url);
    Ok((
        path.context("a result is not a Creative Commons licence")?,
        field("license-name")?,
    ))
}
