//! Replaces one locale's form configuration.

use super::storing;
use crate::environment::Environment;
use crate::event::FormsData;
use crate::event::jobs::Command;
use crate::infra::compute;
use crate::records::OnOutOfScale;
use crate::refusals::Versioned;
use crate::text::json::Digest;
use crate::worker::{JobResult, Message};
use crate::{cc, forms, refusals};

pub async fn store(
    environment: &Environment,
    message: &Message,
    data: FormsData,
    digest: Digest,
) -> JobResult {
    let (locale, version) = (data.locale.clone().unwrap_or_default(), data.version.0);
    let (configuration, report) = compute(move || forms::load_valid(&data)).await?;
    if !report.warnings.is_empty() {
        tracing::warn!(
            warnings = report.warnings.len(),
            "the forms load with warnings; `rightsd forms check` lists them"
        );
    }
    let mut client = environment.database.client().await?;
    let on_out_of_scale = storing::on_out_of_scale(message);
    let stored = forms::store::replace(
        &client,
        &locale,
        version,
        &digest,
        &configuration,
        on_out_of_scale,
    )
    .await?;
    if on_out_of_scale == OnOutOfScale::Reset {
        refusals::follow_reset(&client, Versioned::Forms(locale.clone()), version).await?;
    }
    refusals::supersede(&mut client, &[locale.to_string()]).await?;
    let refresh = cc::refresh::is_due(&client, &environment.cc)
        .await?
        .then_some(Command::RefreshCatalogueIfDue);
    Ok(storing::of(stored, version, None)?
        .then([Command::CheckAll { after: None }])
        .then(refresh))
}
