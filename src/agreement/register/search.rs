//! Finding datasets, and versions of agreements. Their tables have the same columns to filter on.

use jiff::Timestamp;
use jiff::civil::Date;
use tokio_postgres::Row;
use uuid::Uuid;

use crate::dataset::{Category, DatasetId};
use crate::infra::Fault;
use crate::infra::postgres::{self, Client, Conditions, containing};

/// How many rows a page looks through in their order, before it turns to the filters' indexes.
const NEARBY: usize = 10_000;
const ROWS_AT_ONCE: i32 = 1000;

/// This adds nothing to a search for two letters but the use of the index `agreement_bigrams`.
const HAS_BIGRAM: &str = r#"
    bigrams(lower(dataset COLLATE "default" || ' ' || coalesce(title, '')) COLLATE "C")
        @> bigrams(lower(?))"#;

/// Every condition that is set must hold.
#[derive(Debug, Clone, Default)]
pub struct Filter {
    pub id: Option<DatasetId>,
    /// A part of the id or the title. A dataset is also found by words in any order.
    pub text: Option<String>,
    /// An account's UUID, or a part of the name or the e-mail address.
    pub depositor: Option<String>,
    pub license: Option<String>,
    pub category: Option<Category>,
    pub created_since: Option<Timestamp>,
    pub created_before: Option<Timestamp>,
    pub submitted_from: Option<Date>,
    pub submitted_through: Option<Date>,
    /// The newest version has not been accepted.
    pub not_accepted: bool,
}

/// Which part of the result is wanted.
#[derive(Debug, Default)]
pub struct Window {
    /// Only datasets whose ids come after this one.
    pub after: Option<DatasetId>,
    /// And the versions of that very dataset that come after this one.
    pub after_number: Option<i32>,
    pub limit: Option<u32>,
}

/// A table to search.
pub struct Searchable {
    pub table: &'static str,
    pub order: &'static str,
    pub not_accepted: &'static str,
    /// Whether it has the column `words`.
    pub has_words: bool,
    /// The table's own columns that are needed.
    pub stored: &'static str,
    /// Further columns for each matching row, which is named `found`.
    pub derived: &'static str,
}

impl Searchable {
    fn conditions(&self, filter: &Filter, window: &Window) -> Conditions {
        let mut all = Conditions::default();
        let after = window.after.as_ref().map(ToString::to_string);
        all.add("dataset >= ?", Some(after.unwrap_or_default()));
        match window.after_number {
            None => all.require("dataset <> $1"),
            number => all.add("(dataset <> $1 OR number > ?)", number),
        }
        all.add("dataset = ?", filter.id.as_ref().map(ToString::to_string));
        let account = filter
            .depositor
            .as_deref()
            .and_then(|given| given.trim().parse::<Uuid>().ok());
        all.add("eperson = ?", account);
        let of_text = r#"(dataset COLLATE "default" ILIKE ? OR title ILIKE ?)"#;
        let depositor = filter.depositor.as_deref().filter(|_| account.is_none());
        for (within, unfolded, search) in [
            ("words", of_text, filter.text.as_deref()),
            (
                r"split_part(words, E'\n', 1)",
                "depositor ILIKE ?",
                depositor,
            ),
        ] {
            match self.has_words {
                true => all.add_words(within, unfolded, search),
                false => all.add(unfolded, search.map(containing)),
            }
        }
        let is_bigram = |text: &String| !self.has_words && text.trim().chars().count() == 2;
        all.add(HAS_BIGRAM, filter.text.clone().filter(is_bigram));
        all.add("license = left(?, 500)", filter.license.clone());
        all.add("category = ?", filter.category);
        all.add("created_at >= ?", filter.created_since);
        all.add("created_at < ?", filter.created_before);
        all.add("submitted >= ?", filter.submitted_from);
        all.add("submitted <= ?", filter.submitted_through);
        if filter.not_accepted {
            all.require(self.not_accepted);
        }
        all
    }

    pub async fn search<E: From<Fault>>(
        &self,
        client: &mut Client,
        filter: &Filter,
        window: &Window,
        mut each: impl FnMut(&Row) -> Result<(), E>,
    ) -> Result<(), E> {
        let Self {
            table,
            order,
            stored,
            derived,
            ..
        } = self;
        let conditions = self.conditions(filter, window);
        let matches = conditions.sql();
        let mut rows = format!("SELECT {stored} FROM {table} WHERE {matches}");
        // Left to itself, Postgres walks the whole table in order whenever it expects many
        // matches, and that takes seconds if it is wrong. So a page walks only a short way. If
        // that does not fill it, matches are rare, and it collects and sorts all of them.
        if let Some(limit) = window.limit {
            rows = format!(
                include_str!("page.sql"),
                NEARBY = NEARBY,
                limit = limit,
                matches = matches,
                order = order,
                stored = stored,
                table = table
            );
        }
        let query = format!("SELECT {stored}, {derived} FROM ({rows}) found ORDER BY {order}");

        let transaction = postgres::for_searching(client).await?;
        // The rows may go to a reader as slow as a person at a pager. Nothing waits for these
        // locks.
        let patience = "SET LOCAL idle_in_transaction_session_timeout = 0";
        postgres::Sql::run(&transaction, patience, &[]).await?;
        let portal = transaction
            .bind(&query, &conditions.values())
            .await
            .map_err(Fault::from)?;
        // Postgres scans with several cores only if all rows are asked for at once.
        let is_short = window.limit.is_some_and(|limit| limit as usize <= NEARBY);
        let at_once = if is_short { 0 } else { ROWS_AT_ONCE };
        loop {
            let rows =
                postgres::unless_dropped(&transaction, transaction.query_portal(&portal, at_once))
                    .await
                    .map_err(Fault::from)?;
            rows.iter().try_for_each(&mut each)?;
            if is_short || rows.len() < ROWS_AT_ONCE as usize {
                return Ok(());
            }
        }
    }
}
