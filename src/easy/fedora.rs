//! A dataset from Fedora 3, with its file list from RiSearch.

use std::collections::{BTreeSet, HashMap};
use std::num::NonZeroUsize;
use std::time::{Duration, Instant};

use futures_util::{StreamExt, TryStreamExt, stream};
use reqwest::{Client, RequestBuilder, StatusCode};
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use tokio::sync::{Mutex, Semaphore};

use super::FEDORA;
use super::emd::Emd;
use super::{Namespace, documents};
use crate::dataset::{CompleteRecord, File, Metadata, Record, Resolved, terms};
use crate::infra::backoff::briefly;
use crate::infra::http::{self, BodyError};
use crate::infra::setting::{BadSetting, Period, WebUrl};
use crate::infra::tls::TlsSettings;
use crate::infra::{Fault, Severity, describe};
use crate::text::properties::Properties;
use crate::text::{Invalid, shorten, xml};

/// The largest reply that is read from Fedora. It has room for the ids of two million files.
const MAX_REPLY: usize = 64 << 20;
const TITLE_LIFETIME: Duration = Duration::from_secs(3600);

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct EasySettings {
    url: Option<WebUrl>,
    user: Option<String>,
    password: Option<SecretString>,
    requests_at_once: NonZeroUsize,
    timeout: Period,
}

#[derive(Debug, thiserror::Error)]
pub enum FetchError {
    #[error(transparent)]
    Fault(#[from] Fault),
    #[error(transparent)]
    Invalid(#[from] Invalid),
}

/// A callback that gets the number of files read so far, and the total.
pub type Progress<'a> = &'a (dyn Fn(usize, usize) + Sync);

pub struct Fedora {
    settings: EasySettings,
    url: WebUrl,
    client: Client,
    slots: Semaphore,
    titles: Mutex<HashMap<String, (Instant, String)>>,
}

/// An id that holds nothing that a URL or a SPARQL query could take for syntax.
#[derive(Clone, Copy)]
struct Pid<'a>(&'a str);

impl<'a> Pid<'a> {
    fn new(id: &'a str) -> Result<Self, Invalid> {
        let plain = |part: &str| {
            !part.is_empty()
                && part
                    .bytes()
                    .all(|b| b.is_ascii_alphanumeric() || b"-._~%".contains(&b))
        };
        match id.split_once(':') {
            Some((namespace, name)) if plain(namespace) && plain(name) => Ok(Self(id)),
            _ => Err(Invalid::new(
                "id",
                format!(
                    "`{}` is not a Fedora id; give one like easy-dataset:17",
                    shorten(id, 80)
                ),
            )),
        }
    }
}

fn disciplines(metadata: &Metadata) -> BTreeSet<&str> {
    let is_discipline = |id: &&str| id.starts_with("easy-discipline:") && Pid::new(id).is_ok();
    metadata
        .values(terms::AUDIENCE)
        .into_iter()
        .filter(is_discipline)
        .collect()
}

/// Whether some audience is given as an id whose title has yet to be looked up in Fedora.
pub fn audiences_are_pending(dataset: &CompleteRecord, resolved: &Resolved) -> bool {
    resolved.audiences.is_none() && !disciplines(&dataset.metadata).is_empty()
}

impl Fedora {
    /// Returns `None` if no Fedora is configured.
    pub fn new(settings: &EasySettings, tls: &TlsSettings) -> Result<Option<Self>, BadSetting> {
        let Some(url) = settings.url.clone() else {
            return Ok(None);
        };
        let slots = Semaphore::new(settings.requests_at_once.get().min(1024));
        let client = http::client(tls, settings.timeout.0)?;
        Ok(Some(Self {
            settings: settings.clone(),
            url,
            client,
            slots,
            titles: Mutex::default(),
        }))
    }

    pub async fn emd(&self, id: &str) -> Result<Emd, FetchError> {
        Ok(Emd::parse(&self.content(Pid::new(id)?, "EMD").await?)?)
    }

    /// The depositor's user id, and whether the dataset is published.
    pub async fn administrative(&self, id: &str) -> Result<Record, FetchError> {
        let text = self.content(Pid::new(id)?, "AMD").await?;
        Ok(documents::administrative(
            xml::parse(&text)?.root_element(),
        )?)
    }

    /// Every file, in the order of their ids.
    pub async fn files(&self, id: &str, progress: Progress<'_>) -> Result<Vec<File>, FetchError> {
        let pids = self.file_ids(Pid::new(id)?).await?;
        let total = pids.len();
        let reads = stream::iter(pids).map(|pid| async move { self.file(Pid::new(&pid)?).await });
        let counted = reads
            .buffered(self.settings.requests_at_once.get())
            .enumerate()
            .map(|(done, file)| {
                progress(done + 1, total);
                file
            });
        counted.try_collect().await
    }

    async fn file_ids(&self, Pid(dataset): Pid<'_>) -> Result<BTreeSet<String>, FetchError> {
        let query = format!(
            "SELECT ?s WHERE {{ ?s <http://dans.knaw.nl/ontologies/relations#isSubordinateTo> \
             <info:fedora/{dataset}> . ?s <info:fedora/fedora-system:def/model#hasModel> \
             <info:fedora/easy-model:EDM1FILE> . }}"
        );
        // Without `flush`, the files of a dataset that was just ingested may be missing.
        let form = [
            ("type", "tuples"),
            ("lang", "sparql"),
            ("format", "csv"),
            ("flush", "true"),
            ("query", &query),
        ];
        let reply = self
            .text("RiSearch", || {
                self.client
                    .post(self.url.with_segments(["risearch"]))
                    .form(&form)
            })
            .await?;

        // RiSearch streams its answer, so it may report an error under status 200.
        let mut lines = reply
            .lines()
            .map(|line| line.trim().trim_matches('"'))
            .filter(|line| !line.is_empty());
        let header = lines.next();
        let pids = lines.map(|line| {
            line.strip_prefix("info:fedora/")
                .filter(|pid| Pid::new(pid).is_ok())
                .map(str::to_owned)
        });
        let pids = pids.collect::<Option<_>>().filter(|_| header == Some("s"));
        Ok(pids.ok_or_else(|| {
            FEDORA.fault(
                Severity::Transient,
                "RiSearch's reply is not a list of files",
            )
        })?)
    }

    async fn file(&self, pid: Pid<'_>) -> Result<File, FetchError> {
        let url = self
            .url
            .with_segments(["objects", pid.0, "datastreams", "EASY_FILE"]);
        let what = format!("datastream EASY_FILE of {}", pid.0);
        let profile = self.text(&what, || {
            self.client.get(url.clone()).query(&[("format", "xml")])
        });
        let (metadata, profile) =
            tokio::try_join!(self.content(pid, "EASY_FILE_METADATA"), profile)?;
        let profile = xml::parse(&profile)?;
        if profile.root_element().tag_name().name() != "datastreamProfile" {
            return Err(FEDORA
                .fault(
                    Severity::Transient,
                    format!("the reply for {what} is not a profile"),
                )
                .into());
        }
        let [kind, value] = ["dsChecksumType", "dsChecksum"]
            .map(|name| xml::child_text(profile.root_element(), name));
        Ok(documents::file(
            pid.0,
            xml::parse(&metadata)?.root_element(),
            kind.as_deref().zip(value.as_deref()),
        )?)
    }

    /// The titles of the audiences that are disciplines. One that Fedora does not know is left out.
    pub async fn audience_titles(&self, metadata: &Metadata) -> Result<Properties, FetchError> {
        let lookups = disciplines(metadata).into_iter().map(async |id| {
            Ok::<_, FetchError>(self.title(id).await?.map(|title| (id.to_owned(), title)))
        });
        Ok(
            futures_util::future::try_join_all(lookups.collect::<Vec<_>>())
                .await?
                .into_iter()
                .flatten()
                .collect(),
        )
    }

    async fn title(&self, id: &str) -> Result<Option<String>, FetchError> {
        if let Some((_, title)) = self
            .titles
            .lock()
            .await
            .get(id)
            .filter(|(at, _)| at.elapsed() < TITLE_LIFETIME)
        {
            return Ok(Some(title.clone()));
        }
        let text = match self.content(Pid(id), "DC").await {
            Err(FetchError::Fault(Fault {
                severity: Severity::NotFound,
                ..
            })) => return Ok(None),
            reply => reply?,
        };
        let title = Namespace::Dc
            .children(xml::parse(&text)?.root_element(), "title")
            .find_map(xml::text);
        if let Some(title) = &title {
            self.titles
                .lock()
                .await
                .insert(id.to_owned(), (Instant::now(), title.clone()));
        }
        Ok(title)
    }

    async fn content(&self, Pid(pid): Pid<'_>, datastream: &str) -> Result<String, FetchError> {
        let url = self
            .url
            .with_segments(["objects", pid, "datastreams", datastream, "content"]);
        self.text(&format!("{pid} (datastream {datastream})"), || {
            self.client.get(url.clone())
        })
        .await
    }

    async fn text(
        &self,
        what: &str,
        request: impl Fn() -> RequestBuilder,
    ) -> Result<String, FetchError> {
        let _slot = self.slots.acquire().await;
        let body = briefly(|| self.body(what, request())).await?;
        Ok(xml::decode(&body)?.into_owned())
    }

    async fn body(&self, what: &str, request: RequestBuilder) -> Result<Vec<u8>, Fault> {
        let fault = |severity, problem: &dyn std::fmt::Display| {
            FEDORA.fault(severity, format!("{what}: {problem}"))
        };
        let failure = match self.send(request).await {
            Ok(response) => match response.status() {
                StatusCode::OK => match http::body(response, MAX_REPLY).await {
                    Ok(body) => return Ok(body),
                    Err(error @ BodyError::TooLarge(_)) => {
                        return Err(fault(Severity::Permanent, &error));
                    }
                    Err(error) => error.to_string(),
                },
                StatusCode::NOT_FOUND => {
                    // A wrong `easy.url` also gives 404, so check that this really is Fedora.
                    self.probe().await?;
                    return Err(fault(Severity::NotFound, &"Fedora does not know it"));
                }
                status @ (StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) => {
                    format!("HTTP {status}; a policy of Fedora denies this to easy.user")
                }
                status @ StatusCode::TOO_MANY_REQUESTS => {
                    return Err(FEDORA.unavailable(format!("HTTP {status}")));
                }
                status => format!("HTTP {status}"),
            },
            Err(unreachable) => unreachable.message,
        };
        // If the probe fails too, Fedora is unavailable and this request is not to blame.
        self.probe().await?;
        Err(fault(Severity::Transient, &failure))
    }

    async fn send(&self, request: RequestBuilder) -> Result<reqwest::Response, Fault> {
        let request = match &self.settings.user {
            Some(user) => request.basic_auth(
                user,
                self.settings
                    .password
                    .as_ref()
                    .map(ExposeSecret::expose_secret),
            ),
            None => request,
        };
        request
            .send()
            .await
            .map_err(|error| FEDORA.unavailable(describe(&error.without_url())))
    }

    /// Passes only if Fedora describes itself, and so not for any other server at that address.
    pub async fn probe(&self) -> Result<(), Fault> {
        const ELSEWHERE: &str = "set easy.url to Fedora's own address, as http://host:8080/fedora";
        let request = self.client.get(self.url.with_segments(["describe"]));
        let response = self.send(request.query(&[("xml", "true")])).await?;
        let problem = match response.status() {
            StatusCode::OK => match http::body(response, MAX_REPLY).await {
                Ok(body) if String::from_utf8_lossy(&body).contains("fedoraRepository") => {
                    return Ok(());
                }
                Ok(_) => format!("what answers there is not Fedora 3; {ELSEWHERE}"),
                Err(error) => error.to_string(),
            },
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => {
                "it refuses the credentials; check easy.user and easy.password".into()
            }
            status @ StatusCode::NOT_FOUND => format!("HTTP {status}; {ELSEWHERE}"),
            status => format!("HTTP {status}"),
        };
        Err(FEDORA.unavailable(problem))
    }
}
