//! The samples of one scrape, and their text.

use std::collections::BTreeMap;
use std::fmt;

use plait_api::Histogram;
use prometheus_client::collector::Collector;
use prometheus_client::encoding::{DescriptorEncoder, NoLabelSet, prometheus_text};
use prometheus_client::metrics::MetricType;
use prometheus_client::registry::Registry;

#[derive(Debug)]
enum Value {
    Counter(f64),
    Gauge(f64),
    Histogram(Histogram),
}

/// By labels, as Prometheus refuses a series that comes twice.
type Samples = BTreeMap<Vec<(&'static str, String)>, Value>;

/// Each family's help and samples, by its name without `plait_` and `_total`.
#[derive(Debug, Default)]
pub struct Exposition(BTreeMap<&'static str, (&'static str, Samples)>);

/// Takes the samples that have the same labels.
pub struct Labelled<'a> {
    exposition: &'a mut Exposition,
    labels: Vec<(&'static str, String)>,
}

impl Exposition {
    /// To Prometheus an empty label is none, so those are left out.
    pub fn of(&mut self, labels: &[(&'static str, &dyn fmt::Display)]) -> Labelled<'_> {
        let labels = labels.iter().map(|(name, value)| (*name, value.to_string()));
        Labelled { exposition: self, labels: labels.filter(|it| !it.1.is_empty()).collect() }
    }

    pub fn encode(self) -> Result<String, fmt::Error> {
        let (mut registry, mut text) = (Registry::with_prefix("plait"), String::new());
        registry.register_collector(Box::new(self));
        prometheus_text::encode(&mut text, &registry).map(|()| text)
    }
}

impl Labelled<'_> {
    /// Without a value there is no sample.
    pub fn counter(self, name: &'static str, value: Option<u64>, help: &'static str) -> Self {
        match value {
            Some(value) => self.add(name, Value::Counter(value as f64), help),
            None => self,
        }
    }

    pub fn seconds(self, name: &'static str, total: f64, help: &'static str) -> Self {
        self.add(name, Value::Counter(total), help)
    }

    pub fn gauge(self, name: &'static str, value: u64, help: &'static str) -> Self {
        self.add(name, Value::Gauge(value as f64), help)
    }

    pub fn histogram(self, name: &'static str, value: &Histogram, help: &'static str) -> Self {
        self.add(name, Value::Histogram(value.clone()), help)
    }

    fn add(self, name: &'static str, value: Value, help: &'static str) -> Self {
        let (_, samples) = self.exposition.0.entry(name).or_insert((help, Samples::new()));
        samples.insert(self.labels.clone(), value);
        self
    }
}

impl Collector for Exposition {
    fn encode(&self, mut encoder: DescriptorEncoder) -> fmt::Result {
        for (name, (help, samples)) in &self.0 {
            let kind = match samples.values().next() {
                Some(Value::Counter(_)) => MetricType::Counter,
                Some(Value::Histogram(_)) => MetricType::Histogram,
                _ => MetricType::Gauge,
            };
            let mut family = encoder.encode_descriptor(name, help, None, kind)?;
            for (position, (labels, value)) in samples.iter().enumerate() {
                let mut sample = family.encode_family(labels)?;
                match value {
                    Value::Counter(it) => sample.encode_counter::<NoLabelSet, _, f64>(it, None),
                    Value::Gauge(it) => sample.encode_gauge(it),
                    Value::Histogram(it) => {
                        let above = it.count - it.buckets.iter().map(|it| it.1).sum::<u64>();
                        let buckets = [&it.buckets[..], &[(f64::INFINITY, above)]].concat();
                        sample.encode_histogram::<NoLabelSet>(it.sum, it.count, &buckets, None)
                    }
                }?;
                super::take_turns(position);
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The escapes are those of Prometheus's text format.
    #[test]
    fn a_label_stays_text_and_a_repeated_sample_counts_once() {
        let mut exposition = Exposition::default();
        for value in [1, 2] {
            exposition.of(&[("a", &"x\"} 1\n\\"), ("b", &"")]).gauge("up", value, "Help.");
        }
        let text = exposition.encode().unwrap();
        assert_eq!(Vec::from_iter(text.lines().skip(2)), [r#"plait_up{a="x\"} 1\n\\"} 2.0"#]);
    }

    #[test]
    fn buckets_add_up_to_the_count() {
        let (mut exposition, mut times) = (Exposition::default(), Histogram::new([0.5, 1.0]));
        [0.25, 0.75, 3.0].into_iter().for_each(|value| times.add(value, 1));
        exposition.of(&[]).histogram("t", &times, "Help.");
        let text = exposition.encode().unwrap();
        for line in [r#"{le="0.5"} 1"#, r#"{le="1"} 2"#, r#"{le="+Inf"} 3"#, "plait_t_count 3"] {
            assert!(text.lines().any(|it| it.ends_with(line)), "{text}");
        }
    }
}
