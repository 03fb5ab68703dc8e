//! The metrics in Prometheus's text format.

use super::reading::Reading;
use crate::site::tls::CertificateStatus;
use rex_engine::budget::BudgetStatus;
use rex_engine::metrics::{LATENCY_BOUNDS_MICROS, Tally};
use std::fmt::{Display, Write};

type Labels<'a> = &'a [(&'a str, &'a str)];

/// Writes the samples of one metric for one site.
struct Samples<'a> {
    out: &'a mut String,
    name: &'a str,
    /// Empty for the only site, and for what is the whole server's.
    site: &'a str,
}

impl Samples<'_> {
    fn add(&mut self, labels: Labels<'_>, value: impl Display) {
        self.add_with_suffix("", labels, value);
    }

    fn add_with_suffix(&mut self, suffix: &str, labels: Labels<'_>, value: impl Display) {
        let site = Some(("site", self.site)).filter(|_| !self.site.is_empty());
        let pairs: Vec<String> = site.iter().chain(labels).map(label).collect();
        let labels =
            if pairs.is_empty() { String::new() } else { format!("{{{}}}", pairs.join(",")) };
        writeln!(self.out, "{}{suffix}{labels} {value}", self.name).ok();
    }
}

fn label((name, value): &(&str, &str)) -> String {
    let escaped = value.replace('\\', r"\\").replace('"', "\\\"").replace('\n', r"\n");
    format!("{name}=\"{escaped}\"")
}

struct Page<'a> {
    out: String,
    readings: &'a [Reading<'a>],
}

impl Page<'_> {
    /// By convention, a name that ends in `_total` is a counter's.
    fn header(&mut self, name: &str, help: &str) {
        let kind = match name {
            _ if name.ends_with("_total") => "counter",
            _ if name.ends_with("_duration_seconds") => "histogram",
            _ => "gauge",
        };
        writeln!(self.out, "# HELP {name} {help}\n# TYPE {name} {kind}").ok();
    }

    fn by_site(&mut self, name: &str, help: &str, write: fn(&mut Samples<'_>, &Reading<'_>)) {
        self.header(name, help);
        for reading in self.readings {
            write(
                &mut Samples { out: &mut self.out, name, site: &reading.site.engine.name },
                reading,
            );
        }
    }

    fn of_server(&mut self, name: &str, help: &str, value: impl Display) {
        self.header(name, help);
        Samples { out: &mut self.out, name, site: "" }.add(&[], value);
    }
}

pub(super) fn render(
    readings: &[Reading<'_>],
    budget: BudgetStatus,
    certificates: &[CertificateStatus],
) -> String {
    let mut page = Page { out: String::new(), readings };
    add_requests(&mut page);
    add_workers(&mut page);
    add_jobs(&mut page);
    add_connections(&mut page);
    add_budgets(&mut page, budget);
    add_certificates(&mut page, certificates);
    page.out
}

fn add_requests(page: &mut Page<'_>) {
    page.by_site("rex_requests_total", "Requests answered.", |samples, it| {
        for (route, tally) in &it.routes {
            for (status, count) in &tally.by_status {
                samples.add(&[("route", route), ("status", &status.to_string())], count);
            }
        }
    });
    page.by_site("rex_request_duration_seconds", "Time to an answer.", |samples, it| {
        for (route, tally) in &it.routes {
            histogram(samples, route, tally);
        }
    });
    page.by_site("rex_gas_total", "Gas that scripts used.", |samples, it| {
        for (route, tally) in &it.routes {
            samples.add(&[("route", route)], tally.gas);
        }
    });
}

fn histogram(samples: &mut Samples<'_>, route: &str, tally: &Tally) {
    let bounds = LATENCY_BOUNDS_MICROS.iter().map(|&micros| (micros as f64 / 1e6).to_string());
    let mut total = 0;
    for (bound, count) in bounds.chain(["+Inf".to_owned()]).zip(tally.by_latency) {
        total += count;
        samples.add_with_suffix("_bucket", &[("route", route), ("le", &bound)], total);
    }
    samples.add_with_suffix("_sum", &[("route", route)], tally.time.as_secs_f64());
    samples.add_with_suffix("_count", &[("route", route)], total);
}

fn add_workers(page: &mut Page<'_>) {
    page.by_site("rex_worker_restarts_total", "Workers replaced.", |samples, it| {
        for (cause, count) in &it.pool.restarts {
            samples.add(&[("cause", cause)], count);
        }
    });
    page.by_site("rex_replays_total", "Runs made again on another worker.", |samples, it| {
        samples.add(&[], it.pool.replays);
    });
    page.by_site("rex_queue_depth", "Runs waiting for a worker.", |samples, it| {
        samples.add(&[], it.pool.queued);
    });
    page.by_site(
        "rex_queue_refusals_total",
        "Requests that a full queue refused.",
        |samples, it| {
            samples.add(&[], it.pool.refused);
        },
    );
    page.by_site("rex_in_flight", "Runs on workers.", |samples, it| {
        samples.add(&[], it.pool.workers.iter().map(|worker| worker.in_flight).sum::<usize>());
    });
    page.by_site("rex_workers_ready", "Workers that take requests.", |samples, it| {
        samples.add(&[], it.pool.ready_workers());
    });
    page.by_site(
        "rex_reload_refused",
        "1 while the latest reload stands refused.",
        |samples, it| {
            samples.add(&[], u8::from(it.site.engine.metrics.refused_reload().is_some()));
        },
    );
    page.by_site("rex_generation", "The generation of code that serves.", |samples, it| {
        samples.add(&[], it.pool.generation);
    });
}

/// While a site's database is down, its two gauges have no sample.
fn add_jobs(page: &mut Page<'_>) {
    page.by_site("rex_jobs", "Jobs in the database, of all supervisors.", |samples, it| {
        let Some(queue) = it.queue else { return };
        samples.add(&[("state", "waiting")], queue.counts.waiting);
        samples.add(&[("state", "running")], queue.counts.running);
        samples.add(&[("state", "failed")], queue.counts.failed);
    });
    let help = "How long the oldest due job has waited.";
    page.by_site("rex_jobs_oldest_due_age_seconds", help, |samples, it| {
        let Some(queue) = it.queue else { return };
        samples.add(&[], queue.oldest_due.as_secs_f64());
    });
    page.by_site("rex_job_attempts_total", "How attempts ended here.", |samples, it| {
        for (job, outcomes) in it.site.engine.metrics.attempts() {
            for (outcome, count) in outcomes {
                samples.add(&[("job", &job), ("outcome", outcome)], count);
            }
        }
    });
}

fn add_connections(page: &mut Page<'_>) {
    page.by_site("rex_subscribers", "Open event streams.", |samples, it| {
        samples.add(&[], it.subscribers);
    });
    page.by_site("rex_sockets", "Open WebSockets.", |samples, it| {
        samples.add(&[], it.sockets);
    });
    let counts = crate::http::counts();
    #[rustfmt::skip]
    let metrics = [
        ("rex_connections", "Open connections.", counts.open_connections),
        ("rex_refused_connections_total", "Connections over max_connections_per_ip.", counts.refused_connections),
        ("rex_refused_bodies_total", "Bodies and messages that the budget had no room for.", counts.refused_bodies),
        ("rex_malformed_requests_total", "Requests and messages that broke the protocol.", counts.malformed_requests),
        ("rex_broken_connections_total", "Connections that failed or were reset.", counts.broken_connections),
        ("rex_cut_answers_total", "Answers that the server stopped sending.", counts.cut_answers),
    ];
    for (name, help, value) in metrics {
        page.of_server(name, help, value);
    }
}

fn add_budgets(page: &mut Page<'_>, budget: BudgetStatus) {
    #[rustfmt::skip]
    let metrics = [
        ("rex_buffer_bytes", "Memory held for requests, sockets and jobs.", budget.buffer_bytes),
        ("rex_buffer_limit_bytes", "The budget for that memory.", budget.buffer_limit),
        ("rex_buffer_waiters", "Requests and frames that wait for memory.", budget.buffer_waiters),
        ("rex_spill_bytes", "Bytes in the temporary file.", budget.spill_bytes),
        ("rex_spill_limit_bytes", "The limit on the temporary file.", budget.spill_limit),
        ("rex_body_disk_bytes", "Bytes of large request bodies on disk.", budget.body_disk_bytes),
        ("rex_body_disk_limit_bytes", "The budget for those bodies.", budget.body_disk_limit),
        ("rex_descriptors", "Descriptors of downloads, fetches, proxies and programs.", budget.descriptors),
        ("rex_descriptors_limit", "The budget for those descriptors.", budget.descriptor_limit),
    ];
    for (name, help, value) in metrics {
        page.of_server(name, help, value);
    }
}

/// A domain that has no certificate yet counts as expired in 1970, so that one alert covers both.
fn add_certificates(page: &mut Page<'_>, certificates: &[CertificateStatus]) {
    let mut add = |name, help, value: fn(&CertificateStatus) -> u64| {
        page.header(name, help);
        for it in certificates {
            Samples { out: &mut page.out, name, site: "" }.add(&[("name", &it.name)], value(it));
        }
    };
    add("rex_certificate_expiry_timestamp_seconds", "When it expires.", |it| {
        it.expires_ms.unwrap_or(0) / 1000
    });
    add("rex_certificate_failures", "Tries to renew it that failed in a row.", |it| {
        it.failures.into()
    });
}
