//! The answer to a request that failed: the development page, the site's error page, or plain JSON.

use super::{Progress, Visit};
use crate::failure::{Failure, Fault};
use crate::front::{dev, refusal};
use crate::routes::UrlPath;
use rex_protocol::{Purpose, ScriptId};
use std::time::Instant;

impl Visit<'_> {
    pub(super) async fn fail(&mut self, failure: &Failure) {
        self.log_failure(failure);
        let (status, _) = failure.fault.status_and_code();
        let headers = refusal::headers_for(failure.fault, std::mem::take(&mut self.headers));
        let dev_page =
            (self.dev && status >= 500).then(|| dev::error_page(failure, self.id, self.request));
        let dev_page = dev_page.flatten();
        if let Some(page) = self.route.and_then(|route| route.error_page)
            && (status == 404 || status >= 500)
            && dev_page.is_none()
            && !self.responder.has_begun()
        {
            self.headers = headers.clone();
            match self.render_error_page(page, failure.fault).await {
                Ok(()) => return,
                Err(second) => self.log_failure(&second),
            }
        }
        let mut response = dev_page.unwrap_or_else(|| refusal::plain(failure, self.id, self.dev));
        response.headers_mut().extend(headers);
        self.answer(response);
    }

    /// The page gets gas and time of its own, since the request may have used up either.
    async fn render_error_page(&mut self, page: ScriptId, fault: Fault) -> Result<(), Failure> {
        let (status, code) = fault.status_and_code();
        let uri = self.rewritten.clone().unwrap_or_else(|| self.request.uri.clone());
        let path = UrlPath::parse(uri.path()).map_err(|cause| Fault::BadRequest.because(cause))?;
        let (spent, route) = (std::mem::take(&mut self.usage.gas), self.route);
        self.arrived = Instant::now();
        let purpose = Purpose::ErrorPage { status, code: code.to_owned() };
        let rendered = async {
            let outcome = self.run(&[page], purpose, &uri, &path).await?;
            match self.follow(outcome).await? {
                Progress::Answered => Ok(()),
                Progress::Rewritten => self.travel().await,
            }
        };
        let result = rendered.await;
        (self.usage.gas, self.route) = (self.usage.gas.saturating_add(spent), route);
        result
    }
}
