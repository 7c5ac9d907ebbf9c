//! The files that commands read and write. `-` stands for standard input or output.

use std::fs;
use std::io::{Read, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use anyhow::{Context, Result, ensure};

use super::output::say;

const MAX_INPUT: u64 = 1 << 30;

pub fn read(path: &Path) -> Result<Vec<u8>> {
    let about = || format!("cannot read {}", path.display());
    let source: Box<dyn Read> = if path == "-" {
        Box::new(std::io::stdin())
    } else {
        Box::new(fs::File::open(path).with_context(about)?)
    };
    let too_large = || format!("{} is larger than 1 GiB; split it", path.display());
    ensure!(
        path.metadata().map_or(0, |file| file.len()) <= MAX_INPUT,
        too_large()
    );
    let mut bytes = Vec::new();
    ensure!(
        source
            .take(MAX_INPUT + 1)
            .read_to_end(&mut bytes)
            .with_context(about)? as u64
            <= MAX_INPUT,
        too_large()
    );
    Ok(bytes)
}

/// Replaces a file whole or not at all.
pub fn write(path: &Path, bytes: &[u8]) -> Result<()> {
    write_with(path, |file| file.write_all(bytes))
}

/// Like [`write`], for content that is too large to make in memory first.
pub fn write_with(path: &Path, fill: impl Fn(&mut dyn Write) -> std::io::Result<()>) -> Result<()> {
    let buffered = |file: &mut dyn Write| {
        let mut file = std::io::BufWriter::new(file);
        fill(&mut file).and_then(|()| file.flush())
    };
    if path == "-" {
        return Ok(buffered(&mut std::io::stdout().lock())?);
    }
    let replace = || -> std::io::Result<()> {
        let existing = path.metadata().ok();
        // A device or a pipe is written to, not replaced.
        if existing
            .as_ref()
            .is_some_and(|existing| !existing.is_file())
        {
            return buffered(&mut fs::File::create(path)?);
        }
        let path = path.canonicalize().or_else(|_| std::path::absolute(path))?;
        let permissions = existing.map_or(fs::Permissions::from_mode(0o666), |existing| {
            existing.permissions()
        });
        let mut file = tempfile::Builder::new()
            .permissions(permissions)
            .tempfile_in(path.parent().unwrap_or(&path))
            .map_err(|error| error.kind())?;
        buffered(&mut file)?;
        file.persist(&path).map(drop).map_err(Into::into)
    };
    replace().with_context(|| format!("cannot write {}", path.display()))
}

pub fn export_templates(folder: &Path) -> Result<()> {
    fs::create_dir_all(folder).with_context(|| format!("cannot create {}", folder.display()))?;
    ensure!(
        fs::read_dir(folder)?.next().is_none(),
        "{} is not empty; give a new folder",
        folder.display()
    );
    crate::agreement::export_templates(folder)?;
    say(format!(
        "Wrote the templates to {}. Keep those that you change, and set agreement.templates to \
         the folder.",
        folder.display()
    ))
}
