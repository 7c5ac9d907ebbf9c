//! The register of agreements: its numbers, what each version says, and finding and erasing them.

mod acceptance;
mod erasure;
mod evidence;
mod export;
mod finding;
mod first_release;
mod import;
mod numbers;
mod second_release;
mod texts;

use std::ops::{Deref, DerefMut};
use std::path::PathBuf;

use serde_json::Value;

use crate::support::{Service, World, column};

/// An installation, and where its register is on disk.
struct Archive {
    world: World,
    root: PathBuf,
    s3: Option<Service>,
}

impl Archive {
    fn in_s3() -> Self {
        let (mut world, s3) = (World::new(), Service::started("s3"));
        world.store_in(&s3);
        Self {
            world,
            root: s3.folder.join("data/agreements/archive"),
            s3: Some(s3),
        }
    }

    fn in_a_folder() -> Self {
        let world = World::new();
        Self {
            root: world.path("rightsd-data"),
            world,
            s3: None,
        }
    }

    /// The paths of the stored files whose names end so, in order.
    fn files(&self, ending: &str) -> Vec<PathBuf> {
        let entries = |folder: PathBuf| {
            std::fs::read_dir(folder)
                .into_iter()
                .flatten()
                .map(|entry| entry.unwrap().path())
        };
        let mut files: Vec<_> = entries(self.root.join("agreements"))
            .flat_map(entries)
            .collect();
        files.retain(|path| path.to_string_lossy().ends_with(ending));
        files.sort();
        files
    }

    fn numbers(&self, dataset: &str) -> Value {
        column(&self.agreements(dataset), "number")
    }

    /// The kind of each problem that `verify` reports.
    #[track_caller]
    fn problems(&self) -> Value {
        let ran = self.cli("agreements verify --json");
        let kinds = column(
            &serde_json::from_slice(&ran.stdout).expect(&ran.stderr),
            "kind",
        );
        assert_eq!(ran.code, Some(kinds.get(0).is_some().into()));
        kinds
    }
}

impl Deref for Archive {
    type Target = World;

    fn deref(&self) -> &World {
        &self.world
    }
}

impl DerefMut for Archive {
    fn deref_mut(&mut self) -> &mut World {
        &mut self.world
    }
}

/// Runs each function as two tests, one with each kind of storage.
macro_rules! in_both_stores {
    ($($name:ident),+ $(,)?) => {$(
        mod $name {
            #[test]
            fn in_s3() {
                super::$name(super::Archive::in_s3());
            }

            #[test]
            fn in_a_folder() {
                super::$name(super::Archive::in_a_folder());
            }
        }
    )+};
}
use in_both_stores;
