use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::text::Moment;
use crate::text::keyword::keywords;
use crate::text::loose::optional;

/// Who may have a dataset's files, and from when.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields, expecting = "an object with a `category`")]
pub struct Access {
    pub category: Category,
    /// The first day after the embargo, or the time at which it ends.
    #[serde(default, deserialize_with = "optional")]
    pub available: Option<Moment>,
    /// The groups whose members may read `RESTRICTED_GROUP` files.
    #[serde(default, deserialize_with = "optional")]
    pub groups: Option<Vec<Uuid>>,
    /// The people who may read `RESTRICTED_REQUEST` files.
    #[serde(default, deserialize_with = "optional")]
    pub granted: Option<Vec<Uuid>>,
}

keywords! {
    Category as "access category" {
        Anonymous = "ANONYMOUS_ACCESS",
        Open = "OPEN_ACCESS",
        RegisteredUsers = "OPEN_ACCESS_FOR_REGISTERED_USERS",
        Group = "GROUP_ACCESS",
        RequestPermission = "REQUEST_PERMISSION",
        Elsewhere = "ACCESS_ELSEWHERE",
        NoAccess = "NO_ACCESS",
        FreelyAvailable = "FREELY_AVAILABLE",
        /// Each file says who may read it.
        PerFile = "PER_FILE",
    }
}

keywords! {
    /// Who may read a file, from the most open to the strictest.
    FileAccess as "file access" {
        /// Everyone.
        Anonymous = "ANONYMOUS",
        /// Everyone who is logged in.
        Known = "KNOWN",
        /// The members of the dataset's groups.
        RestrictedGroup = "RESTRICTED_GROUP",
        /// Those to whom the depositor gave permission.
        RestrictedRequest = "RESTRICTED_REQUEST",
        /// Only the depositor.
        None = "NONE",
    }
}

impl Category {
    /// The access of a file that states none.
    pub fn file_access(self) -> FileAccess {
        match self {
            Self::Anonymous | Self::Open | Self::FreelyAvailable => FileAccess::Anonymous,
            Self::RegisteredUsers => FileAccess::Known,
            Self::Group => FileAccess::RestrictedGroup,
            Self::RequestPermission => FileAccess::RestrictedRequest,
            Self::Elsewhere | Self::NoAccess | Self::PerFile => FileAccess::None,
        }
    }

    pub fn is_open(self) -> bool {
        self.file_access() == FileAccess::Anonymous
    }
}
