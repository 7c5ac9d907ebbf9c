//! Licence agreements for research datasets.
//!
//! Most of this crate is the `rightsd` worker, which is run and not called. What it offers to other
//! programs is [`Creator`]: it makes one agreement and writes it to any writer, with no broker and
//! no database. A PDF needs WeasyPrint 70 or later; [`Format::Html`] needs nothing.
//!
//! ```
//! # #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let dataset = rightsd::Dataset::from_json(br#"{
//!     "id": "cores-2024", "version": 1,
//!     "metadata": { "dc.title": "Pollen cores" },
//!     "depositor": { "name": "A. Example" },
//!     "access": { "category": "OPEN_ACCESS" },
//!     "files": [{ "path": "cores.csv" }]
//! }"#)?;
//!
//! let mut pdf = Vec::new();
//! rightsd::Creator::from_env()?.for_dataset(dataset, &mut pdf).await?;
//! assert!(pdf.starts_with(b"%PDF-"));
//! # Ok(()) }
//! ```

#![warn(missing_docs)]

mod admin;
mod agreement;
mod api;
mod app;
mod audit;
mod authz;
mod cc;
mod cli;
mod creator;
mod dataset;
mod dspace;
mod dspace_api;
mod easy;
mod environment;
mod erasure;
mod event;
mod forms;
#[cfg(any(test, feature = "fuzz"))]
#[doc(hidden)]
#[path = "../fuzz/targets.rs"]
pub mod fuzz;
mod infra;
mod intake;
mod issuing;
mod jobs;
#[cfg(test)]
mod layers;
mod names;
mod ops;
mod records;
mod refusals;
mod text;
mod worker;

#[doc(hidden)]
pub use cli::main;
pub use creator::{Creator, Dataset, Emd, Error, ErrorKind, File, Format};
pub use dataset::Depositor;
