//! What an ingest system needs besides its events being applied.

mod lanes;
