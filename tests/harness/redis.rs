//! A real `redis-server` of the test's own.

use super::{Process, Project, Signal, command, run, until};
use std::net::TcpListener;
use std::sync::atomic::{AtomicU8, Ordering::Relaxed};

const MISSING: &str = "these tests need redis-server: run `sudo apt-get install redis-server`";

pub(crate) struct Redis {
    pub(crate) process: Process,
    host: String,
    port: String,
    folder: Project,
}

impl Redis {
    pub(crate) fn start() -> Self {
        // On a loopback address of its own, no other test can take the port while Redis is down.
        static STARTED: AtomicU8 = AtomicU8::new(0);
        let host = format!("127.0.1.{}", STARTED.fetch_add(1, Relaxed) + 1);
        let port = TcpListener::bind((&*host, 0)).unwrap().local_addr().unwrap().port().to_string();
        let folder = Project::new(&[]);
        Self { process: spawn(&host, &port, &folder), host, port, folder }
    }

    /// `HOST:PORT`.
    pub(crate) fn address(&self) -> String {
        format!("{}:{}", self.host, self.port)
    }

    pub(crate) fn url(&self) -> String {
        format!("redis://{}", self.address())
    }

    /// Runs a command through `redis-cli`, and gives its bare answer.
    pub(crate) fn cli(&self, words: &[&str]) -> String {
        let mut cli = command("redis-cli");
        cli.args(["-h", &self.host, "-p", &self.port]).args(words);
        run(&mut cli, "").success().trim_end().to_owned()
    }

    /// Saves the data, and kills the server.
    pub(crate) fn stop(&mut self) {
        self.cli(&["save"]);
        self.process.pid().signal(Signal::SIGKILL);
        self.process.outcome();
    }

    /// Starts it again on the same port, with the saved data.
    pub(crate) fn restart(&mut self) {
        self.process = spawn(&self.host, &self.port, &self.folder);
    }
}

fn spawn(host: &str, port: &str, folder: &Project) -> Process {
    let mut server = command("redis-server");
    server.args(["--bind", host, "--port", port, "--save", ""]);
    let mut process = Process::spawn(server.current_dir(folder.root())).expect(MISSING);
    until("Redis is ready", || {
        assert!(process.exited().is_none(), "Redis exited:\n{}", process.stdout());
        process.stdout().contains("Ready to accept connections")
    });
    process
}
