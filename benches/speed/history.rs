//! What the history costs, against the same run without it, and how fast it answers.

use std::time::Duration;

use serde_json::Value;

use crate::site::{Check, Loaded, Site, time_in_turns};
use crate::support::World;
use crate::support::events::group;
use crate::{history_rows, percentiles, report, seconds};

/// There is no setting for this. It takes the history's triggers and defaults out of the database.
fn switch_off(world: &mut World) {
    world.cli("migrate").succeeds();
    world.sql("DROP FUNCTION this_change, keep_past, keep_group CASCADE");
}

/// The seconds that a worker takes for these events, which all wait when it starts.
fn work_off(Loaded { rig, .. }: &mut Loaded, events: &[Value]) -> f64 {
    rig.worker.stop();
    rig.world.publish(events);
    rig.world.sql("DELETE FROM worker");
    seconds(|| {
        rig.worker = rig.world.worker_for("authz");
        rig.wait_for_messages(events.len());
    })
}

pub fn run() {
    let site = Site { scale: 10 };
    let mut sites = [Loaded::empty(site, |_| {}), Loaded::empty(site, switch_off)];
    let [first, second] = [Vec::from_iter(site.events()), site.objects(2).collect()];
    for (what, events) in [("new objects", first), ("changed policies", second)] {
        let mut took = [0.0; 2];
        for part in events.chunks(events.len().div_ceil(3)) {
            for (loaded, took) in sites.iter_mut().zip(&mut took) {
                *took += work_off(loaded, part);
                loaded.come_to_rest();
            }
        }
        let [with, without] = took.map(|took| events.len() as f64 / took);
        report(
            &format!("events a second with {what}: without, with"),
            format!("{without:.0}, {with:.0}, {:.0}%", 100.0 * with / without),
        );
    }
    let one = Check {
        files: 1,
        administers: false,
        of_datasets: false,
    };
    let times = time_in_turns(&mut sites, [one]);
    let [with, without] = [times[0][0].0, times[1][0].0];
    report(
        "a check of the present: median without, with",
        format!("{without:.2} ms, {with:.2} ms, {:.2}×", with / without),
    );

    let rig = &sites[0].rig;
    let rows = || history_rows(&rig.world);
    let people = Vec::from_iter((0..=100_000).map(|n| n.to_string()));
    let people = Vec::from_iter(people.iter().map(String::as_str));
    rig.world.apply(&[group("all", 1, &people[1..], &[])]);
    let (before, joining) = (rows(), [group("all", 2, &people, &[])]);
    rig.world.apply(&joining);
    let joined = rows();
    rig.world.apply(&joining);
    report(
        "rows for one more member of 100,000; for that event again",
        format!("{}; {}", joined - before, rows() - joined),
    );
}

/// Changes every object, and then asks about the time before that.
pub fn in_a_large_site(mut loaded: Loaded) {
    let (before, site) = (loaded.rig.world.instant(), loaded.site);
    loaded.apply(site.objects(2));
    loaded.come_to_rest();
    std::thread::sleep(Duration::from_secs(1));
    println!(
        "  after {} changed policies, {} MB in Postgres",
        loaded.rig.number("SELECT count(*) FROM authz_grant_past"),
        (loaded.rig).number("SELECT pg_database_size(current_database()) / 1000000")
    );
    let questions = [
        (
            "explain, for that time",
            false,
            "/explain?eperson={user}&object={file}&on={then}",
        ),
        ("who, for that time", false, "/who?object={file}&on={then}"),
        ("a file's timeline", false, "/history?object={file}"),
        (
            "the first 1,000 of what, for a reader",
            false,
            "/what?eperson={user}",
        ),
        (
            "the same for an administrator",
            true,
            "/what?eperson={user}",
        ),
        (
            "the same for that time",
            true,
            "/what?eperson={user}&on={then}",
        ),
    ];
    for (what, administers, path) in questions {
        let ask = |_| {
            let path = path.replace("{user}", &loaded.user(administers));
            let path = path
                .replace("{file}", &loaded.file(false))
                .replace("{then}", &before);
            seconds(|| assert_eq!(loaded.rig.worker.look_up(&path).status, 200))
        };
        let (median, p99) = percentiles((0..110).map(ask).skip(10).collect());
        report(
            &format!("  {what}: median, p99"),
            format!("{median:.0} ms, {p99:.0} ms"),
        );
    }
}
