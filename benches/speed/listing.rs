//! A filtered page, and the search box, among 1,000,000 datasets.

use crate::support::World;
use crate::support::http::request;
use crate::{percentiles, report, seconds};

/// Rows as the worker writes them, with titles from 5,000 words and 50,000 depositors. There are
/// as many items as datasets.
const FILL: &str = "
    SELECT setseed(0.5);
    CREATE TEMP TABLE made AS
    SELECT n, concat('easy-dataset:', n) AS dataset,
        concat_ws(' ', 'Survey of', left(md5((random() * 5000)::int::text), 8),
            'and', left(md5((random() * 5000)::int::text), 8), 'in', 1900 + n % 120) AS title,
        format('Person %1$s <%1$s@example.org>', left(md5('p' || n % 50000), 7)) AS depositor,
        md5('p' || n % 50000)::uuid AS eperson,
        CASE WHEN n % 20000 = 0 THEN 'https://creativecommons.org/licenses/by-nd/4.0/'
            WHEN n % 3 = 0 THEN 'none' ELSE 'https://creativecommons.org/publicdomain/zero/1.0/'
            END AS license,
        CASE WHEN n % 3 = 0 THEN 'REQUEST_PERMISSION' ELSE 'OPEN_ACCESS' END AS category,
        date '2006-01-01' + n / 140 AS submitted,
        timestamptz '2006-01-01' + n * interval '10 minutes' AS created_at
    FROM generate_series(1, 1000000) n;
    INSERT INTO dataset (id, version, missing) SELECT dataset, 1, '{}' FROM made;
    INSERT INTO dataset_summary
    SELECT dataset, 1, created_at, nullif(sign(n % 100), 0), title, depositor, eperson, license,
            category, submitted, lower(concat(depositor, E'\\n', dataset, ' ', title)) FROM made;
    INSERT INTO label
    SELECT 'record:' || dataset, eperson::text, 'person', split_part(depositor, ' <', 1), address,
        ARRAY[address], lower(depositor) FROM made, substring(depositor FROM '<(.*)>') address
    UNION ALL SELECT 'dspace', md5(dataset)::uuid::text, 'item', title, '1887/' || n,
        ARRAY['1887/' || n], lower(title) FROM made;
    INSERT INTO agreement (dataset, number, revision, dataset_version, fingerprint, changed, url,
        sha256, bytes, created_at, event_id, announced,
        title, depositor, eperson, license, category, submitted)
    SELECT dataset, 1, 1, 1,
        (SELECT jsonb_object_agg(key, repeat(md5(key::text), 2)) FROM generate_series(1, 9) key),
        '{files}', 's3://b/agreements/' || md5(dataset) || '/0001.pdf',
        repeat(md5(dataset), 2), 42000, created_at, md5(dataset)::uuid, true, title, depositor,
        eperson, license, category, submitted
    FROM made";

pub fn run() {
    let world = World::new();
    world.cli("migrate").succeeds();
    world.sql(FILL);
    world.sql("VACUUM ANALYZE");
    let person = &world.sql("SELECT md5('p7')::uuid")[0];
    let word = &world.sql("SELECT left(md5('77'), 8)")[0];
    let time = |line: &str| {
        percentiles(
            (0..7)
                .map(|_| seconds(|| drop(world.cli(line).succeeds())))
                .collect(),
        )
        .0
    };
    report(
        "The command alone, on one dataset: median",
        format!("{:.0} ms", time("agreements list easy-dataset:7")),
    );
    for filter in [
        String::new(),
        format!("--text {word}"),
        "--text survey".into(),
        "--text dataset:98765".into(),
        "--text nowhere".into(),
        "--text zq".into(),
        format!("--depositor {}", &person[..7]),
        format!("--depositor {person}"),
        "--license CC-BY-ND-4.0".into(),
        "--category GROUP_ACCESS".into(),
        "--since 2020-01-01 --until 2021-01-01".into(),
        "--submitted-from 2023-01-01".into(),
        "--not-accepted".into(),
        format!("--text {word} --category OPEN_ACCESS --since 2015-01-01 --not-accepted"),
        "--category OPEN_ACCESS --license none".into(),
    ] {
        let [datasets, agreements] = ["datasets", "agreements"]
            .map(|what| time(&format!("{what} list --limit 50 {filter}")));
        report(
            &format!("50 datasets, 50 agreements: {filter}"),
            format!("{datasets:.0} ms, {agreements:.0} ms"),
        );
    }
    let (worker, bearer) = (
        world.worker_for("api"),
        format!("Bearer {}", World::OPS_TOKEN),
    );
    let address = format!("{}@example.org", &person[..7]);
    for text in [
        "zq",
        "ey",
        "e7",
        "survey",
        "nowhere",
        word,
        &format!("{word} in survey"),
        "survey zq",
        "1887/98765",
        "dataset:98765",
        &address,
    ] {
        let url = format!("{}/console/search?q={}", worker.ops, text.replace(' ', "+"));
        let search = || {
            assert_eq!(
                request("GET", &url, &[("authorization", &bearer)], "").status,
                200
            )
        };
        let (median, _) = percentiles((0..7).map(|_| seconds(search)).collect());
        report(
            &format!("the search box: {text}"),
            format!("{median:.0} ms"),
        );
    }
}
