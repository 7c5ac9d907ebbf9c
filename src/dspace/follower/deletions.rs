//! Deletes the objects that have gone from DSpace, unless they are a large share of the site.
//!
//! That is decided only when every changed bucket has been read. What goes missing later is decided
//! on by itself, so an ordinary deletion does not wait behind one that is held.

use super::state::Follower;
use crate::dspace::publish::Description;
use crate::dspace::store::entities::{self, Missing};
use crate::dspace::store::{arrivals, pending};
use crate::dspace::{Reason, Stop};
use crate::event::SubjectKind;
use crate::infra::Fault;
use crate::worker::Lane;

/// This many deletions are never held back, because on a small site a few are a large share.
const ALWAYS_ALLOWED: i64 = 25;

impl Follower<'_> {
    pub(super) async fn decide_on_missing(&mut self) -> Result<(), Stop> {
        let Missing { new, mut held } = entities::count_missing(self.client).await?;
        let (mut objects, mut limit) = (0, ALWAYS_ALLOWED);
        if self.site.allows_deletions {
            limit = i64::MAX;
        } else if new.max(held) > limit {
            objects = entities::count_objects(self.client).await?;
            limit = limit.max((objects as f64 * self.context.settings.max_deleted_share) as i64);
        }
        if new > limit {
            entities::hold_missing(self.client).await?;
            held += new;
        }
        while let gone = entities::next_missing(self.client, held <= limit).await?
            && !gone.is_empty()
        {
            let mut client = self.client.client().await;
            let transaction = client.transaction().await.map_err(Fault::from)?;
            pending::add_items(
                &transaction,
                &arrivals::with_record(&transaction, &gone).await?,
            )
            .await?;
            let deletions = gone
                .iter()
                .map(|&id| Description::deletion(SubjectKind::Object, id));
            let staged = entities::stage(&transaction, deletions.collect()).await?;
            transaction.commit().await.map_err(Fault::from)?;
            drop(client);
            self.publish(staged, Lane::Usual).await?;
            self.may_have_pending = true;
        }
        self.may_have_missing = false;
        if held > limit {
            let stop = Reason::Deletions.because(format!(
                "{held} of {objects} objects have gone from DSpace's database, which is more than \
                 dspace.max_deleted_share. They stay as they were, and no agreement is made, \
                 while other changes go on. If they are meant to be gone, run `rightsd dspace \
                 sync --once --allow-deletions`"
            ));
            if !self.holds_deletions() {
                tracing::error!(
                    error = stop.message,
                    "the follower of DSpace holds deletions back"
                );
            }
            self.held = Some(stop);
        } else if self.holds_deletions() {
            self.held = None;
        }
        Ok(())
    }
}
