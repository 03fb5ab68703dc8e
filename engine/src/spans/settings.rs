//! Reads OpenTelemetry's standard variables.
//!
//! A platform may set them for all that it runs. So, as the standard asks, a value that can't be used
//! gives a warning, and stops no server.

use super::message::Encoding;
use crate::trace_context::TraceContext;
use hyper::header::{HeaderName, HeaderValue};
use percent_encoding::percent_decode_str;
use std::collections::BTreeMap;
use std::time::Duration;
use url::Url;

/// A span takes about 500 bytes while it waits.
const LONGEST_QUEUE: u64 = 100_000;
const LONGEST_WAIT_MS: u64 = 24 * 60 * 60 * 1000;

pub struct Settings {
    pub(super) url: Url,
    pub(super) headers: Vec<(String, String)>,
    pub(super) encoding: Encoding,
    pub(super) is_gzipped: bool,
    /// For one request, and for a batch with its retries.
    pub(super) request_timeout: Duration,
    pub(super) batch_timeout: Duration,
    pub(super) delay: Duration,
    pub(super) queue_size: usize,
    pub(super) batch_size: usize,
    pub(super) sampler: Sampler,
    pub(super) resource: BTreeMap<String, String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Sampler {
    follows_parent: bool,
    ratio: f64,
}

impl Sampler {
    /// It goes by the trace's id, so that every supervisor decides alike.
    pub(super) fn samples(self, own: &TraceContext, parent: Option<&TraceContext>) -> bool {
        const RANDOM_IDS: u128 = 1 << 56;
        match parent.filter(|_| self.follows_parent) {
            Some(parent) => parent.is_sampled,
            None => {
                u128::from_be_bytes(own.trace) % RANDOM_IDS
                    < (self.ratio * RANDOM_IDS as f64) as u128
            }
        }
    }
}

struct Variables {
    values: BTreeMap<String, String>,
    warnings: Vec<String>,
}

impl Settings {
    /// `None` if nothing is to be exported. Also gives the warnings.
    pub fn read(
        environment: impl Iterator<Item = (String, String)>,
    ) -> (Option<Self>, Vec<String>) {
        let trimmed = environment.map(|(name, value)| (name, value.trim().to_owned()));
        let values = trimmed.filter(|(name, value)| name.starts_with("OTEL_") && !value.is_empty());
        let mut variables = Variables { values: values.collect(), warnings: Vec::new() };
        (variables.settings(), variables.warnings)
    }
}

impl Variables {
    fn settings(&mut self) -> Option<Settings> {
        let exporters = self.word("OTEL_TRACES_EXPORTER");
        if self.word("OTEL_SDK_DISABLED").is_some_and(|it| it == "true")
            || exporters.is_some_and(|all| !all.split(',').any(|it| it.trim() == "otlp"))
        {
            return None;
        }
        let url = self.url()?;
        let protocol = self.for_traces("PROTOCOL");
        let encoding = match self.word(&protocol).as_deref() {
            None | Some("http/protobuf") => Encoding::Protobuf,
            Some("http/json") => Encoding::Json,
            Some(_) => {
                return self.ignore(&protocol, "http/protobuf or http/json; no spans are exported");
            }
        };
        let compression = self.for_traces("COMPRESSION");
        let is_gzipped = match self.word(&compression).as_deref() {
            Some("gzip") => true,
            None | Some("none") => false,
            Some(_) => self.ignore(&compression, "gzip or none").unwrap_or(false),
        };
        let queue_size = self.number("OTEL_BSP_MAX_QUEUE_SIZE", 1, LONGEST_QUEUE).unwrap_or(2048);
        let batch_size =
            self.number("OTEL_BSP_MAX_EXPORT_BATCH_SIZE", 1, LONGEST_QUEUE).unwrap_or(512);
        let delay = self.number("OTEL_BSP_SCHEDULE_DELAY", 0, LONGEST_WAIT_MS).unwrap_or(5000);
        Some(Settings {
            url,
            headers: self.headers(),
            encoding,
            is_gzipped,
            request_timeout: self.timeout(&self.for_traces("TIMEOUT"), 10_000),
            batch_timeout: self.timeout("OTEL_BSP_EXPORT_TIMEOUT", 30_000),
            delay: Duration::from_millis(delay),
            queue_size: queue_size as usize,
            batch_size: batch_size.min(queue_size) as usize,
            sampler: self.sampler(),
            resource: self.resource(),
        })
    }

    /// The warning leaves the value out, since it may hold a key.
    fn ignore<T>(&mut self, name: &str, expected: &str) -> Option<T> {
        self.warnings.push(format!("ignoring {name}, which must be {expected}"));
        None
    }

    /// The name of the exporter's variable that counts.
    fn for_traces(&self, ending: &str) -> String {
        let own = format!("OTEL_EXPORTER_OTLP_TRACES_{ending}");
        if self.values.contains_key(&own) { own } else { format!("OTEL_EXPORTER_OTLP_{ending}") }
    }

    fn word(&self, name: &str) -> Option<String> {
        self.values.get(name).map(|value| value.to_ascii_lowercase())
    }

    fn number(&mut self, name: &str, least: u64, most: u64) -> Option<u64> {
        let number = self.values.get(name)?.parse().ok().filter(|it| (least..=most).contains(it));
        number.or_else(|| self.ignore(name, &format!("a whole number from {least} to {most}")))
    }

    /// 0 stands for no limit.
    fn timeout(&mut self, name: &str, default_ms: u64) -> Duration {
        let ms = self.number(name, 0, LONGEST_WAIT_MS).unwrap_or(default_ms);
        Duration::from_millis(if ms == 0 { LONGEST_WAIT_MS } else { ms })
    }

    fn url(&mut self) -> Option<Url> {
        let name = self.for_traces("ENDPOINT");
        let parsed = Url::parse(self.values.get(&name)?).ok();
        let Some(mut url) = parsed.filter(|url| matches!(url.scheme(), "http" | "https")) else {
            return self
                .ignore(&name, "a URL such as http://localhost:4318; no spans are exported");
        };
        if name == "OTEL_EXPORTER_OTLP_ENDPOINT" {
            url.set_path(&format!("{}/v1/traces", url.path().trim_end_matches('/')));
        }
        Some(url)
    }

    fn pairs(&mut self, name: &str, is_valid: fn(&str, &str) -> bool) -> Vec<(String, String)> {
        let Some(text) = self.values.get(name) else { return Vec::new() };
        let decoded =
            |text: &str| Some(percent_decode_str(text.trim()).decode_utf8().ok()?.into_owned());
        let pair = |text: &str| {
            let (key, value) = text.split_once('=')?;
            decoded(key).zip(decoded(value)).filter(|(key, value)| is_valid(key, value))
        };
        let pairs: Option<_> =
            text.split(',').filter(|it| !it.trim().is_empty()).map(pair).collect();
        pairs
            .or_else(|| self.ignore(name, "a list such as name=value,other=value"))
            .unwrap_or_default()
    }

    fn headers(&mut self) -> Vec<(String, String)> {
        self.pairs(&self.for_traces("HEADERS"), |name, value| {
            HeaderName::try_from(name).is_ok() && HeaderValue::try_from(value).is_ok()
        })
    }

    fn sampler(&mut self) -> Sampler {
        const NAME: &str = "OTEL_TRACES_SAMPLER";
        const RATIO: &str = "OTEL_TRACES_SAMPLER_ARG";
        const DEFAULT: Sampler = Sampler { follows_parent: true, ratio: 1.0 };
        let Some(name) = self.word(NAME) else { return DEFAULT };
        let for_roots = name.strip_prefix("parentbased_");
        let ratio = match (for_roots.unwrap_or(&name), self.word(RATIO)) {
            ("always_off", _) => 0.0,
            ("always_on", _) | ("traceidratio", None) => 1.0,
            ("traceidratio", Some(text)) => {
                let ratio = text.parse().ok().filter(|it| (0.0..=1.0).contains(it));
                ratio.or_else(|| self.ignore(RATIO, "a number from 0 to 1")).unwrap_or(1.0)
            }
            _ => {
                let known =
                    "always_on, always_off or traceidratio, or one of them after parentbased_";
                return self.ignore(NAME, known).unwrap_or(DEFAULT);
            }
        };
        Sampler { follows_parent: for_roots.is_some(), ratio }
    }

    fn resource(&mut self) -> BTreeMap<String, String> {
        let defaults = [
            ("service.name", "unknown_service:rex-supervisor"),
            ("telemetry.sdk.name", "rex-supervisor"),
            ("telemetry.sdk.language", "rust"),
            ("telemetry.sdk.version", env!("CARGO_PKG_VERSION")),
        ];
        let mut all =
            BTreeMap::from(defaults.map(|(key, value)| (key.to_owned(), value.to_owned())));
        all.extend(self.pairs("OTEL_RESOURCE_ATTRIBUTES", |key, _| !key.is_empty()));
        all.extend(
            self.values.get("OTEL_SERVICE_NAME").map(|it| ("service.name".into(), it.clone())),
        );
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `*` stands for `EXPORTER_OTLP`.
    fn read(variables: &str) -> (Option<Settings>, Vec<String>) {
        let pairs = variables.split(' ').map(|pair| pair.split_once('=').unwrap());
        let full = |name: &str| format!("OTEL_{}", name.replace('*', "EXPORTER_OTLP"));
        Settings::read(pairs.map(|(name, value)| (full(name), value.to_owned())))
    }

    #[test]
    fn only_the_general_endpoint_gets_a_path() {
        for (variables, url) in [
            ("*_ENDPOINT=http://a.test:4318", "http://a.test:4318/v1/traces"),
            ("*_ENDPOINT=https://a.test/b/ *_TRACES_ENDPOINT=", "https://a.test/b/v1/traces"),
            ("*_ENDPOINT=http://a.test *_TRACES_ENDPOINT=http://b.test/c", "http://b.test/c"),
        ] {
            assert_eq!(read(variables).0.unwrap().url.as_str(), url);
        }
    }

    #[test]
    fn nothing_is_exported_without_a_usable_endpoint_and_protocol() {
        for (variables, warnings) in [
            ("SERVICE_NAME=a", 0),
            ("*_ENDPOINT=http://a.test SDK_DISABLED=TRUE", 0),
            ("*_ENDPOINT=http://a.test TRACES_EXPORTER=none", 0),
            ("*_ENDPOINT=a.test:4318", 1),
            ("*_ENDPOINT=http://a.test *_PROTOCOL=grpc", 1),
        ] {
            let (settings, said) = read(variables);
            assert_eq!((settings.is_none(), said.len()), (true, warnings), "{variables}");
        }
    }

    #[test]
    fn a_bad_value_gives_its_default_and_a_warning_that_does_not_quote_it() {
        let (settings, warnings) = read(
            "*_ENDPOINT=http://a.test *_HEADERS=key=secret%0A *_TIMEOUT=5s BSP_MAX_QUEUE_SIZE=0 \
             TRACES_SAMPLER=xray *_COMPRESSION=zip RESOURCE_ATTRIBUTES=secret",
        );
        let Settings { headers, request_timeout, queue_size, .. } = settings.unwrap();
        assert_eq!((headers.len(), request_timeout.as_secs(), queue_size), (0, 10, 2048));
        assert_eq!(warnings.iter().filter(|it| !it.contains("secret")).count(), 6, "{warnings:?}");
    }

    #[test]
    fn samplers_take_their_share_and_only_some_follow_the_parent() {
        let mut contexts = vec![TraceContext::random(); 256];
        for (context, byte) in contexts.iter_mut().zip(0..=255) {
            context.trace[9] = byte;
        }
        for (name, of_roots, of_children) in [
            ("always_on", 256, 256),
            ("always_off", 0, 0),
            ("traceidratio", 64, 64),
            ("parentbased_always_off", 0, 256),
            ("parentbased_traceidratio", 64, 256),
        ] {
            let variables =
                format!("*_ENDPOINT=http://a.test TRACES_SAMPLER={name} TRACES_SAMPLER_ARG=0.25");
            let sampler = read(&variables).0.unwrap().sampler;
            let count = |has_parent: bool| {
                contexts.iter().filter(|it| sampler.samples(it, has_parent.then_some(it))).count()
            };
            assert_eq!([count(false), count(true)], [of_roots, of_children], "{name}");
        }
    }
}
