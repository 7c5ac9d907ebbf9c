//! Which text a dataset's next version is in.
//!
//! A dataset keeps the revision of its newest version. It leaves that only if an operator
//! regenerates it, or if its record comes to name another text.

use std::sync::Arc;

use super::Issuer;
use crate::agreement::Text;
use crate::agreement::register::index::Indexed;
use crate::dataset::{CompleteRecord, TextName};
use crate::event::jobs::Regenerate;
use crate::infra::Severity;
use crate::infra::postgres::Sql;
use crate::worker::Failure;

pub(super) struct Choice {
    /// The revision that the dataset has, if it has one that can be read.
    pub kept: Option<Arc<Text>>,
    /// Whether the newest version is known to have the words of `kept`.
    pub is_exact: bool,
    pub next: Arc<Text>,
    /// Whether `next` is another text, and not just another revision.
    pub moves: bool,
}

impl Issuer {
    pub(super) async fn choose(
        &self,
        sql: &impl Sql,
        dataset: &CompleteRecord,
        latest: Option<&Indexed>,
        asked: Option<&Regenerate>,
    ) -> Result<Choice, Failure> {
        let newest = async |name: &TextName| match asked.and_then(|asked| asked.revisions.get(name))
        {
            Some(digest) => Ok::<_, Failure>(self.shelf.revision(name, digest).await?),
            None => Ok(self.generator.text(name)?.clone()),
        };
        let named = dataset.text.as_ref();
        let ordered = asked.and_then(|asked| asked.text.as_ref());
        let Some(latest) = latest else {
            let next = newest(
                ordered
                    .or(named)
                    .or(dataset.first_text.as_ref())
                    .unwrap_or(&self.generator.default_text().name),
            )
            .await?;
            return Ok(Choice {
                kept: None,
                is_exact: false,
                next,
                moves: false,
            });
        };
        let (adopted, latest) = (latest.same_revision.clone(), &latest.entry.particulars);
        let (name, revision, is_exact) = match &latest.basis {
            Some(basis) => (basis.text.clone(), basis.revision.clone(), true),
            None => {
                let upgrade = self.shelf.upgrade(sql).await?;
                let set = latest.templates.as_ref().map(|set| &set.digest);
                let is_exact =
                    set.is_some_and(|set| upgrade.former.is_none_or(|former| former == *set));
                (TextName::default(), upgrade.revision, is_exact)
            }
        };
        let named_before = latest.basis.as_ref().and_then(|basis| basis.named.as_ref());
        let wanted = ordered
            .or(named.filter(|_| named != named_before))
            .unwrap_or(&name);
        let moves = *wanted != name;
        // A text that has left the folder goes on as the register has it.
        let is_amended = asked.is_some_and(|asked| {
            asked.revisions.contains_key(&name) || self.generator.text(&name).is_ok()
        });
        let kept = self
            .shelf
            .revision(&name, &adopted.unwrap_or(revision))
            .await;
        let next = match moves || is_amended {
            true => newest(wanted).await?,
            false => kept.clone()?,
        };
        let kept = match kept {
            Err(lost) if lost.severity == Severity::Permanent => None,
            kept => Some(kept?),
        };
        Ok(Choice {
            is_exact: is_exact && kept.is_some(),
            kept,
            next,
            moves,
        })
    }
}
