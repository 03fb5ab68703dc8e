//! Hands a request to a CGI program, once its middleware has let it through.

use super::context::{BodyForm, RequestContext};
use super::outcome::Next;
use crate::http::body::{Body, OpenEnded};
use crate::http::headers::{failure_headers, forbid_proxy_buffering, merge_own};
use crate::http::{client, rewrite};
use hyper::Uri;
use hyper::header::CONTENT_LENGTH;
use rex_engine::Ending;
use rex_engine::effects::End;
use rex_engine::effects::fetch::drop_hop_by_hop;
use rex_engine::failure::ErrorCode;
use rex_engine::programs::{CgiAnswer, CgiRequest};
use rex_project::routes::{Route, UrlPath};
use std::time::Instant;

impl RequestContext<'_> {
    pub(super) async fn run_program(
        &mut self,
        route: &Route,
        uri: &Uri,
        path: &UrlPath<'_>,
    ) -> Result<Next, Ending> {
        let own_headers = std::mem::take(&mut self.response_headers);
        self.response_headers = failure_headers(&own_headers);
        if self.body.may_be_large(self.limits.max_body_bytes) {
            // It may take any time, during which no transaction must hold others up.
            self.end_transaction(End::Commit).await?;
        }
        self.read_body(BodyForm::AsSent).await?;
        // What a program does can't be taken back, so it must not run twice for a conflict.
        self.end_transaction(End::Commit).await?;
        self.session.on_change_outside();

        let (script_name, path_info) = route.split_for_program(path);
        let trusted_proxies = &self.release.config().server.trusted_proxies;
        let client_ip = client::ip(self.peer, &self.request.headers, trusted_proxies);
        let request = CgiRequest {
            file: &route.file,
            script_name: &script_name,
            path_info: &path_info,
            method: self.method,
            uri,
            version: self.request.version,
            headers: &self.request.headers,
            host: client::host(self.request),
            secure: client::is_https(self.peer, &self.request.headers, trusted_proxies),
            client_ip: &client_ip,
            body: self.body.received.as_sent.clone(),
            deadline: self.deadline(),
            site: &self.site.engine.name,
            id: self.id,
        };
        let began = Instant::now();
        let answer = self.release.services.programs.cgi(request).await;
        self.note_wait("program", began);
        match answer? {
            CgiAnswer::Response(response) => {
                let mut response = response.map(Body::chunks);
                drop_hop_by_hop(response.headers_mut());
                merge_own(response.headers_mut(), &own_headers);
                if !response.headers().contains_key(CONTENT_LENGTH) {
                    response.extensions_mut().insert(OpenEnded);
                    forbid_proxy_buffering(response.headers_mut());
                }
                self.compress_if_enabled(&mut response).await;
                Ok(Next::Respond(response))
            }
            CgiAnswer::LocalRedirect(target) => {
                let Ok(url) = rewrite::target(&target) else {
                    let cause =
                        format!("{} redirected to {target:?}, which is no path", route.file);
                    return Err(ErrorCode::UpstreamFailed.because(cause).into());
                };
                self.become_get();
                self.response_headers = own_headers;
                Ok(Next::Rewrite(url))
            }
        }
    }
}
