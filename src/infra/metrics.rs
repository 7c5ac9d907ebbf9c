//! Prometheus metrics. Each module defines its own with [`metrics!`].

use std::collections::BTreeMap;

use parking_lot::Mutex;
use prometheus::core::Collector;
use prometheus::{
    Gauge, HistogramOpts, HistogramVec, IntCounterVec, IntGaugeVec, Opts, TextEncoder,
};

use super::Dependency;

/// Defines metrics, each with its type, its name after `rightsd_`, its labels and its help text.
/// `from POSTGRES:` or `from BROKER:` before them says that they are read from there at each
/// scrape.
macro_rules! metrics {
    (from $source:ident: $($rest:tt)+) => {
        metrics! { @[Some($crate::infra::Dependency::$source)] $($rest)+ }
    };
    (@[$source:expr] $($item:ident: $kind:ident = $name:literal [$($label:literal),*] $help:literal;)+) => {
        $(static $item: std::sync::LazyLock<prometheus::$kind> = std::sync::LazyLock::new(|| {
            $crate::infra::metrics::Metric::register($name, $help, &[$($label),*], $source)
        });)+
    };
    ($($rest:tt)+) => { metrics! { @[None] $($rest)+ } };
}
pub(crate) use metrics;

/// The metrics that are read from a dependency, by their whole names.
static SOURCES: Mutex<BTreeMap<String, Dependency>> = Mutex::new(BTreeMap::new());

/// The histogram buckets in seconds, which range from a quick query to a long render.
const BUCKETS: [f64; 17] = [
    0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 15.0, 60.0, 300.0,
    1800.0, 14400.0,
];

pub trait Metric: Collector + Clone + 'static {
    fn create(options: Opts, labels: &[&str]) -> prometheus::Result<Self>;

    fn register(name: &str, help: &str, labels: &[&str], source: Option<Dependency>) -> Self {
        let options = Opts::new(name, help).namespace("rightsd");
        SOURCES
            .lock()
            .extend(source.map(|source| (options.fq_name(), source)));
        let metric = Self::create(options, labels);
        let metric = metric.expect("metric names are constants");
        prometheus::register(Box::new(metric.clone())).expect("each metric is defined once");
        metric
    }
}

impl Metric for IntCounterVec {
    fn create(options: Opts, labels: &[&str]) -> prometheus::Result<Self> {
        Self::new(options, labels)
    }
}

impl Metric for IntGaugeVec {
    fn create(options: Opts, labels: &[&str]) -> prometheus::Result<Self> {
        Self::new(options, labels)
    }
}

impl Metric for Gauge {
    fn create(options: Opts, _: &[&str]) -> prometheus::Result<Self> {
        Self::with_opts(options)
    }
}

impl Metric for HistogramVec {
    fn create(options: Opts, labels: &[&str]) -> prometheus::Result<Self> {
        Self::new(HistogramOpts::from(options).buckets(BUCKETS.into()), labels)
    }
}

/// The label values of a metric that has no labels.
pub const UNLABELLED: &[&str] = &[];

/// Every metric in the text format, but for those whose source is `away`. Their last values would
/// say that all is well.
pub fn exposition(away: &[Dependency]) -> String {
    let (mut families, sources) = (prometheus::gather(), SOURCES.lock());
    families.retain(|family| {
        sources
            .get(family.name())
            .is_none_or(|source| !away.contains(source))
    });
    TextEncoder::new()
        .encode_to_string(&families)
        .unwrap_or_default()
}
