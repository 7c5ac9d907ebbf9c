//! Prometheus metrics. Each module defines its own with these constructors.

use prometheus::core::Collector;
use prometheus::{
    Gauge, HistogramOpts, HistogramVec, IntCounterVec, IntGaugeVec, Opts, TextEncoder,
};

/// From a quick query to a long render, in seconds.
const BUCKETS: [f64; 17] = [
    0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 15.0, 60.0, 300.0,
    1800.0, 14400.0,
];

pub fn counters(name: &str, help: &str, labels: &[&str]) -> IntCounterVec {
    register(IntCounterVec::new(options(name, help), labels))
}

pub fn gauges(name: &str, help: &str, labels: &[&str]) -> IntGaugeVec {
    register(IntGaugeVec::new(options(name, help), labels))
}

pub fn gauge(name: &str, help: &str) -> Gauge {
    register(Gauge::with_opts(options(name, help)))
}

pub fn durations(name: &str, help: &str, labels: &[&str]) -> HistogramVec {
    register(HistogramVec::new(
        HistogramOpts::from(options(name, help)).buckets(BUCKETS.to_vec()),
        labels,
    ))
}

/// For a metric that has no labels.
pub const UNLABELLED: &[&str] = &[];

fn options(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace("rightsd")
}

fn register<M: Collector + Clone + 'static>(metric: prometheus::Result<M>) -> M {
    let metric = metric.expect("metric names are constants");
    prometheus::register(Box::new(metric.clone())).expect("each metric is defined once");
    metric
}

/// Every metric, in the text format.
pub fn exposition() -> String {
    TextEncoder::new()
        .encode_to_string(&prometheus::gather())
        .unwrap_or_default()
}
