//! Structured logs on standard error.

use std::io::IsTerminal;

use parking_lot::Mutex;
use serde::Deserialize;
use tracing::Level;
use tracing_appender::non_blocking::{NonBlockingBuilder, WorkerGuard};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::fmt::writer::{BoxMakeWriter, MakeWriterExt};

use super::setting::BadSetting;
use crate::text::keyword::keywords;

/// How many lines may wait to be written. Further ones are dropped.
const WAITING_LINES: usize = 32_768;

static WRITER: Mutex<Option<WorkerGuard>> = Mutex::new(None);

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
    let output = if is_worker {
        // A thread of its own writes the log, so that a reader who stalls holds up no job.
        let queue = NonBlockingBuilder::default().buffered_lines_limit(WAITING_LINES);
        let (output, guard) = queue.finish(std::io::stderr());
        *WRITER.lock() = Some(guard);
        BoxMakeWriter::new(output)
    } else {
        BoxMakeWriter::new(std::io::stderr.with_max_level(Level::WARN))
    };
    // A failure to write would be reported on the same stream, with a panic.
    let builder = tracing_subscriber::fmt()
        .log_internal_errors(false)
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

/// Gives the lines that still wait a second to be written.
pub fn flush() {
    WRITER.lock().take();
}
