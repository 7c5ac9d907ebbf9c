//! The archive's texts: which datasets have each, and what each lacks.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;

use serde::Serialize;

use super::{Progress, Result};
use crate::agreement::register::revisions;
use crate::agreement::{Generator, Medium, Text};
use crate::dataset::{LanguageTag, TextName};
use crate::environment::Environment;

#[derive(Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Listed {
    pub name: String,
    /// These three are empty for a text that only the register still has.
    pub languages: Vec<LanguageTag>,
    pub version: Option<String>,
    pub revision: Option<String>,
    pub datasets: i64,
    /// How many of those have not been regenerated in this revision.
    pub in_other_revisions: i64,
}

pub async fn list(environment: &Environment, generator: &Generator) -> Result<Vec<Listed>> {
    let listed = |text: &Arc<Text>| Listed {
        name: text.name.to_string(),
        languages: text.languages().cloned().collect(),
        version: Some(text.revision.version.clone()),
        revision: Some(text.digest.clone()),
        ..Listed::default()
    };
    let mut texts: BTreeMap<_, _> = generator
        .texts()
        .map(|text| (text.name.to_string(), listed(text)))
        .collect();
    for usage in revisions::usage(&environment.database).await? {
        let text = texts.entry(usage.text.clone()).or_insert(Listed {
            name: usage.text,
            ..Listed::default()
        });
        text.datasets += usage.datasets;
        if usage.revision.is_none() || usage.revision != text.revision {
            text.in_other_revisions += usage.datasets;
        }
    }
    Ok(texts.into_values().collect())
}

/// One text in one language.
#[derive(Serialize)]
pub struct Checked {
    pub text: TextName,
    pub language: LanguageTag,
    /// Why some agreement cannot be printed. A worker does not start with these.
    pub errors: BTreeSet<String>,
    pub warnings: Vec<String>,
    /// The files that were written.
    pub specimens: Vec<String>,
}

/// Where specimens go, and whether as HTML pages, which need no renderer.
pub struct Output<'a> {
    pub folder: &'a Path,
    pub is_html: bool,
}

pub async fn check(
    generator: &Generator,
    output: Option<Output<'_>>,
    progress: Progress<'_>,
) -> Result<Vec<Checked>> {
    let all = generator
        .texts()
        .flat_map(|text| text.languages().map(move |language| (text, language)));
    let proofs = Vec::from_iter(
        all.map(|(text, language)| (text, language, generator.proof(text, language))),
    );
    let (mut done, total) = (
        0,
        proofs
            .iter()
            .map(|(.., proof)| proof.specimens.len() as u64)
            .sum(),
    );
    let mut report = Vec::new();
    for (text, language, proof) in proofs {
        let mut checked = Checked {
            text: text.name.clone(),
            language: language.clone(),
            errors: proof.errors,
            warnings: text.gaps(language),
            specimens: Vec::new(),
        };
        let mut remarks = BTreeSet::new();
        for specimen in proof.specimens {
            let Some(Output { folder, is_html }) = output else {
                break;
            };
            let content = generator.content(text, &specimen.inputs);
            let printed = match is_html {
                true => text
                    .fill(&content, &specimen.stamp, Medium::Screen)
                    .map(String::into_bytes),
                false => generator
                    .pdf(text, content, specimen.stamp)
                    .await
                    .map(|printed| {
                        remarks.extend(
                            printed
                                .missing_glyphs
                                .then(|| "no installed font has some of its characters".into()),
                        );
                        remarks.extend(
                            printed
                                .barriers
                                .iter()
                                .map(|why| format!("it is not PDF/UA-1, because {why}")),
                        );
                        printed.pdf
                    }),
            };
            let bytes = match printed {
                Ok(bytes) => bytes,
                Err(fault) => {
                    checked.errors.insert(fault.message);
                    break;
                }
            };
            let folder = folder.join(text.name.as_str()).join(language.as_str());
            let path =
                folder
                    .join(&specimen.name)
                    .with_extension(if is_html { "html" } else { "pdf" });
            let written =
                std::fs::create_dir_all(&folder).and_then(|()| std::fs::write(&path, bytes));
            written.map_err(|error| {
                super::Error::File(format!("cannot write {}: {error}", path.display()))
            })?;
            checked.specimens.push(path.display().to_string());
            done += 1;
            progress(done, total);
        }
        checked.warnings.extend(remarks);
        report.push(checked);
    }
    Ok(report)
}
