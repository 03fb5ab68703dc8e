//! The client against servers that each test starts for itself.

mod upstream;

use super::address::AddressRule;
use super::connector::{Connector, connect_to_any};
use super::error::{Cause, FetchError};
use super::{Fetcher, Forwarded, Outbound};
use crate::budget::{Budget, Room, Share};
use hyper::Response;
use hyper::{HeaderMap, Method};
use rex_config::{Fetch, PrivateTarget};
use rex_protocol::{HttpRequest, HttpResponse, Redirect};
use rex_system::clock;
use socket2::{Domain, Socket, Type};
use std::net::SocketAddr;
use std::time::Duration;
use upstream::Upstream;

const BRIEFLY: Duration = Duration::from_millis(50);

fn allowing(servers: &[&Upstream]) -> Fetch {
    let allow_private = servers.iter().map(|it| PrivateTarget::Socket(it.address)).collect();
    Fetch { allow_private, timeout: Duration::from_secs(60), ..Fetch::default() }
}

fn request(method: &str, url: &str) -> HttpRequest {
    let headers = [
        ("authorization", "hush"),
        ("cookie", "hush"),
        ("x-api-key", "hush"),
        ("content-type", "text/plain"),
    ];
    HttpRequest {
        method: method.into(),
        url: url.into(),
        headers: headers.into_iter().map(|(name, value)| (name, value.as_bytes())).collect(),
        body: if method == "GET" { "".into() } else { "sent".into() },
    }
}

fn budget() -> Share {
    Budget::new(64 << 20, 64, 1).share()
}

async fn fetch_within(
    fetcher: &Fetcher,
    request: HttpRequest,
    timeout: Option<Duration>,
) -> Result<HttpResponse, FetchError> {
    let timeout_ms = timeout.map(|timeout| timeout.as_millis() as u64);
    let call = rex_protocol::Fetch { request, timeout_ms, redirect: Redirect::Follow };
    fetcher.fetch(call, &Room::new(&budget(), clock::now())).await
}

async fn forward(fetcher: &Fetcher, url: &str) -> Result<Response<()>, FetchError> {
    forward_within(fetcher, url, Duration::MAX).await
}

async fn forward_within(
    fetcher: &Fetcher,
    url: &str,
    limit: Duration,
) -> Result<Response<()>, FetchError> {
    let outbound = Outbound::verbatim(url, Method::GET, HeaderMap::new(), bytes::Bytes::new())?;
    let response = fetcher.forward(&outbound, &budget(), limit).await?;
    Ok(response.map(|_: Forwarded| ()))
}

async fn fetch(fetcher: &Fetcher, method: &str, url: &str) -> Result<(u16, String), FetchError> {
    let HttpResponse { head, body } = fetch_within(fetcher, request(method, url), None).await?;
    Ok((head.status, String::from_utf8(body.into()).unwrap()))
}

#[tokio::test]
async fn requests_share_a_connection() {
    let server = Upstream::start().await;
    let fetcher = Fetcher::new(&allowing(&[&server]));
    for _ in 0..10 {
        let answer = fetch(&fetcher, "put", &server.url("/é x#part")).await.unwrap();
        assert_eq!(answer, (200, "ok".into()));
    }
    let sent = &server.requests()[9];
    assert!(sent.starts_with("PUT /%C3%A9%20x HTTP/1.1") && sent.ends_with("sent"), "{sent}");
    assert_eq!(server.connections(), 1);
}

#[tokio::test]
async fn a_private_address_is_never_dialled_however_it_is_reached() {
    let (open, closed) = (Upstream::start().await, Upstream::start().await);
    let fetcher = Fetcher::new(&allowing(&[&open]));
    let port = closed.address.port();
    let spellings = ["127.0.0.1", "localhost", "0x7f.1", "2130706433", "[::ffff:127.0.0.1]"];
    for url in spellings.map(|host| format!("http://{host}:{port}/")) {
        let errors = [
            fetch(&fetcher, "GET", &url).await.unwrap_err(),
            fetch(&fetcher, "GET", &open.url(&format!("/302?{url}"))).await.unwrap_err(),
            forward(&fetcher, &url).await.unwrap_err(),
        ];
        for error in errors {
            assert!(matches!(error.cause, Cause::NotPublic(_)), "{url}: {error}");
        }
    }
    assert_eq!(closed.connections(), 0);
}

#[tokio::test]
async fn five_redirects_are_followed_and_a_sixth_is_not() {
    let server = Upstream::start().await;
    let fetcher = Fetcher::new(&allowing(&[&server]));
    let chain = |length| server.url(&format!("{}/end", "/302?".repeat(length)));
    assert_eq!(fetch(&fetcher, "GET", &chain(5)).await.unwrap().0, 200);
    assert_eq!(
        fetch(&fetcher, "GET", &chain(6)).await.unwrap_err().cause,
        Cause::TooManyRedirects(5)
    );
}

#[tokio::test]
async fn a_redirect_keeps_or_drops_the_method_and_body_by_its_status() {
    let server = Upstream::start().await;
    let fetcher = Fetcher::new(&allowing(&[&server]));
    let cases = [
        (301, "PUT", "PUT"),
        (302, "POST", "GET"),
        (302, "PUT", "PUT"),
        (303, "PUT", "GET"),
        (307, "POST", "POST"),
        (308, "DELETE", "DELETE"),
    ];
    for (status, method, expected) in cases {
        fetch(&fetcher, method, &server.url(&format!("/{status}?/end"))).await.unwrap();
        let last = server.requests().pop().unwrap();
        assert!(last.starts_with(&format!("{expected} /end ")), "{status}: {last}");
        assert_eq!([last.ends_with("sent"), last.contains("content-type")], [expected != "GET"; 2]);
    }
    assert_eq!(fetch(&fetcher, "POST", &server.url("/301?/end")).await.unwrap().0, 301);
}

#[tokio::test]
async fn credentials_stay_with_their_origin() {
    let (first, second) = (Upstream::start().await, Upstream::start().await);
    let fetcher = Fetcher::new(&allowing(&[&first, &second]));
    let url = format!("http://me:p%40ss@{}/307?/307?{}", first.address, second.url("/"));
    fetch(&fetcher, "GET", &url).await.unwrap();
    let (home, away) = (&first.requests()[1], &second.requests()[0]);
    assert!(home.contains("authorization: Basic bWU6cEBzcw==") && home.contains("cookie: hush"));
    assert!(!away.contains("authorization") && !away.contains("hush"), "{away}");
    assert!(["accept", "user-agent", "content-type"].iter().all(|it| away.contains(it)), "{away}");
}

#[tokio::test]
async fn the_response_limit_is_named_with_or_without_a_length() {
    let server = Upstream::start().await;
    let capped = |bytes| Fetcher::new(&Fetch { max_response_bytes: bytes, ..allowing(&[&server]) });
    for url in [server.url("/"), server.url("/chunked")] {
        assert_eq!(fetch(&capped(2), "GET", &url).await.unwrap().1, "ok");
        let message = fetch(&capped(1), "GET", &url).await.unwrap_err().to_string();
        assert!(message.ends_with("limit of 1 bytes ([fetch] max_response_bytes)"), "{message}");
    }
}

#[tokio::test]
async fn the_timeout_covers_the_head_and_the_body() {
    let server = Upstream::start().await;
    let fetcher = Fetcher::new(&allowing(&[&server]));
    for path in ["/silent", "/stalls"] {
        let error = fetch_within(&fetcher, request("GET", &server.url(path)), Some(BRIEFLY)).await;
        assert_eq!(error.unwrap_err().cause, Cause::TimedOut(BRIEFLY));
    }
    let url = server.url("/silent");
    let error = forward_within(&fetcher, &url, BRIEFLY).await.unwrap_err();
    assert!(error.is_timeout());
}

#[tokio::test]
async fn a_request_that_was_sent_is_not_sent_again_and_its_secrets_are_not_logged() {
    let server = Upstream::start().await;
    let fetcher = Fetcher::new(&allowing(&[&server]));
    fetch(&fetcher, "GET", &server.url("/")).await.unwrap();
    let url = format!("http://me:hush@{}/hang-up?key=hush", server.address);
    let error = fetch(&fetcher, "POST", &url).await.unwrap_err();
    assert_eq!(server.requests().len(), 2);
    assert!(!error.is_timeout() && !format!("{error} {error:?}").contains("hush"), "{error}");
}

#[tokio::test]
async fn what_is_not_a_web_request_is_refused_before_any_connection() {
    let server = Upstream::start().await;
    let fetcher = Fetcher::new(&allowing(&[&server]));
    for url in ["", "/path", "http://", &format!("ftp://{}/", server.address)] {
        let cause = fetch(&fetcher, "GET", url).await.unwrap_err().cause;
        assert!(matches!(cause, Cause::BadUrl(_)), "{url}: {cause}");
    }
    for method in ["CONNECT", "GET /x", ""] {
        let cause = fetch(&fetcher, method, &server.url("/")).await.unwrap_err().cause;
        assert!(matches!(cause, Cause::BadRequest(_)), "{method}: {cause}");
    }
    assert_eq!(server.connections(), 0);
}

#[tokio::test]
async fn forwarding_keeps_the_url_and_drops_the_answers_hop_by_hop_headers() {
    let server = Upstream::start().await;
    let fetcher = Fetcher::new(&allowing(&[&server]));
    let response = forward(&fetcher, &server.url("/chunked?q='a'")).await.unwrap();
    assert_eq!(response.headers().keys().collect::<Vec<_>>(), ["x-kept"]);
    let expected = format!("GET /chunked?q='a' HTTP/1.1\r\nhost: {}\r\n\r\n", server.address);
    assert_eq!(server.requests(), [expected]);
    assert_eq!(forward(&fetcher, &server.url("/302?/elsewhere")).await.unwrap().status(), 302);
    assert_eq!(forward(&fetcher, &server.url("?q")).await.unwrap().status(), 200);
    assert!(server.requests()[2].starts_with("GET /?q "));
}

#[tokio::test]
async fn an_address_that_is_silent_or_refuses_gives_way_to_the_next() {
    let bound = || {
        let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        socket.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
        let address = socket.local_addr().unwrap().as_socket().unwrap();
        (socket, address)
    };
    let [(full, silent), (_unused, refusing)] = [bound(), bound()];
    // Once its backlog is full, Linux ignores further attempts.
    full.listen(0).unwrap();
    let _queued = std::net::TcpStream::connect(silent).unwrap();
    let server = Upstream::start().await;
    let stream = connect_to_any(vec![silent, refusing, server.address], &budget()).await.unwrap();
    assert_eq!(stream.peer_addr().unwrap(), server.address);
}

/// For 127.0.0.1: a plain certificate, and one marked as `openssl req -x509` marks it.
fn self_signed_kinds() -> [rcgen::CertificateParams; 2] {
    [rcgen::IsCa::NoCa, rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained)].map(|is_ca| {
        let mut params = rcgen::CertificateParams::new(["127.0.0.1".into()]).unwrap();
        params.is_ca = is_ca;
        params
    })
}

async fn fetch_trusting(
    roots: &[rustls::pki_types::CertificateDer<'static>],
    server: &Upstream,
    host: &str,
) -> Result<(), String> {
    let config = allowing(&[server]);
    let connector = Connector::new(AddressRule::new(&config.allow_private));
    let fetcher = Fetcher::with_connector(&config, connector.trusting(roots.to_vec()));
    let url = format!("https://{host}:{}/", server.address.port());
    fetch(&fetcher, "GET", &url).await.map(drop).map_err(|error| error.to_string())
}

#[tokio::test]
async fn https_needs_a_trusted_certificate_for_the_name_in_the_url() {
    for params in self_signed_kinds() {
        let (server, roots) = Upstream::start_secure(&params).await;
        let (_, other_roots) = Upstream::start_secure(&params).await;
        assert_eq!(fetch_trusting(&roots, &server, "127.0.0.1").await, Ok(()));
        let message = fetch_trusting(&roots, &server, "localhost").await.unwrap_err();
        assert!(message.contains("not valid for name"), "{message}");
        let message = fetch_trusting(&other_roots, &server, "127.0.0.1").await.unwrap_err();
        assert!(message.contains("certificate") && !message.contains("CaUsed"), "{message}");
        assert_eq!(server.requests().len(), 1);
    }
}

#[tokio::test]
async fn a_trusted_certificate_is_refused_outside_its_dates() {
    for mut params in self_signed_kinds() {
        for (year, cause) in [(2000, "expired"), (3000, "not valid yet")] {
            params.not_before = rcgen::date_time_ymd(year, 1, 1);
            params.not_after = rcgen::date_time_ymd(year, 2, 1);
            let (server, roots) = Upstream::start_secure(&params).await;
            let message = fetch_trusting(&roots, &server, "127.0.0.1").await.unwrap_err();
            assert!(message.contains(cause), "{message}");
        }
    }
}
