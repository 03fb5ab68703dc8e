//! Blobs, in a folder and in a real S3 server.

mod bucket;
mod calls;
mod places;
mod s3_server;
mod sending;
mod sources;
mod sweeping;
mod transfers;

use crate::harness::*;
use sha2::{Digest, Sha256};
use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};

const ROUTES: [(&str, &str); 5] = [
    ("routes/put.rex", "blobs.put(query.key, req, {type: query.type})"),
    ("routes/get.rex", "res.blob(query.key, {download: query.as})"),
    ("routes/meta.rex", "blobs.meta(query.key) or null"),
    ("routes/delete.rex", "blobs.delete(query.key)"),
    (
        "routes/pull.rex",
        "up = http.open(query.from, {timeout: 120000}) seen = db.get('read') blobs.put(query.key, up)",
    ),
];

/// A project with [`ROUTES`] and these files. `settings` are in dotted keys.
fn project(settings: &str, files: &[(&str, &str)]) -> Project {
    let settings = format!(
        "server.max_body_bytes = 500_000_000\nfetch.allow_private = ['127.0.0.1']\n{settings}"
    );
    Project::patient(&settings, &[&ROUTES, files].concat())
}

/// Bytes that differ from place to place.
fn noise(size: usize) -> Vec<u8> {
    let period: Vec<u8> =
        (0..65_521_u32).map(|n| (n.wrapping_mul(2_654_435_761) >> 13) as u8).collect();
    let mut all = period.repeat(size / period.len() + 1);
    all.truncate(size);
    all
}

fn sha256(bytes: impl AsRef<[u8]>) -> String {
    Sha256::digest(bytes).iter().map(|byte| format!("{byte:02x}")).collect()
}

/// The files in a folder of content.
fn files_in(folder: &Path) -> Vec<PathBuf> {
    let entries = |path: &Path| path.read_dir().into_iter().flatten().flatten().map(|it| it.path());
    entries(folder).flat_map(|inner| entries(&inner)).collect()
}

/// What the files in the project's `blobs/` hold, sorted.
fn contents(project: &Project) -> Vec<String> {
    let files = files_in(&project.path("blobs")).into_iter();
    let mut all: Vec<_> = files.filter_map(|path| std::fs::read_to_string(path).ok()).collect();
    all.sort();
    all
}

/// Returns once a sweep has removed something that became unused after this was called.
fn outlast_a_sweep(server: &Server) {
    server.post("/put?key=canary", "canary").expect(200);
    server.get("/delete?key=canary").expect(200);
    until("the canary is swept", || !contents(&server.project).contains(&"canary".into()));
}

/// A put that is under way: its source is an upstream that has sent a start, and waits.
struct SlowPut {
    client: Connection,
    upstream: TcpStream,
}

impl SlowPut {
    /// Returns once `start` is in a file.
    fn begin(server: &Server, key: &str, start: &str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let target = format!("/pull?key={key}&from=http://{}", listener.local_addr().unwrap());
        let client = server.request("GET", &target).begin();
        let mut upstream = Connection(std::io::BufReader::new(listener.accept().unwrap().0));
        upstream.bytes(3).unwrap();
        let head = "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n";
        upstream.write(format!("{head}{:x}\r\n{start}\r\n", start.len()));
        until("the start is written", || contents(&server.project).contains(&start.into()));
        Self { client, upstream: upstream.0.into_inner() }
    }

    /// Ends the content with a `!`.
    fn finish(mut self) -> Response {
        self.upstream.write_all(b"1\r\n!\r\n0\r\n\r\n").unwrap();
        self.client.response().unwrap()
    }

    fn break_off(mut self) -> Response {
        drop(self.upstream);
        self.client.response().unwrap()
    }
}

fn kill(server: &mut Server) {
    server.pid().signal(Signal::SIGKILL);
    server.process.outcome();
}
