//! Lets a burst of commands for one dataset cost few renders.

use std::collections::HashSet;

use parking_lot::Mutex;

use crate::dataset::DatasetId;

/// The datasets for which a command in this process is waiting for the lock. Such a command has not
/// loaded the record yet, so it will see every change that has been made so far.
#[derive(Default)]
pub struct Waiting(Mutex<HashSet<DatasetId>>);

pub struct WaitingSlot<'a>(&'a Waiting, &'a DatasetId);

impl Waiting {
    /// Takes the dataset's waiting slot. Returns `None` if another command has it.
    pub fn enter<'a>(&'a self, id: &'a DatasetId) -> Option<WaitingSlot<'a>> {
        let is_free = self.0.lock().insert(id.clone());
        is_free.then(|| WaitingSlot(self, id))
    }
}

impl Drop for WaitingSlot<'_> {
    fn drop(&mut self) {
        self.0.0.lock().remove(self.1);
    }
}
