//! A real nginx in front of the server, and behind it.

use crate::harness::*;
use crate::sockets::client::{Client, Frame};
use socket2::{Domain, Socket, Type};
use std::net::SocketAddr;

struct Nginx {
    address: SocketAddr,
    _process: Process,
    _folder: Project,
}

impl Nginx {
    /// `server` is the body of its one `server` block.
    fn start(server: &str, files: &[(&str, &str)]) -> Self {
        // Both sockets allow reuse and only nginx's listens, so the port is never free for others.
        let reserved = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
        reserved.set_reuse_address(true).unwrap();
        reserved.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
        let address = reserved.local_addr().unwrap().as_socket().unwrap();

        let folder = Project::new(files);
        let kinds = ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"];
        let temporary = kinds.map(|kind| format!("{kind}_temp_path {kind};")).concat();
        let config = format!(
            "daemon off; master_process off; pid nginx.pid; events {{}}
            http {{ access_log off; {temporary} server {{ listen {address}; {server} }} }}"
        );
        folder.write("nginx.conf", config);
        let mut nginx = command("nginx");
        nginx.args(["-e", "stderr", "-c", "nginx.conf", "-p"]).arg(folder.root());
        let mut process = Process::spawn(&mut nginx).expect("these tests need nginx on PATH");
        until("nginx listens", || {
            assert!(process.exited().is_none(), "{}", process.stderr());
            Connection::open(address).is_ok()
        });
        Self { address, _process: process, _folder: folder }
    }
}

#[test]
fn streams_arrive_through_a_default_nginx_as_they_are_written() {
    let event = format!("res.event('first') {GATE}");
    let write = format!("res.write('first') {GATE}");
    let files = [
        ("routes/event.rex", &*event),
        ("routes/write.rex", &write),
        ("routes/listen.rex", "res.subscribe('a')"),
        ("routes/tell.rex", "events.publish('a', 'first')"),
    ];
    let server = Project::patient("", &files).serve();
    let nginx = Nginx::start(&format!("location / {{ proxy_pass {}; }}", server.url("")), &[]);
    for target in ["/event", "/write", "/listen"] {
        let mut connection = Request::new(nginx.address, "GET", target).begin();
        connection.head().unwrap().expect(200);
        server.get("/tell").expect(200);
        connection.chunks_until("first");
    }
}

#[test]
fn websocket_works_through_nginx() {
    let server = Server::of(&[
        ("routes/index.rex", "res.websocket('echo')"),
        ("routes/_sockets/echo.rex", "ws.send(event.data)"),
    ]);
    let location = format!(
        "location / {{ proxy_pass {}; proxy_http_version 1.1; proxy_set_header Host $http_host;
            proxy_set_header Upgrade $http_upgrade; proxy_set_header Connection $http_connection; }}",
        server.url("")
    );
    let nginx = Nginx::start(&location, &[]);
    let handshake = Client::handshake(nginx.address, "/");
    let mut client =
        Client::open(&handshake.header("origin", &format!("http://{}", nginx.address)));
    client.send("through");
    assert_eq!(client.receive(), Frame::text("through"));
}

#[test]
fn nginx_behind_the_proxy_keeps_its_redirects_vary_and_compression() {
    let text = "text ".repeat(1000);
    let nginx = Nginx::start(
        "root site; absolute_redirect off; keepalive_requests 3;
        gzip on; gzip_vary on; gzip_types text/plain; gzip_proxied any; default_type text/plain;",
        &[("site/users/index.html", "users"), ("site/a.txt", &text)],
    );
    let settings =
        format!("routes.trailing_slash = 'keep'\nfetch.allow_private = ['{}']", nginx.address);
    let proxy =
        format!("res.headers.vary = 'origin' res.proxy('http://{}' + req.target)", nginx.address);
    let fetch = format!(
        "http.fetch('http://{}/a.txt', {{headers: {{accept-encoding: 'gzip'}}}}).body",
        nginx.address
    );
    let files = [("routes/[...all].rex", &*proxy), ("routes/fetch.rex", &fetch)];
    let server = Project::patient(&settings, &files).serve();

    assert_eq!(server.get("/users").expect(301).header("location"), Some("/users/"));
    for _ in 0..10 {
        assert_eq!(server.get("/users/").ok(), "users");
    }
    let compressed = server.request("GET", "/a.txt").header("accept-encoding", "gzip").send();
    assert_eq!(compressed.header("content-encoding"), Some("gzip"));
    assert_eq!(compressed.header("vary"), Some("Accept-Encoding, origin"));
    assert_eq!(server.request("HEAD", "/a.txt").send().header("content-length"), Some("5000"));
    assert!(server.get("/fetch").ok() == text);
}
