//! The answer to a request that failed: the `--dev` page, the site's `_error.rex`, or plain JSON.

use super::context::RequestContext;
use super::dispatch::ErrorPage;
use crate::http::{dev, error_response};
use rex_engine::failure::Failure;
use std::time::Instant;

impl RequestContext<'_> {
    pub(super) async fn answer_failure(&mut self, failure: &Failure) {
        self.log_failure(failure);
        self.responder.has_failed = true;
        let (status, _) = failure.code.status_and_code();
        let kept = std::mem::take(&mut self.response_headers);
        let headers = error_response::headers_for(failure.code, self.request.version, kept);
        // The site's own page can't show the cause, and that is what `--dev` is for.
        let shows_cause = self.is_dev() && status >= 500;
        if let Some(script) = self.route.and_then(|route| route.error_page())
            && (status == 404 || status >= 500)
            && !shows_cause
            && !self.responder.has_started()
        {
            self.response_headers = headers.clone();
            match self.render_error_page(ErrorPage { script, failure }).await {
                Ok(()) => return,
                Err(second) => self.log_failure(&second),
            }
        }
        let dev_page = shows_cause.then(|| dev::error_page(failure, self.id, self.request));
        let plain = || error_response::json(failure, self.id, self.is_dev());
        let mut response = dev_page.flatten().unwrap_or_else(plain);
        response.headers_mut().extend(headers);
        self.send(response).await;
    }

    /// The page gets gas and time of its own, since the request may have used up either. The
    /// request is still counted under the route that failed, even if the page rewrites, and its
    /// recording ends with the failure.
    async fn render_error_page(&mut self, page: ErrorPage<'_>) -> Result<(), Failure> {
        let gas_spent = std::mem::take(&mut self.session.usage.gas);
        let (failed_route, recorder) = (self.route, self.session.recorder.take());
        self.deadline_start = Instant::now();
        let result = self.dispatch(Some(page)).await;
        self.session.usage.gas = self.session.usage.gas.saturating_add(gas_spent);
        (self.route, self.session.recorder) = (failed_route, recorder);
        result
    }
}
