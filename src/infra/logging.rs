//! Structured logs on standard error.

use std::io::IsTerminal;

use serde::Deserialize;
use tracing::Level;
use tracing_subscriber::EnvFilter;
use tracing_subscriber::fmt::writer::MakeWriterExt;

use super::setting::BadSetting;
use crate::text::keyword::keywords;

keywords! {
    LogFormat as "log format" {
        Auto = "auto",
        Json = "json",
        Text = "text",
    }
}

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LogSettings {
    format: LogFormat,
    filter: String,
}

impl LogSettings {
    pub fn filter(&self) -> Result<EnvFilter, BadSetting> {
        EnvFilter::try_new(&self.filter).map_err(|error| {
            BadSetting::new("log.filter", format!("{error}; try `warn,rightsd=info`"))
        })
    }
}

/// Starts logging. Any command but the worker prints its own results, so it logs only warnings.
pub fn init(settings: &LogSettings, is_worker: bool) -> Result<(), BadSetting> {
    let terminal = std::io::stderr().is_terminal();
    let output = std::io::stderr.with_max_level(if is_worker { Level::TRACE } else { Level::WARN });
    let builder = tracing_subscriber::fmt()
        .with_env_filter(settings.filter()?)
        .with_writer(output);
    if settings.format == LogFormat::Json
        || (settings.format == LogFormat::Auto && is_worker && !terminal)
    {
        builder
            .json()
            .flatten_event(true)
            .with_span_list(false)
            .init();
    } else {
        builder.with_ansi(terminal).with_target(false).init();
    }
    // A panic's message may quote a depositor's data; the dead letter keeps it instead.
    std::panic::set_hook(Box::new(|panic| {
        tracing::error!(
            location = panic.location().map(ToString::to_string),
            "panic"
        );
    }));
    Ok(())
}
