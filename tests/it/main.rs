//! rightsd as its users meet it: the binary, with real RabbitMQ, Postgres, S3, LDAP and WeasyPrint.
//!
//! The tests start these themselves, on loopback. `scripts/test` installs them.

mod agreement;
mod audit;
mod authz;
mod cc;
mod cloudevents;
mod cluster;
mod conformance;
mod console;
mod dead_letters;
mod documents;
mod dspace;
mod easy;
mod failures;
mod forms;
mod gateway;
mod history;
mod ingest;
mod licences;
mod lifecycle;
mod long_table;
mod manual;
mod monitoring;
mod openapi;
mod outages;
mod pasted_text;
mod pipeline;
mod publish;
mod quiet;
mod real_dspace;
mod regenerating;
mod register;
mod services;
mod soak;
mod support;
mod templates;
mod texts;
mod tls;
mod traces;
mod upgrade;
