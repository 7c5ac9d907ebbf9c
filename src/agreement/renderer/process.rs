//! One renderer process. Each message is a line of JSON, then the bytes whose lengths it gives.

use std::collections::HashSet;
use std::io;
use std::path::Path;
use std::process::Stdio;
use std::time::Duration;

use serde::Deserialize;
use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::process::{Child, ChildStdin, ChildStdout, Command};

use super::{Rendered, Request};
use crate::agreement::long_table::Stencil;

/// Each module comes after those that it imports.
const MODULES: [(&str, &str); 7] = [
    ("common", include_str!("common.py")),
    ("archival", include_str!("archival.py")),
    ("pasted_text", include_str!("pasted_text.py")),
    ("shortcuts", include_str!("shortcuts.py")),
    ("tagging", include_str!("tagging.py")),
    ("stencil", include_str!("stencil.py")),
    ("render", include_str!("render.py")),
];

/// Takes the working directory off the import path, then loads the modules from standard input.
const BOOTSTRAP: &str = "
import sys
sys.path[:] = filter(None, sys.path)
import json, types
for name, source in json.loads(sys.stdin.buffer.readline()):
    module = sys.modules[name] = types.ModuleType(name)
    exec(compile(source, f'rightsd-renderer/{name}', 'exec'), vars(module))
module.main()";

const START_TIMEOUT: Duration = Duration::from_secs(60);

pub struct Process {
    child: Child,
    input: ChildStdin,
    output: BufReader<ChildStdout>,
    /// The digests of the layouts that the process has been sent.
    layouts: HashSet<String>,
    pub version: String,
    pub renders: u32,
    pub resident_bytes: u64,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Reply {
    error: Option<String>,
    version: String,
    takes_shortcuts: bool,
    pdf_bytes: u64,
    resident_bytes: u64,
    missing_glyphs: bool,
    barriers: Vec<String>,
    stencil: Option<Stencil>,
}

impl Process {
    pub async fn start(python: &Path, shortcuts: bool) -> Result<Self, String> {
        let mut command = Command::new(python);
        // Its own process group shields it from a terminal's Ctrl-C, so running work can finish.
        command
            .args(["-c", BOOTSTRAP])
            .args(shortcuts.then_some("--shortcuts"))
            .process_group(0)
            .kill_on_drop(true);
        // What a library prints may quote the document, so errors come back as replies instead.
        command
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::null());
        for (name, _) in std::env::vars_os() {
            if ["RIGHTSD_", "AWS_", "PG"]
                .iter()
                .any(|secret| name.to_string_lossy().starts_with(secret))
            {
                command.env_remove(name);
            }
        }
        let mut child = command
            .spawn()
            .map_err(|error| format!("cannot be started: {error}"))?;
        let (Some(input), Some(output)) = (child.stdin.take(), child.stdout.take()) else {
            unreachable!("both are piped")
        };
        let mut process = Self {
            child,
            input,
            output: BufReader::new(output),
            layouts: HashSet::new(),
            version: String::new(),
            renders: 0,
            resident_bytes: 0,
        };

        let greeting = process.exchange(json!(MODULES), &[]);
        match tokio::time::timeout(START_TIMEOUT, greeting).await {
            Ok(Ok(Reply {
                error: Some(error), ..
            })) => Err(error),
            Ok(Ok(Reply {
                mut version,
                takes_shortcuts,
                ..
            })) => {
                if shortcuts && !takes_shortcuts {
                    version += ", without the shortcuts, which are for other versions of it and its packages";
                }
                Ok(Self { version, ..process })
            }
            Ok(Err(_)) => Err(format!(
                "it did not run the renderer ({})",
                process.end().await
            )),
            Err(_) => Err(format!("it did not start in {START_TIMEOUT:?}")),
        }
    }

    async fn exchange(&mut self, header: Value, bodies: &[&[u8]]) -> io::Result<Reply> {
        self.input
            .write_all(format!("{header}\n").as_bytes())
            .await?;
        for body in bodies {
            self.input.write_all(body).await?;
        }
        let mut line = String::new();
        (&mut self.output)
            .take(1 << 20)
            .read_line(&mut line)
            .await?;
        Ok(serde_json::from_str(&line)?)
    }

    /// The outer error means that the process failed, the inner one that the document did.
    pub async fn render(&mut self, request: Request) -> io::Result<Result<Rendered, String>> {
        let Request {
            layout,
            html,
            data,
            stencil,
        } = request;
        let is_new = self.layouts.insert(layout.digest.clone());
        let assets = layout.assets.iter().filter(|_| is_new);
        let header = json!({
            "layout": layout.digest,
            "assets": Vec::from_iter(assets.clone().map(|(name, bytes)| (name, bytes.len()))),
            "html_bytes": html.len(),
            "data_bytes": data.len(),
            "stencil": stencil,
        });
        let bodies = assets
            .map(|(_, bytes)| bytes.as_slice())
            .chain([html.as_bytes(), &data]);
        let reply = self.exchange(header, &Vec::from_iter(bodies)).await?;
        let mut pdf = Vec::new();
        if (&mut self.output)
            .take(reply.pdf_bytes)
            .read_to_end(&mut pdf)
            .await? as u64
            != reply.pdf_bytes
        {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.renders += 1;
        self.resident_bytes = reply.resident_bytes;
        Ok(match reply.error {
            Some(error) => Err(error),
            None if !crate::agreement::is_whole_pdf(&pdf) => {
                Err("the renderer gave no whole PDF".into())
            }
            None => Ok(Rendered {
                pdf,
                stencil: reply.stencil,
                missing_glyphs: reply.missing_glyphs,
                barriers: reply.barriers,
            }),
        })
    }

    pub fn is_alive(&mut self) -> bool {
        matches!(self.child.try_wait(), Ok(None))
    }

    /// Waits a second for the process to exit, and returns why it ended.
    pub async fn end(mut self) -> String {
        match tokio::time::timeout(Duration::from_secs(1), self.child.wait()).await {
            Ok(Ok(status)) => status.to_string(),
            _ => "it gave an unreadable reply".into(),
        }
    }
}
