//! The filter that chooses dead letters.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use tokio_postgres::Row;
use utoipa::{IntoParams, ToSchema};

use super::{State, storable};
use crate::infra::postgres::{Conditions, Database, Sql, containing, for_searching};
use crate::infra::{Fault, when};
use crate::worker::ErrorClass;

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
    /// A part of the subject or of the event's id, in any letter case.
    pub text: Option<String>,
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
        self.by_default(State::Open)
    }

    /// Sets the state unless the filter has one, or names letters by id, which match in any state.
    pub fn by_default(self, state: State) -> Self {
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
        all.add("class = ?", self.class);
        for (condition, text) in [
            ("job = ?", &self.job),
            ("event_type = ?", &self.event_type),
            ("? IN (cause, pattern)", &self.cause),
            ("subject = ?", &self.subject),
            (
                "(subject ILIKE ? OR event_id ILIKE ?)",
                &self.text.as_deref().map(containing),
            ),
        ] {
            all.add(condition, text.as_ref().map(storable));
        }
        // A script's unset variable must not choose every letter.
        if self
            .text
            .as_ref()
            .is_some_and(|text| text.trim().is_empty())
        {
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
