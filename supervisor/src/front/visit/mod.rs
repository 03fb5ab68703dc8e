//! A request's whole path: site, body, route, scripts, answer, log.

mod accounts;
mod failing;

use super::body::{Body, Endless, UnreadInput};
use super::connection::Peer;
use super::exchange::Responder;
use super::headers::{block_of, header_map, response_of, set};
use super::{client, dev, intake, proxy, refusal, rewrite, static_files, subscriber};
use crate::entropy::{RequestId, random_bytes};
use crate::failure::{Failure, Fault};
use crate::job::{Job, now_ms};
use crate::metrics::Usage;
use crate::pool::Work;
use crate::routes::{Action, Found, Route, UrlPath};
use crate::server::Server;
use crate::site::{Release, Site};
use bytes::Bytes;
use hyper::header::{ALLOW, HOST, HeaderMap, LOCATION};
use hyper::http::request::Parts;
use hyper::{Method, Request, Response, StatusCode, Uri, Version};
use rex_protocol::{Outcome, Purpose, ScriptId, encode};
use std::sync::Arc;
use std::time::Instant;

const MAX_REWRITES: usize = 10;

pub(super) async fn serve<B>(
    server: Arc<Server>,
    request: Request<B>,
    peer: Arc<Peer>,
    mut responder: Responder,
) where
    B: hyper::body::Body<Data = Bytes, Error: std::error::Error> + Unpin,
{
    let (started, id, (request, body)) = (Instant::now(), RequestId::new(), request.into_parts());
    if let Some(response) = server.browsers.as_ref().and_then(|it| it.answer(&request)) {
        return responder.respond(response);
    }
    let Some(site) = server.site_for(|| client::host(&request)) else {
        let failure = Fault::NotFound.because(format!("no site has {:?}", client::host(&request)));
        let mut response = refusal::plain(&failure, id, server.browsers.is_some());
        response.extensions_mut().insert(UnreadInput);
        responder.respond(response);
        if server.config.log.requests {
            tracing::info!(status = 404u64, request_id = %id, cause = %failure.cause, "request");
        }
        return;
    };
    // The release is taken after the body, so that a slow upload pins no old code.
    let (body, arrived) = match body.is_end_stream() {
        true => (Ok(Bytes::new()), started),
        false => {
            let release = site.release();
            (Box::pin(intake::read_body(body, &release.config().server)).await, Instant::now())
        }
    };
    let release = site.release();
    let mut visit = Visit {
        site,
        release: &release,
        request: &request,
        peer: &peer,
        dev: server.browsers.is_some(),
        id,
        body: body.as_ref().cloned().unwrap_or_default(),
        arrived,
        responder,
        rewritten: None,
        route: None,
        headers: HeaderMap::new(),
        usage: Usage::default(),
    };
    let result = match body {
        Ok(_) => visit.travel().await,
        Err(failure) => Err(failure),
    };
    if let Err(failure) = &result {
        Box::pin(visit.fail(failure)).await;
    }
    visit.account(started, result.as_ref().err());
}

struct Visit<'a> {
    site: &'a Site,
    release: &'a Release,
    request: &'a Parts,
    peer: &'a Peer,
    dev: bool,
    id: RequestId,
    body: Bytes,
    /// The deadline counts from here.
    arrived: Instant,
    responder: Responder,
    rewritten: Option<Uri>,
    route: Option<&'a Route>,
    /// What scripts have set so far, for an answer that is not yet made.
    headers: HeaderMap,
    usage: Usage,
}

enum Progress {
    Answered,
    Rewritten,
}

impl<'a> Visit<'a> {
    async fn travel(&mut self) -> Result<(), Failure> {
        let hosts = self.request.headers.get_all(HOST).iter().count();
        if hosts > 1 || (hosts == 0 && self.request.version == Version::HTTP_11) {
            return Err(Fault::BadRequest.because("the request needs exactly one host header"));
        }
        for _ in 0..=MAX_REWRITES {
            if let Progress::Answered = self.hop().await? {
                return Ok(());
            }
        }
        let file = self.route.map_or("", |route| &route.file);
        Err(Fault::Script
            .because(format!("{file}: res.rewrite: more than {MAX_REWRITES} in a row")))
    }

    /// Routes the URL as it now stands, and runs its chain.
    async fn hop(&mut self) -> Result<Progress, Failure> {
        let rewritten = self.rewritten.clone();
        let uri = rewritten.as_ref().unwrap_or(&self.request.uri);
        let path = UrlPath::parse(uri.path()).map_err(|cause| Fault::BadRequest.because(cause))?;
        let found = self.release.routes.find(&path, self.method());
        let route = &**found.route;
        self.route = Some(route);
        if let Some(clean) = path.cleaned(found.ends_in_slash()).filter(|_| rewritten.is_none()) {
            let query = uri.query().map(|query| format!("?{query}")).unwrap_or_default();
            set(&mut self.headers, LOCATION, clean + &query);
            return Ok(self.answer_empty(StatusCode::PERMANENT_REDIRECT));
        }
        let outcome = match (&found.action, route.middleware()) {
            (Action::Run, _) => self.run(&route.chain, Purpose::Handler, uri, &path).await?,
            (_, []) => return self.pass(&found),
            (_, middleware) => self.run(middleware, Purpose::Middleware, uri, &path).await?,
        };
        if let Outcome::Passed(head) = &outcome {
            self.headers = header_map(&head.headers)?;
            return match StatusCode::from_u16(head.status) {
                Ok(status) if status.is_redirection() => Ok(self.answer_empty(status)),
                _ => self.pass(&found),
            };
        }
        self.follow(outcome).await
    }

    fn method(&self) -> &'a Method {
        if self.request.method == Method::HEAD { &Method::GET } else { &self.request.method }
    }

    async fn run(
        &mut self,
        chain: &[ScriptId],
        purpose: Purpose,
        uri: &Uri,
        path: &UrlPath<'_>,
    ) -> Result<Outcome, Failure> {
        let (release, limits) = (self.release, &self.release.config().server);
        let files = release.effects.files.snapshot(self.arrived);
        let work = Work {
            request: self.encode_request(chain, purpose, uri, path, files.version),
            generation: release.generation.clone(),
            script: chain.last().copied().unwrap_or(ScriptId(0)),
            id: self.id,
            expected: self.route.map(|route| route.meter.expected()).unwrap_or_default(),
            deadline: self.arrived + limits.timeout,
        };
        let job = Job {
            id: self.id,
            pool: &self.site.pool,
            generation: &release.generation,
            effects: &release.effects,
            files: &files,
            client: &mut self.responder,
            usage: &mut self.usage,
        };
        job.run(work).await
    }

    /// The headers set so far go with it, and come back in its outcome.
    fn encode_request(
        &mut self,
        chain: &[ScriptId],
        purpose: Purpose,
        uri: &Uri,
        path: &UrlPath<'_>,
        files_version: u64,
    ) -> Vec<u8> {
        let (request, limits) = (self.request, &self.release.config().server);
        let (host, mut headers) = (client::host(request), block_of(&request.headers));
        if request.uri.authority().is_some() && !request.headers.contains_key(HOST) {
            headers.push("host", host.as_bytes());
        }
        encode(&rex_protocol::Request {
            chain: chain.into(),
            purpose,
            method: self.method().as_str().into(),
            path: path.decoded(),
            query: uri.query().unwrap_or_default().into(),
            domain: client::domain(host),
            ip: client::ip(self.peer, &request.headers, &limits.trusted_proxies),
            headers,
            params: self.route.map(|route| route.params(path)).unwrap_or_default(),
            body: self.body[..].into(),
            response_headers: block_of(&std::mem::take(&mut self.headers)),
            gas: limits.gas_limit.saturating_sub(self.usage.gas).max(limits.gas_limit.min(1)),
            seed: random_bytes(),
            now_ms: now_ms(),
            files_version,
        })
    }

    /// Answers a request that no handler takes, once its middleware has let it through.
    fn pass(&mut self, found: &Found<'_>) -> Result<Progress, Failure> {
        let route = match &found.action {
            Action::ServeFile => found.route,
            Action::Negotiate(variants) => {
                static_files::negotiate(variants, self.request, &mut self.headers)?
            }
            Action::ListMethods(allowed) => {
                set(&mut self.headers, ALLOW, allowed);
                return Ok(self.answer_empty(StatusCode::NO_CONTENT));
            }
            Action::WrongMethod(allowed) => {
                set(&mut self.headers, ALLOW, allowed);
                return Err(Fault::MethodNotAllowed.because(format!("only {allowed}")));
            }
            Action::NotFound => return Err(Fault::NotFound.because("no route")),
            Action::Run => return Err(out_of_place()),
        };
        let Self { release, request, arrived, .. } = *self;
        let response =
            static_files::serve(release, &route.file, request, &mut self.headers, arrived)?;
        Ok(self.answer(response))
    }

    /// Does what the chain ended on.
    async fn follow(&mut self, outcome: Outcome) -> Result<Progress, Failure> {
        let response = match outcome {
            Outcome::Streamed if self.responder.has_begun() => {
                self.responder.end_stream().await;
                return Ok(Progress::Answered);
            }
            Outcome::Reply { head, body } => response_of(&head, Body::whole(body))?,
            Outcome::Rewrite { headers, url } => {
                (self.rewritten, self.headers) =
                    (Some(rewrite::target(&url)?), header_map(&headers)?);
                return Ok(Progress::Rewritten);
            }
            Outcome::Proxy { headers, url } => {
                let Self { release, request, peer, .. } = *self;
                let deadline = self.arrived + release.config().server.timeout;
                let forward =
                    proxy::Forward { release, request, body: self.body.clone(), peer, deadline };
                Box::pin(forward.to(&url, header_map(&headers)?)).await?
            }
            Outcome::Subscribe { head, channel } => {
                let subscription = Box::pin(self.release.effects.subscribe(channel)).await?;
                let mut response = response_of(&head, subscriber::event_stream(subscription))?;
                response.extensions_mut().insert(Endless);
                response
            }
            _ => return Err(out_of_place()),
        };
        Ok(self.answer(response))
    }

    fn answer(&mut self, response: Response<Body>) -> Progress {
        self.responder.respond(if self.dev { dev::with_refresh(response) } else { response });
        Progress::Answered
    }

    fn answer_empty(&mut self, status: StatusCode) -> Progress {
        let mut response = Response::default();
        (*response.status_mut(), *response.headers_mut()) =
            (status, std::mem::take(&mut self.headers));
        self.answer(response)
    }
}

fn out_of_place() -> Failure {
    Fault::WorkerCrashed.because("the worker ended the request in a way that it could not have")
}
