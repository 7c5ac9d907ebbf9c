//! `rightsd agreements export`: a BagIt bag (RFC 8493) with the PDFs and an index.
//!
//! `bagit.txt` is written last, so an interrupted export is no bag. Another run keeps each PDF that
//! is there with the right SHA-256, and fetches only the others.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{BufRead, BufReader, BufWriter, Read, Seek, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use futures_util::{StreamExt, stream};
use sha2::{Digest, Sha256};

use crate::agreement::register::search::{Filter, Window};
use crate::agreement::register::{StoredPdf, Version};
use crate::app::Services;
use crate::cli::output::{Progress, counted, say, tell};
use crate::infra::storage::Storage;
use crate::infra::{Fault, Severity};
use crate::text::printable;

const READS_AT_ONCE: usize = 8;
const AGENT: &str = "Bag-Software-Agent: rightsd";
const PDFS: &str = "data/agreements";
const INDEXES: [&str; 2] = ["data/index.csv", "data/index.jsonl"];
const TAG_FILES: [&str; 3] = ["bag-info.txt", "manifest-sha256.txt", "bagit.txt"];
const DECLARATION: &str = "BagIt-Version: 1.0\nTag-File-Character-Encoding: UTF-8\n";

pub async fn run(services: &Services, filter: &Filter, bag: &Path) -> Result<()> {
    let mut client = services.database.client().await?;
    open(bag).with_context(|| format!("cannot export to {}", bag.display()))?;

    // The list goes to disk first, so that no transaction stays open while the PDFs are copied.
    let mut index = Index::create(bag)?;
    Version::search(
        &mut client,
        &services.storage,
        filter,
        &Window::default(),
        |version| index.push(&version),
    )
    .await?;
    drop(client);
    let (count, erased) = (index.count, index.erased);
    let (mut manifest, progress) = (
        BufWriter::new(File::create(bag.join(TAG_FILES[1]))?),
        Progress::new("exporting", count),
    );
    let (mut kept, mut failed, mut bytes, mut wanted) = (0, 0, 0, HashSet::new());
    let mut copies = stream::iter(index.finish()?)
        .map(async |pdf| {
            let pdf = pdf?;
            let copied = copy(&services.storage, &pdf, bag).await;
            anyhow::Ok((pdf, copied))
        })
        .buffered(READS_AT_ONCE);
    while let Some((pdf, copied)) = copies.next().await.transpose()? {
        match copied {
            Ok(was_there) => {
                let path = bag.join(PDFS).join(&pdf.path);
                writeln!(manifest, "{}  {PDFS}/{}", pdf.sha256, pdf.path)?;
                (kept, bytes) = (
                    kept + usize::from(was_there),
                    bytes + path.metadata()?.len(),
                );
                wanted.insert(path);
            }
            Err(error)
                if error
                    .downcast_ref()
                    .is_some_and(|fault: &Fault| fault.severity != Severity::Unavailable) =>
            {
                tell(printable(&error.to_string()));
                failed += 1;
            }
            Err(error) => {
                return Err(error.context("the export is not finished; run it again to resume"));
            }
        }
        progress.advance(1);
    }
    drop(progress);
    ensure!(
        failed == 0,
        "{} cannot be read, so the bag is not finished; see `rightsd agreements verify`, then run \
         this again",
        counted(failed, "agreement")
    );
    remove_others(&bag.join(PDFS), &wanted)?;
    for name in INDEXES {
        writeln!(manifest, "{}  {name}", digest(&bag.join(name))?)?;
        bytes += bag.join(name).metadata()?.len();
    }
    manifest.flush()?;
    seal(bag, bytes, count + INDEXES.len() as u64)?;

    let kept = if kept > 0 {
        format!(" {kept} of them were there already.")
    } else {
        String::new()
    };
    let erased = if erased > 0 {
        format!(
            " The index also lists {}.",
            counted(erased, "erased version")
        )
    } else {
        String::new()
    };
    say(format!(
        "Exported {} to {}.{kept}{erased}",
        counted(count, "agreement"),
        bag.display()
    ))
}

/// Makes the folder an unfinished bag. Only an empty one, or one of an earlier export, will do.
fn open(bag: &Path) -> Result<()> {
    fs::create_dir_all(bag)?;
    let info = bag.join(TAG_FILES[0]);
    let is_ours = fs::read_to_string(&info).is_ok_and(|info| info.starts_with(AGENT));
    ensure!(
        is_ours || fs::read_dir(bag)?.next().is_none(),
        "it is not empty, and not an earlier export; give a new folder"
    );
    if !is_ours {
        fs::write(info, format!("{AGENT}\n"))?;
    }
    if bag.join(TAG_FILES[2]).exists() {
        fs::remove_file(bag.join(TAG_FILES[2]))?;
    }
    Ok(fs::create_dir_all(bag.join(PDFS))?)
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

/// Tells whether it was there already.
async fn copy(storage: &Storage, pdf: &StoredPdf, bag: &Path) -> Result<bool> {
    let path = bag.join(PDFS).join(&pdf.path);
    if digest(&path).is_ok_and(|digest| digest == pdf.sha256) {
        return Ok(true);
    }
    let bytes = pdf.read(storage).await?;
    let written =
        fs::create_dir_all(path.parent().unwrap_or(bag)).and_then(|()| fs::write(&path, bytes));
    written.with_context(|| format!("cannot write {}", path.display()))?;
    Ok(false)
}

/// An earlier run may have had other filters, or a version that has been erased since.
fn remove_others(pdfs: &Path, wanted: &HashSet<PathBuf>) -> std::io::Result<()> {
    for folder in fs::read_dir(pdfs)? {
        let folder = folder?.path();
        // A file manager may have left one, and no manifest lists it.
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

fn digest(path: &Path) -> std::io::Result<String> {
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
    fn create(bag: &Path) -> Result<Self> {
        let mut table = File::create(bag.join(INDEXES[0]))?;
        // Without this mark, Excel reads UTF-8 as a legacy encoding.
        table.write_all("\u{feff}".as_bytes())?;
        let mut table = csv::Writer::from_writer(table);
        table.write_record([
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
        ])?;
        Ok(Self {
            table,
            lines: BufWriter::new(File::create(bag.join(INDEXES[1]))?),
            pdfs: BufWriter::new(tempfile::tempfile_in(bag)?),
            count: 0,
            erased: 0,
        })
    }

    fn push(&mut self, version: &Version) -> Result<()> {
        fn cell(value: Option<impl ToString>) -> String {
            as_text(value.map(|value| value.to_string()).unwrap_or_default())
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
        ])?;
        let mut line = serde_json::to_value(version)?;
        line["file"] = file.into();
        writeln!(self.lines, "{line}")?;
        if version.erased {
            self.erased += 1;
        } else {
            self.count += 1;
            writeln!(self.pdfs, "{}", serde_json::to_string(pdf)?)?;
        }
        Ok(())
    }

    fn finish(mut self) -> Result<impl Iterator<Item = Result<StoredPdf>>> {
        self.table.flush()?;
        self.lines.flush()?;
        let mut pdfs = self.pdfs.into_inner()?;
        pdfs.rewind()?;
        Ok(BufReader::new(pdfs)
            .lines()
            .map(|line| Ok(serde_json::from_str(&line?)?)))
    }
}

/// A spreadsheet would run a cell that starts like a formula. `index.jsonl` has the exact text.
fn as_text(cell: String) -> String {
    match cell.trim_start().starts_with(['=', '+', '-', '@']) {
        true => format!("'{cell}"),
        false => cell,
    }
}
