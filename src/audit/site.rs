//! Audits a DSpace straight from its tables. Nothing is stored.

use std::sync::Arc;

use super::batch::Batch;
use super::item::Item;
use super::statements::Licences;
use super::{AuditSettings, Finding, groups};
use crate::authz::survey::{Part, Survey};
use crate::dspace::survey::{Items, Site};
use crate::dspace::{DspaceDatabase, Found, Stop};
use crate::environment::Environment;

const ITEMS_AT_ONCE: usize = 1000;

/// What an audit of a whole site has found.
pub struct Audited {
    pub site: Found,
    pub item_count: u64,
    pub file_count: usize,
    /// The gravest first.
    pub findings: Vec<Finding>,
}

/// Each batch is read in a short snapshot of its own, so no write or migration waits for the audit.
pub async fn audit(
    environment: &Environment,
    dspace: &DspaceDatabase,
    settings: &AuditSettings,
    progress: &(dyn Fn(u64, u64) + Sync),
) -> Result<Audited, Stop> {
    let anonymous = environment.authz.given.anonymous_group;
    let mut connection = dspace.connect().await?;
    let snapshot = connection.snapshot(&[], anonymous).await?;
    let (found, site) = (snapshot.found(), Site::read(&snapshot).await?);
    drop(snapshot);
    environment.complete_settings(found);
    let (authz, clock) = (environment.authz.get(), environment.now());
    let is_special = |name: &String| settings.special_groups.contains(name);
    let special = site
        .group_names
        .iter()
        .filter(|(_, name)| is_special(name))
        .map(|(&id, _)| id);
    let mut batch = Batch {
        empty_groups: groups::empty(
            &site.groups,
            &site.nesting,
            special.chain(site.public_groups.clone()),
        ),
        ..Batch::default()
    };

    // One batch is read while the one before it is judged.
    let (sender, mut receiver) = tokio::sync::mpsc::channel::<Items>(1);
    let site = Arc::new(site);
    let reading = tokio::spawn({
        let site = site.clone();
        async move {
            for ids in site.item_ids.chunks(ITEMS_AT_ONCE) {
                let snapshot = connection.snapshot(&[], anonymous).await?;
                let items = site.items(&snapshot, ids.to_vec()).await?;
                drop(snapshot);
                if sender.send(items).await.is_err() {
                    break;
                }
            }
            Ok::<_, Stop>(())
        }
    });
    let mut audited = Audited {
        site: found,
        item_count: 0,
        file_count: 0,
        findings: Vec::new(),
    };
    let mut licences = Licences::default();
    while let Some(Items {
        ids,
        objects,
        files,
        mut names,
        handles,
        statements,
        policy_ids,
    }) = receiver.recv().await
    {
        let survey = Survey::of_objects(&objects, &site.public_groups, &authz, &clock);
        let part = |&(item, bundle, file): &_| Part {
            item,
            bundle: Some(bundle),
            bundle_name: names.get(&bundle).cloned(),
            file,
        };
        let parts = Vec::from_iter(files.iter().map(part));
        names.extend(site.group_names.clone());
        batch = Batch {
            survey,
            names,
            handles,
            statements,
            policy_ids,
            empty_groups: batch.empty_groups,
            ..Batch::default()
        };
        batch.add_parts(parts);
        for item in ids
            .iter()
            .filter_map(|&id| Item::new(id, &batch, settings, &clock))
        {
            audited
                .findings
                .extend(item.findings(settings, &mut licences));
        }
        audited.item_count += ids.len() as u64;
        audited.file_count += files.len();
        progress(audited.item_count, site.item_ids.len() as u64);
    }
    reading
        .await
        .unwrap_or_else(|failure| std::panic::resume_unwind(failure.into_panic()))?;
    audited
        .findings
        .sort_unstable_by(|a, b| a.order().cmp(&b.order()));
    Ok(audited)
}
