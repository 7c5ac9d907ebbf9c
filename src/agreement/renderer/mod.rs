//! A pool of WeasyPrint processes.
//!
//! Starting one costs as much as several renders, so they live long. Each runs `render.py`, which
//! is sent to it at its start. A layout comes with the first document that uses it, and a document
//! can read nothing else. A process that crashes, passes the deadline or grows too large is
//! replaced.

mod process;
#[cfg(test)]
mod tests;

use std::num::{NonZeroU32, NonZeroUsize};
use std::path::PathBuf;
use std::sync::Arc;

use serde::Deserialize;
use tokio::sync::{Mutex, Semaphore};
use tokio::time::timeout;

use self::process::Process;
use super::long_table::Stencil;
use super::metrics::{Restart, Stage};
use super::wording::Layout;
use crate::infra::setting::Period;
use crate::infra::{Dependency, DependencyKind, Fault, Severity, package};

pub const RENDERER: Dependency = Dependency::new("renderer", DependencyKind::Converter);

/// A process keeps the memory of its largest document, so one that has grown this far is replaced.
const MAX_RESIDENT_BYTES: u64 = 400 << 20;

#[derive(Debug, Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RendererSettings {
    python: Option<PathBuf>,
    processes: Option<NonZeroUsize>,
    pub timeout: Period,
    recycle_after: NonZeroU32,
    shortcuts: bool,
}

impl RendererSettings {
    pub fn processes(&self) -> usize {
        self.processes
            .or_else(|| std::thread::available_parallelism().ok())
            .map_or(1, |count| count.get().min(1024))
    }

    fn python(&self) -> PathBuf {
        let home = || Some(std::env::home_dir()?.join(".local/share"));
        let data = std::env::var_os("XDG_DATA_HOME")
            .map(PathBuf::from)
            .or_else(home);
        let installed = data
            .map(|data| data.join("rightsd/venv/bin/python"))
            .filter(|python| python.exists());
        self.python
            .clone()
            .or_else(package::python)
            .or(installed)
            .unwrap_or_else(|| "python3".into())
    }
}

pub struct Request {
    pub layout: Arc<Layout>,
    pub html: String,
    /// JSON to attach.
    pub data: Vec<u8>,
    /// The file table holds placeholders, to be measured and left blank.
    pub stencil: bool,
}

pub struct Rendered {
    pub pdf: Vec<u8>,
    pub stencil: Option<Stencil>,
    pub missing_glyphs: bool,
    pub barriers: Vec<String>,
}

pub struct Renderers {
    settings: RendererSettings,
    slots: Semaphore,
    /// A bulk render needs one of these before it queues for a slot. There are as many as slots, so
    /// any other render gets the next slot that comes free.
    bulk_turns: Semaphore,
    idle: Mutex<Vec<Process>>,
}

impl Renderers {
    pub fn new(settings: &RendererSettings) -> Self {
        Self {
            settings: settings.clone(),
            slots: Semaphore::new(settings.processes()),
            bulk_turns: Semaphore::new(settings.processes()),
            idle: Mutex::default(),
        }
    }

    /// If this future is dropped, its process is killed.
    pub async fn render(&self, request: Request, is_bulk: bool) -> Result<Rendered, Fault> {
        let _slot = self.slot(is_bulk).await;
        let mut process = self.take().await?;
        let _timer = Stage::WeasyPrint.timer();
        let deadline = self.settings.timeout.0;
        let (restart, problem) = match timeout(deadline, process.render(request)).await {
            Ok(Ok(reply)) => {
                let worn_out = process.renders >= self.settings.recycle_after.get()
                    || process.resident_bytes > MAX_RESIDENT_BYTES;
                // A failed render may leave WeasyPrint's caches in a broken state.
                if worn_out || reply.is_err() {
                    Restart::Recycled.count();
                } else {
                    self.idle.lock().await.push(process);
                }
                return reply.map_err(super::refusal);
            }
            Ok(Err(_)) => (
                Restart::Crashed,
                format!("the renderer died ({})", process.end().await),
            ),
            Err(_) => (
                Restart::TimedOut,
                format!("the render took longer than renderer.timeout ({deadline:?})"),
            ),
        };
        restart.count();
        tracing::warn!(reason = restart.as_str(), "replacing a renderer");
        let severity = if matches!(restart, Restart::TimedOut) {
            Severity::TimedOut
        } else {
            Severity::Transient
        };
        Err(RENDERER.fault(severity, problem))
    }

    /// The slot comes first in the pair, so that it is handed on before the turn is.
    async fn slot(&self, is_bulk: bool) -> impl Send + '_ {
        let turn = match is_bulk {
            true => Some(self.bulk_turns.acquire().await),
            false => None,
        };
        (self.slots.acquire().await, turn)
    }

    async fn take(&self) -> Result<Process, Fault> {
        while let Some(mut process) = self.idle.lock().await.pop() {
            if process.is_alive() {
                return Ok(process);
            }
            Restart::Crashed.count();
        }
        let python = self.settings.python();
        Process::start(&python, self.settings.shortcuts)
            .await
            .map_err(|problem| {
                RENDERER.unavailable(format!(
                    "{}: {problem}. Set renderer.python to an interpreter that has WeasyPrint 70 \
                     or later (pip install weasyprint==70.0)",
                    python.display()
                ))
            })
    }

    pub async fn probe(&self) -> Result<String, Fault> {
        let Ok(_slot) = self.slots.try_acquire() else {
            return Ok("busy".into());
        };
        let process = self.take().await?;
        let version = process.version.clone();
        self.idle.lock().await.push(process);
        Ok(version)
    }

    /// Resets the idle processes' counts, so that a rehearsal does not count for `recycle_after`.
    pub async fn forget_renders(&self) {
        for process in self.idle.lock().await.iter_mut() {
            process.renders = 0;
        }
    }

    /// How many processes are busy, and how many may be.
    pub fn usage(&self) -> (usize, usize) {
        let limit = self.settings.processes();
        (limit - self.slots.available_permits(), limit)
    }
}
