//! `scripts/demo --ingest`

use std::path::Path;
use std::process::Command;

use crate::support::{Sandbox, assert_has, project_file, run};

#[test]
fn the_demo_takes_a_deposit_from_its_event_to_its_download() {
    let (sandbox, mut demo) = (Sandbox::new(), Command::new(project_file("scripts/demo")));
    let built = Path::new(env!("CARGO_BIN_EXE_rightsd")).parent().unwrap();
    demo.arg("--ingest")
        .env("BUILT", built)
        .env("OUTPUT_IN", sandbox.path(""));
    let printed = run(&mut demo).succeeds();
    assert_has(
        &printed,
        &[
            "old-3: event.applied",
            "Imported 3 agreements.",
            "new-1: event.refused data.access.category: `OPEN_ACESS`",
            "new-1: event.applied",
            "Thank you. You have accepted this version",
            "Z by A. Example",
            "2004-05-26 00:00:00Z by B. Example",
            "Checked 4 agreements: all are there and intact.",
            "0 dead letters.",
            "200 /files/new-1/data.csv",
            "401 /files/new-1/consent%20forms.csv",
            "401 /files/old-1/data.csv/../consent%20forms.csv",
        ],
    );
    assert_eq!(printed.matches("(imported)").count(), 3);
}
