//! The effects that only a test has. Its requests go in through the front, as a client's would.

use super::history::History;
use super::jar::Jar;
use super::stubs::Stubs;
use crate::http::{self, Peer};
use crate::site::server::Server;
use bytes::Bytes;
use futures_util::future::BoxFuture;
use http_body_util::{BodyExt, Full};
use hyper::header::{
    CONNECTION, COOKIE, HOST, HeaderValue, SEC_WEBSOCKET_KEY, SEC_WEBSOCKET_VERSION, SET_COOKIE,
    UPGRADE,
};
use hyper::{HeaderMap, Request};
use rex_engine::effects::Caller;
use rex_engine::jobs::{Reach, run_all};
use rex_protocol::{Answer, Head, HttpRequest, HttpResponse, TestCall};
use std::collections::HashMap;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

pub(super) struct TestCaller {
    server: Arc<Server>,
    jars: HashMap<String, Jar>,
    pub(super) stubs: Arc<Stubs>,
    pub(super) history: History,
}

impl TestCaller {
    /// From now on, the fetches of the server's one site are shown to this test's stubs.
    pub(super) fn new(server: Arc<Server>) -> Self {
        let stubs = Arc::new(Stubs::default());
        server.sites[0].release().services.fetcher.set_interceptor(stubs.clone());
        Self { server, jars: HashMap::new(), stubs, history: History::default() }
    }

    async fn send(&mut self, asked: HttpRequest, jar: Option<String>) -> anyhow::Result<Answer> {
        let builder = Request::builder()
            .method(&*asked.method)
            .uri(&*rex_http::url::encode_whole(&asked.url));
        let mut request = builder.body(Full::new(asked.body))?;
        let path = request.uri().path().to_owned();
        let headers = request.headers_mut();
        *headers = http::header_map(&asked.headers).map_err(|failure| failure.cause)?;
        if rex_http::headers::first(&asked.headers, "upgrade").is_some_and(|it| it == "websocket") {
            complete_handshake(headers);
        }
        let host = headers.entry(HOST).or_insert(HeaderValue::from_static("localhost"));
        let host =
            rex_config::without_port(&String::from_utf8_lossy(host.as_bytes())).to_lowercase();

        // With no name, the cookies go into a jar that is then thrown away.
        let jar = match jar {
            Some(name) => self.jars.entry(name).or_default(),
            None => &mut Jar::default(),
        };
        add_cookies(headers, jar.pairs_for(&host, &path))?;
        let peer = Arc::new(Peer::new(Ipv4Addr::LOCALHOST.into(), false));
        let response = http::handle_request(self.server.clone(), request, peer).await;
        let (response, body) = response.into_parts();
        for header in response.headers.get_all(SET_COOKIE) {
            jar.store(&String::from_utf8_lossy(header.as_bytes()), &host, &path);
        }

        // A subscription never ends, so a test gets its head alone.
        let subscribed = response.extensions.get::<http::Endless>().is_some();
        let body = if subscribed { Bytes::new() } else { body.collect().await?.to_bytes() };
        let status = response.status.as_u16();
        self.history.record(&asked.method, &asked.url, status, &body);
        let head = Head { status, headers: http::block_of(&response.headers) };
        Ok(Answer::Response(HttpResponse { head, body }))
    }

    async fn run_jobs(&self, reach: Reach) -> anyhow::Result<Answer> {
        Ok(Answer::Integer(run_all(&self.server.sites[0].engine, reach).await? as i64))
    }
}

impl Caller for TestCaller {
    fn test(&mut self, call: TestCall) -> BoxFuture<'_, Answer> {
        Box::pin(async move {
            let answer = match call {
                TestCall::Request { request, jar } => self.send(request, jar).await,
                TestCall::Stub { prefix, head, body } => {
                    self.stubs.add(prefix, head, body);
                    Ok(Answer::True)
                }
                TestCall::Fetched => Ok(Answer::Requests(self.stubs.fetched())),
                TestCall::RunJobs { only_due } => {
                    self.run_jobs(if only_due { Reach::Due } else { Reach::Ahead }).await
                }
                TestCall::Advance { ms } => {
                    rex_system::clock::advance(Duration::from_millis(ms));
                    Ok(Answer::True)
                }
            };
            self.stubs
                .check()
                .and(answer)
                .unwrap_or_else(|error| Answer::Error(format!("{error:#}")))
        })
    }
}

/// Adds the rest of a WebSocket handshake. The test gets its answer, and no socket is opened.
fn complete_handshake(headers: &mut HeaderMap) {
    for (name, value) in [
        (UPGRADE, "websocket"),
        (CONNECTION, "upgrade"),
        (SEC_WEBSOCKET_VERSION, "13"),
        (SEC_WEBSOCKET_KEY, "AAAAAAAAAAAAAAAAAAAAAA=="),
    ] {
        headers.entry(name).or_insert(HeaderValue::from_static(value));
    }
}

/// Puts a jar's cookies after those that the test itself gave, all in one header.
fn add_cookies(headers: &mut HeaderMap, from_jar: Vec<String>) -> anyhow::Result<()> {
    if from_jar.is_empty() {
        return Ok(());
    }
    let given = headers.get_all(COOKIE).iter();
    let given = given.map(|value| String::from_utf8_lossy(value.as_bytes()).into_owned());
    let pairs: Vec<_> = given.chain(from_jar).collect();
    headers.insert(COOKIE, pairs.join("; ").try_into()?);
    Ok(())
}
