//! Finds the rows, past and present, that bear on an object, a person or a group.

use std::collections::{BTreeMap, BTreeSet};

use jiff::Timestamp;
use tokio_postgres::Row;
use uuid::Uuid;

use super::settings::History;
use super::wording::Fact;
use crate::authz::{Principal, Viewer};
use crate::infra::Fault;
use crate::infra::postgres::{Parameters, Sql, json_column};

const FACTS: &str = include_str!("facts.sql");

/// Whose rows are wanted. The fields are in the order of the parameters of `facts.sql`.
#[derive(Default)]
pub struct Scope {
    /// Objects, for their place, their state, and the claims and holds on them.
    objects: Vec<Uuid>,
    /// Those of the objects whose policies and readers are wanted too.
    pub(super) guarded: Vec<Uuid>,
    /// Datasets, for all their claims and readers.
    datasets: Vec<String>,
    /// People and groups, for the groups that they are directly in.
    members: Vec<Principal>,
    /// Groups, for their role, their deletion and their holds.
    groups: Vec<Uuid>,
    /// Groups, for their direct members.
    filled: Vec<Uuid>,
    /// People and groups, for all that is given to them by name.
    named: Vec<Principal>,
    /// This is no parameter. It has the object and all that it was ever in.
    above: Vec<Uuid>,
}

/// A row, with the time for which it was in force.
pub(super) struct Lasting {
    pub subject: String,
    pub since: Timestamp,
    pub until: Option<Timestamp>,
    pub fact: Fact,
}

impl Scope {
    /// The object with what is in it, and the bundle and item that it is in.
    pub(super) async fn of_object(sql: &impl Sql, object: Uuid) -> Result<Self, Fault> {
        Self::around(sql, object, false).await
    }

    /// All that can change what the viewer may do with the object, or with the files in it.
    pub async fn of_question(
        sql: &impl Sql,
        history: &History,
        object: Uuid,
        viewer: &Viewer,
    ) -> Result<Self, Fault> {
        let mut scope = Self::around(sql, object, true).await?;
        scope.guarded.clone_from(&scope.objects);
        scope.with_groups_of(sql, history, viewer).await
    }

    async fn around(sql: &impl Sql, object: Uuid, to_the_top: bool) -> Result<Self, Fault> {
        let query = include_str!("objects_around.sql");
        let row = sql.one(query, &[&object, &to_the_top]).await?;
        let (above, below): (Vec<Uuid>, Vec<Uuid>) = (row.try_get("above")?, row.try_get("below")?);
        Ok(Self {
            objects: [&above[..], &below].concat(),
            guarded: below,
            datasets: row.try_get("datasets")?,
            above,
            ..Self::default()
        })
    }

    /// A person's or a group's memberships and grants, and the holds on the groups concerned.
    pub(super) async fn of_principal(sql: &impl Sql, principal: Principal) -> Result<Self, Fault> {
        let own = Vec::from_iter(principal.group_id());
        let groups = match principal {
            Principal::Person(_) => {
                let query = "SELECT DISTINCT member_of FROM authz_member_ever WHERE member = $1";
                sql.values(query, &[&principal]).await?
            }
            Principal::Group(_) => own.clone(),
        };
        Ok(Self {
            members: vec![principal],
            groups,
            filled: own,
            named: vec![principal],
            ..Self::default()
        })
    }

    /// Adds every group that the viewer may ever have been in.
    pub(super) async fn with_groups_of(
        mut self,
        sql: &impl Sql,
        history: &History,
        viewer: &Viewer,
    ) -> Result<Self, Fault> {
        let special = viewer.special_groups.iter().copied();
        let mut own = viewer.identities();
        own.extend(
            special
                .chain(history.anonymous_groups())
                .map(Principal::group),
        );
        let query = r#"
            WITH RECURSIVE above (principal) AS (
                SELECT unnest($1::text[]) COLLATE "C"
                UNION SELECT 'group:' || member_of FROM above,
                    LATERAL (SELECT member_of FROM authz_member_ever WHERE member = principal OFFSET 0) up)
            TABLE above"#;
        self.members = sql.values(query, &[&own]).await?;
        let groups = self.members.iter().filter_map(|member| member.group_id());
        self.groups.extend(groups);
        Ok(self)
    }

    /// The objects that may be the item of one of the datasets. Its files are not among `objects`.
    pub(super) fn items_with_claims(&self) -> &[Uuid] {
        match self.datasets.is_empty() {
            true => &[],
            false => &self.above,
        }
    }

    /// Adds the members of these groups.
    pub fn with_members_of(mut self, groups: impl IntoIterator<Item = Uuid>) -> Self {
        self.filled.extend(groups);
        self.groups.extend(&self.filled);
        self
    }

    async fn read(&self, sql: &impl Sql, query: &str) -> Result<Vec<Row>, Fault> {
        let values: Parameters<'_> = &[
            &self.objects,
            &self.guarded,
            &self.datasets,
            &self.members,
            &self.groups,
            &self.filled,
            &self.named,
        ];
        sql.rows(query, values).await
    }

    pub(super) async fn facts(&self, sql: &impl Sql) -> Result<Vec<Lasting>, Fault> {
        let lasting = |row: Row| {
            Ok(Lasting {
                subject: row.try_get("subject")?,
                since: row.try_get("since")?,
                until: row.try_get("until")?,
                fact: json_column(&row, "fact")?,
            })
        };
        let rows = self.read(sql, FACTS).await?;
        rows.into_iter().map(lasting).collect()
    }

    /// The times at which any of the rows came or went, each with the subjects that changed.
    pub(super) async fn changes(
        &self,
        sql: &impl Sql,
    ) -> Result<BTreeMap<Timestamp, BTreeSet<String>>, Fault> {
        let query = format!(
            "SELECT DISTINCT at, subject FROM ({FACTS}) facts, unnest(ARRAY[since, until]) at
             WHERE at IS NOT NULL"
        );
        let mut changes = BTreeMap::<_, BTreeSet<_>>::new();
        for row in self.read(sql, &query).await? {
            let subjects = changes.entry(row.try_get("at")?).or_default();
            subjects.insert(row.try_get("subject")?);
        }
        Ok(changes)
    }
}
