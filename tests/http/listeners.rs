//! Where the server listens, how many connections a client may have, and what is counted of them.

use crate::harness::*;
use socket2::{Domain, SockRef, Socket, Type};
use std::io::{BufRead, BufReader};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, TcpStream};
use std::os::unix::net::{UnixListener, UnixStream};
use std::time::Duration;

fn project(settings: &str) -> Project {
    Project::patient(settings, &[("routes/index.rex", "req.ip")])
}

#[test]
fn default_host_takes_every_family_that_the_machine_has() {
    let loopbacks = [IpAddr::from(Ipv4Addr::LOCALHOST), Ipv6Addr::LOCALHOST.into()];
    let default_host = || project("").launch().without("--host");
    for server in [default_host().start(), default_host().switch("--dev").start()] {
        assert!(server.address.is_ipv4());
        for ip in loopbacks.into_iter().filter(|&ip| TcpListener::bind((ip, 0)).is_ok()) {
            let request = Request::new(SocketAddr::new(ip, server.address.port()), "GET", "/");
            assert_eq!(request.send().ok(), ip.to_string());
        }
    }
}

#[test]
fn peer_on_a_unix_socket_is_a_trusted_proxy_and_only_a_stale_socket_is_replaced() {
    let project = project("server.max_connections_per_ip = 1");
    let path = project.path("rex.sock");
    let flag = format!("unix:{}", path.display());
    project.write("rex.sock", "a file");
    assert_contains(&project.rex(&["--host", &flag]).failure(1), "rex.sock");
    assert_eq!(project.read("rex.sock"), "a file");
    std::fs::remove_file(&path).unwrap();
    let in_use = UnixListener::bind(&path).unwrap();
    assert_contains(&project.rex(&["--host", &flag]).failure(1), "in use");
    drop(in_use);

    let mut serve = command(BINARY);
    serve.args(["--workers", "1", "--host", &flag]).current_dir(project.root());
    let server = Process::spawn(&mut serve).unwrap();
    until("it listens", || server.stdout().contains(&flag));
    let connections = [(); 2].map(|()| UnixStream::connect(&path).unwrap());
    for stream in &connections {
        let mut connection = Connection(BufReader::new(stream));
        connection.write("GET / HTTP/1.1\r\nhost: a\r\nx-forwarded-for: 192.0.2.7\r\n\r\n");
        assert_eq!(connection.response().unwrap().ok(), "192.0.2.7");
    }
}

fn connect_from(ip: [u8; 4], server: &Server) -> Connection {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::from((ip, 0)).into()).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket.connect(&server.address.into()).unwrap();
    Connection(BufReader::new(TcpStream::from(socket)))
}

#[test]
fn one_address_has_only_so_many_connections_unless_it_is_a_trusted_proxy() {
    let settings = "server.max_connections_per_ip = 2\nserver.trusted_proxies = ['127.0.0.3']";
    let server = project(settings).serve();
    let served = |ip| {
        let mut connection = connect_from(ip, &server);
        connection.exchange(&server.request("GET", "/")).is_ok().then_some(connection)
    };
    let [first, second, third] = [[127, 0, 0, 2]; 3].map(served);
    assert_eq!([&first, &second, &third].map(Option::is_some), [true, true, false]);
    assert_eq!(server.count("/connections/refused_connections"), 1);
    assert!(served([127, 0, 0, 1]).is_some());
    assert!([[127, 0, 0, 3]; 3].map(served).iter().all(Option::is_some));
    drop(first);
    until_some("its place is free again", || served([127, 0, 0, 2]));
}

#[test]
fn malformed_requests_and_broken_connections_are_counted_and_clean_ones_are_not() {
    let server = project("").serve();
    server.get("/").expect(200);
    drop(server.connect());
    server.get("/%zz").expect(400);
    let mut garbled = server.connect();
    garbled.write("NOT HTTP AT ALL\r\n\r\n");
    garbled.response().unwrap().expect(400);

    let mut reset = server.request("GET", "/").begin();
    reset.0.fill_buf().unwrap();
    reset.write("GET / HTT");
    SockRef::from(reset.0.get_ref()).set_linger(Some(Duration::ZERO)).unwrap();
    drop(reset);
    let count = |name| server.count(&format!("/connections/{name}"));
    until("both are counted", || {
        count("malformed_requests") >= 2 && count("broken_connections") >= 1
    });
    assert_eq!([count("malformed_requests"), count("broken_connections")], [2, 1]);
}
