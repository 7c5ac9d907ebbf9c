//! `rightsd render`

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::output::{progress, tell};
use super::{Usage, files};
use crate::app::Settings;
use crate::creator::AsStored;
use crate::dataset::{Depositor, Key, LanguageTag, Record, TextName};
use crate::easy::foxml::{self, Export};
use crate::text::{decode, json, printable, xml};
use crate::{Creator, Dataset, Format};

#[derive(clap::Args)]
pub struct Args {
    /// A dataset event or its bare data. Or an EMD document or a dataset's FOXML, with the FOXML
    /// of its files or folders that hold them
    #[arg(
        value_name = "FILE",
        required_unless_present = "easy",
        conflicts_with = "easy"
    )]
    files: Vec<PathBuf>,
    /// Read the dataset from Fedora and LDAP
    #[arg(long, value_name = "ID")]
    easy: Option<String>,
    /// The depositor, as the JSON of a record's `depositor`
    #[arg(long, value_name = "FILE")]
    depositor: Option<PathBuf>,
    /// Where to write; - is standard output
    #[arg(long, short, value_name = "OUT")]
    output: PathBuf,
    /// Mark the agreement as a preview
    #[arg(long, short)]
    sample: bool,
    /// Write one self-contained HTML page
    #[arg(long)]
    html: bool,
    /// Use this language, whatever the record says
    #[arg(long, value_name = "TAG")]
    language: Option<LanguageTag>,
    /// Use this text, whatever the record says
    #[arg(long, value_name = "NAME")]
    text: Option<TextName>,
    /// Print it as this version; from 2 on, the version that it replaces is made up
    #[arg(long, short, default_value_t = 1, value_parser = clap::value_parser!(i32).range(1..), conflicts_with = "sample")]
    number: i32,
    /// The submission forms that label the terms of a record that names a form
    #[arg(long, value_name = "FILE")]
    forms: Option<PathBuf>,
}

pub async fn run(settings: Settings, args: Args) -> Result<()> {
    let creator = Creator::from_settings(settings)?
        .sample(args.sample)
        .format(if args.html { Format::Html } else { Format::Pdf });
    let mut dataset = match &args.easy {
        Some(id) => Dataset::in_easy(id)?,
        None => read_dataset(&args.files, args.depositor.is_some())?,
    };
    if let Some(path) = &args.depositor {
        let depositor: Result<Depositor, _> =
            decode(&files::read(path)?).and_then(|text| json::parse(&text, "depositor"));
        let depositor = depositor.with_context(|| path.display().to_string())?;
        if let Some(problem) = depositor.problem() {
            bail!("{}: depositor: {problem}", path.display());
        }
        dataset = dataset.with_depositor(depositor);
    }
    let given = [
        args.language.as_ref().map(|_| Key::Language),
        args.text.as_ref().map(|_| Key::Text),
    ];
    let overrides = Record {
        language: args.language,
        text: args.text,
        ..Record::default()
    };
    dataset = dataset.with(&Vec::from_iter(given.into_iter().flatten()), overrides);
    let as_stored = AsStored {
        number: (!args.sample).then_some(args.number),
        forms: args
            .forms
            .as_deref()
            .map(super::forms::configuration)
            .transpose()?,
    };
    let bar = progress("reading files");
    let progress = |done: usize, total: usize| bar(done as u64, total as u64);
    files::write(
        &args.output,
        &creator.make(dataset, as_stored, &progress).await?,
    )
}

fn read_dataset(paths: &[PathBuf], depositor_is_given: bool) -> Result<Dataset> {
    let mut inputs = Vec::new();
    for path in paths {
        gather(path, &mut inputs)?;
    }
    // A file that is named twice, perhaps through its folder, is still one file.
    let mut seen = std::collections::HashSet::new();
    inputs.retain(|path| seen.insert(path.canonicalize().unwrap_or_else(|_| path.clone())));

    let (mut dataset, mut listed) = (None, Vec::new());
    for path in &inputs {
        let about = || path.display().to_string();
        let bytes = files::read(path)?;
        let text = xml::decode(&bytes).with_context(about)?;
        if inputs.len() == 1 && !text.trim_start().starts_with('<') {
            return Dataset::from_json(&bytes).with_context(about);
        }
        match foxml::parse(&text).with_context(about)? {
            Export::Dataset { .. } if dataset.is_some() => {
                bail!(Usage(format!(
                    "{} is a second dataset; give one at a time",
                    about()
                )))
            }
            Export::Dataset { id, record } => dataset = Some((id, record)),
            Export::File { file, dataset } => listed.push((path, file, dataset)),
            Export::Other => {}
        }
    }
    let (id, record) = dataset
        .context("none of the files is a dataset; give its EMD document or its FOXML too")?;
    ensure!(
        depositor_is_given || record.depositor.is_some(),
        Usage(
            r#"the files name no depositor; give --depositor a file like {"name": "A. Example"}"#
                .into()
        )
    );
    for (path, _, owner) in &listed {
        if let Some((id, owner)) = id
            .as_ref()
            .zip(owner.as_ref())
            .filter(|(id, owner)| id != owner)
        {
            tell(printable(&format!(
                "warning: {} is listed, but says that it belongs to {owner} and not to {id}",
                path.display()
            )));
        }
    }
    let files = Some(listed.into_iter().map(|(_, file, _)| file).collect());
    Ok(Dataset::from_record(
        id.as_deref(),
        Record { files, ..*record },
    ))
}

/// Adds a file to `inputs`, or the XML files in a folder and below it.
fn gather(path: &Path, inputs: &mut Vec<PathBuf>) -> Result<()> {
    if !path.is_dir() {
        inputs.push(path.to_owned());
        return Ok(());
    }
    let entries = std::fs::read_dir(path).and_then(|entries| {
        entries
            .map(|entry| Ok(entry?.path()))
            .collect::<std::io::Result<Vec<_>>>()
    });
    let mut entries = entries.with_context(|| format!("cannot read {}", path.display()))?;
    entries.retain(|entry| {
        entry.is_dir()
            || entry.extension().is_some_and(|ending| {
                ["xml", "foxml"]
                    .iter()
                    .any(|known| ending.eq_ignore_ascii_case(known))
            })
    });
    entries.sort();
    entries.iter().try_for_each(|entry| gather(entry, inputs))
}
