//! The library: makes one agreement, with no broker and no database.
//!
//! It does in one call what the worker's jobs do in steps: expand the record, look up what it
//! refers to, and render. It stores nothing and announces nothing. The types here are the crate's
//! public interface, and wrap the private ones so that those can change.

mod error;
mod input;

use std::io::Write;
use std::sync::Arc;

pub use error::{Error, ErrorKind};
pub use input::{Dataset, Emd, File};

use crate::agreement::{Generator, Inputs, Medium, Stamp};
use crate::cc::{Catalogue, CcSettings, LicenseSettings};
use crate::dataset::{Depositor, Record, Resolved};
use crate::easy::expand;
use crate::easy::{Directory, Fedora, Progress};
use crate::event::LimitSettings;
use crate::forms::{Configuration, check};
use crate::infra::setting::BadSetting;
use crate::text::Invalid;

/// The form of an agreement.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// PDF/A-3b.
    #[default]
    Pdf,
    /// One HTML page that needs no other file.
    Html,
}

/// Makes licence agreements. Its methods need a Tokio runtime, and write nothing unless they
/// succeed.
///
/// Keep one for many agreements: it keeps its WeasyPrint processes, and its clones share them.
#[derive(Clone)]
pub struct Creator {
    shared: Arc<Parts>,
    format: Format,
    sample: bool,
}

/// What a creator works with.
pub(crate) struct Parts {
    pub generator: Arc<Generator>,
    pub fedora: Option<Fedora>,
    pub directory: Option<Directory>,
    pub limits: LimitSettings,
    pub cc: CcSettings,
    pub licenses: LicenseSettings,
}

/// What a worker knows of an agreement, and the library does not.
#[derive(Default)]
pub(crate) struct AsStored {
    pub number: Option<i32>,
    pub forms: Option<Configuration>,
}

impl Creator {
    pub(crate) fn new(parts: Parts) -> Self {
        Self {
            shared: Arc::new(parts),
            format: Format::Pdf,
            sample: false,
        }
    }

    /// Writes this format from now on.
    pub fn format(self, format: Format) -> Self {
        Self { format, ..self }
    }

    /// Marks each agreement as a preview that binds nobody.
    pub fn sample(self, sample: bool) -> Self {
        Self { sample, ..self }
    }

    /// The agreement of a dataset in EASY. Needs the settings `easy.url` and `ldap.url`.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), rightsd::Error> {
    /// let without_fedora = rightsd::Creator::from_toml("")?;
    /// let refused = without_fedora.for_id("easy-dataset:17", std::io::sink()).await.unwrap_err();
    /// assert_eq!(refused.kind(), rightsd::ErrorKind::Settings);
    /// # Ok(()) }
    /// ```
    pub async fn for_id(&self, dataset_id: &str, output: impl Write) -> Result<(), Error> {
        self.for_dataset(Dataset::in_easy(dataset_id)?, output)
            .await
    }

    /// The agreement for this metadata and depositor.
    ///
    /// If `easy.url` is set and the metadata has the dataset's id, the files are read from Fedora.
    /// Otherwise the agreement lists none.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// use rightsd::{Creator, Depositor, Emd, Format};
    ///
    /// let emd = Emd::parse(&std::fs::read("examples/emd.xml")?)?;
    /// let mut depositor = Depositor::default();
    /// depositor.name = Some("A. Example".into());
    ///
    /// let mut page = Vec::new();
    /// let creator = Creator::from_toml("archive.name = 'Our Archive'")?.format(Format::Html).sample(true);
    /// creator.for_emd(emd, depositor, &mut page).await?;
    /// assert!(String::from_utf8(page)?.contains("Our Archive"));
    /// # Ok(()) }
    /// ```
    pub async fn for_emd(
        &self,
        Emd(emd): Emd,
        depositor: Depositor,
        output: impl Write,
    ) -> Result<(), Error> {
        let id = emd.dataset_id.clone();
        let files = match (&self.shared.fedora, &id) {
            (Some(fedora), Some(id)) => Some(fedora.files(id, &|_, _| {}).await?),
            _ => None,
        };
        let record = Record {
            depositor: Some(depositor),
            files,
            ..emd.into_record(false)?
        };
        self.for_dataset(Dataset::from_record(id.as_deref(), record), output)
            .await
    }

    /// The agreement for this metadata and these files, with the depositor from LDAP. Needs the
    /// setting `ldap.url`.
    ///
    /// ```
    /// # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
    /// use rightsd::{Creator, Emd, File};
    ///
    /// let emd = Emd::parse(&std::fs::read("examples/emd.xml")?)?;
    /// let files = [File::new("notes.txt", None, Some("KNOWN"))?];
    /// let without_ldap = Creator::from_toml("")?;
    /// let refused = without_ldap.for_emd_and_files(emd, "user001", files, std::io::sink()).await.unwrap_err();
    /// assert!(refused.to_string().starts_with("ldap.url"));
    /// # Ok(()) }
    /// ```
    pub async fn for_emd_and_files(
        &self,
        Emd(emd): Emd,
        depositor_id: &str,
        files: impl IntoIterator<Item = File>,
        output: impl Write,
    ) -> Result<(), Error> {
        let id = emd.dataset_id.clone();
        let record = Record {
            depositor: Some(Depositor {
                uid: Some(depositor_id.to_owned()),
                ..Depositor::default()
            }),
            files: Some(files.into_iter().map(|File(file)| file).collect()),
            ..emd.into_record(false)?
        };
        self.for_dataset(Dataset::from_record(id.as_deref(), record), output)
            .await
    }

    /// The agreement of a whole dataset. The crate's front page has an example.
    pub async fn for_dataset(&self, dataset: Dataset, mut output: impl Write) -> Result<(), Error> {
        let agreement = self.make(dataset, AsStored::default(), &|_, _| {}).await?;
        output
            .write_all(&agreement)
            .and_then(|()| output.flush())
            .map_err(|error| ErrorKind::Write.error(error))
    }

    pub(crate) async fn make(
        &self,
        Dataset(mut event): Dataset,
        AsStored { number, forms }: AsStored,
        progress: Progress<'_>,
    ) -> Result<Vec<u8>, Error> {
        let Parts {
            limits,
            cc,
            licenses,
            generator,
            fedora,
            directory,
        } = &*self.shared;
        expand::emd(&mut event)?;
        if event.fetch {
            let fedora = fedora.as_ref().ok_or_else(|| {
                BadSetting::new("easy.url", "set it to read datasets from Fedora")
            })?;
            expand::fetch(&mut event, fedora, progress).await?;
        }
        let change = event.into_change(limits.files.get())?;
        let dataset = change
            .values
            .complete(change.id)
            .map_err(|key| Invalid::new(key.as_str(), "this key is required; add it"))?;

        let text = dataset
            .text
            .as_ref()
            .or(dataset.first_text.as_ref())
            .map_or(Ok(generator.default_text()), |name| generator.text(name))?;
        if dataset
            .language
            .as_ref()
            .is_some_and(|tag| text.language_for(tag).is_none())
        {
            tracing::warn!("there are no templates in the record's language; using the default");
        }
        let license = dataset.license.as_ref().map(|choice| {
            let listed = || Catalogue::built_in().resolve(choice, cc.fixed_jurisdiction());
            licenses.own(choice).map_or_else(listed, Ok)
        });
        let rights = licenses.stated(license.transpose()?, &dataset.metadata)?;
        for (term, _) in &rights.not_understood {
            tracing::warn!(
                term,
                "a statement of rights is not understood, so the agreement only quotes it"
            );
        }
        let (stamp, mut resolved) = (
            Stamp::unregistered(self.sample, number),
            Resolved::default(),
        );
        let unset = || {
            BadSetting::new(
                "ldap.url",
                "set it to look the depositor up, or give the depositor's details",
            )
        };
        let directory = || directory.as_ref().ok_or_else(unset);
        if let Some(uid) = resolved.pending_uid(&dataset) {
            resolved.depositor = Some(directory()?.depositor(uid).await?);
        }
        for uid in resolved.pending_co_uids(&dataset) {
            let entry = directory()?.depositor(uid).await?;
            resolved
                .co_depositors
                .get_or_insert_default()
                .insert(uid.into(), entry);
        }
        if let Some(fedora) = fedora {
            resolved.audiences = Some(fedora.audience_titles(&dataset.metadata).await?);
        }
        let mut inputs = Inputs::new(dataset, resolved, rights, stamp.created)?;
        if let Some(form) = &inputs.dataset.form {
            let labels =
                forms.and_then(|forms| check::labels(&forms, form, &inputs.dataset.metadata));
            if labels.is_none() && number.is_some() {
                tracing::warn!(
                    "a worker would label terms as the record's form does; give that with --forms"
                );
            }
            inputs.form_labels = labels.unwrap_or_default();
        }
        let content = generator.content(text, &inputs);
        Ok(match self.format {
            Format::Pdf => generator.pdf(text, content, stamp).await?.pdf,
            Format::Html => text.fill(&content, &stamp, Medium::Screen)?.into_bytes(),
        })
    }
}

impl std::fmt::Debug for Creator {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Creator")
            .field("format", &self.format)
            .field("sample", &self.sample)
            .finish_non_exhaustive()
    }
}
