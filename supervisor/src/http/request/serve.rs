//! The outline of a request: site, body, dispatch, error page, log.

use super::context::{RequestContext, chain_reads_body, routed_method};
use super::span;
use crate::http::body::{Body, UnreadInput};
use crate::http::client::{self, Peer};
use crate::http::headers::strip_forbidden_body;
use crate::http::request_body::{BodyLimits, RequestBody};
use crate::http::responder::{Responder, ResponseSender};
use crate::http::{coded_tags, dev, error_response, origin};
use crate::site::Site;
use crate::site::server::Server;
use hyper::header::HeaderMap;
use hyper::http::request::Parts;
use hyper::{Method, Response, Version};
use rex_config::{Compress, RequestLimits};
use rex_engine::Release;
use rex_engine::entropy::RequestId;
use rex_engine::failure::{ErrorCode, Failure};
use rex_engine::invocation::Session;
use rex_project::routes::{Action, UrlPath};
use std::sync::Arc;
use std::time::{Duration, Instant};

/// A body that came with its head is no step of a trace.
const NOTABLE_UPLOAD: Duration = Duration::from_millis(10);

/// Steps that few requests take are boxed, so that the others don't allocate room for them.
pub(in crate::http) async fn serve(
    server: Arc<Server>,
    mut request: Parts,
    mut body: RequestBody,
    peer: Arc<Peer>,
    sender: ResponseSender,
) {
    let started = Instant::now();
    let id = RequestId::random();
    if server.dev_clients.is_some()
        && server.config.server.is_on_loopback_under_dev()
        && let Err(failure) = server.check_loopback_host(client::host(&request))
    {
        send_without_site(sender, &request, refuse_host(&server, &request, id, Err(failure)));
        return;
    }
    let mut result = client::check_host(&request);
    let Some(site) = server.site_for(|| client::host(&request)) else {
        send_without_site(sender, &request, refuse_host(&server, &request, id, result));
        return;
    };

    if let Some(clients) = server.dev_clients.as_ref().filter(|_| result.is_ok()) {
        match dev::begin(&mut request, clients.revisions(&site.engine.name), &server.stopping) {
            Ok(Some(response)) => return send_without_site(sender, &request, response),
            Ok(None) => {}
            Err(failure) => result = Err(failure),
        }
    }
    if request.method == Method::POST && result.is_ok() {
        result = origin::check(&request, &site.release().config().server.trusted_origins);
    }
    let mut deadline_start = started;
    if body.is_unread() && result.is_ok() {
        result = Box::pin(read_body_if_wanted(site, &request, &mut body)).await;
        deadline_start = Instant::now();
    }
    // Taken after the body, so that a slow upload runs the newest code.
    let release = site.release();
    if release.config().server.compress == Compress::All {
        coded_tags::unmark_request(&mut request);
    }
    let mut context = RequestContext {
        server: &server,
        site,
        release: &release,
        request: &request,
        method: &request.method,
        peer: &peer,
        id,
        body,
        limits: limits_of(&release, &request),
        deadline_start,
        responder: Responder::new(sender, &request, id, &site.engine.name, &release),
        rewritten: None,
        route: None,
        response_headers: HeaderMap::new(),
        session: Session::recorded_if_wanted(&release),
        step_ran_a_chain: false,
    };
    if deadline_start > started + NOTABLE_UPLOAD {
        context.note_wait("body", started);
    }
    context.session.span = span::begin(&request.headers);
    if result.is_ok() {
        result = context.dispatch(None).await;
    }
    if let Err(failure) = &result {
        Box::pin(context.answer_failure(failure)).await;
    }
    context.log_request(started, result.as_ref().err());

    if request.version == Version::HTTP_2
        && let Some(discard) = context.body.into_discarding(release.config().server.body_timeout)
    {
        server.tasks.spawn(server.stopping.clone().run_until_cancelled_owned(discard));
    }
}

async fn read_body_if_wanted(
    site: &Site,
    request: &Parts,
    body: &mut RequestBody,
) -> Result<(), Failure> {
    let release = site.release();
    let own_limits = limits_of(&release, request);
    let limits = BodyLimits::new(&release, &own_limits);
    let may_be_large = body.may_be_large(own_limits.max_body_bytes);
    let is_wanted = is_wanted_at_once(&release, request, may_be_large);
    drop(release);
    body.check_length(&limits)?;
    if is_wanted {
        body.read_and_decode(request, &limits).await?;
    }
    Ok(())
}

/// The URL that the client asked for decides, and a rewrite changes nothing.
fn limits_of(release: &Release, request: &Parts) -> RequestLimits {
    release.config().limits_for(|| Some(UrlPath::parse(request.uri.path()).ok()?.normalized()))
}

/// If a later step wants the body after all, as one after a rewrite may, it is read then.
fn is_wanted_at_once(release: &Release, request: &Parts, may_be_large: bool) -> bool {
    let Ok(path) = UrlPath::parse(request.uri.path()) else { return false };
    let found = release.routes.find(&path, routed_method(&request.method));
    let is_redirected = path.cleaned(found.ends_in_slash()).is_some();
    let has_handler = matches!(found.action, Action::Run);
    let chain = || release.routes.chain(found.route, &path);
    !is_redirected
        && match may_be_large {
            true => has_handler && chain().middleware().is_empty(),
            false => has_handler || chain_reads_body(release, chain().middleware()),
        }
}

fn refuse_host(
    server: &Server,
    request: &Parts,
    id: RequestId,
    host_check: Result<(), Failure>,
) -> Response<Body> {
    let unknown =
        || ErrorCode::NotFound.because(format!("no site has {:?}", client::host(request)));
    let failure = host_check.err().unwrap_or_else(unknown);
    let mut response = error_response::json(&failure, id, server.dev_clients.is_some());
    error_response::add_request_id(response.headers_mut(), id);
    response.extensions_mut().insert(UnreadInput);
    if server.config.log.requests {
        let status = response.status().as_u16();
        tracing::info!(status, request_id = %id, cause = %failure.cause, "request");
    }
    response
}

fn send_without_site(sender: ResponseSender, request: &Parts, mut response: Response<Body>) {
    strip_forbidden_body(&mut response, request.method == Method::HEAD);
    sender.send(response).ok();
}
