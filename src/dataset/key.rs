//! The keys of a record. Each is stored, and has a version, on its own.

use crate::text::keyword::keywords;

keywords! {
    /// One key of a record. Each variant's string is the key's name in events and in Postgres.
    Key as "key of a record" {
        Metadata = "metadata",
        Doi = "doi",
        Submitted = "submitted",
        Depositor = "depositor",
        Access = "access",
        License = "license",
        Files = "files",
        Published = "published",
        Uuid = "uuid",
        Collection = "collection",
        Form = "form",
        Language = "language",
        Handle = "handle",
        Permissions = "permissions",
        Accepted = "accepted",
        Text = "text",
        CoDepositors = "coDepositors",
        Agreement = "agreement",
        FirstText = "firstText",
        Predecessor = "predecessor",
    }
}

impl Key {
    /// Nothing is derived from a record until it has these.
    pub const REQUIRED: [Self; 4] = [Self::Metadata, Self::Depositor, Self::Access, Self::Files];

    /// Whether a change of this key can change who may do what. There is no catch-all arm, so
    /// that whoever adds a key has to decide.
    pub fn affects_permissions(self) -> bool {
        use Key::*;
        match self {
            Depositor | CoDepositors | Access | Files | Published | Uuid | Collection
            | Permissions => true,
            Metadata | Doi | Submitted | License | Form | Language | Handle | Accepted | Text
            | Agreement | FirstText | Predecessor => false,
        }
    }
}
