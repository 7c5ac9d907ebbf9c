//! Running the binary, cut off from the machine's own settings and services.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::{Command, Stdio};

use serde_json::Value;
use tempfile::TempDir;

use super::{free_port, project_file};

pub struct Ran {
    pub code: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

pub fn run(command: &mut Command) -> Ran {
    let output = command.output().unwrap_or_else(|error| {
        panic!(
            "{:?}: {error}; run scripts/setup --tests",
            command.get_program()
        )
    });
    Ran {
        code: output.status.code(),
        stdout: output.stdout,
        stderr: String::from_utf8_lossy(&output.stderr).into(),
    }
}

impl Ran {
    /// Gives the standard output.
    #[track_caller]
    pub fn succeeds(self) -> String {
        let stdout = String::from_utf8_lossy(&self.stdout).into();
        assert_eq!(self.code, Some(0), "{stdout}\n{}", self.stderr);
        stdout
    }

    /// Gives all that it printed.
    #[track_caller]
    pub fn fails(self, code: i32) -> String {
        let printed = format!("{}{}", String::from_utf8_lossy(&self.stdout), self.stderr);
        assert_eq!(self.code, Some(code), "{printed}");
        printed
    }
}

/// A working folder and an environment.
pub struct Sandbox {
    folder: TempDir,
    environment: BTreeMap<String, String>,
    /// The benchmarks also run a build of an earlier release.
    pub binary: PathBuf,
}

impl Sandbox {
    pub fn new() -> Self {
        let mut sandbox = Self {
            folder: TempDir::new().unwrap(),
            environment: BTreeMap::new(),
            binary: env!("CARGO_BIN_EXE_rightsd").into(),
        };
        sandbox
            .env("AWS_ACCESS_KEY_ID", "local")
            .env("AWS_SECRET_ACCESS_KEY", "local-secret")
            .env("AWS_REGION", "us-east-1")
            .env("AWS_EC2_METADATA_DISABLED", "true")
            .env("AWS_CONFIG_FILE", "/dev/null")
            .env("AWS_SHARED_CREDENTIALS_FILE", "/dev/null")
            // Not the default ports, where the machine's own servers may be.
            .set("amqp.url", format!("amqp://127.0.0.1:{}", free_port()))
            .set(
                "postgres.url",
                format!("postgres://rightsd@127.0.0.1:{}/none", free_port()),
            )
            .set("api.listen", "127.0.0.1:0")
            .set("ops.listen", "127.0.0.1:0");
        sandbox
    }

    pub fn env(&mut self, name: &str, value: impl ToString) -> &mut Self {
        self.environment.insert(name.into(), value.to_string());
        self
    }

    pub fn set(&mut self, key: &str, value: impl ToString) -> &mut Self {
        self.env(
            &format!("RIGHTSD_{}", key.replace('.', "__").to_uppercase()),
            value,
        )
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn write(&self, name: &str, content: impl AsRef<[u8]>) -> String {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, content).unwrap();
        path.display().to_string()
    }

    /// The binary's command line. Words are separated by spaces.
    pub fn command(&self, line: &str) -> Command {
        let mut command = self.program(&self.binary);
        command
            .args(line.split_whitespace())
            .envs(&self.environment);
        command
    }

    /// Runs in the sandbox's folder, without its settings or those of whoever runs the tests.
    pub fn program(&self, name: impl AsRef<std::ffi::OsStr>) -> Command {
        let mut command = Command::new(name);
        let inherited = ["PATH", "HOME", "XDG_DATA_HOME"]
            .into_iter()
            .filter_map(|name| Some((name, std::env::var_os(name)?)));
        command.current_dir(&self.folder).stdin(Stdio::null());
        command.env_clear().envs(inherited);
        command
    }

    pub fn cli(&self, line: &str) -> Ran {
        run(&mut self.command(line))
    }

    #[track_caller]
    pub fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.cli(&format!("{line} --json")).succeeds()).unwrap()
    }

    /// Renders a record with these further options, and gives the output's path.
    #[track_caller]
    pub fn render(&self, data: &Value, options: &str) -> PathBuf {
        self.write("input.json", data.to_string());
        self.cli(&format!("render input.json -o output {options}"))
            .succeeds();
        self.path("output")
    }

    /// Makes renderers obey the `sabotage:` words in a document, until [`Self::end_sabotage`].
    pub fn sabotage(&mut self) -> &mut Self {
        self.write("sabotage/on", "");
        let folder = self.path("sabotage");
        self.env("SABOTAGE", folder.display()).env(
            "PYTHONPATH",
            project_file("tests/fixtures/saboteur").display(),
        );
        self.env("PYTHONDONTWRITEBYTECODE", 1)
    }

    pub fn end_sabotage(&self) {
        std::fs::remove_file(self.path("sabotage/on")).unwrap();
    }

    pub fn wait_for_hanging_render(&self) {
        super::wait_until("a render to hang", || {
            std::fs::remove_file(self.path("sabotage/hanging")).is_ok()
        });
    }

    /// Sets the clock of every process from now on, those that are running included.
    pub fn set_clock(&mut self, utc: &str) {
        let folders = std::fs::read_dir("/usr/lib")
            .unwrap()
            .map(|folder| folder.unwrap().path());
        let library = folders
            .map(|folder| folder.join("faketime/libfaketimeMT.so.1"))
            .find(|library| library.exists());
        let clock = self.path("clock");
        std::fs::rename(self.write("clock.new", utc), &clock).unwrap();
        self.env(
            "LD_PRELOAD",
            library
                .expect("libfaketime is missing; run scripts/setup --tests")
                .display(),
        )
        .env("FAKETIME_TIMESTAMP_FILE", clock.display())
        .env("FAKETIME_NO_CACHE", 1)
        .env("FAKETIME_DONT_FAKE_MONOTONIC", 1)
        .env("TZ", "UTC");
    }
}
