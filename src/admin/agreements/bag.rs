//! Exports versions as a BagIt bag (RFC 8493) with the PDFs and an index.
//!
//! `bagit.txt` is written last, so an interrupted export is no bag. Another run keeps each PDF that
//! is there with the right SHA-256, and fetches only the others.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};

use futures_util::{StreamExt, stream};
use sha2::{Digest, Sha256};

use crate::admin::{Error, Progress, Result};
use crate::agreement::register::search::{Filter, Window};
use crate::agreement::register::{StoredPdf, Version};
use crate::environment::Environment;
use crate::infra::storage::Storage;
use crate::infra::{Fault, Severity};
use crate::text::{printable_json, spreadsheet};

const READS_AT_ONCE: usize = 8;
const AGENT: &str = "Bag-Software-Agent: rightsd";
const PDFS: &str = "data/agreements";
const INDEXES: [&str; 2] = ["data/index.csv", "data/index.jsonl"];
const TAG_FILES: [&str; 3] = ["bag-info.txt", "manifest-sha256.txt", "bagit.txt"];
const DECLARATION: &str = "BagIt-Version: 1.0\nTag-File-Character-Encoding: UTF-8\n";

pub struct Exported {
    pub pdfs: u64,
    /// How many of the PDFs an earlier run had copied.
    pub kept: u64,
    /// How many versions are only in the index, because their PDFs are erased.
    pub erased: u64,
    /// The PDFs that cannot be read. If there are any, the bag is not finished.
    pub unreadable: Vec<Fault>,
}

pub async fn export(
    environment: &Environment,
    filter: &Filter,
    bag: &Path,
    progress: Progress<'_>,
) -> Result<Exported> {
    // Nothing is touched unless Postgres answers.
    drop(environment.database.client().await?);
    let refusal = |error| Error::File(format!("cannot export to {}: {error}", bag.display()));
    open(bag).map_err(refusal)?;
    // The list goes to disk first, so that no transaction stays open while the PDFs are copied.
    let mut index = Index::create(bag)?;
    let list = |version| Ok::<_, Error>(index.push(&version)?);
    super::each(environment, filter, &Window::default(), list).await?;
    let mut exported = Exported {
        pdfs: index.count,
        kept: 0,
        erased: index.erased,
        unreadable: Vec::new(),
    };
    let mut manifest = BufWriter::new(File::create(bag.join(TAG_FILES[1]))?);
    let (mut bytes, mut wanted) = (0, HashSet::new());
    let copies = stream::iter(index.finish()?).map(async |pdf| {
        let pdf = pdf?;
        io::Result::Ok((copy(&environment.storage, &pdf, bag).await, pdf))
    });
    let mut copies = copies.buffered(READS_AT_ONCE);
    while let Some((copied, pdf)) = copies.next().await.transpose()? {
        match copied {
            Ok(was_there) => {
                let path = bag.join(PDFS).join(&pdf.path);
                writeln!(manifest, "{}  {PDFS}/{}", pdf.sha256, pdf.path)?;
                exported.kept += u64::from(was_there);
                bytes += path.metadata()?.len();
                wanted.insert(path);
            }
            Err(Error::Fault(fault)) if fault.severity != Severity::Unavailable => {
                exported.unreadable.push(fault)
            }
            Err(error) => {
                let remedy = "the export is not finished; run it again to resume";
                return Err(Error::File(format!("{remedy}: {error}")));
            }
        }
        progress(wanted.len() as u64, exported.pdfs);
    }
    if exported.unreadable.is_empty() {
        remove_others(&bag.join(PDFS), &wanted)?;
        for name in INDEXES {
            writeln!(manifest, "{}  {name}", digest(&bag.join(name))?)?;
            bytes += bag.join(name).metadata()?.len();
        }
        manifest.flush()?;
        seal(bag, bytes, exported.pdfs + INDEXES.len() as u64)?;
    }
    Ok(exported)
}

/// Makes the folder an unfinished bag. Only an empty one, or one of an earlier export, will do.
fn open(bag: &Path) -> io::Result<()> {
    fs::create_dir_all(bag)?;
    let info = bag.join(TAG_FILES[0]);
    let is_ours = fs::read_to_string(&info).is_ok_and(|info| info.starts_with(AGENT));
    if !is_ours {
        if fs::read_dir(bag)?.next().is_some() {
            let problem = "it is not empty, and not an earlier export; give a new folder";
            return Err(io::Error::other(problem));
        }
        fs::write(info, format!("{AGENT}\n"))?;
    }
    if bag.join(TAG_FILES[2]).exists() {
        fs::remove_file(bag.join(TAG_FILES[2]))?;
    }
    fs::create_dir_all(bag.join(PDFS))
}

fn seal(bag: &Path, bytes: u64, files: u64) -> Result<()> {
    let (version, today) = (
        env!("CARGO_PKG_VERSION"),
        jiff::Timestamp::now().strftime("%Y-%m-%d"),
    );
    let info = format!("{AGENT} {version}\nBagging-Date: {today}\nPayload-Oxum: {bytes}.{files}\n");
    fs::write(bag.join(TAG_FILES[0]), info)?;
    let mut tags = format!("{}  {}\n", crate::text::sha256(DECLARATION), TAG_FILES[2]);
    for name in &TAG_FILES[..2] {
        tags += &format!("{}  {name}\n", digest(&bag.join(name))?);
    }
    fs::write(bag.join("tagmanifest-sha256.txt"), tags)?;
    Ok(fs::write(bag.join(TAG_FILES[2]), DECLARATION)?)
}

/// Copies a PDF into the bag, and returns whether it was there already.
async fn copy(storage: &Storage, pdf: &StoredPdf, bag: &Path) -> Result<bool> {
    let path = bag.join(PDFS).join(&pdf.path);
    if digest(&path).is_ok_and(|digest| digest == pdf.sha256) {
        return Ok(true);
    }
    let bytes = pdf.read(storage).await?;
    let written =
        fs::create_dir_all(path.parent().unwrap_or(bag)).and_then(|()| fs::write(&path, bytes));
    written.map_err(|error| Error::File(format!("cannot write {}: {error}", path.display())))?;
    Ok(false)
}

/// Removes the PDFs that an earlier run left: it had other filters, or they are erased by now.
fn remove_others(pdfs: &Path, wanted: &HashSet<PathBuf>) -> io::Result<()> {
    for folder in fs::read_dir(pdfs)? {
        let folder = folder?.path();
        // A file manager may have left a stray file here, which no manifest would list.
        if !folder.is_dir() {
            fs::remove_file(folder)?;
            continue;
        }
        for file in fs::read_dir(&folder)? {
            let file = file?.path();
            if !wanted.contains(&file) {
                fs::remove_file(file)?;
            }
        }
        if fs::read_dir(&folder)?.next().is_none() {
            fs::remove_dir(folder)?;
        }
    }
    Ok(())
}

fn digest(path: &Path) -> io::Result<String> {
    let (mut file, mut hasher, mut piece) = (File::open(path)?, Sha256::new(), vec![0; 64 << 10]);
    loop {
        match file.read(&mut piece)? {
            0 => return Ok(hex::encode(hasher.finalize())),
            length => hasher.update(&piece[..length]),
        }
    }
}

/// The bag's two indexes, and the list of PDFs to copy.
struct Index {
    table: csv::Writer<File>,
    lines: BufWriter<File>,
    pdfs: BufWriter<File>,
    count: u64,
    erased: u64,
}

impl Index {
    fn create(bag: &Path) -> io::Result<Self> {
        let table = spreadsheet::start(
            File::create(bag.join(INDEXES[0]))?,
            &[
                "dataset",
                "number",
                "file",
                "sha256",
                "bytes",
                "created",
                "changed",
                "title",
                "depositor",
                "license",
                "category",
                "submitted",
                "accepted_by",
                "accepted_at",
                "imported_at",
            ],
        )?;
        Ok(Self {
            table,
            lines: BufWriter::new(File::create(bag.join(INDEXES[1]))?),
            pdfs: BufWriter::new(tempfile::tempfile_in(bag)?),
            count: 0,
            erased: 0,
        })
    }

    fn push(&mut self, version: &Version) -> io::Result<()> {
        fn cell(value: Option<impl ToString>) -> String {
            value.map_or_else(String::new, |value| spreadsheet::cell(&value.to_string()))
        }
        let Version {
            announced,
            facts,
            pdf,
            ..
        } = version;
        let (file, accepted) = (
            (!version.erased).then(|| format!("agreements/{}", pdf.path)),
            version.acceptances.last(),
        );
        self.table.write_record([
            cell(Some(&announced.dataset)),
            cell(Some(announced.number)),
            cell(file.as_ref()),
            cell(Some(&announced.sha256)),
            cell(Some(announced.bytes)),
            cell(Some(version.created_at)),
            announced.changed.join(" "),
            cell(facts.title.as_ref()),
            cell(facts.depositor.as_ref()),
            cell(facts.license.as_ref()),
            cell(facts.category),
            cell(facts.submitted),
            cell(accepted.and_then(|last| last.by.as_ref())),
            cell(accepted.map(|last| last.at)),
            cell(version.imported_at),
        ])?;
        let mut line = serde_json::to_value(version)?;
        line["file"] = file.into();
        writeln!(self.lines, "{}", printable_json(&line.to_string()))?;
        if version.erased {
            self.erased += 1;
        } else {
            self.count += 1;
            writeln!(self.pdfs, "{}", serde_json::to_string(pdf)?)?;
        }
        Ok(())
    }

    fn finish(mut self) -> io::Result<impl Iterator<Item = io::Result<StoredPdf>>> {
        self.table.flush()?;
        self.lines.flush()?;
        let mut pdfs = self.pdfs.into_inner()?;
        pdfs.rewind()?;
        Ok(BufReader::new(pdfs)
            .lines()
            .map(|line| Ok(serde_json::from_str(&line?)?)))
    }
}
