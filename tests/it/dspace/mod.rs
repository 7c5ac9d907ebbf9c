//! Following a DSpace's database.

mod agreements;
mod changes;
mod config;
mod forks;
mod guards;
mod layouts;
mod outages;
mod random;
mod receipts;
mod reports;
mod samples;

use std::collections::BTreeSet;

use crate::support::dspace::Dspace;
use crate::support::{Worker, World};

/// An installation, and the made-up site that it follows.
fn site(items: usize) -> (World, Dspace) {
    let mut world = World::new();
    let dspace = Dspace::with_items(&world.postgres_url, items);
    dspace.connect(&mut world);
    (world, dspace)
}

/// Registers further metadata fields, so that the site's function `field` knows them.
fn register(dspace: &Dspace, terms: &str) {
    dspace.sql(&format!(
        "CREATE TEMP TABLE wanted AS SELECT string_to_array(name, '.') AS parts FROM unnest(string_to_array('{terms}', ' ')) name;
         INSERT INTO metadataschemaregistry (short_id) SELECT parts[1] FROM wanted ON CONFLICT DO NOTHING;
         INSERT INTO metadatafieldregistry (metadata_schema_id, element, qualifier)
         SELECT metadata_schema_id, parts[2], parts[3] FROM wanted JOIN metadataschemaregistry ON short_id = parts[1]"
    ));
}

/// Compares every user and file with `downloads.sql`. Gives how many pairs are granted, of how
/// many.
#[track_caller]
fn assert_answers_as_dspace(worker: &Worker, dspace: &Dspace) -> (usize, usize) {
    let files = dspace.sql("SELECT uuid FROM bitstream");
    let users = dspace.sql("SELECT uuid::text FROM eperson UNION SELECT ''");
    let of = |user: &String| {
        worker
            .granted(user, "canDownload", "bitstream", &files)
            .into_iter()
            .map(|file| format!("{user} {file}"))
            .collect::<Vec<_>>()
    };
    let ours: BTreeSet<_> = users.iter().flat_map(of).collect();
    let theirs: BTreeSet<_> = dspace
        .sql(include_str!("downloads.sql"))
        .into_iter()
        .collect();
    let (granted, denied): (Vec<_>, Vec<_>) = (
        ours.difference(&theirs).collect(),
        theirs.difference(&ours).collect(),
    );
    assert!(
        granted.is_empty() && denied.is_empty(),
        "wrongly granted: {granted:?}, wrongly denied: {denied:?}"
    );
    (
        ours.len(),
        users.len()
            * dspace
                .sql("SELECT uuid FROM bitstream WHERE deleted IS NOT TRUE")
                .len(),
    )
}
