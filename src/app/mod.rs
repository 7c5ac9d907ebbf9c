//! Settings, wiring and start-up.
//!
//! Only this folder and `cli/` know the whole of the settings. They build the clients from them,
//! and hand every other part just the clients and the sections that it needs.

mod library;
mod openapi;
mod probes;
mod run;
mod services;
mod settings;
mod site_settings;

pub use openapi::openapi;
pub use run::run;
pub use services::Services;
pub use settings::{DEFAULTS, Settings};
