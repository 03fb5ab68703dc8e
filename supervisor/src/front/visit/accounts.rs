//! What a request leaves in the log and the metrics.

use super::Visit;
use crate::failure::{Failure, Fault};
use crate::front::client;
use crate::metrics::Sample;
use std::time::Instant;

impl Visit<'_> {
    /// A client's own mistakes are left to the request's line, but for hitting a limit.
    pub(super) fn log_failure(&self, Failure { fault, cause }: &Failure) {
        let (status, error) = fault.status_and_code();
        let (site, path) = (self.site.name.as_str(), self.request.uri.path());
        if status >= 500 {
            tracing::error!(site, request_id = %self.id, error, path, "{cause}");
        } else if *fault == Fault::BodyTooLarge {
            tracing::warn!(site, request_id = %self.id, error, path, "{cause}");
        }
    }

    pub(super) fn account(&self, started: Instant, failure: Option<&Failure>) {
        let status = self.responder.status.as_u16();
        let sample = Sample { status, time: started.elapsed(), usage: self.usage };
        let route = self.route.unwrap_or_else(|| self.release.routes.unmatched());
        self.site.metrics.record(&route.pattern, &route.meter, &sample);
        let config = self.release.config();
        if config.log.requests {
            let cause = failure.filter(|_| status < 500).map(|failure| failure.cause.to_string());
            tracing::info!(
                message = "request",
                site = self.site.name.as_str(),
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
