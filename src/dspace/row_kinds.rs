//! The kinds of row that are followed, each under the UUID whose event it bears on.
//!
//! A table is listed twice if both ends of a link depend on it. Every column is qualified, because
//! integer ids from DSpace 5 linger under the same names.

use super::layout::{Layout, Type};
use super::statements;

/// How often the hints of a kind of row are polled.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Pace {
    /// For rows that can revoke access.
    Quick,
    Slow,
}

/// What a kind of row is needed for.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Use {
    /// For events about objects and groups, for names, or for the audit.
    Permissions,
    Agreements,
    Both,
}

macro_rules! row_kinds {
    ($($name:ident $table:literal $key:literal [$($column:literal)*] $pace:ident $use:ident)+) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
        pub enum RowKind { $($name,)+ }

        /// Stored digests are in this order. Each position is part of the salt, so it may change.
        const ALL: &[(RowKind, &str, &str, &[&str], Pace, Use)] =
            &[$((RowKind::$name, $table, $key, &[$($column),*], Pace::$pace, Use::$use),)+];
    };
}

row_kinds! {
    Policy           "resourcepolicy"       "dspace_object"     ["action_id" "eperson_id" "epersongroup_id" "start_date" "end_date" "rptype"] Quick Both
    Group            "epersongroup"         "uuid"              ["name"] Quick Both
    Subgroup         "group2group"          "parent_id"         ["child_id"] Quick Permissions
    Member           "epersongroup2eperson" "eperson_group_id"  ["eperson_id"] Quick Permissions
    CommunityAdmins  "community"            "admin"             ["uuid"] Quick Permissions
    CollectionAdmins "collection"           "admin"             ["uuid"] Quick Permissions
    Submitters       "collection"           "submitter"         ["uuid"] Quick Permissions
    Reviewers        "cwf_collectionrole"   "group_id"          ["collection_id"] Quick Permissions
    Site             "site"                 "uuid"              [] Quick Permissions
    Community        "community"            "uuid"              [] Quick Permissions
    CommunityLogo    "community"            "logo_bitstream_id" ["uuid"] Quick Permissions
    CommunityParent  "community2community"  "child_comm_id"     ["parent_comm_id"] Quick Permissions
    Collection       "collection"           "uuid"              [] Quick Permissions
    CollectionLogo   "collection"           "logo_bitstream_id" ["uuid"] Quick Permissions
    Template         "collection"           "template_item_id"  ["uuid"] Quick Permissions
    CollectionParent "community2collection" "collection_id"     ["community_id"] Quick Permissions
    Item             "item"                 "uuid"              ["in_archive" "withdrawn" "submitter_id" "owning_collection"] Quick Both
    Mapping          "collection2item"      "item_id"           ["collection_id"] Quick Permissions
    Workspace        "workspaceitem"        "item_id"           ["collection_id"] Quick Permissions
    Workflow         "cwf_workflowitem"     "item_id"           ["collection_id"] Quick Permissions
    BasicWorkflow    "workflowitem"         "item_id"           ["collection_id"] Quick Permissions
    Version          "versionitem"          "item_id"           ["versionitem_id" "versionhistory_id" "version_number"] Quick Both
    Bundle           "bundle"               "uuid"              [] Quick Permissions
    BundleParent     "item2bundle"          "bundle_id"         ["item_id"] Quick Both
    File             "bitstream"            "uuid"              ["deleted" "checksum" "checksum_algorithm"] Quick Both
    FileParent       "bundle2bitstream"     "bitstream_id"      ["bundle_id"] Quick Both
    Title            "metadatavalue"        "dspace_object_id"  ["text_value" "place"] Slow Permissions
    Person           "eperson"              "uuid"              ["email"] Slow Both
    Metadata         "metadatavalue"        "dspace_object_id"  ["metadata_field_id" "text_value" "place" "security_level"] Slow Agreements
    Handle           "handle"               "resource_id"       ["handle"] Slow Both
    Doi              "doi"                  "dspace_object"     ["doi" "status"] Slow Both
    Relationship     "relationship"         "left_id"           ["type_id" "right_id" "left_place" "rightward_value" "latest_version_status"] Slow Agreements
    RelatedFrom      "relationship"         "right_id"          ["type_id" "left_id" "right_place" "leftward_value" "latest_version_status"] Slow Agreements
    DraftOfBundle    "item2bundle"          "bundle_id"         ["item_id"] Quick Permissions
    DraftOfFile      "bundle2bitstream"     "bitstream_id"      ["bundle_id"] Quick Permissions
    ItemBundle       "item2bundle"          "item_id"           ["bundle_id"] Slow Agreements
    BundleFile       "bundle2bitstream"     "bundle_id"         ["bitstream_id"] Slow Agreements
    Statement        "metadatavalue"        "dspace_object_id"  ["metadata_field_id" "text_value"] Slow Permissions
    FirstName        "metadatavalue"        "dspace_object_id"  ["text_value" "place"] Slow Permissions
    LastName         "metadatavalue"        "dspace_object_id"  ["text_value" "place"] Slow Permissions
}

impl RowKind {
    pub const COUNT: usize = ALL.len();

    /// Returns the kinds of row that this site has, and that are needed.
    pub fn in_use(layout: &Layout, makes_agreements: bool) -> Vec<Self> {
        let used = ALL.iter().filter(|(_, table, key, .., needed)| {
            layout.type_of(table, key).is_some() && (makes_agreements || *needed != Use::Agreements)
        });
        used.map(|row| row.0).collect()
    }

    pub fn pace(self) -> Pace {
        ALL[self as usize].4
    }

    /// Whether events about objects and groups, or names, are built from rows of this kind. For the other
    /// kinds, only sums are read.
    pub fn is_read(self) -> bool {
        ALL[self as usize].5 != Use::Agreements
    }

    pub fn is_printed(self) -> bool {
        ALL[self as usize].5 != Use::Permissions
    }

    pub fn table(self) -> &'static str {
        ALL[self as usize].1
    }

    pub fn key(self) -> String {
        format!("t.{}", ALL[self as usize].2)
    }

    /// What follows `FROM`, up to and including a condition. The table is named `t`.
    pub fn rows(self, layout: &Layout) -> String {
        let all = format!("{} t WHERE {} IS NOT NULL", self.table(), self.key());
        let (schema, element) = match self {
            Self::Title => ("dc", "title"),
            Self::FirstName => ("eperson", "firstname"),
            Self::LastName => ("eperson", "lastname"),
            Self::Statement => return format!("{all} AND {}", statements::condition(layout)),
            // These rows come and go with the item's state, so that its contents are read again.
            Self::DraftOfBundle => return format!("{all} AND t.item_id IN ({})", layout.drafts()),
            Self::DraftOfFile => {
                return format!(
                    "{all} AND t.bundle_id = ANY(ARRAY(
                         SELECT own.bundle_id FROM item2bundle own WHERE own.item_id IN ({drafts})
                         AND NOT EXISTS (SELECT FROM item2bundle other WHERE other.bundle_id = own.bundle_id
                             AND NOT EXISTS (SELECT FROM ({drafts}) draft WHERE draft.item_id = other.item_id))))",
                    drafts = layout.drafts()
                );
            }
            _ => return all,
        };
        format!(
            "{all} AND t.metadata_field_id = ANY(ARRAY(
                 SELECT f.metadata_field_id FROM metadatafieldregistry f
                 JOIN metadataschemaregistry s ON s.metadata_schema_id = f.metadata_schema_id
                 WHERE s.short_id = '{schema}' AND f.element = '{element}' AND f.qualifier IS NULL))"
        )
    }

    fn columns(self, layout: &Layout) -> impl Iterator<Item = (&'static str, Type)> {
        let (_, table, _, columns, ..) = ALL[self as usize];
        columns
            .iter()
            .filter_map(move |&column| Some((column, layout.type_of(table, column)?)))
    }

    /// The SQL that selects this kind's columns, each under its own name and after a comma.
    pub fn selection(self, layout: &Layout) -> String {
        self.columns(layout)
            .map(|(column, kind)| format!(", t.{column}::{} AS {column}", kind.read_as()))
            .collect()
    }

    /// A row's share in its bucket's digest. The row is hashed as one text, because sums of single
    /// values would not change when two rows swap them.
    pub fn digest(self, layout: &Layout) -> String {
        let columns: String = self
            .columns(layout)
            .map(|(column, _)| format!(", t.{column}"))
            .collect();
        format!("hashtext(row({}{columns})::text)", self.key())
    }

    /// The transaction that wrote a row, as a number that stays the same while the row does.
    /// `base` is the present age of some fixed transaction.
    pub fn stamp(self, layout: &Layout, base: i32) -> String {
        match self {
            // Without a grant on the whole table, its system columns cannot be read.
            Self::Person => self.digest(layout),
            // Old releases of Postgres wrote 2 into frozen rows, and that never ages.
            _ => format!("CASE WHEN t.xmin = '2' THEN 0 ELSE age(t.xmin)::bigint - ({base}) END"),
        }
    }
}
