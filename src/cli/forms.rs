//! `rightsd forms`

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use super::files;
use super::output::{Json, counted, row, say, table};
use crate::admin::{datasets, publish};
use crate::app::Services;
use crate::dataset::DatasetId;
use crate::event::{FormsData, Locale};
use crate::forms::{self, Report};
use crate::intake::Prepared;
use crate::text::inline::Inlined;
use crate::text::{Invalid, json, printable, xml};
use crate::worker::Lane;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Report every problem of a submission-forms.xml, an input-forms.xml, or forms in JSON
    Check {
        file: PathBuf,
        #[command(flatten)]
        format: Json,
    },
    /// Check a configuration, and publish it in place of its locale's
    Publish {
        file: PathBuf,
        /// By default what a name like submission-forms_cs.xml says, or else the default locale
        #[arg(long)]
        locale: Option<Locale>,
        /// By default the time in milliseconds
        #[arg(long)]
        version: Option<u64>,
    },
    /// List where datasets depart from their forms, or seem to contradict themselves
    Findings {
        /// By default every dataset
        id: Option<DatasetId>,
        #[command(flatten)]
        format: Json,
    },
}

pub async fn run(services: &Services, command: Command) -> Result<()> {
    match command {
        Command::Check { file, format } => check(&file, format).map(drop),
        Command::Publish {
            file,
            locale,
            version,
        } => {
            let mut data = check(&file, Json { json: false })?;
            if let Some(locale) = locale.or_else(|| locale_in_name(&file)) {
                data["locale"] = json!(locale);
            }
            if let Some(version) = version {
                data["version"] = version.into();
            }
            let locale = data["locale"]
                .as_str()
                .filter(|locale| !locale.is_empty())
                .map_or("the default locale".into(), |locale| {
                    format!("the locale {locale}")
                });
            let event = json!({ "type": "form.updated", "data": data });
            let event = Prepared::new(&event.to_string(), services)?;
            publish::send(services, vec![event], Lane::Usual, &|_, _| {}).await?;
            say(format!(
                "Published version {} for {locale}.",
                data["version"]
            ))
        }
        Command::Findings { id, format } => format.print(
            &datasets::findings(services, id.as_ref()).await?,
            |findings| {
                table(findings.iter().map(|listed| {
                    row![
                        listed.dataset,
                        listed.form,
                        listed.finding.term,
                        listed.finding.message
                    ]
                }))?;
                say(format!("{}.", counted(findings.len(), "finding")))
            },
        ),
    }
}

fn locale_in_name(file: &Path) -> Option<Locale> {
    let (_, tag) = file.file_stem()?.to_str()?.split_once("-forms_")?;
    tag.parse().ok().filter(|_| {
        tag.split(['_', '-'])
            .next()
            .is_some_and(|language| language.len() == 2)
    })
}

pub(super) fn configuration(file: &Path) -> Result<forms::Configuration> {
    let (_, configuration, report) = load(file)?;
    ensure!(
        report.errors.is_empty(),
        "{} has errors; see `rightsd forms check`",
        file.display()
    );
    Ok(configuration)
}

/// Gives the `data` of the event that would publish the file, and what that loads as.
fn load(file: &Path) -> Result<(Value, forms::Configuration, Report)> {
    let about = || file.display().to_string();
    let bytes = files::read(file)?;
    let text = xml::decode(&bytes).with_context(about)?;
    let inlined = text
        .trim_start()
        .starts_with('<')
        .then(|| Inlined::new(&text, &|location| read_entity(file, location)));
    let inlined = inlined.transpose().with_context(about)?;
    let mut data = match &inlined {
        Some(inlined) => json!({ "xml": inlined.text }),
        None => data_in(json::parse(&text, "forms").with_context(about)?),
    };
    if data["version"].is_null() {
        data["version"] = jiff::Timestamp::now().as_millisecond().into();
    }
    let (configuration, mut report) = json::parse::<FormsData>(&data.to_string(), "data")
        .and_then(|data| forms::load(&data))
        .with_context(about)?;
    for place in report
        .errors
        .iter_mut()
        .chain(&mut report.warnings)
        .map(|remark| &mut remark.place)
    {
        if let Some((file, line)) = inlined
            .as_ref()
            .zip(place.line)
            .map(|(inlined, line)| inlined.origin(line))
        {
            (place.file, place.line) = (file.map(str::to_owned), Some(line));
        }
    }
    Ok((data, configuration, report))
}

/// Prints the report, and gives the `data` of the event that would publish the file.
fn check(file: &Path, format: Json) -> Result<Value> {
    let (data, _, report) = load(file)?;
    format.print(&report, in_words)?;
    ensure!(
        report.errors.is_empty(),
        "{} has {}",
        file.display(),
        counted(report.errors.len(), "error")
    );
    Ok(data)
}

/// Forms come as an event, its data, a page of the API, a list, or one form.
fn data_in(mut document: Value) -> Value {
    if let Some(forms) = document.pointer_mut("/_embedded/submissionforms") {
        return json!({ "forms": forms.take() });
    }
    match document {
        Value::Object(mut event) if event.get("data").is_some_and(Value::is_object) => {
            event["data"].take()
        }
        Value::Object(data) if data.contains_key("forms") || data.contains_key("xml") => {
            data.into()
        }
        Value::Array(forms) => json!({ "forms": forms }),
        form => json!({ "forms": [form] }),
    }
}

/// Reads an external entity, but only from the folder of the file that is checked, or below it.
fn read_entity(file: &Path, location: &str) -> Result<String, Invalid> {
    let refuse =
        |problem: &dyn std::fmt::Display| Invalid::new(format!("the entity `{location}`"), problem);
    let outside = || refuse(&"only files in the folder of the forms are read; move it there");
    if location.contains("://") && !location.starts_with("file://") {
        return Err(outside());
    }
    let folder = file
        .parent()
        .filter(|folder| *folder != "")
        .unwrap_or(Path::new("."))
        .canonicalize()
        .map_err(|error| refuse(&error))?;
    let path = folder
        .join(location.trim_start_matches("file://"))
        .canonicalize()
        .map_err(|error| refuse(&error))?;
    if !path.starts_with(&folder) || !path.is_file() {
        return Err(outside());
    }
    let bytes = files::read(&path).map_err(|error| refuse(&error))?;
    xml::decode(&bytes)
        .map(Into::into)
        .map_err(|invalid| refuse(&invalid.problem))
}

fn in_words(
    Report {
        counts,
        errors,
        warnings,
    }: &Report,
) -> Result<()> {
    let remarks = errors
        .iter()
        .map(|remark| ("error", remark))
        .chain(warnings.iter().map(|remark| ("warning", remark)));
    remarks
        .into_iter()
        .try_for_each(|(kind, remark)| say(printable(&format!("{kind}: {remark}"))))?;
    let parts = [
        (counts.forms, "form"),
        (counts.pages, "page"),
        (counts.rows, "row"),
        (counts.fields, "field"),
        (counts.relation_fields, "relation field"),
        (counts.value_pair_lists, "list"),
        (counts.pairs, "pair"),
    ];
    let parts: Vec<_> = parts
        .into_iter()
        .filter(|&(count, noun)| count > 0 || noun == "form")
        .map(|(count, noun)| counted(count, noun))
        .collect();
    say(format!(
        "{}; {} required. {}, {}.",
        parts.join(", "),
        counts.required,
        counted(errors.len(), "error"),
        counted(warnings.len(), "warning")
    ))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_files_name_gives_its_locale_in_either_spelling() {
        let of = |name: &str| super::locale_in_name(name.as_ref()).map(|locale| locale.to_string());
        assert_eq!(of("submission-forms_pt_BR.xml").as_deref(), Some("pt-br"));
        assert_eq!(of("submission-forms_pt-BR.xml").as_deref(), Some("pt-br"));
        assert_eq!(of("submission-forms_backup.xml"), None);
    }
}
