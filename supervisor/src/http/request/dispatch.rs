//! Routes a request and runs its scripts, step by step until one gives the answer.
//!
//! A step routes one URL and runs at most one chain. A transaction may stay open from one step to
//! the next. If it then conflicts, the request goes back to the step that began it.

use super::context::{RequestContext, routed_method};
use super::outcome::{Next, impossible_outcome};
use crate::http::body::Body;
use crate::http::headers::{header_map, set};
use crate::http::{socket, static_files};
use hyper::header::{ALLOW, LOCATION};
use hyper::{Response, StatusCode, Uri};
use rex_engine::Ending;
use rex_engine::effects::End;
use rex_engine::failure::{ErrorCode, Failure};
use rex_project::routes::{Action, Chain, Found, UrlPath};
use rex_protocol::{Outcome, Purpose, ScriptId};

const MAX_REWRITES: usize = 10;

/// An `_error.rex`, and the failure that it is to render.
#[derive(Clone, Copy)]
pub(super) struct ErrorPage<'a> {
    pub(super) script: ScriptId,
    pub(super) failure: &'a Failure,
}

impl RequestContext<'_> {
    /// With `error_page`, the first step runs that in place of routing. On a failure the request is
    /// still to be answered, and no transaction is open.
    pub(super) async fn dispatch(
        &mut self,
        error_page: Option<ErrorPage<'_>>,
    ) -> Result<(), Failure> {
        // What `rewritten` was at each earlier step.
        let mut earlier_urls = Vec::new();
        loop {
            self.step_ran_a_chain = false;
            let next = match error_page {
                Some(page) if earlier_urls.is_empty() => Box::pin(self.run_error_page(page)).await,
                _ => self.route_and_run().await,
            };
            let result = match next {
                Ok(Next::Done) => Ok(()),
                Ok(Next::Respond(response)) => self.respond(response).await,
                Ok(Next::Blob(answer)) => Box::pin(self.send_blob(answer)).await,
                Ok(Next::Rewrite(url)) if earlier_urls.len() < MAX_REWRITES => {
                    earlier_urls.push(self.rewritten.replace(url));
                    continue;
                }
                Ok(Next::Rewrite(_)) => Err(self.too_many_rewrites().into()),
                Err(ending) => Err(ending),
            };
            match result {
                Ok(()) => return Ok(()),
                Err(ending) => {
                    Box::pin(self.go_back_on_conflict(ending, &mut earlier_urls)).await?
                }
            }
        }
    }

    /// Succeeds if a transaction has conflicted, or a failure rests on its stale reads, so that the
    /// steps since it began are to be taken again.
    async fn go_back_on_conflict(
        &mut self,
        mut ending: Ending,
        earlier_urls: &mut Vec<Option<Uri>>,
    ) -> Result<(), Failure> {
        if let Ending::Failed(failure) = &ending
            && let Err(second) = self.end_transaction(End::after_failure(failure)).await
        {
            ending = second;
        }
        let Ending::Repeat = ending else { return Err(ending.into_failure()) };
        let void_chains = self.session.chains_to_repeat();
        for _ in usize::from(self.step_ran_a_chain)..void_chains {
            self.rewritten = earlier_urls.pop().flatten();
        }
        self.response_headers.clear();
        Ok(())
    }

    fn too_many_rewrites(&self) -> Failure {
        let file = self.route.map_or("", |route| &route.file);
        ErrorCode::Script.because(format!("{file}: res.rewrite: more than {MAX_REWRITES} in a row"))
    }

    /// Routes the URL as it now stands, and runs its chain.
    async fn route_and_run(&mut self) -> Result<Next, Ending> {
        let rewritten = self.rewritten.clone();
        let uri = rewritten.as_ref().unwrap_or(&self.request.uri);
        let path = parse_path(uri)?;
        let routes = &self.release.routes;
        let found = routes.find(&path, routed_method(self.method));
        let relay = socket::relay_name(routes, uri.path());
        let (route, chain) = match relay {
            Some(_) => (routes.unmatched(), Chain::of(routes.unmatched())),
            None => (found.route, routes.chain(found.route, &path)),
        };
        self.route = Some(route);
        if rewritten.is_none()
            && let Some(clean) = path.cleaned(found.ends_in_slash())
        {
            let query = uri.query().map(|query| format!("?{query}")).unwrap_or_default();
            set(&mut self.response_headers, LOCATION, clean + &query);
            return Ok(Next::Respond(self.response_without_body(StatusCode::PERMANENT_REDIRECT)));
        }

        let (scripts, purpose) = match found.action {
            Action::Run if relay.is_none() => (chain.scripts(), Purpose::Handler),
            _ => (chain.middleware(), Purpose::Middleware),
        };
        if purpose == Purpose::Handler
            && let Some(proxy) = self.planned_proxy(scripts, route, uri, &path)
        {
            return Ok(self.apply_outcome(Outcome::Proxy(Box::new(proxy))).await?);
        }
        if !scripts.is_empty() {
            let head =
                match self.run_chain(scripts, chain.named_by_url(), purpose, uri, &path).await? {
                    Outcome::Passed(head) => head,
                    outcome => return Ok(self.apply_outcome(outcome).await?),
                };
            self.response_headers = header_map(&head.headers)?;
        }
        let response = match relay {
            Some(name) => Box::pin(self.open_relay(name)).await?,
            None if matches!(found.action, Action::RunProgram) => {
                return Box::pin(self.run_program(route, uri, &path)).await;
            }
            None => Box::pin(self.answer_without_handler(&found)).await?,
        };
        Ok(Next::Respond(response))
    }

    /// For a request that no script handles, once its middleware has let it through.
    async fn answer_without_handler(
        &mut self,
        found: &Found<'_>,
    ) -> Result<Response<Body>, Failure> {
        let headers = &mut self.response_headers;
        let route = match &found.action {
            Action::ServeFile => found.route,
            Action::Negotiate(variants) => {
                static_files::negotiate(variants, self.request, headers)?
            }
            Action::ListMethods(allowed) => {
                set(headers, ALLOW, allowed);
                return Ok(self.response_without_body(StatusCode::NO_CONTENT));
            }
            Action::WrongMethod(allowed) => {
                set(headers, ALLOW, allowed);
                return Err(ErrorCode::MethodNotAllowed.because(format!("only {allowed}")));
            }
            Action::NotFound => return Err(ErrorCode::NotFound.because("no route")),
            Action::Run | Action::RunProgram => return Err(impossible_outcome()),
        };
        if self.step_ran_a_chain || self.rewritten.is_some() {
            static_files::keep_private(&self.request.headers, headers);
        }
        let file = static_files::FileRequest {
            release: self.release,
            cache: &self.site.static_files,
            path: &route.file,
            request: self.request,
            now: self.deadline_start,
            is_dev: self.server.dev_clients.is_some(),
        };
        file.serve(headers).await
    }

    async fn run_error_page(&mut self, page: ErrorPage<'_>) -> Result<Next, Ending> {
        let (status, code) = page.failure.code.status_and_code();
        let cause = page.failure.cause.to_string();
        let purpose = Purpose::ErrorPage { status, code: code.to_owned(), cause };
        let uri = self.rewritten.clone().unwrap_or_else(|| self.request.uri.clone());
        let outcome =
            self.run_chain(&[page.script], &[], purpose, &uri, &parse_path(&uri)?).await?;
        Ok(self.apply_outcome(outcome).await?)
    }
}

fn parse_path(uri: &Uri) -> Result<UrlPath<'_>, Failure> {
    UrlPath::parse(uri.path()).map_err(|cause| ErrorCode::BadRequest.because(cause))
}
