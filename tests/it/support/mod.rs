//! What the tests and the benchmarks share.

pub mod amqp;
pub mod browser;
pub mod certificates;
mod command;
pub mod dspace;
pub mod events;
pub mod http;
pub mod pdf;
mod permissions;
pub mod proxy;
pub mod real_dspace;
mod service;
pub mod stand_in;
mod worker;
mod world;

use std::path::{Path, PathBuf};
use std::sync::LazyLock;
use std::time::{Duration, Instant};

pub use command::{Sandbox, run};
pub use service::{Service, free_port};
pub use worker::Worker;
pub use world::{Connection, World};

pub static RUNTIME: LazyLock<tokio::runtime::Runtime> =
    LazyLock::new(|| tokio::runtime::Runtime::new().unwrap());

pub fn block_on<T>(future: impl Future<Output = T>) -> T {
    RUNTIME.block_on(future)
}

/// Waits for a value. The deadline only keeps a broken test from hanging, and `PATIENCE` sets it in
/// seconds.
#[track_caller]
pub fn wait_for<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let started = Instant::now();
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(
            started.elapsed().as_secs() < setting("PATIENCE", 60),
            "gave up waiting for {what}"
        );
        std::thread::sleep(Duration::from_millis(50));
    }
}

#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || condition().then_some(()));
}

/// A number that a longer run gives in the environment.
pub fn setting(name: &str, short_run: u64) -> u64 {
    std::env::var(name).map_or(short_run, |value| value.parse().unwrap())
}

/// With the packages of `tests/requirements.txt`.
pub fn python() -> std::process::Command {
    std::process::Command::new(installed("test-venv/bin/python"))
}

pub fn project_file(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// A program from one of the Python environments that `scripts/setup` makes.
pub fn installed(program: &str) -> PathBuf {
    let home = || std::env::home_dir().unwrap().join(".local/share");
    let path = std::env::var_os("XDG_DATA_HOME")
        .map_or_else(home, PathBuf::from)
        .join("rightsd")
        .join(program);
    assert!(
        path.exists(),
        "{} is missing; run scripts/setup --tests",
        path.display()
    );
    path
}

/// A folder of real files from other projects, which this one does not contain. A test that reads
/// one is marked `#[ignore]`.
pub fn samples(folder: &str) -> PathBuf {
    let root = std::env::var_os("SAMPLES").expect("set SAMPLES to the folder with the real files");
    let found = PathBuf::from(root).join(folder);
    assert!(found.is_dir(), "{} is missing", found.display());
    found
}

#[track_caller]
pub fn assert_has(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "`{part}` is not in:\n{text}");
    }
}

#[track_caller]
pub fn assert_lacks(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(!text.contains(part), "`{part}` is in:\n{text}");
    }
}

/// One field of each entry of a JSON list.
pub fn column(list: &serde_json::Value, field: &str) -> serde_json::Value {
    list.as_array()
        .into_iter()
        .flatten()
        .map(|entry| entry[field].clone())
        .collect()
}

/// `text` as UTF-8 with a byte-order mark and CRLF, and as UTF-16 in both orders.
pub fn unicode_variants(text: &str) -> [Vec<u8>; 3] {
    let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    let utf16 = |order: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(order).collect();
    [
        marked.clone().into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ]
}
