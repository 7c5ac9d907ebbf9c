//! One item of a batch with its files, as the rules see it.

use std::collections::HashMap;

use uuid::Uuid;

use super::AuditSettings;
use super::batch::{Batch, File, Record};
use super::statements::{self, Closure};
use crate::authz::survey::Reading;
use crate::event::ItemState;
use crate::text::{Clock, shorten};

pub const LONGEST_NAME: usize = 300;

pub struct Item<'a> {
    pub id: Uuid,
    pub batch: &'a Batch,
    pub clock: &'a Clock,
    pub reading: &'a Reading,
    pub files: Vec<File<'a>>,
    pub record: Option<&'a Record>,
    pub closure: Option<Closure>,
    /// For each name of a deposited file: whether any file of that name is public.
    pub deposited: HashMap<&'a str, bool>,
    /// The names of the deposited files that are not public.
    pub closed: Vec<&'a str>,
}

impl<'a> Item<'a> {
    /// Returns `None` for an item that has gone, and for a collection's template.
    pub fn new(
        id: Uuid,
        batch: &'a Batch,
        settings: &AuditSettings,
        clock: &'a Clock,
    ) -> Option<Self> {
        let reading = batch
            .survey
            .0
            .get(&id)
            .filter(|reading| reading.state != ItemState::Template)?;
        let (files, mut deposited, mut closed) = (batch.files_of(id), HashMap::new(), Vec::new());
        for file in files.iter().filter(|file| file.is_deposited()) {
            let name = file.name.unwrap_or("a deposited file");
            *deposited.entry(name).or_default() |= file.reading.is_public;
            closed.extend((!file.reading.is_public).then_some(name));
        }
        let closure = batch
            .statements
            .get(&id)
            .and_then(|stated| statements::closure(stated, settings, clock));
        Some(Self {
            id,
            batch,
            clock,
            reading,
            files,
            record: batch.records.get(&id),
            closure,
            deposited,
            closed,
        })
    }

    pub fn name(&self, id: Uuid) -> Option<String> {
        self.batch
            .name(id)
            .map(|name| shorten(name.trim(), LONGEST_NAME).into())
    }

    /// Why the item is closed to the public, if it is.
    pub fn why_closed(&self) -> Option<&'static str> {
        match self.reading.state {
            ItemState::Withdrawn => Some("has been withdrawn"),
            ItemState::Workspace | ItemState::Workflow => {
                Some("is still being submitted or reviewed")
            }
            _ => (!self.reading.is_public).then_some("is closed to the public"),
        }
    }
}
