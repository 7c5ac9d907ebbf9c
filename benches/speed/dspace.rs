//! Following a made-up DSpace of 100,000 items, on a Postgres of its own.

use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use serde_json::json;

use crate::support::dspace::Dspace;
use crate::support::events::{id, object};
use crate::support::{Connection, Service, World, run as run_command};
use crate::{history_rows, memory, percentiles, report, seconds};

/// The processor time of a Postgres so far, that of its ended connections included.
fn processor_seconds(server: &Service) -> f64 {
    let postmaster = std::fs::read_to_string(server.folder.join("data/postmaster.pid")).unwrap();
    let postmaster = postmaster.lines().next().unwrap();
    let children = run_command(Command::new("pgrep").args(["--parent", postmaster])).succeeds();
    let ticks = |pid| {
        let stat = std::fs::read_to_string(format!("/proc/{pid}/stat")).unwrap_or_default();
        let fields = stat.rsplit(") ").next().unwrap().split(' ');
        fields
            .skip(11)
            .take(4)
            .map(|field| field.parse::<f64>().unwrap())
            .sum::<f64>()
    };
    children.lines().chain([postmaster]).map(ticks).sum::<f64>() / 100.0
}

fn wait_for_entities(world: &World, count: usize) {
    let (database, query) = (
        Connection::open(&world.postgres_url),
        "SELECT coalesce(sum(taken - in_hand), 0) FROM worker",
    );
    while database.sql(query)[0].parse::<usize>().unwrap() < count {
        std::thread::sleep(Duration::from_millis(200));
    }
}

/// The seconds until the last event is projected, and the follower's peak memory.
fn first_sync(server: &Service, items: usize) -> (World, Dspace, f64, f64) {
    let dspace = Dspace::with_items(
        &format!("postgres://rightsd@127.0.0.1:{}/postgres", server.port),
        items,
    );
    dspace.sql("VACUUM");
    let mut world = World::new();
    dspace.connect(&mut world);
    let (_worker, mut peak) = (world.worker_for("authz"), 0.0_f64);
    let time = seconds(|| {
        let mut follower = world
            .command("dspace sync --once")
            .stdout(std::process::Stdio::null())
            .stderr(std::process::Stdio::null())
            .spawn()
            .unwrap();
        while follower.try_wait().unwrap().is_none() {
            peak = peak.max(memory(follower.id(), "VmHWM"));
            std::thread::sleep(Duration::from_millis(100));
        }
        assert!(follower.wait().unwrap().success());
        wait_for_entities(&world, items * 7 + 11);
    });
    (world, dspace, time, peak)
}

/// The seconds to project as many events, which are all queued beforehand.
fn projection(count: usize) -> f64 {
    let world = World::new();
    drop(world.worker_for("authz"));
    world.sql("DELETE FROM worker");
    let amqp = world.amqp();
    for piece in (0..count).collect::<Vec<_>>().chunks(10_000) {
        let file = |n: &usize| {
            object(
                &n.to_string(),
                1,
                "bitstream",
                json!({ "parent": id(&(n / 2).to_string()), "policies": [{ "action": "READ", "group": "Anonymous" }] }),
            )
        };
        amqp.publish(&piece.iter().map(file).collect::<Vec<_>>());
    }
    seconds(|| {
        let _worker = world.worker_for("authz");
        wait_for_entities(&world, count);
    })
}

pub fn run() {
    const ITEMS: usize = 100_000;
    let server = Service::started("postgres");
    let (_, _, tenth, _) = first_sync(&server, ITEMS / 10);
    let projecting = projection(ITEMS * 7);
    let (mut world, dspace, whole, peak) = first_sync(&server, ITEMS);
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
    report(
        "pg_dump; projecting as many events",
        format!("{dump:.1} s; {projecting:.1} s"),
    );
    let ratio = whole / (dump + projecting);
    report(
        "The first sync, against their sum",
        format!("{whole:.1} s, {ratio:.2}x"),
    );
    report(
        "Against a tenth of the site",
        format!("{tenth:.1} s, {:.1}x", whole / tenth),
    );
    report("The follower's peak memory", format!("{peak:.0} MB"));

    let share = |work: &mut dyn FnMut()| {
        let before = processor_seconds(&server);
        let time = seconds(work);
        (processor_seconds(&server) - before) / time
    };
    for (load, first, count) in [(0.3, 1, 100), (0.1, 1000, 40)] {
        world.set("dspace.load", load);
        let worker = world.worker_for("authz,dspace");
        let sweep = || drop(world.cli("dspace sync --once").succeeds());
        sweep();
        if first == 1 {
            world.settle();
            let (before, rows) = (processor_seconds(&server), history_rows(&world));
            sweep();
            let cost = processor_seconds(&server) - before;
            world.settle();
            report(
                "Rows of history that an idle sweep writes",
                history_rows(&world) - rows,
            );
            let idle = share(&mut || std::thread::sleep(Duration::from_secs(30)))
                + cost / (cost * 100.0).max(600.0);
            report(
                "An idle site, whole sweeps included",
                format!("{:.1}% of a core; {cost:.1} s for a sweep", idle * 100.0),
            );
        }
        // Each second one file is closed, and its item is touched as DSpace would touch it.
        let (writer, open, is_done) = (
            Connection::open(&dspace.url),
            std::sync::Mutex::new(Vec::new()),
            AtomicBool::new(false),
        );
        let mut delays = Vec::new();
        let used = share(&mut || {
            std::thread::scope(|scope| {
                scope.spawn(|| {
                    for n in first..first + count {
                        writer.sql(&format!(
                            "DELETE FROM resourcepolicy WHERE dspace_object = id('file {n}.1'); \
                             UPDATE item SET last_modified = now() WHERE uuid = id('item {n}')"
                        ));
                        open.lock()
                            .unwrap()
                            .push((format!("file {n}.1"), Instant::now()));
                        std::thread::sleep(Duration::from_secs(1));
                    }
                    is_done.store(true, Ordering::Relaxed);
                });
                while !(is_done.load(Ordering::Relaxed) && delays.len() == count) {
                    open.lock().unwrap().retain(|(file, since)| {
                        let is_open = worker.opens("anon", file);
                        delays.extend((!is_open).then(|| since.elapsed().as_secs_f64()));
                        is_open
                    });
                    std::thread::sleep(Duration::from_millis(50));
                }
            })
        });
        let (median, p99) = percentiles(delays);
        let figures = format!(
            "{:.1} s, {:.1} s, {:.0}% of a core",
            median / 1000.0,
            p99 / 1000.0,
            used * 100.0
        );
        let what = format!("A revocation with dspace.load = {load}: median, p99, cost");
        report(&what, figures);
    }
    report(
        "dspace status",
        format!(
            "{:.1} s",
            seconds(|| drop(world.cli("dspace status").succeeds()))
        ),
    );
}
