//! Auditing the made-up DSpace, of which one item in twenty leaks.

use std::process::{Command, Stdio};
use std::time::Duration;

use crate::support::dspace::Dspace;
use crate::support::{Sandbox, Service, run as run_command};
use crate::{memory, report, seconds};

/// The seconds of a `pg_dump` and of the audit, and the audit's peak memory.
fn audit(server: &Service, items: usize, leaking_one_in: usize) -> (f64, f64, f64) {
    let dspace = Dspace::with_items(
        &format!("postgres://rightsd@127.0.0.1:{}/postgres", server.port),
        items,
    );
    dspace.sql(&format!(
        "INSERT INTO resourcepolicy SELECT id('file ' || n || '.1'), 0, id('Anonymous'), NULL, '2999-01-01'
         FROM generate_series(1, {items}, {leaking_one_in}) n"
    ));
    dspace.sql("VACUUM ANALYZE");
    let dump = seconds(|| {
        drop(
            run_command(Command::new("pg_dump").args([
                &dspace.url,
                "--file=/dev/null",
                "--no-sync",
            ]))
            .succeeds(),
        )
    });
    let (mut sandbox, mut peak) = (Sandbox::new(), 0.0_f64);
    sandbox.set("dspace.database_url", &dspace.url);
    let time = seconds(|| {
        let mut audit = sandbox
            .command("dspace audit --output report.html")
            .stdout(Stdio::piped())
            .stderr(Stdio::null())
            .spawn()
            .unwrap();
        while audit.try_wait().unwrap().is_none() {
            peak = peak.max(memory(audit.id(), "VmHWM"));
            std::thread::sleep(Duration::from_millis(10));
        }
        let said = String::from_utf8(audit.wait_with_output().unwrap().stdout)
            .unwrap()
            .replace(',', "");
        assert!(
            said.starts_with(&format!("{} findings", items / leaking_one_in)),
            "{said}"
        );
    });
    (dump, time, peak)
}

pub fn run() {
    const ITEMS: usize = 100_000;
    let server = Service::started("postgres");
    let (_, tenth, _) = audit(&server, ITEMS / 10, 20);
    let (dump, whole, peak) = audit(&server, ITEMS, 20);
    report(
        "dspace audit, against pg_dump",
        format!("{whole:.1} s, {dump:.1} s, {:.1}x", whole / dump),
    );
    report(
        "Against a tenth of the site",
        format!("{tenth:.2} s, {:.1}x", whole / tenth),
    );
    report("Its peak memory", format!("{peak:.0} MB"));
    let (dump, whole, peak) = audit(&server, ITEMS, 1);
    report(
        "If every item leaks",
        format!("{whole:.1} s, {:.1}x, {peak:.0} MB", whole / dump),
    );
}
