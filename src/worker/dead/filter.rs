//! The filter that chooses dead letters.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio_postgres::Row;
use utoipa::{IntoParams, ToSchema};

use super::{State, storable};
use crate::infra::postgres::{Conditions, Database, Sql, containing, for_searching};
use crate::infra::{Fault, when};
use crate::text::words::fold;
use crate::worker::ErrorClass;

const OF_TEXT: &str = "(subject ILIKE ? OR event_id ILIKE ?)";

/// Chooses dead letters. Every condition that is set must hold.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Filter {
    #[param(ignore)]
    pub ids: Vec<i64>,
    /// By default `open`, and any state for letters that are named by id.
    pub state: Option<State>,
    pub job: Option<String>,
    #[serde(rename = "type")]
    pub event_type: Option<String>,
    pub class: Option<ErrorClass>,
    /// A cause, or the pattern that stands for several.
    pub cause: Option<String>,
    pub subject: Option<String>,
    /// The id of a discard, for the letters that it closed.
    pub discard: Option<uuid::Uuid>,
    /// A part of the subject or of the event's id, in any letter case. Except in a discard, it
    /// also finds what `words` would.
    pub text: Option<String>,
    /// Words from the subject, the event's id, or a title or name in the payload.
    pub words: Option<String>,
    #[serde(deserialize_with = "when::optional")]
    pub since: Option<Timestamp>,
    #[serde(deserialize_with = "when::optional")]
    pub until: Option<Timestamp>,
}

impl Filter {
    pub fn open() -> Self {
        Self::default().open_by_default()
    }

    pub fn by_ids(ids: &[i64]) -> Self {
        Self {
            ids: ids.into(),
            ..Self::default()
        }
    }

    pub fn open_by_default(self) -> Self {
        self.by_default(State::Open).widened()
    }

    /// Searches for `text` as for `words`. A discard leaves this out, or a script's would end more
    /// holds than it was written for.
    pub fn widened(mut self) -> Self {
        if self.words.is_none() {
            self.words = self.text.take();
        }
        self
    }

    /// Sets the state unless the filter has one, or names letters by id, which match in any state.
    pub fn by_default(self, state: State) -> Self {
        let state = self.discard.map_or(state, |_| State::Discarded);
        Self {
            state: self.state.or(self.ids.is_empty().then_some(state)),
            ..self
        }
    }

    fn conditions(&self) -> Conditions {
        let mut all = Conditions::default();
        all.add(
            "id = ANY(?)",
            Some(self.ids.clone()).filter(|ids| !ids.is_empty()),
        );
        all.add("state = ?", self.state);
        all.add("(discard, state) = (?, 'discarded')", self.discard);
        all.add("class = ?", self.class);
        for (condition, text) in [
            ("job = ?", &self.job),
            ("event_type = ?", &self.event_type),
            ("? IN (cause, pattern)", &self.cause),
            ("subject = ?", &self.subject),
            (OF_TEXT, &self.text.as_deref().map(containing)),
        ] {
            all.add(condition, text.as_ref().map(storable));
        }
        all.add_words(
            "words",
            OF_TEXT,
            self.words.as_ref().map(storable).as_deref(),
        );
        // A script's unset variable must not choose every letter.
        let is_blank = |text: &String| fold(text).is_empty();
        if self.text.iter().chain(&self.words).any(is_blank) {
            all.require("false");
        }
        all.add("failed_at >= ?", self.since);
        all.add("failed_at < ?", self.until);
        all
    }

    /// Runs the SQL that `query` builds from the table and `WHERE` clause of the matching letters.
    pub(super) async fn select(
        &self,
        database: &Database,
        query: impl FnOnce(&str) -> String,
    ) -> Result<Vec<Row>, Fault> {
        let (conditions, mut client) = (self.conditions(), database.client().await?);
        let query = query(&format!("dead_letter WHERE {}", conditions.sql()));
        for_searching(&mut client)
            .await?
            .rows(&query, &conditions.values())
            .await
    }
}
