//! Starting a server, and asking it things.

use super::{BINARY, Connection, Outcome, Pid, Port, Process, Project, Request, Response};
use super::{Signal, Value, command, until, until_some};
use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::net::SocketAddr;
use std::os::unix::process::CommandExt;
use std::process::Stdio;

/// How to start a server: by default in the project's folder, with 2 workers, on free ports.
pub(crate) struct Launch {
    project: Project,
    program: Vec<OsString>,
    flags: BTreeMap<&'static str, Option<OsString>>,
    environment: Vec<(OsString, OsString)>,
}

impl Launch {
    pub(super) fn new(project: Project) -> Self {
        let program = vec![BINARY.into()];
        Self { project, program, flags: BTreeMap::new(), environment: Vec::new() }
            .flag("--host", "127.0.0.1")
            .flag("--port", "0")
            .flag("--admin", "127.0.0.1:0")
            .workers(2)
    }

    /// Sets or replaces a flag that takes a value.
    pub(crate) fn flag(mut self, name: &'static str, value: impl AsRef<OsStr>) -> Self {
        self.flags.insert(name, Some(value.as_ref().to_owned()));
        self
    }

    pub(crate) fn switch(mut self, name: &'static str) -> Self {
        self.flags.insert(name, None);
        self
    }

    /// Leaves out one of the default flags.
    pub(crate) fn without(mut self, name: &str) -> Self {
        self.flags.remove(name);
        self
    }

    pub(crate) fn workers(self, count: usize) -> Self {
        self.flag("--workers", count.to_string())
    }

    /// For a server that must come back at the same address.
    pub(crate) fn port(self, port: &Port) -> Self {
        self.flag("--port", port.number().to_string())
    }

    pub(crate) fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.environment.push((name.into(), value.as_ref().to_owned()));
        self
    }

    /// What comes before the flags: another binary, or a wrapper that ends in [`BINARY`].
    pub(crate) fn program(mut self, words: impl IntoIterator<Item: AsRef<OsStr>>) -> Self {
        self.program = words.into_iter().map(|word| word.as_ref().to_owned()).collect();
        self
    }

    /// Starts the server and waits until it listens.
    #[track_caller]
    pub(crate) fn start(self) -> Server {
        self.start_with_stdin(Stdio::null())
    }

    #[track_caller]
    pub(crate) fn start_with_stdin(self, stdin: Stdio) -> Server {
        let mut process = self.spawn(stdin);
        let lines = if self.flags.contains_key("--admin") { 2 } else { 1 };
        until("the server listens", || {
            assert!(process.exited().is_none(), "the server exited:\n{}", process.stderr());
            process.stdout().matches('\n').count() >= lines
        });
        let address = announced(&process, "listening on ").unwrap();
        Server { address, project: self.project, process }
    }

    /// For a server that has no TCP address.
    #[track_caller]
    pub(crate) fn start_on_unix_sockets(self) -> (Project, Process) {
        let mut process = self.spawn(Stdio::null());
        until("the server listens", || {
            assert!(process.exited().is_none(), "the server exited:\n{}", process.stderr());
            process.stdout().contains("listening on unix:")
        });
        (self.project, process)
    }

    /// Asserts that start-up fails with exit 1, and gives the message.
    #[track_caller]
    pub(crate) fn refusal(self) -> String {
        let mut process = self.spawn(Stdio::null());
        until("start-up ends", || process.exited().is_some() || !process.stdout().is_empty());
        assert_eq!(process.stdout(), "", "the server started");
        process.outcome().failure(1)
    }

    fn spawn(&self, stdin: Stdio) -> Process {
        let mut command = command(&self.program[0]);
        command.args(&self.program[1..]).envs(self.environment.clone());
        for (name, value) in &self.flags {
            command.arg(name).args(value);
        }
        command.current_dir(self.project.root()).stdin(stdin).process_group(0);
        let process = Process::spawn(&mut command);
        process.unwrap_or_else(|error| panic!("{command:?}: {error}")).with_its_group()
    }
}

fn announced(process: &Process, label: &str) -> Option<SocketAddr> {
    let stdout = process.stdout();
    let url = stdout.lines().find_map(|line| line.strip_prefix(label))?;
    url.split_once("://")?.1.parse().ok()
}

/// A running server. If its test fails, the end of its log is printed.
pub(crate) struct Server {
    pub(crate) address: SocketAddr,
    pub(crate) process: Process,
    pub(crate) project: Project,
}

impl Server {
    /// Serves a new project made of these files.
    #[track_caller]
    pub(crate) fn of(files: &[(&str, &str)]) -> Self {
        Project::new(files).serve()
    }

    pub(crate) fn url(&self, target: &str) -> String {
        format!("http://{}{target}", self.address)
    }

    pub(crate) fn request(&self, method: &str, target: &str) -> Request {
        Request::new(self.address, method, target)
    }

    #[track_caller]
    pub(crate) fn get(&self, target: &str) -> Response {
        self.request("GET", target).send()
    }

    #[track_caller]
    pub(crate) fn post(&self, target: &str, body: impl AsRef<[u8]>) -> Response {
        self.request("POST", target).body(body).send()
    }

    pub(crate) fn connect(&self) -> Connection {
        Connection::open(self.address).unwrap()
    }

    /// Waits until `target` answers 200 with `body`.
    #[track_caller]
    pub(crate) fn until_serves(&self, target: &str, body: &str) {
        until(&format!("{target} gives {body:?}"), || {
            let response = self.get(target);
            response.status == 200 && response.text() == body
        });
    }

    pub(crate) fn admin_address(&self) -> SocketAddr {
        announced(&self.process, "admin on ").expect("the server has no admin listener")
    }

    pub(crate) fn admin(&self, method: &str, target: &str) -> Request {
        Request::new(self.admin_address(), method, target)
    }

    pub(crate) fn reload(&self) -> Response {
        self.admin("POST", "/reload").send()
    }

    pub(crate) fn status(&self) -> Value {
        self.admin("GET", "/status").send().json()
    }

    /// A number in `/status`, such as `/replays` or `/restarts/crash`.
    #[track_caller]
    pub(crate) fn count(&self, pointer: &str) -> u64 {
        self.status().pointer(pointer).and_then(Value::as_u64).expect(pointer)
    }

    /// The workers that are ready.
    pub(crate) fn workers(&self) -> Vec<Pid> {
        self.workers_where(|worker| worker["state"] == "ready")
    }

    /// Waits until some workers hold a request, and gives those.
    #[track_caller]
    pub(crate) fn busy_workers(&self) -> Vec<Pid> {
        until_some("a worker is busy", || {
            Some(self.workers_where(|worker| worker["in_flight"] != 0)).filter(|it| !it.is_empty())
        })
    }

    pub(crate) fn workers_where(&self, wanted: impl Fn(&Value) -> bool) -> Vec<Pid> {
        let status = self.status();
        let workers = status["workers"].as_array().unwrap().iter().filter(|worker| wanted(worker));
        workers.map(|worker| Pid(worker["pid"].as_u64().unwrap().try_into().unwrap())).collect()
    }

    /// Kills these workers with SIGKILL, and waits until the server has noticed.
    #[track_caller]
    pub(crate) fn kill(&self, victims: &[Pid]) {
        victims.iter().for_each(|victim| victim.signal(Signal::SIGKILL));
        until("the workers are missed", || {
            self.workers_where(|_| true).iter().all(|worker| !victims.contains(worker))
        });
    }

    pub(crate) fn pid(&self) -> Pid {
        self.process.pid()
    }

    pub(crate) fn log(&self) -> String {
        self.process.stderr()
    }

    /// Waits for a line of the log that holds `part`, and gives it.
    #[track_caller]
    pub(crate) fn log_line(&self, part: &str) -> String {
        until_some(&format!("the log has {part:?}"), || {
            let log = self.log();
            let mut whole_lines = log.split_inclusive('\n').filter_map(|it| it.strip_suffix('\n'));
            whole_lines.find(|line| line.contains(part)).map(str::to_owned)
        })
    }

    /// Ends the server with SIGTERM. The outcome holds the whole log.
    #[track_caller]
    pub(crate) fn stop(&mut self) -> Outcome {
        self.pid().signal(Signal::SIGTERM);
        self.process.outcome()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = self.log();
            let tail = &log[log.floor_char_boundary(log.len().saturating_sub(3000))..];
            eprintln!("--- the end of the log of {}\n{tail}", self.address);
        }
    }
}
