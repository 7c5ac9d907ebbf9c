//! Works out what a dataset's next version would print, and what has changed since the last.

use std::collections::BTreeMap;
use std::sync::Arc;

use uuid::Uuid;

use super::choice::Choice;
use super::{Issuer, findings};
use crate::agreement::passages::{self, Amendment};
use crate::agreement::register::index::Indexed;
use crate::agreement::register::{Attached, Basis, Particulars, TemplateSet};
use crate::agreement::{
    Content, FONTS, Fingerprint, Generator, Inputs, Replaced, Stamp, TEMPLATE, Text,
};
use crate::dataset::{CompleteRecord, Key};
use crate::event::jobs::Regenerate;
use crate::forms::check::{self, Finding, Labels};
use crate::forms::store::Locales;
use crate::infra::postgres::{Sql, stored_now};
use crate::infra::{Fault, compute};
use crate::records::{Current, erasures};
use crate::worker::{Failure, Lane};

/// A version that is about to be rendered, unless its particulars name no change.
pub struct Draft {
    pub text: Arc<Text>,
    pub content: Content,
    pub attached: Attached,
    pub replaces: Option<Replaced>,
    /// The number of the version that it was compared with.
    pub continues: Option<i32>,
    /// The keys that print differently although the record has not changed.
    pub outdated: Vec<String>,
    pub findings: Vec<Finding>,
}

impl Issuer {
    pub(super) async fn draft(
        &self,
        sql: &impl Sql,
        current: Current,
        versions: &[Indexed],
        asked: Option<&Regenerate>,
        lane: Lane,
    ) -> Result<Draft, Failure> {
        let Current {
            dataset,
            version,
            key_versions,
            changed_at,
            resolved,
        } = current;
        let created_at = stored_now();
        // The content of an imported PDF is unknown, so the record is compared only with the
        // versions that rightsd generated.
        let generated = || {
            versions
                .iter()
                .filter(|row| !row.entry.particulars.is_imported())
        };
        let first_created = generated()
            .next()
            .map_or(created_at, |first| first.entry.particulars.created_at);
        let latest = versions
            .last()
            .map(|latest| latest.entry.particulars.clone());
        // A record that starts anew after an erasure needs an agreement, whatever the last printed.
        let erased = erasures::through_number(sql, &dataset.id).await?;
        let continued = generated()
            .next_back()
            .filter(|latest| erased < Some(latest.entry.particulars.number));
        let comparable = continued.map(|latest| latest.entry.particulars.clone());
        let seen_record = continued.and_then(|latest| {
            let basis = latest.entry.particulars.basis.as_ref();
            latest
                .same_record
                .clone()
                .or(basis.map(|basis| basis.record.clone()))
        });
        let choice = self.choose(sql, &dataset, continued, asked).await?;
        let forms = match dataset.form {
            Some(_) => Some(self.environment.forms.current(sql).await?),
            None => None,
        };

        let (generator, environment, regenerates) = (
            self.generator.clone(),
            self.environment.clone(),
            asked.is_some(),
        );
        compute(move || {
            let rights = environment
                .licenses
                .stated(resolved.license.clone(), &dataset.metadata)?;
            let mut inputs = Inputs::new(dataset, resolved, rights, first_created)?;
            if let Some(forms) = forms {
                inputs.form_labels =
                    form_labels(&forms, &choice.next, &inputs.dataset).unwrap_or_default();
            }
            let (text, record, dataset) =
                (choice.next.clone(), inputs.record_digest(), &inputs.dataset);
            let content = generator.content(&text, &inputs);
            let fingerprint = Fingerprint::new(&content, &text.digest);
            let mut findings = findings::of(&text, &inputs, &content);
            let (mut changed, mut amendments, mut outdated) =
                (fingerprint.changed_since(None), None, Vec::new());
            if let Some(latest) = &comparable {
                let next = Next {
                    inputs: &inputs,
                    content: &content,
                    fingerprint: &fingerprint,
                };
                (changed, amendments) =
                    next.differences(&generator, &choice, latest, regenerates)?;
                let has_changed = match seen_record {
                    Some(seen) => seen != record,
                    None => {
                        has_changed_since(latest, dataset, &changed, &key_versions, &changed_at)
                    }
                };
                if !(regenerates || choice.moves || has_changed) {
                    outdated = std::mem::take(&mut changed);
                    outdated.retain(|key| key != TEMPLATE);
                    findings.extend((!outdated.is_empty()).then(|| findings::outdated(&outdated)));
                }
            }
            // An imported PDF cannot be compared with the record. The only change that is certain
            // is the wording, so the version after it always names `template` as changed.
            if latest.as_ref().is_some_and(Particulars::is_imported) && !changed.is_empty() {
                changed.retain(|key| comparable.is_some() && key != TEMPLATE);
                changed.push(TEMPLATE.into());
                amendments = None;
            }
            let replaces = latest.as_ref().map(|latest| Replaced {
                number: latest.number,
                created: latest.created_at,
                changed: changed.clone(),
                amendments,
            });
            let particulars = Particulars {
                dataset: dataset.id.clone(),
                number: latest.map_or(1, |latest| latest.number + 1),
                dataset_version: version,
                key_versions: Some(key_versions),
                changed,
                fingerprint,
                created_at,
                event_id: Uuid::new_v4(),
                templates: Some(TemplateSet {
                    digest: text.digest.clone(),
                    since: created_at,
                }),
                basis: Some(Basis {
                    text: text.name.clone(),
                    revision: text.digest.clone(),
                    named: dataset.text.clone(),
                    record,
                }),
                imported_at: None,
                bulk: lane.is_bulk(),
            };
            let attached = Attached {
                particulars,
                eperson: dataset.depositor.eperson,
                co_epersons: dataset
                    .co_depositors
                    .iter()
                    .map(|party| party.eperson)
                    .collect(),
            };
            Ok(Draft {
                text,
                content,
                attached,
                replaces,
                continues: comparable.map(|latest| latest.number),
                outdated,
                findings,
            })
        })
        .await
    }
}

fn form_labels(forms: &Locales, text: &Text, dataset: &CompleteRecord) -> Option<Labels> {
    let (form, language) = (
        dataset.form.as_ref()?,
        &text.wording(dataset.language.as_ref()).language,
    );
    let wanted = Vec::from_iter(
        language
            .with_fallbacks()
            .iter()
            .flat_map(|tag| tag.as_str().parse()),
    );
    let mut configurations = forms.preferring(&wanted);
    configurations.find_map(|configuration| check::labels(configuration, form, &dataset.metadata))
}

/// Whether the record has changed since an earlier release made `latest`, which has no digest of
/// it.
///
/// Of a key that such a release wrote, only the version is known, and an ingest raises that for
/// every key. It then counts if it `prints_differently`, but not for a licence that follows from
/// the metadata, which that release read in another way.
fn has_changed_since(
    latest: &Particulars,
    dataset: &CompleteRecord,
    prints_differently: &[String],
    versions: &BTreeMap<String, i64>,
    changed_at: &BTreeMap<String, Option<i64>>,
) -> bool {
    Inputs::KEYS.iter().any(|key| {
        let name = key.as_str();
        let then = latest
            .key_versions
            .as_ref()
            .and_then(|versions| versions.get(name));
        let is_later = |version: &i64| version > then.unwrap_or(&latest.dataset_version);
        let shows = prints_differently.iter().any(|changed| changed == name)
            && (*key != Key::License || dataset.license.is_some());
        changed_at
            .get(name)
            .and_then(Option::as_ref)
            .is_some_and(is_later)
            || (shows && versions.get(name).is_some_and(is_later))
    })
}

/// The present record in the text that its next version would have.
struct Next<'a> {
    inputs: &'a Inputs,
    content: &'a Content,
    fingerprint: &'a Fingerprint,
}

impl Next<'_> {
    /// What differs from `latest`, and the amendments if they are known.
    ///
    /// The record's part is found by printing the present record in the kept revision, and the
    /// wording's part by printing it in both. So neither is taken for the other.
    fn differences(
        &self,
        generator: &Generator,
        Choice {
            kept,
            is_exact,
            next,
            moves,
        }: &Choice,
        latest: &Particulars,
        regenerates: bool,
    ) -> Result<(Vec<String>, Option<Vec<Amendment>>), Fault> {
        let (mut changed, mut amendments) = (
            self.fingerprint.changed_keys(&latest.fingerprint),
            Vec::new(),
        );
        if let Some(kept) = kept.as_ref().filter(|kept| kept.digest != next.digest) {
            let as_kept = generator.content(kept, self.inputs);
            let in_kept =
                Fingerprint::new(&as_kept, &kept.digest).changed_keys(&latest.fingerprint);
            // A revision may have another language or default licence. Other keys differ in labels.
            let is_substance = |key: &str| {
                [Key::Language, Key::License]
                    .iter()
                    .any(|own| own.as_str() == key)
            };
            changed.retain(|key| is_substance(key) || in_kept.contains(key));
            let stamp = Stamp::unregistered(false, Some(latest.number));
            amendments = passages::amendments(
                &kept.passages(&as_kept, &stamp)?,
                &next.passages(self.content, &stamp)?,
            );
        }
        if *moves {
            changed.push(Key::Text.to_string());
        }
        if !amendments.is_empty() || (!is_exact && (regenerates || !changed.is_empty())) {
            changed.push(TEMPLATE.into());
        }
        if changed.is_empty() && regenerates && latest.fingerprint.lacks_fonts() {
            changed.push(FONTS.into());
        }
        changed.sort();
        Ok((changed, is_exact.then_some(amendments)))
    }
}
