//! The files that the Debian package brings. Only the package's own binary uses them.

use std::path::{Path, PathBuf};

/// Runs Debian's Python with the package's WeasyPrint.
const PYTHON: &str = "/usr/libexec/rightsd/python";
const SETTINGS: &str = "/etc/rightsd/rightsd.toml";

pub fn python() -> Option<PathBuf> {
    // Only the folder is compared, since an upgrade changes the name of a binary that is running.
    let is_packaged = std::env::current_exe().ok()?.parent()? == Path::new("/usr/bin");
    Some(PathBuf::from(PYTHON)).filter(|python| is_packaged && python.exists())
}

/// A file that cannot be looked at counts as there, so that reading it fails with the reason.
pub fn settings() -> Option<PathBuf> {
    python()?;
    Some(PathBuf::from(SETTINGS)).filter(|file| file.try_exists().unwrap_or(true))
}
