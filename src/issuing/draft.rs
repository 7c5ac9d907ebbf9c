//! Works out what a dataset's next version would print, and what has changed since the last.

use jiff::{Timestamp, Unit};
use uuid::Uuid;

use super::Issuer;
use crate::agreement::register::Particulars;
use crate::agreement::register::index::Indexed;
use crate::agreement::{Content, Fingerprint, Inputs, Replaced};
use crate::cc::stated_license;
use crate::dataset::CompleteRecord;
use crate::forms::check::{self, Labels};
use crate::infra::postgres::Sql;
use crate::infra::{Fault, compute};
use crate::records::Current;
use crate::worker::Failure;

/// A version that is about to be rendered.
pub struct Draft {
    pub content: Content,
    pub particulars: Particulars,
    pub eperson: Option<Uuid>,
    pub replaces: Option<Replaced>,
}

impl Issuer {
    pub(super) async fn draft(
        &self,
        sql: &impl Sql,
        current: Current,
        versions: &[Indexed],
    ) -> Result<Draft, Failure> {
        let Current {
            dataset,

            version,
            key_versions,
            mut resolved,
        } = current;
        resolved.license = stated_license(resolved.license, &dataset.metadata)?;
        // Rounded to Postgres's precision, so that the row and the entry have the same time.
        let now = Timestamp::now();
        let created_at = now.round(Unit::Microsecond).unwrap_or(now);
        let first_created = versions
            .first()
            .map_or(created_at, |first| first.entry.particulars.created_at);
        let labels = self.form_labels(sql, &dataset).await?;
        let (id, eperson) = (dataset.id.clone(), dataset.depositor.eperson);
        let inputs = Inputs::new(dataset, resolved, first_created)?.with_form_labels(labels);
        let generator = self.generator.clone();
        let (fingerprint, content): (Fingerprint, _) = compute(move || {
            let content = generator.content(&inputs);
            (generator.fingerprint(&content), content)
        })
        .await;
        let latest = versions.last().map(|latest| &latest.entry.particulars);
        // A record that starts anew after an erasure needs an agreement, whatever the last printed.
        let erasures = crate::records::erasures::of(sql, &id).await?;
        let is_erased = |latest: &Particulars| {
            erasures
                .iter()
                .any(|erasure| erasure.through_number >= latest.number)
        };
        let comparable = latest.filter(|latest| !is_erased(latest));
        let particulars = Particulars {
            dataset: id,
            number: latest.map_or(1, |latest| latest.number + 1),
            dataset_version: version,
            key_versions: Some(key_versions),
            changed: fingerprint.reasons_to_render(comparable.map(|latest| &latest.fingerprint)),
            fingerprint,
            created_at,
            event_id: Uuid::new_v4(),
            templates: None,
        };
        let replaces = latest.map(|latest| Replaced {
            number: latest.number,
            created: latest.created_at,
        });
        Ok(Draft {
            content,
            particulars,
            eperson,
            replaces,
        })
    }

    async fn form_labels(&self, sql: &impl Sql, dataset: &CompleteRecord) -> Result<Labels, Fault> {
        let Some(form) = &dataset.form else {
            return Ok(Default::default());
        };
        let wanted: Vec<_> = self
            .generator
            .language_of(dataset)
            .as_str()
            .parse()
            .into_iter()
            .collect();
        let locales = self.environment.forms.current(sql).await?;
        Ok(locales
            .preferring(&wanted)
            .find_map(|configuration| check::labels(configuration, form))
            .unwrap_or_default())
    }
}
