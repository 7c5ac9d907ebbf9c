//! Replaces one locale's form configuration.

use super::cc::CcRefresh;
use super::command::Command;
use super::form_check::FormCheck;
use super::{Context, intake};
use crate::event::FormsData;
use crate::infra::{Dependency, compute};
use crate::text::json::Digest;
use crate::worker::{Job, JobResult, Limits, Message, Queue};
use crate::{cc, forms};

pub struct Forms(pub Context);

impl Job for Forms {
    const QUEUE: Queue = Queue { job: "forms", routing_keys: &["form.updated"] };
    const NEEDS: &'static [Dependency] = &[Dependency::POSTGRES, Dependency::BROKER];

    fn limits(&self) -> Limits {
        Limits::at_once(1)
    }

    async fn run(&self, message: &Message) -> JobResult {
        intake::handle::<Self>(&self.0, message).await
    }
}

pub async fn store(context: &Context, data: FormsData, digest: Digest) -> JobResult {
    let (locale, version) = (data.locale.clone().unwrap_or_default(), data.version.0);
    let (configuration, report) = compute(move || forms::load_valid(&data)).await?;
    if !report.warnings.is_empty() {
        tracing::warn!(
            warnings = report.warnings.len(),
            "the forms load with warnings; `rightsd forms check` lists them"
        );
    }
    let client = context.database.client().await?;
    let stored = forms::store::replace(&client, &locale, version, &digest, &configuration).await?;
    let refresh = cc::refresh::is_due(&client, &context.services.settings.cc)
        .await?
        .then(|| Command::default().to::<CcRefresh>());
    Ok(intake::outcome(stored, version)?.then([Command::default().to::<FormCheck>()]).then(refresh))
}
