//! Objects that are written once, in S3 or in a folder.
//!
//! A [`Location`] says which of the two an object is in. Both create an object whole or not at all,
//! and never overwrite one, so that a caller can safely try again after a crash. Only an erasure
//! deletes.

mod folder;
mod s3;

use std::path::{Component, PathBuf};

use bytes::Bytes;
use percent_encoding::percent_decode_str;
use serde::Deserialize;
use tokio::sync::OnceCell;
use url::Url;

pub use self::folder::UNFINISHED;
use super::setting::{BadSetting, WebUrl};
use super::{Dependency, Fault, Severity};

/// With the longest key below it, a prefix this long stays within S3's 1,024 bytes.
const MAX_PREFIX: usize = 512;

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct StorageSettings {
    url: String,
    endpoint: Option<WebUrl>,
    inbox: Option<String>,
}

/// An object, or the folder or prefix that objects stand below.
#[derive(Debug, Clone, PartialEq)]
pub enum Location {
    S3 { bucket: String, key: String },
    File(PathBuf),
}

impl Location {
    /// Reads `s3://bucket/key`, a `file:` URL or a path.
    pub fn parse(text: &str) -> Result<Self, &'static str> {
        let text = text.trim();
        let (scheme, rest) = text.split_once("://").unwrap_or_default();
        let path = match scheme.to_lowercase().as_str() {
            "s3" => {
                let (bucket, key) = rest.split_once('/').unwrap_or((rest, ""));
                if bucket.is_empty()
                    || !bucket
                        .bytes()
                        .all(|b| b.is_ascii_alphanumeric() || b".-_".contains(&b))
                {
                    return Err("it names no bucket; write it as s3://bucket/prefix");
                }
                return Ok(Self::S3 {
                    bucket: bucket.into(),
                    key: key.trim_matches('/').into(),
                });
            }
            "file" => Url::parse(text)
                .ok()
                .and_then(|url| url.to_file_path().ok()),
            "" => std::path::absolute(text).ok(),
            _ => None,
        };
        path.map(Self::File)
            .ok_or("give s3://bucket/prefix, a file:/// URL or a folder's path")
    }

    pub fn join(&self, name: &str) -> Self {
        match self {
            Self::S3 { bucket, key } => Self::S3 {
                bucket: bucket.clone(),
                key: format!("{key}/{name}").trim_start_matches('/').into(),
            },
            Self::File(path) => Self::File(path.join(name)),
        }
    }

    pub fn url(&self) -> String {
        match self {
            Self::S3 { bucket, key } => format!("s3://{bucket}/{key}"),
            Self::File(path) => {
                Url::from_file_path(path).map_or_else(|()| path.display().to_string(), String::from)
            }
        }
    }

    /// Whether `inner` stands below this one by name, with no step upwards.
    fn contains(&self, inner: &Self) -> bool {
        match (self, inner) {
            (
                Self::S3 {
                    bucket,
                    key: prefix,
                },
                Self::S3 {
                    bucket: inner_bucket,
                    key,
                },
            ) => {
                let below = prefix.is_empty()
                    || key
                        .strip_prefix(prefix)
                        .is_some_and(|rest| rest.starts_with('/'));
                // Servers that keep objects as files resolve dot segments.
                let climbs = percent_decode_str(key)
                    .decode_utf8_lossy()
                    .split(['/', '\\'])
                    .any(|part| part == "..");
                bucket == inner_bucket && below && !climbs && key.len() <= 1024
            }
            (Self::File(folder), Self::File(path)) => path.strip_prefix(folder).is_ok_and(|rest| {
                rest.components()
                    .all(|part| matches!(part, Component::Normal(_)))
            }),
            _ => false,
        }
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum Written {
    Created,
    AlreadyThere,
}

/// The names of the objects below a location, relative to it. Those of one folder come together.
pub struct Listing<'a> {
    storage: &'a Storage,
    below: Location,
    /// S3's token for the next page, or the folders that are still to be read.
    pending: Vec<String>,
}

impl Listing<'_> {
    pub async fn next_page(&mut self) -> Result<Option<Vec<String>>, Fault> {
        let Some(next) = self.pending.pop() else {
            return Ok(None);
        };
        let listed = match &self.below {
            Location::S3 { bucket, key } => {
                Box::pin(self.storage.s3().await.list(bucket, key, next)).await
            }
            Location::File(path) => folder::list(path.clone(), next).await,
        };
        let (names, more) = unless_outage(listed, self.storage.probe()).await?;
        self.pending.extend(more);
        Ok(Some(names))
    }

    pub async fn all(mut self) -> Result<Vec<String>, Fault> {
        let mut names = Vec::new();
        while let Some(page) = self.next_page().await? {
            names.extend(page);
        }
        Ok(names)
    }
}

pub struct Storage {
    pub root: Location,
    pub inbox: Location,
    endpoint: Option<WebUrl>,
    s3: OnceCell<s3::Client>,
}

impl Storage {
    pub fn new(settings: &StorageSettings) -> Result<Self, BadSetting> {
        let parse = |key, text: &str| match Location::parse(text) {
            Ok(_) if text.len() > MAX_PREFIX => Err(BadSetting::new(
                key,
                format!("keep it below {MAX_PREFIX} bytes"),
            )),
            parsed => parsed.map_err(|problem| BadSetting::new(key, problem)),
        };
        let root = parse("storage.url", &settings.url)?;
        let inbox = settings
            .inbox
            .as_ref()
            .map_or(Ok(root.join("inbox")), |inbox| {
                parse("storage.inbox", inbox)
            })?;
        Ok(Self {
            root,
            inbox,
            endpoint: settings.endpoint.clone(),
            s3: OnceCell::new(),
        })
    }

    /// The SDK's futures are large. Each is boxed, or every caller's would be as large.
    async fn s3(&self) -> &s3::Client {
        self.s3
            .get_or_init(|| Box::pin(s3::Client::new(self.endpoint.as_ref())))
            .await
    }

    /// Stores an object whole or not at all, and never over another.
    pub async fn create(
        &self,
        at: &Location,
        body: Bytes,
        content_type: &str,
    ) -> Result<Written, Fault> {
        unless_outage(
            self.write(at, body, content_type).await,
            self.probe_writing(),
        )
        .await
    }

    async fn write(
        &self,
        at: &Location,
        body: Bytes,
        content_type: &str,
    ) -> Result<Written, Fault> {
        match at {
            Location::S3 { bucket, key } => {
                Box::pin(self.s3().await.create(bucket, key, body, content_type)).await
            }
            Location::File(path) => folder::create(path.clone(), body).await,
        }
    }

    pub async fn read(&self, at: &Location, limit: u64) -> Result<Bytes, Fault> {
        let found = match at {
            Location::S3 { bucket, key } => {
                Box::pin(self.s3().await.read(bucket, key, limit)).await
            }
            Location::File(path) => folder::read(path, limit).await,
        };
        let Some(bytes) = unless_outage(found, self.probe()).await? else {
            // An absent bucket, or a folder that cannot be written, is an outage, and not a
            // missing object.
            self.probe().await?;
            return Err(
                Dependency::STORAGE.fault(Severity::NotFound, format!("{} is not there", at.url()))
            );
        };
        Ok(bytes)
    }

    pub fn list(&self, below: Location) -> Listing<'_> {
        Listing {
            storage: self,
            below,
            pending: vec![String::new()],
        }
    }

    /// The names in a folder that something is kept under, though a listing may not show them:
    /// unfinished files, and objects of which a bucket has only old versions.
    pub async fn traces(&self, folder: &Location) -> Result<Vec<String>, Fault> {
        match folder {
            Location::S3 { bucket, key } => {
                let prefix = format!("{key}/");
                let kept = Box::pin(self.s3().await.versions(bucket, &prefix))
                    .await?
                    .into_iter()
                    .flatten();
                Ok(kept
                    .filter_map(|(key, _)| Some(key.strip_prefix(&prefix)?.into()))
                    .collect())
            }
            Location::File(path) => folder::traces(path.clone()).await,
        }
    }

    /// Deletes an object, and every earlier version that a bucket keeps of it. It need not exist.
    pub async fn delete(&self, at: &Location) -> Result<(), Fault> {
        match at {
            Location::S3 { bucket, key } => Box::pin(self.s3().await.delete(bucket, key)).await,
            Location::File(path) => folder::delete(path.clone()).await,
        }
    }

    /// Returns the location that `url` names, or `None` if that is outside the inbox.
    pub async fn in_inbox(&self, url: &str) -> Option<Location> {
        let location = Location::parse(url)
            .ok()
            .filter(|location| self.inbox.contains(location))?;
        match (&self.inbox, &location) {
            (Location::File(inbox), Location::File(path))
                if folder::links_out_of(inbox, path).await =>
            {
                None
            }
            _ => Some(location),
        }
    }

    /// Tests writing, which a bucket may refuse though it answers. Leaves a small object there.
    pub async fn probe_writing(&self) -> Result<Written, Fault> {
        if let Location::File(_) = self.root {
            return self.probe().await.map(|()| Written::Created);
        }
        let text = "Written by rightsd to test the bucket. It may be deleted.\n";
        self.write(
            &self.root.join("doctor-probe.txt"),
            text.into(),
            "text/plain",
        )
        .await
    }

    pub async fn probe(&self) -> Result<(), Fault> {
        match &self.root {
            Location::S3 { bucket, key } => Box::pin(self.s3().await.probe(bucket, key)).await,
            Location::File(folder) => folder::probe(folder.clone()).await,
        }
    }
}

/// After a transient failure, runs the probe. If that fails too, the failure is an outage.
async fn unless_outage<T, P>(
    result: Result<T, Fault>,
    probe: impl Future<Output = Result<P, Fault>>,
) -> Result<T, Fault> {
    if result
        .as_ref()
        .is_err_and(|fault| fault.severity == Severity::Transient)
    {
        let probed = probe.await;
        probed.map_err(|fault| Fault {
            severity: Severity::Unavailable,
            ..fault
        })?;
    }
    result
}

fn too_large(limit: u64) -> Fault {
    Dependency::STORAGE.fault(
        Severity::Permanent,
        format!("the object is larger than the limit of {limit} bytes"),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_stands_below_the_inbox_is_in_it() {
        for (inbox, url, inside) in [
            ("s3://b/p/inbox/", "s3://b/p/inbox/a/b.json", true),
            ("s3://b/p/inbox", "s3://b/p/inbox2/a.json", false),
            ("s3://b/p/inbox", "s3://other/p/inbox/a.json", false),
            ("s3://b/p/inbox", "s3://b/p/inbox/../a.json", false),
            ("s3://b/p/inbox", "s3://b/p/inbox/%2e%2e/a.json", false),
            ("s3://b/p/inbox", "/p/inbox/a.json", false),
            ("/srv/inbox", "file:///srv/inbox/a%20b.json", true),
            ("/srv/inbox", "file:///srv/inbox/%2e%2e/a.json", false),
            ("/srv/inbox", "/srv/inbox/../a.json", false),
        ] {
            assert_eq!(
                Location::parse(inbox)
                    .unwrap()
                    .contains(&Location::parse(url).unwrap()),
                inside,
                "{url}"
            );
        }
    }
}
