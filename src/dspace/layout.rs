//! Which version of DSpace a database has, and whether it has all that the follower reads.

use std::collections::{BTreeMap, BTreeSet};

use tokio_postgres::Client;

use super::stop::answered;
use super::{Reason, Stop};
use crate::infra::postgres::{first_column, from_row, from_rows, text_column};
use crate::text::keyword::keywords;
use Type::{Boolean, Date, Integer, Text, Time, Uuid};

const MAJOR_VERSIONS: std::ops::RangeInclusive<u32> = 6..=10;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Type {
    Uuid,
    Text,
    Integer,
    Boolean,
    Date,
    Time,
}

impl Type {
    /// A date is read as text, since it may lie past the year 9999.
    pub(super) fn read_as(self) -> &'static str {
        match self {
            Uuid => "uuid",
            Text | Date | Time => "text",
            Integer => "int",
            Boolean => "bool",
        }
    }

    fn accepts(self, name: &str) -> bool {
        match self {
            Uuid => name == "uuid",
            Text => ["text", "varchar", "bpchar", "citext"].contains(&name),
            Integer => ["int2", "int4", "int8"].contains(&name),
            Boolean => name == "bool",
            Date => name == "date",
            Time => name.starts_with("timestamp"),
        }
    }
}

/// Every column that the follower reads.
#[rustfmt::skip]
const TABLES: &[(&str, &[(&str, Type)])] = &[
    ("bitstream", &[("uuid", Uuid), ("deleted", Boolean), ("checksum", Text), ("checksum_algorithm", Text)]),
    ("bundle", &[("uuid", Uuid)]),
    ("bundle2bitstream", &[("bundle_id", Uuid), ("bitstream_id", Uuid)]),
    ("collection", &[("uuid", Uuid), ("template_item_id", Uuid), ("logo_bitstream_id", Uuid),
        ("admin", Uuid), ("submitter", Uuid)]),
    ("collection2item", &[("collection_id", Uuid), ("item_id", Uuid)]),
    ("community", &[("uuid", Uuid), ("logo_bitstream_id", Uuid), ("admin", Uuid)]),
    ("community2collection", &[("community_id", Uuid), ("collection_id", Uuid)]),
    ("community2community", &[("parent_comm_id", Uuid), ("child_comm_id", Uuid)]),
    ("cwf_collectionrole", &[("group_id", Uuid), ("collection_id", Uuid)]),
    ("cwf_workflowitem", &[("item_id", Uuid), ("collection_id", Uuid)]),
    ("doi", &[("doi", Text), ("status", Integer), ("dspace_object", Uuid)]),
    ("eperson", &[("uuid", Uuid), ("email", Text)]),
    ("epersongroup", &[("uuid", Uuid), ("name", Text)]),
    ("epersongroup2eperson", &[("eperson_group_id", Uuid), ("eperson_id", Uuid)]),
    ("group2group", &[("parent_id", Uuid), ("child_id", Uuid)]),
    ("handle", &[("handle", Text), ("resource_id", Uuid)]),
    ("item", &[("uuid", Uuid), ("in_archive", Boolean), ("withdrawn", Boolean), ("submitter_id", Uuid),
        ("owning_collection", Uuid)]),
    ("item2bundle", &[("item_id", Uuid), ("bundle_id", Uuid)]),
    ("metadatafieldregistry", &[("metadata_field_id", Integer), ("metadata_schema_id", Integer),
        ("element", Text), ("qualifier", Text)]),
    ("metadataschemaregistry", &[("metadata_schema_id", Integer), ("short_id", Text)]),
    ("metadatavalue", &[("metadata_value_id", Integer), ("dspace_object_id", Uuid), ("metadata_field_id", Integer),
        ("text_value", Text), ("place", Integer), ("security_level", Integer)]),
    ("relationship", &[("id", Integer), ("type_id", Integer), ("left_id", Uuid), ("right_id", Uuid),
        ("left_place", Integer), ("right_place", Integer), ("leftward_value", Text), ("rightward_value", Text),
        ("latest_version_status", Integer)]),
    ("relationship_type", &[("id", Integer), ("leftward_type", Text), ("rightward_type", Text), ("tilted", Integer)]),
    ("resourcepolicy", &[("policy_id", Integer), ("dspace_object", Uuid), ("action_id", Integer), ("eperson_id", Uuid),
        ("epersongroup_id", Uuid), ("start_date", Date), ("end_date", Date), ("rptype", Text)]),
    ("schema_version", &[("version", Text), ("success", Boolean)]),
    ("site", &[("uuid", Uuid)]),
    ("versionitem", &[("item_id", Uuid), ("versionitem_id", Integer), ("versionhistory_id", Integer),
        ("version_number", Integer), ("version_date", Time)]),
    ("workflowitem", &[("item_id", Uuid), ("collection_id", Uuid)]),
    ("workspaceitem", &[("item_id", Uuid), ("collection_id", Uuid)]),
];

/// The columns that may be absent. The first three came with DSpace 10, 7.3 and 7.0. Without the
/// others, groups, versions and links between entities tell less.
const OPTIONAL_COLUMNS: [&str; 12] = [
    "security_level",
    "latest_version_status",
    "tilted",
    "admin",
    "submitter",
    "versionitem_id",
    "versionhistory_id",
    "version_number",
    "version_date",
    "right_place",
    "leftward_value",
    "rightward_type",
];

keywords! {
    /// A DSpace that decides some questions by rules of its own.
    Fork as "fork" {
        Clarin = "CLARIN-DSpace",
        Cris = "DSpace-CRIS",
    }
}

text_column!(Fork);

/// A table that only that fork has. Its rows are not read, so it needs no grant.
const FORK_TABLES: [(&str, Fork); 2] = [
    ("license_resource_mapping", Fork::Clarin),
    ("cris_layout_tab", Fork::Cris),
];

const CATALOGUE: &str = include_str!("catalogue.sql");

#[derive(Debug, Clone, PartialEq)]
pub struct Layout {
    pub schema: String,
    /// The version of the last migration, such as `7.6.2026.03.25`.
    pub version: String,
    pub major: u32,
    pub fork: Option<Fork>,
    /// The site's own terms for rights and embargoes, which the audit reads beside the usual ones.
    pub(super) audited_terms: Vec<String>,
    /// The columns of [`TABLES`] that this database has, by table.
    columns: BTreeMap<&'static str, BTreeMap<&'static str, Type>>,
    /// The tables that have constraints. A restore adds those after the data.
    pub(super) keyed: BTreeSet<String>,
}

/// What the catalogue says about DSpace's schema.
pub struct Catalogue {
    schema: String,
    rows: Vec<Column>,
}

/// One row of [`CATALOGUE`].
struct Column {
    schema: String,
    table: String,
    name: String,
    kind: String,
    user: String,
    is_on_path: bool,
    may_enter: bool,
    may_read_table: bool,
    may_read: bool,
    may_write: bool,
    is_keyed: bool,
}

from_row! {
    Column: schema, table, name = "column", kind = "type", user, is_on_path, may_enter,
    may_read_table, may_read, may_write, is_keyed
}

pub(super) fn quoted(identifier: &str) -> String {
    let is_plain = identifier.starts_with(|c: char| c.is_ascii_lowercase())
        && identifier
            .chars()
            .all(|c| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_')
        && !["user", "group", "table", "default", "all"].contains(&identifier);
    if is_plain {
        identifier.into()
    } else {
        format!("\"{}\"", identifier.replace('"', "\"\""))
    }
}

impl Catalogue {
    /// Without a name, the schema is the one that has DSpace's policies.
    pub(super) async fn read(client: &Client, schema: Option<&str>) -> Result<Self, Stop> {
        let names = TABLES.iter().map(|&(table, _)| table);
        let names = Vec::from_iter(names.chain(FORK_TABLES.map(|(table, _)| table)));
        let names = [(&names as _, tokio_postgres::types::Type::TEXT_ARRAY)];
        let mut rows: Vec<Column> =
            from_rows(&answered(client.query_typed(CATALOGUE, &names)).await?)?;
        let with_policies = rows.iter().filter(|row| row.table == "resourcepolicy");
        let all: BTreeMap<String, bool> = with_policies
            .map(|row| (row.schema.clone(), row.is_on_path))
            .collect();
        let is_meant = |&(name, &is_on_path): &(&String, &bool)| {
            schema.map_or(is_on_path || all.len() == 1, |schema| schema == name)
        };
        let [(schema, _)] = all.iter().filter(is_meant).collect::<Vec<_>>()[..] else {
            let names: Vec<_> = all.keys().map(String::as_str).collect();
            return Err(Reason::Layout.because(match names[..] {
                [] => "the database has no table resourcepolicy, so it is not DSpace's or is \
                       being restored; check dspace.database_url"
                    .into(),
                _ => format!(
                    "DSpace's tables are in the schema {}; set dspace.schema to the right one",
                    names.join(" and in ")
                ),
            }));
        };
        rows.retain(|row| row.schema == *schema);
        Ok(Self {
            schema: schema.clone(),
            rows,
        })
    }

    fn of<'a>(&'a self, table: &'a str) -> impl Iterator<Item = &'a Column> {
        self.rows.iter().filter(move |row| row.table == table)
    }

    /// The statements that would give the user the rights that it lacks.
    pub fn missing_grants(&self) -> Vec<String> {
        let (schema, user) = (quoted(&self.schema), quoted(&self.rows[0].user));
        let lacks_table =
            |table: &&str| *table != "eperson" && self.of(table).any(|row| !row.may_read_table);
        let tables = TABLES.iter().map(|&(table, _)| table).filter(lacks_table);
        let tables: Vec<_> = tables.map(|table| format!("{schema}.{table}")).collect();
        let lacks_column =
            |row: &Column| ["uuid", "email"].contains(&row.name.as_str()) && !row.may_read;
        let grants = [
            (!self.rows[0].may_enter, format!("USAGE ON SCHEMA {schema}")),
            (
                !tables.is_empty(),
                format!("SELECT ON {}", tables.join(", ")),
            ),
            (
                self.of("eperson").any(lacks_column),
                format!("SELECT (uuid, email, can_log_in) ON {schema}.eperson"),
            ),
        ];
        grants
            .into_iter()
            .filter(|(is_missing, _)| *is_missing)
            .map(|(_, grant)| format!("GRANT {grant} TO {user};"))
            .collect()
    }

    /// The rights that the user has and should not.
    pub fn surplus_rights(&self) -> Vec<&'static str> {
        let is_secret = |row: &Column| row.name == "password" && row.may_read;
        let surplus = [
            (
                self.of("eperson").any(is_secret),
                "read the password hashes in eperson",
            ),
            (
                self.rows.iter().any(|row| row.may_write),
                "write to DSpace's tables",
            ),
        ];
        surplus
            .into_iter()
            .filter_map(|(has, right)| has.then_some(right))
            .collect()
    }

    /// `keyed_before` are the tables that had constraints when the site was last read.
    pub(super) async fn layout(
        &self,
        client: &Client,
        keyed_before: &[String],
    ) -> Result<Layout, Stop> {
        let keyed = self.rows.iter().filter(|row| row.is_keyed);
        let keyed: BTreeSet<String> = keyed.map(|row| row.table.clone()).collect();
        let mut expected = keyed_before
            .iter()
            .map(String::as_str)
            .chain(["resourcepolicy"]);
        if let Some(table) =
            expected.find(|&table| !keyed.contains(table) && self.of(table).next().is_some())
        {
            return Err(Reason::Restoring.because(format!(
                "the table {table} has no constraints, so a restore seems to be in progress; the \
                 follower waits for its end"
            )));
        }
        self.columns("schema_version")?;
        let grants = self.missing_grants();
        if !grants.is_empty() {
            return Err(Reason::Layout.because(format!(
                "the user lacks rights in DSpace's database; as its owner, run: {}",
                grants.join(" ")
            )));
        }
        let (version, major) = self.version(client).await?;
        let is_needed = |table: &str| match table {
            "workflowitem" => {
                major == 6
                    && (self.of(table).next().is_some()
                        || self.of("cwf_workflowitem").next().is_none())
            }
            "cwf_workflowitem" => major > 6 || self.of(table).next().is_some(),
            "cwf_collectionrole" => self.of(table).next().is_some(),
            "relationship" | "relationship_type" => major > 6,
            _ => true,
        };
        let tables = TABLES
            .iter()
            .map(|&(table, _)| table)
            .filter(|table| is_needed(table));
        let columns = tables
            .map(|table| Ok((table, self.columns(table)?)))
            .collect::<Result<_, Stop>>()?;
        Ok(Layout {
            schema: self.schema.clone(),
            version,
            major,
            audited_terms: Vec::new(),
            fork: FORK_TABLES
                .into_iter()
                .find_map(|(table, fork)| self.of(table).next().map(|_| fork)),
            columns,
            keyed,
        })
    }

    fn columns(&self, table: &str) -> Result<BTreeMap<&'static str, Type>, Stop> {
        let mut columns = BTreeMap::new();
        for &(column, kind) in TABLES
            .iter()
            .filter(|(name, _)| *name == table)
            .flat_map(|(_, columns)| *columns)
        {
            let found = self.of(table).find(|row| row.name == column);
            let problem = match found.map(|row| row.kind.as_str()) {
                Some(name) if kind.accepts(name) => {
                    columns.insert(column, kind);
                    continue;
                }
                None if OPTIONAL_COLUMNS.contains(&column) => continue,
                Some(name) => format!("has the type {name}"),
                None => "is missing".into(),
            };
            return Err(Reason::Layout.because(format!(
                "the column {}.{table}.{column} {problem}, so this is not the layout of DSpace 6 \
                 to 10",
                self.schema
            )));
        }
        Ok(columns)
    }

    /// Returns the highest migration's version. Fixes for older lines may have been applied later.
    async fn version(&self, client: &Client) -> Result<(String, u32), Stop> {
        let query = format!(
            "SELECT version::text FROM {}.schema_version WHERE success AND version IS NOT NULL",
            quoted(&self.schema)
        );
        let rows = answered(client.query_typed(&query, &[])).await?;
        let numbers = |version: &str| {
            version
                .split('.')
                .map_while(|part| part.parse().ok())
                .collect::<Vec<u32>>()
        };
        let versions: Vec<String> = first_column(&rows)?;
        let version = versions
            .iter()
            .map(String::as_str)
            .max_by_key(|version| numbers(version));
        match version.zip(version.and_then(|version| numbers(version).first().copied())) {
            Some((version, major)) if MAJOR_VERSIONS.contains(&major) => {
                Ok((version.into(), major))
            }
            _ => Err(Reason::Layout.because(format!(
                "schema_version.version is at most {}, and only DSpace 6 to 10 can be followed",
                version.unwrap_or("empty")
            ))),
        }
    }
}

impl Layout {
    pub(super) fn tables(&self) -> impl Iterator<Item = &'static str> {
        self.columns.keys().copied()
    }

    pub(super) fn has_table(&self, table: &str) -> bool {
        self.columns.contains_key(table)
    }

    pub(super) fn type_of(&self, table: &str, column: &str) -> Option<Type> {
        self.columns.get(table)?.get(column).copied()
    }

    /// The SQL for a column of the table named `alias`, or for NULL if this database lacks it.
    pub(super) fn or_null(&self, table: &str, alias: &str, column: &str) -> String {
        match self.type_of(table, column) {
            Some(_) => format!("{alias}.{column}"),
            None => "NULL".into(),
        }
    }

    pub(super) fn has_histories(&self) -> bool {
        ["versionhistory_id", "version_number"]
            .iter()
            .all(|column| self.type_of("versionitem", column).is_some())
    }

    /// A query for the items that are being submitted or reviewed.
    pub(super) fn drafts(&self) -> String {
        let tables = ["workspaceitem", "cwf_workflowitem", "workflowitem"].into_iter();
        let each = tables
            .filter(|table| self.has_table(table))
            .map(|table| format!("SELECT d.item_id FROM {table} d"));
        Vec::from_iter(each).join(" UNION ALL ")
    }

    /// Whether a policy still counts on its last day. Before DSpace 9 it does not.
    pub(super) fn end_day_counts(&self) -> bool {
        self.major >= 9
    }
}
