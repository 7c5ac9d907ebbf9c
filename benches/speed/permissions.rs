//! Permission checks in a large site with datasets and holds, against a site of a tenth its size.
//! The first binary in `BASELINE` gets the large site without either.

use crate::events::revocations;
use crate::site::{Check, Loaded, Site, time_in_turns};
use crate::support::events::id;
use crate::{baselines, history, report};

const fn check(files: usize, administers: bool, of_datasets: bool) -> Check {
    Check {
        files,
        administers,
        of_datasets,
    }
}

fn with_datasets_and_holds(site: Site) -> Loaded {
    let loaded = Loaded::empty(site, |_| {});
    loaded.apply(site.events());
    let (world, datasets) = (&loaded.rig.world, Vec::from_iter(site.datasets()));
    world.amqp().publish_in_bulk(&datasets);
    world.settle();
    world.apply(&Vec::from_iter(site.slips()));
    loaded
}

fn of_release(site: Site, binary: std::path::PathBuf) -> Loaded {
    let loaded = Loaded::empty(site, |world| world.binary = binary);
    loaded.apply(site.events());
    loaded
}

fn report_changes(Loaded { site, rig, .. }: &Loaded) {
    let before = rig.number("SELECT txid_current()");
    rig.world.apply(&[site.top(2)]);
    let tables = [
        "input",
        "object",
        "grant",
        "member",
        "claim",
        "reader",
        "grant_past",
        "change",
    ];
    let written: i64 = tables
        .iter()
        .map(|table| {
            rig.number(&format!(
                "SELECT count(*) FROM authz_{table} WHERE xmin::text::bigint > {before}"
            ))
        })
        .sum();

    let mut version = 1;
    let membership = |member: bool| {
        site.group(
            0,
            (version += 1, version).1,
            &["newcomer"][..usize::from(member)],
        )
    };
    let (median, p99) = revocations(&rig.world, 300, membership, || {
        rig.worker.may_download("newcomer", &id("file 0"))
    });
    report(
        "  a membership change, 8 deep, until it shows: median, p99",
        format!("{median:.0} ms, {p99:.0} ms"),
    );
    report(
        "  rows that a policy change on the top community writes",
        written,
    );
}

pub fn run() {
    let (small, large) = (Site { scale: 10 }, Site { scale: 100 });
    let mut sites = Vec::from([small, large].map(with_datasets_and_holds));
    sites.extend(
        baselines()
            .into_iter()
            .take(1)
            .map(|binary| of_release(large, binary)),
    );
    sites.iter().for_each(Loaded::come_to_rest);
    let checks = [
        check(1, false, false),
        check(100, false, false),
        check(1, true, false),
        check(100, true, false),
        check(1, false, true),
    ];
    let times = time_in_turns(&mut sites, checks);
    for (n, (loaded, [one, hundred, admin_one, admin_hundred, of_dataset])) in
        sites.iter().zip(&times).enumerate()
    {
        let rig = &loaded.rig;
        println!(
            "  {}{} objects, {} datasets, {} holds, {} MB in Postgres",
            if n == 2 { "BASELINE: " } else { "" },
            rig.number("SELECT count(*) FROM authz_object"),
            rig.number("SELECT count(*) FROM dataset"),
            rig.number("SELECT count(*) FROM authz_hold"),
            rig.number("SELECT pg_database_size(current_database()) / 1000000")
        );
        for (who, one, hundred) in [
            ("a reader", one, hundred),
            ("an administrator", admin_one, admin_hundred),
        ] {
            report(
                &format!("  {who}, on one file: median, p99"),
                format!("{:.2} ms, {:.2} ms", one.0, one.1),
            );
            report(
                "  on 100 files in one call: median, against one",
                format!("{:.1} ms, {:.1}×", hundred.0, hundred.0 / one.0),
            );
        }
        if n < 2 {
            report(
                "  a reader, on a dataset's file: median, p99",
                format!("{:.2} ms, {:.2} ms", of_dataset.0, of_dataset.1),
            );
            report_changes(loaded);
        }
    }
    for (other, times_of_other) in [("the tenth", times.first()), ("BASELINE", times.get(2))] {
        if let Some([other_one, ..]) = times_of_other {
            let one = times[1][0];
            report(
                &format!("one check, large against {other}: median, p99"),
                format!("{:.2}×, {:.2}×", one.0 / other_one.0, one.1 / other_one.1),
            );
        }
    }
    let large = sites.remove(1);
    drop(sites);
    history::in_a_large_site(large);
}
