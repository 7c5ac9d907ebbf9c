//! Rendering, against WeasyPrint alone.

use std::process::Command;

use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use crate::support::browser::Browser;
use crate::support::events::{by_reference, changed, event, record};
use crate::support::{installed, pdf, project_file, run};
use crate::{Rig, cores, memory, report, seconds};

/// With 20 terms.
pub fn usual_record(n: usize, files: usize) -> Value {
    let terms = "dc.title dcterms.alternative dc.creator dc.subject dc.description \
                 dcterms.abstract dcterms.rightsHolder dc.publisher dc.contributor dc.date \
                 dcterms.created dcterms.issued dc.type dc.format dc.identifier dc.relation \
                 dc.source dc.language dcterms.spatial dcterms.audience";
    let metadata: Value = terms
        .split(' ')
        .map(|term| {
            (
                term,
                format!("The {term} of dataset {n}, in a few more words"),
            )
        })
        .collect();
    let file = |k| json!({ "path": format!("survey-{n}/trench-{:03}/finds-{k:06}.csv", k / 100), "sha1": hex::encode(&Sha256::digest(format!("{n} {k}"))[..20]) });
    record(
        &format!("dataset:{n}"),
        1,
        json!({ "metadata": metadata, "doi": format!("10.5072/{n}"), "files": (0..files).map(file).collect::<Value>() }),
    )
}

pub fn usual_events(numbers: std::ops::Range<usize>) -> Vec<Value> {
    numbers
        .map(|n| event("dataset.ingested", usual_record(n, 10)))
        .collect()
}

/// The record's page, and the data to attach, as files.
fn baseline_input(rig: &Rig, data: &Value) -> String {
    let page = std::fs::read(rig.world.render(data, "--html")).unwrap();
    rig.world.write("agreement.json", data.to_string());
    rig.world
        .write(&format!("{}.html", data["id"].as_str().unwrap()), page)
}

fn weasyprint_command(rig: &Rig, page: &str) {
    let mut command = Command::new(installed("venv/bin/weasyprint"));
    run(command
        .args(["--pdf-variant", "pdf/a-3b", "--pdf-tags", "--attachment"])
        .arg(rig.world.path("agreement.json"))
        .args([page, &format!("{page}.pdf")]))
    .succeeds();
}

fn on_each_core<T: Send>(pages: &[String], work: impl Fn(&[String]) -> T + Sync) -> Vec<T> {
    std::thread::scope(|scope| {
        let threads: Vec<_> = pages
            .chunks(pages.len().div_ceil(cores()))
            .map(|share| scope.spawn(|| work(share)))
            .collect();
        threads
            .into_iter()
            .map(|thread| thread.join().unwrap())
            .collect()
    })
}

pub fn usual() {
    const COUNT: usize = 200;
    let rig = Rig::new();
    let pages: Vec<_> = (0..COUNT)
        .map(|n| baseline_input(&rig, &usual_record(n, 10)))
        .collect();
    let command = seconds(|| {
        drop(on_each_core(&pages, |share| {
            share.iter().for_each(|page| weasyprint_command(&rig, page))
        }))
    });
    let loops = on_each_core(&pages, |share| {
        let mut python = Command::new(installed("venv/bin/python"));
        let printed = run(python
            .arg(project_file("benches/speed/warm_loop.py"))
            .arg(rig.world.path("agreement.json"))
            .args(share))
        .succeeds();
        printed.trim().parse::<f64>().unwrap()
    });
    let warm = loops.into_iter().fold(0.0, f64::max);
    let tabs = on_each_core(&pages, |share| {
        let browser = Browser::new();
        let print = |page: &String| {
            browser.open(&format!("file://{page}"));
            assert!(browser.print().as_str().unwrap().starts_with("JVBER"));
        };
        print(&share[0]);
        seconds(|| share.iter().for_each(print))
    });
    let chromium = tabs.into_iter().fold(0.0, f64::max);
    let events = usual_events(0..COUNT);
    let ours = seconds(|| {
        rig.world.publish(&events);
        rig.wait_for_agreements(COUNT);
    });
    let rate = |seconds: f64| format!("{:.2} a second", COUNT as f64 / seconds);
    report("the weasyprint command, once for each", rate(command));
    report("bare warm WeasyPrint loops", rate(warm));
    report(
        "warm Chromium, one tab for each core, no PDF/A",
        rate(chromium),
    );
    report("rightsd, from publish to stored in S3", rate(ours));
    report("against the command", format!("{:.1}×", command / ours));
    report("against Chromium", format!("{:.2}×", chromium / ours));
    report("against the warm loops", format!("{:.2}×", warm / ours));
    report(
        "an agreement's size",
        format!(
            "{} kB",
            rig.number("SELECT avg(bytes) / 1000 FROM agreement")
        ),
    );
    let size = "SELECT sum(pg_total_relation_size(oid)) FROM pg_class WHERE relkind = 'r' AND \
                relname ~ '^(dataset|agreement|authz_claim|authz_reader)'";
    report(
        "Postgres, for each dataset with its agreement",
        format!("{:.1} kB", rig.number(size) as f64 / COUNT as f64 / 1000.0),
    );
}

/// Text without spaces, against as much prose.
pub fn unbroken() {
    let rig = Rig::new();
    let mut stored = 0;
    let mut store = |changes: Value| {
        stored += 1;
        let event = event("dataset.ingested", record(&stored.to_string(), 1, changes));
        let amqp = rig.world.amqp();
        seconds(|| {
            amqp.publish([&event]);
            rig.wait_for_agreements(stored);
        })
    };
    let described = |word: &str| json!({ "metadata": { "dc.title": "T", "dc.description": word.repeat(5000) } });
    let paths = |word: &str| json!({ "files": (0..49).map(|n| json!({ "path": format!("{n}{}", word.repeat(500)) })).collect::<Value>() });
    store(described("warm it "));
    for (what, changes) in [
        ("a 40 kB description", described as fn(&str) -> Value),
        ("49 paths of 4 kB", paths),
    ] {
        let (prose, unbroken) = (store(changes("pollens ")), store(changes("pollens0")));
        let figure = format!(
            "{unbroken:.2} s against {prose:.2} s, {:.1}×",
            unbroken / prose
        );
        report(what, figure);
    }
}

pub fn long() {
    let rig = Rig::new();
    let page = baseline_input(&rig, &usual_record(0, 10_000));
    let baseline = seconds(|| weasyprint_command(&rig, &page));

    let inbox = rig.s3.folder.join("data/agreements/archive/inbox");
    std::fs::create_dir_all(&inbox).unwrap();
    let store = |n: usize, files| {
        let payload = usual_record(n, files).to_string();
        std::fs::write(inbox.join(n.to_string()), &payload).unwrap();
        let event = by_reference(
            "dataset.ingested",
            &format!("s3://agreements/archive/inbox/{n}"),
            &payload,
        );
        let amqp = rig.world.amqp();
        seconds(|| {
            amqp.publish([&event]);
            rig.wait_for_agreements(n);
        })
    };
    // The first warms the renderer.
    let (_, small, large) = (store(1, 100), store(2, 10_000), store(3, 100_000));
    let peak: f64 = rig
        .worker
        .renderer_pids()
        .into_iter()
        .chain([rig.worker.pid()])
        .map(|pid| memory(pid, "VmHWM"))
        .sum();
    report(
        "10,000 files, the weasyprint command",
        format!("{baseline:.1} s"),
    );
    report(
        "10,000 files, from publish to stored",
        format!("{small:.2} s, {:.0}×", baseline / small),
    );
    report(
        "100,000 files, against 10,000",
        format!("{large:.1} s, {:.1}×", large / small),
    );
    report(
        "the peaks of worker and renderer, added",
        format!("{peak:.0} MB"),
    );

    rig.world
        .cli("agreements get dataset:3 -o large.pdf")
        .succeeds();
    let file = rig.world.path("large.pdf");
    pdf::tool("qpdf --check {}", &file);
    let pages = pdf::pages(&file);
    assert_eq!(
        pages
            .concat()
            .iter()
            .filter(|line| line.starts_with("survey-3/"))
            .count(),
        100_000
    );
    report(
        "that agreement",
        format!(
            "{} pages, {:.1} MB",
            pages.len(),
            file.metadata().unwrap().len() as f64 / 1e6
        ),
    );
}

pub fn burst() {
    let rig = Rig::new();
    rig.world.apply(&usual_events(0..1));
    let changes: Vec<_> = (2..=1001)
        .map(|version| {
            changed(
                "dataset:0",
                version,
                json!({ "doi": format!("10.5072/change-{version}") }),
            )
        })
        .collect();
    rig.world.apply(&changes);
    let renders = rig
        .worker
        .metric("rightsd_agreement_stage_duration_seconds_count{stage=\"weasyprint\"}")
        - 1.0;
    report("renders for 1,000 changes to one dataset", renders);
    assert!(
        rig.world
            .agreement_text("dataset:0")
            .contains("10.5072/change-1001 "),
        "the last state is not the stored one"
    );
}
