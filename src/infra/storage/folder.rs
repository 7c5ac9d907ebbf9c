use std::fs;
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use bytes::Bytes;

use super::{Written, too_large};
use crate::infra::{Dependency, Fault, Severity};

pub async fn create(path: PathBuf, body: Bytes) -> Result<Written, Fault> {
    blocking(path, move |path| {
        let folder = path.parent().unwrap_or(path);
        fs::create_dir_all(folder)?;
        let mut file = tempfile::Builder::new()
            .prefix(UNFINISHED)
            .permissions(fs::Permissions::from_mode(0o640))
            .tempfile_in(folder)?;
        file.write_all(&body)?;
        file.as_file().sync_all()?;
        let written = match file.persist_noclobber(path) {
            Ok(_) => Written::Created,
            Err(refusal) if refusal.error.kind() == ErrorKind::AlreadyExists => {
                Written::AlreadyThere
            }
            Err(refusal) => return Err(refusal.error),
        };
        // The names must outlast a power cut too: the file's, and its folder's if that is new.
        folder
            .ancestors()
            .take(2)
            .try_for_each(|folder| fs::File::open(folder)?.sync_all())?;
        Ok(written)
    })
    .await
}

pub async fn read(path: &Path, limit: u64) -> Result<Option<Bytes>, Fault> {
    let unreadable = |error: io::Error| {
        Dependency::STORAGE.fault(Severity::Transient, format!("{}: {error}", path.display()))
    };
    match tokio::fs::metadata(path).await {
        Ok(file) if file.len() > limit => Err(too_large(limit)),
        Ok(file) if file.is_file() => tokio::fs::read(path)
            .await
            .map(|bytes| Some(bytes.into()))
            .map_err(unreadable),
        Err(error) if !matches!(error.kind(), ErrorKind::NotFound | ErrorKind::NotADirectory) => {
            Err(unreadable(error))
        }
        _ => Ok(None),
    }
}

/// The files and the folders in `root/inner`, by their paths from `root`. `inner` is empty or ends
/// in a slash.
pub async fn list(root: PathBuf, inner: String) -> Result<(Vec<String>, Vec<String>), Fault> {
    blocking(root.join(&inner), move |folder| {
        let (mut files, mut folders) = (Vec::new(), Vec::new());
        let entries = match fs::read_dir(folder) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok((files, folders)),
            entries => entries?,
        };
        for entry in entries {
            let entry = entry?;
            let name = entry.file_name().to_string_lossy().into_owned();
            match entry.path().is_dir() {
                // A hidden file is still being written, or belongs to the file system.
                _ if name.starts_with('.') => {}
                true => folders.push(format!("{inner}{name}/")),
                false => files.push(format!("{inner}{name}")),
            }
        }
        files.sort();
        // The caller takes them from the end.
        folders.sort_by(|a, b| b.cmp(a));
        Ok((files, folders))
    })
    .await
}

/// How the name of a file begins while it is being written. A crash leaves such a file behind.
pub const UNFINISHED: &str = ".tmp";

/// The names of all in the folder, hidden or not.
pub async fn traces(folder: PathBuf) -> Result<Vec<String>, Fault> {
    blocking(folder, |folder| match fs::read_dir(folder) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
        entries => entries?
            .map(|entry| Ok(entry?.file_name().to_string_lossy().into()))
            .collect(),
    })
    .await
}

pub async fn delete(path: PathBuf) -> Result<(), Fault> {
    blocking(path, |path| match fs::remove_file(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        removed => removed,
    })
    .await
}

pub async fn links_out_of(folder: &Path, path: &Path) -> bool {
    match (
        tokio::fs::canonicalize(folder).await,
        tokio::fs::canonicalize(path).await,
    ) {
        (Ok(folder), Ok(path)) => !path.starts_with(folder),
        _ => false,
    }
}

pub async fn probe(folder: PathBuf) -> Result<(), Fault> {
    blocking(folder, |folder| {
        fs::create_dir_all(folder)?;
        tempfile::tempfile_in(folder)?.write_all(b"probe")
    })
    .await
    .map_err(|fault| Fault {
        severity: Severity::Unavailable,
        ..fault
    })
}

async fn blocking<T: Send + 'static>(
    path: PathBuf,
    write: impl FnOnce(&Path) -> io::Result<T> + Send + 'static,
) -> Result<T, Fault> {
    let finished = tokio::task::spawn_blocking(move || {
        write(&path).map_err(|error| {
            // A full disk counts as an outage here, because the probe's few bytes may still fit.
            let severity = match error.kind() {
                ErrorKind::StorageFull | ErrorKind::QuotaExceeded => Severity::Unavailable,
                _ => Severity::Transient,
            };
            Dependency::STORAGE.fault(severity, format!("cannot use {}: {error}", path.display()))
        })
    });
    finished
        .await
        .map_err(|error| Dependency::STORAGE.fault(Severity::Transient, error))?
}
