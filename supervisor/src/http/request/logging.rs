//! What a request leaves in the log, the metrics and the traces.

use super::context::RequestContext;
use crate::http::client;
use crate::http::counts::MALFORMED_REQUESTS;
use rex_engine::failure::{ErrorCode, Failure};
use rex_engine::metrics::Sample;
use rex_engine::spans::Exporter;
use rex_engine::traces::{Finished, Work};
use std::time::Instant;

impl RequestContext<'_> {
    /// A failure that is the client's fault shows only in the request's line, unless it hit a limit
    /// that the operator may want to raise.
    pub(super) fn log_failure(&self, failure: &Failure) {
        let Failure { code, cause } = failure;
        let (status, error) = code.status_and_code();
        let (site, path) = (self.site.engine.name.as_str(), self.request.uri.path());
        if status >= 500 {
            let pattern = self.route.map_or("", |route| route.pattern());
            self.site.engine.metrics.record_error(pattern, self.id, failure);
            tracing::error!(site, request_id = %self.id, error, path, "{cause}");
        } else if *code == ErrorCode::BodyTooLarge {
            tracing::warn!(site, request_id = %self.id, error, path, "{cause}");
        } else if *code == ErrorCode::BadRequest {
            MALFORMED_REQUESTS.increment();
        }
    }

    pub(super) fn log_request(&mut self, started: Instant, failure: Option<&Failure>) {
        let status = self.responder.status.as_u16();
        let sample = Sample { status, time: started.elapsed(), usage: self.session.usage };
        let route = self.route.unwrap_or_else(|| self.release.routes.unmatched());
        self.site.engine.metrics.record(route.pattern(), self.release.meter(route), &sample);
        if status >= 500 && failure.is_none() {
            self.site.engine.metrics.record_chosen_status(route.pattern(), self.id, status);
        }
        let finished = Finished {
            id: self.id,
            work: Work::Request {
                method: self.request.method.as_str(),
                route: route.pattern(),
                status,
            },
            began: started,
            duration: sample.time,
            failure,
            generation: &self.release.generation,
            timeline: &self.session.timeline,
        };
        if let Some(span) = &self.session.span
            && let Some(exporter) = Exporter::get()
        {
            exporter.end(span, &finished, &self.site.engine.name);
        }
        self.site.engine.traces.observe(&finished, self.session.recorder.take(), self.release);
        let config = self.release.config();
        if config.log.requests {
            let cause = failure.filter(|_| status < 500).map(|failure| failure.cause.to_string());
            tracing::info!(
                message = "request",
                site = self.site.engine.name.as_str(),
                method = self.request.method.as_str(),
                path = self.request.uri.path(),
                status,
                micros = sample.time.as_micros() as u64,
                ip = &*client::ip(self.peer, &self.request.headers, &config.server.trusted_proxies),
                request_id = self.id.text(&mut [0; _]),
                cause = cause.as_deref(),
            );
        }
    }
}
