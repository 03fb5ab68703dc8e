//! A real PostgreSQL server of the test's own. The store's tests use this file too.

#![allow(dead_code, reason = "each of the two suites uses a part")]

use nix::sys::signal::{Signal, kill};
use nix::unistd::{Pid, User, geteuid};
use std::fs::{self, Permissions};
use std::net::TcpListener;
use std::os::unix::fs::{PermissionsExt, chown};
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicU16, Ordering::Relaxed};
use std::time::{Duration, Instant};
use tempfile::TempDir;

const MISSING: &str = "these tests need PostgreSQL's server: run `sudo apt-get install postgresql`";

/// Its superuser is `site`, who needs no password.
pub(crate) struct Postgres {
    pub(crate) host: String,
    pub(crate) port: u16,
    folder: TempDir,
    process: Option<Child>,
}

impl Postgres {
    pub(crate) fn start() -> Self {
        // On a loopback address of its own, no other test can take the port while it is down.
        static STARTED: AtomicU16 = AtomicU16::new(0);
        let number = STARTED.fetch_add(1, Relaxed);
        let host = format!("127.0.{}.{}", 2 + number / 250, 1 + number % 250);
        let port = TcpListener::bind((&*host, 0)).unwrap().local_addr().unwrap().port();
        let mut server = Self { host, port, folder: TempDir::new().unwrap(), process: None };
        give_away(server.folder.path());
        let options =
            ["-D", "data", "-U", "site", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync"];
        let made = server.command("initdb").args(options).output().expect(MISSING);
        assert!(made.status.success(), "{made:?}");
        server.restart();
        server
    }

    pub(crate) fn url(&self) -> String {
        format!("postgres://site@{}:{}/postgres", self.host, self.port)
    }

    /// Runs statements through `psql`, and gives their bare output.
    pub(crate) fn ask(&self, statements: &str) -> String {
        let mut psql = self.command("psql");
        psql.arg("-h").arg(self.folder.path()).args(["-p", &self.port.to_string()]);
        let asked = psql.args(["-U", "site", "-XqAtc", statements, "postgres"]).output().unwrap();
        assert!(asked.status.success(), "{asked:?}");
        String::from_utf8(asked.stdout).unwrap().trim_end().to_owned()
    }

    /// Ends the connections of all its clients.
    pub(crate) fn hang_up(&self) {
        self.ask(
            "select pg_terminate_backend(pid) from pg_stat_activity
             where backend_type = 'client backend' and pid <> pg_backend_pid()",
        );
    }

    /// Writes a private file beside its data, for the next start. Its socket is there too.
    pub(crate) fn write(&self, name: &str, text: &str) -> PathBuf {
        let path = self.folder.path().join(name);
        fs::write(&path, text).unwrap();
        fs::set_permissions(&path, Permissions::from_mode(0o600)).unwrap();
        give_away(&path);
        path
    }

    /// Stops it as a crash would.
    pub(crate) fn stop(&mut self) {
        if let Some(mut process) = self.process.take() {
            let _ = kill(Pid::from_raw(process.id().cast_signed()), Signal::SIGQUIT);
            let _ = process.wait();
        }
    }

    /// Starts it again on the same port, with the same data.
    pub(crate) fn restart(&mut self) {
        self.stop();
        let log = self.folder.path().join("log");
        let mut command = self.command("postgres");
        command.args([
            "-D",
            "data",
            "-F",
            "-B",
            "16MB",
            "-h",
            &self.host,
            "-p",
            &self.port.to_string(),
        ]);
        command
            .arg("-k")
            .arg(self.folder.path())
            .stdout(Stdio::null())
            .stderr(fs::File::create(&log).unwrap());
        let process = self.process.insert(command.spawn().expect(MISSING));
        let start = Instant::now();
        loop {
            let log = fs::read_to_string(&log).unwrap();
            if log.contains("ready to accept connections") {
                return;
            }
            assert!(
                process.try_wait().unwrap().is_none() && start.elapsed().as_secs() < 60,
                "{log}"
            );
            std::thread::sleep(Duration::from_millis(5));
        }
    }

    /// One of PostgreSQL's programs, or another that refuses to run as root, in its folder.
    pub(crate) fn command(&self, name: &str) -> Command {
        // Debian keeps them off the PATH.
        let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
        let found =
            versions.map(|version| version.path().join("bin").join(name)).filter(|it| it.exists());
        let mut command = Command::new(found.max().unwrap_or_else(|| name.into()));
        if let Some(user) = stand_in_for_root() {
            command.uid(user.uid.as_raw()).gid(user.gid.as_raw());
        }
        command.current_dir(&self.folder).stdin(Stdio::null());
        command
    }
}

impl Drop for Postgres {
    fn drop(&mut self) {
        self.stop();
    }
}

fn stand_in_for_root() -> Option<User> {
    geteuid().is_root().then(|| User::from_name("nobody").unwrap().unwrap())
}

fn give_away(path: &Path) {
    if let Some(user) = stand_in_for_root() {
        chown(path, Some(user.uid.as_raw()), Some(user.gid.as_raw())).unwrap();
    }
}
