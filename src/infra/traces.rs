//! Spans for OpenTelemetry, if the standard `OTEL_*` variables ask for them.
//!
//! Spans are made by hand and not from the log's, so that each has only the attributes that were
//! chosen for it. A collector is often someone else's service.

use std::collections::HashMap;
use std::sync::OnceLock;
use std::time::Duration;

use opentelemetry::propagation::TextMapPropagator;
use opentelemetry::trace::{SpanKind, Status, TraceContextExt, Tracer, TracerProvider};
use opentelemetry::{Context, KeyValue, Value};
use opentelemetry_otlp::{SpanExporter, WithHttpConfig};
use opentelemetry_sdk::Resource;
use opentelemetry_sdk::propagation::TraceContextPropagator;
use opentelemetry_sdk::trace::SdkTracerProvider;

use super::setting::BadSetting;
use super::tls::TlsSettings;
use crate::text::non_blank;

const TRACEPARENT: &str = "traceparent";

static PROVIDER: OnceLock<SdkTracerProvider> = OnceLock::new();

fn variable(name: &str) -> Option<String> {
    let value = std::env::var(format!("OTEL_{name}")).ok()?;
    non_blank(&value).map(Into::into)
}

fn keyword(value: Option<String>) -> Option<String> {
    value.map(|value| value.to_lowercase())
}

/// Builds the exporter's client, since its own trusts no private authority.
fn client(tls: &TlsSettings) -> Result<reqwest::blocking::Client, BadSetting> {
    const KEY: &str = "OTEL_EXPORTER_OTLP_CERTIFICATE";
    let authority = exporter_variable("CERTIFICATE");
    let tls = tls.client_config(authority.as_ref().map(|path| (KEY, path.as_ref())))?;
    let millis = exporter_variable("TIMEOUT").and_then(|millis| millis.parse().ok());
    let builder = reqwest::blocking::Client::builder()
        .tls_backend_preconfigured(tls)
        .timeout(Duration::from_millis(millis.unwrap_or(10_000)));
    // Building a blocking client blocks.
    tokio::task::block_in_place(|| builder.build()).map_err(|error| BadSetting::new("tls", error))
}

/// Reads an exporter's variable: the one for traces, or else the one for all signals.
fn exporter_variable(name: &str) -> Option<String> {
    variable(&format!("EXPORTER_OTLP_TRACES_{name}"))
        .or_else(|| variable(&format!("EXPORTER_OTLP_{name}")))
}

/// Starts exporting spans. The variables are often cluster-wide, so a wrong one only warns.
pub fn init(tls: &TlsSettings) {
    let is_wanted = match keyword(variable("TRACES_EXPORTER")) {
        Some(exporters) => exporters.split(',').any(|name| name.trim() == "otlp"),
        None => exporter_variable("ENDPOINT").is_some(),
    };
    if !is_wanted || keyword(variable("SDK_DISABLED")).as_deref() == Some("true") {
        return;
    }
    if keyword(exporter_variable("PROTOCOL")).is_some_and(|protocol| protocol != "http/protobuf") {
        return tracing::warn!(
            "no spans are exported; set OTEL_EXPORTER_OTLP_PROTOCOL to http/protobuf"
        );
    }
    let exporter = match client(tls) {
        Ok(client) => SpanExporter::builder().with_http().with_http_client(client),
        Err(error) => return tracing::warn!(%error, "no spans are exported"),
    };
    // Its error may quote the endpoint or a header, and those can hold a secret.
    let Ok(exporter) = exporter.build() else {
        return tracing::warn!("no spans are exported; check the OTEL_EXPORTER_OTLP_* variables");
    };
    let mut resource = Resource::builder()
        .with_attribute(KeyValue::new("service.version", env!("CARGO_PKG_VERSION")));
    let is_named = variable("SERVICE_NAME").is_some()
        || variable("RESOURCE_ATTRIBUTES").is_some_and(|given| given.contains("service.name="));
    if !is_named {
        resource = resource.with_service_name("rightsd");
    }
    let provider = SdkTracerProvider::builder().with_batch_exporter(exporter);
    PROVIDER.get_or_init(|| provider.with_resource(resource.build()).build());
}

/// Sends the spans that still wait, as far as the collector takes them soon.
pub async fn flush() {
    if let Some(provider) = PROVIDER.get() {
        let _ = super::compute(|| provider.shutdown_with_timeout(Duration::from_secs(2))).await;
    }
}

/// A span to export. It ends when it is dropped.
pub struct Span(Context);

impl Span {
    /// Returns `None` unless spans are exported. Without a `traceparent`, a new trace begins.
    pub fn start(name: &str, kind: SpanKind, traceparent: Option<&str>) -> Option<Self> {
        let tracer = PROVIDER.get()?.tracer("rightsd");
        let carrier: HashMap<String, String> =
            HashMap::from_iter(traceparent.map(|parent| (TRACEPARENT.into(), parent.into())));
        let parent = TraceContextPropagator::new().extract(&carrier);
        let span = tracer.span_builder(name.to_owned()).with_kind(kind);
        Some(Self(
            parent.with_span(span.start_with_context(&tracer, &parent)),
        ))
    }

    pub fn set(&self, name: &'static str, value: impl Into<Value>) {
        self.0.span().set_attribute(KeyValue::new(name, value));
    }

    pub fn fail(&self, kind: &'static str) {
        self.set("error.type", kind);
        self.0.span().set_status(Status::error(""));
    }

    /// Returns the `traceparent` that makes later work a child of this span.
    pub fn traceparent(&self) -> Option<String> {
        let mut carrier = HashMap::new();
        TraceContextPropagator::new().inject_context(&self.0, &mut carrier);
        carrier.remove(TRACEPARENT)
    }
}
