//! What the tests are made of: temporary projects, running servers, a client, load and databases.
//!
//! Everything listens on loopback, and every process started here ends when its handle drops.

mod client;
mod gate;
mod load;
mod port;
mod postgres;
mod process;
mod project;
mod redis;
mod server;
mod tls;

pub(crate) use client::{Connection, Request, Response};
pub(crate) use gate::GATE;
pub(crate) use load::Load;
pub(crate) use port::Port;
pub(crate) use postgres::Postgres;
pub(crate) use process::{BINARY, Outcome, Pid, Process, command, rex, run};
pub(crate) use project::Project;
pub(crate) use redis::Redis;
pub(crate) use server::{Launch, Server};
pub(crate) use tls::Certificate;

pub(crate) use nix::sys::signal::Signal;
pub(crate) use serde_json::{Value, json};

use nix::sys::resource::{Resource, getrlimit, setrlimit};
use socket2::{Domain, Socket, Type};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

/// How long anything may take. Only a failing test waits this long.
pub(crate) const PATIENCE: Duration = Duration::from_secs(60);
const POLL: Duration = Duration::from_millis(5);

/// Waits until `condition` holds. `what` completes "gave up waiting until …".
#[track_caller]
pub(crate) fn until(what: &str, mut condition: impl FnMut() -> bool) {
    until_some(what, || condition().then_some(()));
}

/// Waits until `attempt` gives a value.
#[track_caller]
pub(crate) fn until_some<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = attempt() {
            return value;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting until {what}");
        std::thread::sleep(POLL.max(start.elapsed() / 20));
    }
}

#[track_caller]
pub(crate) fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "expected {part:?} in:\n{text}");
}

#[track_caller]
pub(crate) fn assert_lacks(text: &str, part: &str) {
    assert!(!text.contains(part), "did not expect {part:?} in:\n{text}");
}

/// Raises the tests' own limit on open files as far as it goes, which must be `count` or more.
pub(crate) fn allow_open_files(count: u64) {
    let (_, hard) = getrlimit(Resource::RLIMIT_NOFILE).unwrap();
    assert!(hard >= count, "this test needs {count} open files: raise `ulimit -Hn`");
    setrlimit(Resource::RLIMIT_NOFILE, hard, hard).unwrap();
}

/// A loopback address that refuses connections, and is no one else's while the socket lives.
pub(crate) fn closed_port() -> (Socket, SocketAddr) {
    let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
    socket.bind(&SocketAddr::from(([127, 0, 0, 1], 0)).into()).unwrap();
    let address = socket.local_addr().unwrap().as_socket().unwrap();
    (socket, address)
}

/// The preface, and an empty frame of settings.
pub(crate) const HTTP2_OPENING: &[u8] = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\0\0\0\x04\0\0\0\0\0";
