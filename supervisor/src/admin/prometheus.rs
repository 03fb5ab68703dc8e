//! The metrics in Prometheus's text format.

use crate::metrics::{LATENCY_BOUNDS_MICROS, Tally};
use crate::pool::PoolStatus;
use crate::site::Site;
use std::fmt::{Display, Write};

type Labels<'a> = &'a [(&'a str, &'a str)];

struct Reading<'a> {
    site: &'a Site,
    pool: PoolStatus,
    routes: Vec<(String, Tally)>,
}

/// Writes the samples of one metric for one site.
struct Samples<'a> {
    out: &'a mut String,
    name: &'a str,
    site: &'a str,
}

impl Samples<'_> {
    fn add(&mut self, suffix: &str, labels: Labels<'_>, value: impl Display) {
        let site = [("site", self.site)].into_iter().filter(|(_, name)| !name.is_empty());
        let quote = |(name, value): (&str, &str)| {
            format!(
                "{name}=\"{}\"",
                value.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n")
            )
        };
        let labels = site.chain(labels.iter().copied()).map(quote).collect::<Vec<_>>().join(",");
        let labels = if labels.is_empty() { labels } else { format!("{{{labels}}}") };
        writeln!(self.out, "{}{suffix}{labels} {value}", self.name).ok();
    }
}

pub(super) fn render(sites: &[Site]) -> String {
    let read = |site| Reading { site, pool: site.pool.status(), routes: site.metrics.by_pattern() };
    let readings: Vec<Reading<'_>> = sites.iter().map(read).collect();
    let mut out = String::new();
    let mut metric = |name, kind, help, write: fn(&mut Samples<'_>, &Reading<'_>)| {
        writeln!(out, "# HELP {name} {help}\n# TYPE {name} {kind}").ok();
        for reading in &readings {
            write(&mut Samples { out: &mut out, name, site: &reading.site.name }, reading);
        }
    };
    metric("rex_requests_total", "counter", "Requests answered.", |samples, it| {
        for (route, tally) in &it.routes {
            for (status, count) in &tally.by_status {
                samples.add("", &[("route", route), ("status", &status.to_string())], count);
            }
        }
    });
    metric("rex_request_duration_seconds", "histogram", "Time to an answer.", |samples, it| {
        it.routes.iter().for_each(|(route, tally)| histogram(samples, route, tally));
    });
    metric("rex_gas_total", "counter", "Gas that scripts used.", |samples, it| {
        it.routes.iter().for_each(|(route, tally)| samples.add("", &[("route", route)], tally.gas));
    });
    metric("rex_worker_restarts_total", "counter", "Workers replaced.", |samples, it| {
        it.pool
            .restarts
            .iter()
            .for_each(|(cause, count)| samples.add("", &[("cause", cause)], count));
    });
    metric(
        "rex_replays_total",
        "counter",
        "Requests run again on another worker.",
        |samples, it| {
            samples.add("", &[], it.pool.replays);
        },
    );
    metric("rex_queue_depth", "gauge", "Requests waiting for a worker.", |samples, it| {
        samples.add("", &[], it.pool.queued);
    });
    metric("rex_in_flight", "gauge", "Requests on workers.", |samples, it| {
        samples.add("", &[], it.pool.workers.iter().map(|worker| worker.in_flight).sum::<usize>());
    });
    metric("rex_workers_ready", "gauge", "Workers that take requests.", |samples, it| {
        samples.add("", &[], it.pool.ready_workers());
    });
    metric("rex_generation", "gauge", "The generation of code that serves.", |samples, it| {
        samples.add("", &[], it.pool.generation);
    });
    metric("rex_subscribers", "gauge", "Open event streams.", |samples, it| {
        samples.add("", &[], it.site.release().effects.hub.subscribers());
    });
    out
}

fn histogram(samples: &mut Samples<'_>, route: &str, tally: &Tally) {
    let bounds = LATENCY_BOUNDS_MICROS.iter().map(|&micros| (micros as f64 / 1e6).to_string());
    let mut total = 0;
    for (bound, count) in bounds.chain(["+Inf".to_owned()]).zip(tally.by_latency) {
        total += count;
        samples.add("_bucket", &[("route", route), ("le", &bound)], total);
    }
    samples.add("_sum", &[("route", route)], tally.time.as_secs_f64());
    samples.add("_count", &[("route", route)], total);
}
