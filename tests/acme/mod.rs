//! HTTPS by itself. Every server here is given Pebble as its authority, and so contacts no other.

mod pebble;

use crate::harness::*;
use pebble::Pebble;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use std::io::BufReader;
use std::net::TcpListener;
use std::os::fd::OwnedFd;
use std::sync::Arc;

const DAY: u64 = 86_400;
const DOMAIN: &str = "site.test";

fn project(pebble: &Pebble, domains: &[&str], redirect_port: u16) -> Project {
    let settings = format!(
        "tls.domains = {}\ntls.email = 'ops@site.test'\ntls.acme_directory = '{}'\n\
         tls.redirect_port = {redirect_port}",
        json!(domains),
        pebble.directory(),
    );
    Project::patient(&settings, &[("routes/index.rex", "domain")])
}

fn launch(project: &Project, pebble: &Pebble) -> Launch {
    project.launch().env("SSL_CERT_FILE", pebble.own_certificate())
}

/// The certificate that the server shows, if it is valid for the domain and the site answers.
fn certificate(server: &Server, pebble: &Pebble, domain: &str) -> Option<Vec<u8>> {
    let mut roots = RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(pebble.root()).unwrap()).unwrap();
    #[expect(deprecated, reason = "ring is the only provider that is built")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let config =
        ClientConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let config = config.unwrap().with_root_certificates(roots).with_no_client_auth();
    let name = ServerName::try_from(domain.to_owned()).unwrap();
    let session = ClientConnection::new(Arc::new(config), name).unwrap();
    let stream = StreamOwned::new(session, server.connect().0.into_inner());
    let mut connection = Connection(BufReader::new(stream));
    let answer = connection.exchange(&server.request("GET", "/").header("host", domain)).ok()?;
    assert_eq!(answer.ok(), domain);
    Some(connection.0.get_ref().conn.peer_certificates()?[0].to_vec())
}

#[track_caller]
fn until_certified(server: &Server, pebble: &Pebble, domain: &str) -> Vec<u8> {
    until_some("the server shows a valid certificate", || certificate(server, pebble, domain))
}

#[track_caller]
fn until_failures(server: &Server, least: u64) -> Value {
    until("tries have failed", || server.count("/certificates/0/failures") >= least);
    server.status()["certificates"][0].take()
}

fn metrics(server: &Server) -> String {
    server.admin("GET", "/metrics").send().ok()
}

#[test]
fn each_domain_gets_a_certificate_that_outlives_the_server_and_stays_out_of_exports() {
    let mut pebble = Pebble::new();
    pebble.start(90 * DAY);
    let domains = [DOMAIN, "www.site.test"];
    let project = project(&pebble, &domains, pebble.http.number());
    let mut server = launch(&project, &pebble).start();
    let first = domains.map(|domain| until_certified(&server, &pebble, domain));
    assert_eq!(pebble.orders(), 2);

    let status = server.status()["certificates"][0].take();
    let [expires, renews] =
        ["expires_ms", "renews_ms"].map(|key| status[key].as_u64().unwrap() / 1000);
    assert!((expires - renews).abs_diff(30 * DAY) < 5, "{status}");
    let sample =
        format!("rex_certificate_expiry_timestamp_seconds{{name=\"{DOMAIN}\"}} {expires}\n");
    assert_contains(&metrics(&server), &sample);
    assert_contains(&server.log_line("serving a certificate"), DOMAIN);

    let plain =
        |target| Request::new(pebble.http.address, "POST", target).header("host", "Site.test:80");
    let moved = |target| plain(target).send().expect(308).header("location").unwrap().to_owned();
    let origin = format!("https://site.test:{}", server.address.port());
    for target in ["/a%20b?c=d", "//other.test/", "/.well-known/acme-challenge/guess"] {
        assert_eq!(moved(target), format!("{origin}{target}"));
    }

    server.admin("POST", "/upgrade").send().expect(200);
    assert_eq!(certificate(&server, &pebble, DOMAIN).as_ref(), Some(&first[0]));
    assert_eq!(moved("/"), format!("{origin}/"));
    assert_eq!(pebble.orders(), 2);
    let successor = Pid(server.count("/pid") as u32);
    successor.signal(Signal::SIGKILL);
    until("the successor is gone", || !successor.is_running());
    server.process.outcome();

    pebble.stop();
    let restarted = launch(&project, &pebble).start();
    assert_eq!(domains.map(|domain| certificate(&restarted, &pebble, domain).unwrap()), first);
    assert_eq!(project.rex(&["db", "export"]).success(), "");
}

#[test]
fn a_certificate_is_renewed_and_port_80_is_not_needed() {
    let mut pebble = Pebble::new();
    pebble.start(9);
    let project = project(&pebble, &[DOMAIN], 0);
    let server = launch(&project, &pebble).port(&pebble.tls).start();
    let first = until_certified(&server, &pebble, DOMAIN);
    until("it is renewed", || until_certified(&server, &pebble, DOMAIN) != first);
}

#[test]
fn supervisors_share_one_order_whichever_of_them_the_authority_reaches() {
    let mut pebble = Pebble::new();
    pebble.start(90 * DAY);
    let redis = Redis::start();
    // The first is the only one that the authority can reach, and it doesn't want this domain.
    let serve = |domain, port| {
        launch(&project(&pebble, &[domain], port), &pebble).flag("--db", redis.url()).start()
    };
    let reached = serve("other.test", pebble.http.number());
    until_certified(&reached, &pebble, "other.test");

    let servers = std::thread::scope(|scope| {
        [(); 3].map(|()| scope.spawn(|| serve(DOMAIN, 0))).map(|it| it.join().unwrap())
    });
    let shown = servers.each_ref().map(|server| until_certified(server, &pebble, DOMAIN));
    assert!(shown.iter().all(|it| *it == shown[0]));
    assert_eq!(pebble.orders(), 2);
}

/// How many of two supervisors ask an authority that takes their requests and never answers.
fn askers_at_once(fault: Option<&str>) -> usize {
    let (pebble, redis) = (Pebble::new(), Redis::start());
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let project = project(&pebble, &[DOMAIN], 0);
    let directory = format!("https://{}/dir", silent.local_addr().unwrap());
    project.write(
        "rex-serve.toml",
        project.read("rex-serve.toml").replace(&pebble.directory(), &directory),
    );
    let serve = || {
        let launch = launch(&project, &pebble).flag("--db", redis.url()).env("REX_LOG", "debug");
        fault.into_iter().fold(launch, |launch, fault| launch.env(fault, "1")).start()
    };
    let first = serve();
    first.log_line("asking for a certificate");
    let second = serve();
    let asks = || second.log().contains("asking for a certificate");
    until("the second has decided", || {
        asks() || second.log().contains("another supervisor's turn")
    });
    1 + usize::from(asks())
}

#[test]
fn only_one_supervisor_asks_at_a_time() {
    assert_eq!(askers_at_once(None), 1);
    assert_eq!(askers_at_once(Some("REX_FAULT_NO_ACME_TURNS")), 2);
}

#[test]
fn an_authority_that_is_down_is_reported_and_asked_again_after_longer_pauses() {
    let mut pebble = Pebble::new();
    let project = project(&pebble, &[DOMAIN], pebble.http.number());
    let server = launch(&project, &pebble).start();
    let status = until_failures(&server, 2);
    assert_contains(status["cause"].as_str().unwrap(), "refused");
    assert_eq!(status["expires_ms"], Value::Null);
    server.log_line("failures=1 retry_in=1s");
    assert_contains(&server.log_line("failures=2 retry_in=2s"), "cannot get a certificate");
    let healthy = format!("rex_certificate_failures{{name=\"{DOMAIN}\"}} 0\n");
    assert_lacks(&metrics(&server), &healthy);

    pebble.start(9);
    let expires =
        until_some("it has one", || server.status()["certificates"][0]["expires_ms"].as_u64());
    assert_contains(&metrics(&server), &healthy);

    // A renewal fails too. The certificate stays, and the authority comes back without the account.
    pebble.stop();
    assert!(until_failures(&server, 1)["expires_ms"].as_u64() >= Some(expires));
    pebble.start(90 * DAY);
    until_certified(&server, &pebble, DOMAIN);
    assert_eq!(server.status()["certificates"][0]["cause"], Value::Null);
}

#[test]
fn a_domain_that_leads_elsewhere_is_explained_and_not_asked_for_again_soon() {
    let mut pebble = Pebble::new();
    pebble.start(90 * DAY);
    let project = project(&pebble, &[DOMAIN], 0);
    let mut server = launch(&project, &pebble).start();
    let cause = until_failures(&server, 1)["cause"].take();
    for part in
        ["could not verify site.test; check that its DNS", "By HTTP: ", "By TLS: ", "refused"]
    {
        assert_contains(cause.as_str().unwrap(), part);
    }
    server.log_line("retry_in=5m");

    server.stop().success();
    let restarted = launch(&project, &pebble).start();
    assert_eq!(restarted.status()["certificates"][0]["cause"], cause);
    assert_eq!(pebble.orders(), 2);
}

#[test]
fn activated_sockets_are_told_apart_by_their_ports() {
    let mut pebble = Pebble::new();
    pebble.start(90 * DAY);
    let sockets = [&pebble.http, &pebble.tls].map(|it| TcpListener::bind(it.address).unwrap());
    let [plain, secure] = sockets.map(OwnedFd::from);
    let project = project(&pebble, &[DOMAIN], pebble.http.number());
    let alone = r#"exec 3<&0 </dev/null; LISTEN_FDS=1 LISTEN_PID=$$ exec "$0""#;
    let mut shell = command("sh");
    shell.args(["-c", alone, BINARY]).current_dir(project.root()).stdin(plain.try_clone().unwrap());
    assert_contains(
        &Process::spawn(&mut shell).unwrap().outcome().failure(1),
        "add ListenStream=443",
    );

    let both = r#"exec 3<&0 4<&1 </dev/null >out 2>&1; LISTEN_FDS=2 LISTEN_PID=$$ exec "$0""#;
    let mut shell = command("sh");
    shell.args(["-c", both, BINARY]).current_dir(project.root()).stdin(plain).stdout(secure);
    let mut server = shell.env("SSL_CERT_FILE", pebble.own_certificate()).spawn().unwrap();
    let mut curl = command("curl");
    let (port, root) = (pebble.http.number(), pebble.root());
    curl.args(["-sSfL", "--noproxy", "*", "--connect-to", "::127.0.0.1:", "--cacert"]).arg(root);
    curl.args(["--retry", "40", "--retry-all-errors", "--retry-delay", "1"]);
    let answer = run(curl.arg(format!("http://{DOMAIN}:{port}/")), "");
    server.kill().unwrap();
    server.wait().unwrap();
    assert_eq!(answer.success(), DOMAIN);
}

#[test]
fn development_mode_asks_for_no_certificate() {
    let pebble = Pebble::new();
    let project = project(&pebble, &[DOMAIN], pebble.http.number());
    let server = launch(&project, &pebble).switch("--dev").start();
    assert_eq!(server.get("/").ok(), "127.0.0.1");
    assert_eq!(server.status()["certificates"], json!([]));
}

#[test]
fn a_certificate_in_files_is_followed_without_a_reload_and_can_have_a_redirect() {
    let port = Port::reserve();
    let settings = format!("{}tls.redirect_port = {}", Certificate::SETTINGS, port.number());
    let project = Project::patient(&settings, &[("routes/index.rex", "'ok'")]);
    // Links to a folder that the server doesn't watch, as certbot makes them.
    let elsewhere = Project::new(&[]);
    Certificate::issue(&elsewhere);
    for name in ["cert.pem", "key.pem"] {
        project.link(name, elsewhere.path(name));
    }
    let server = project.serve();
    let moved = Request::new(port.address, "GET", "/a").send().expect(308);
    assert_eq!(moved.header("location").unwrap(), format!("https://{}/a", server.address));
    assert!(server.count("/certificates/0/expires_ms") > 0);

    let renewed = Certificate::issue(&elsewhere);
    until("the new one is shown", || renewed.get(&server, "/").is_ok());
}
