//! Background jobs and schedules, on real supervisors that are killed, frozen and stopped.

/// Makes a test of a scenario on SQLite, and one on Redis. With `unless FAULT => PANIC`, a third
/// switches the mechanism off, and expects the scenario to fail with that message.
macro_rules! on_both_backends {
    ($($scenario:ident $(unless $fault:literal => $panic:literal)?),+ $(,)?) => {$(
        mod $scenario {
            use crate::jobs::Backend;

            #[test]
            fn on_sqlite() {
                super::$scenario(Backend::sqlite());
            }

            #[test]
            fn on_redis() {
                super::$scenario(Backend::redis());
            }

            $(
                #[test]
                #[should_panic(expected = $panic)]
                fn but_not_without_its_mechanism() {
                    super::$scenario(Backend { fault: Some($fault), ..Backend::sqlite() });
                }
            )?
        }
    )+};
}

mod basics;
mod checkpoints;
mod command;
mod deploys;
mod guarantee;
mod journal;
mod keys;
mod outages;
mod schedules;
mod stored;
mod testing;
mod waits;

use crate::harness::*;

/// Jobs are taken over soon after a kill. If a busy machine lets a lease lapse, the attempt is only
/// resumed.
const SHORT_LEASE: &str = "jobs.lease_ms = 600";
/// No test outlasts this lease.
const LONG_LEASE: &str = "jobs.lease_ms = 600_000";

/// The database that a scenario runs on, and the mechanism that is switched off, if any.
struct Backend {
    redis: Option<Redis>,
    fault: Option<&'static str>,
}

impl Backend {
    fn sqlite() -> Self {
        Self { redis: None, fault: None }
    }

    fn redis() -> Self {
        Self { redis: Some(Redis::start()), fault: None }
    }

    /// `settings` are in dotted keys. `job` is the script of the job named `work`.
    fn app(self, settings: &str, job: &str) -> App {
        let database = self.redis.as_ref().map_or(String::new(), |redis| {
            format!("db.backend = 'redis'\ndb.url = '{}'\n", redis.url())
        });
        let files = [
            ("routes/_jobs/work.rex", job),
            ("routes/add.rex", "jobs.enqueue('work', query.data)"),
            ("routes/health.rex", "'ok'"),
        ];
        App { project: Project::patient(&format!("{database}{settings}"), &files), backend: self }
    }
}

struct App {
    project: Project,
    backend: Backend,
}

impl App {
    fn launch(&self) -> Launch {
        let launch = self.project.launch().workers(1);
        match self.backend.fault {
            Some(fault) => launch.env(fault, "1"),
            None => launch,
        }
    }

    fn serve(&self) -> Server {
        self.launch().start()
    }

    fn redis(&mut self) -> &mut Redis {
        self.backend.redis.as_mut().unwrap()
    }

    /// Adds a `work` job from the command line, and gives its id.
    fn enqueue(&self) -> String {
        self.project.rex(&["jobs", "enqueue", "work"]).success().trim_end().to_owned()
    }

    /// Runs `rex-supervisor jobs ARGUMENTS`, and gives what it prints.
    #[track_caller]
    fn command(&self, arguments: &[&str]) -> String {
        self.project.rex(&[&["jobs"], arguments].concat()).success()
    }

    /// Waits until the job has begun, and waits for a time or a signal.
    #[track_caller]
    fn until_waiting_for(&self, id: &str, awaited: &str) {
        until(awaited, || self.command(&["show", id]).contains(&format!("waits for  {awaited}")));
    }

    /// Runs a test of the project, which must pass.
    #[track_caller]
    fn assert_passes(&self, test: &str) {
        self.project.write("tests/jobs.rex", test);
        assert_contains(&self.project.rex(&["test"]).success(), "1 passed");
    }

    /// A key's value, or nothing.
    fn value(&self, key: &str) -> String {
        self.project.stored(key).unwrap_or_default()
    }

    #[track_caller]
    fn until_stored(&self, key: &str) -> String {
        until_some(&format!("{key:?} is stored"), || self.project.stored(key))
    }

    fn set(&self, key: &str, value: &str) {
        self.project.rex(&["db", "set", key, value]).success();
    }

    fn jobs(&self) -> Vec<Value> {
        serde_json::from_str(&self.project.rex(&["jobs", "list", "--format", "json"]).success())
            .unwrap()
    }

    #[track_caller]
    fn until_failed(&self) -> Value {
        until_some("a job has failed", || {
            self.jobs().into_iter().find(|it| it["state"] == "failed")
        })
    }

    /// Waits until no job waits or runs, and asserts that none has failed.
    #[track_caller]
    fn until_done(&self) {
        until("every job has ended", || self.jobs().iter().all(|job| job["state"] == "failed"));
        assert_eq!(self.jobs(), [] as [Value; 0], "a job failed");
    }

    fn export(&self) -> String {
        self.project.rex(&["db", "export"]).success()
    }

    /// Asserts that the database holds nothing but what `db.list` shows.
    #[track_caller]
    fn assert_nothing_is_left(&self) {
        let keys = self.project.rex(&["db", "list"]).success().lines().count();
        until("only the scripts' own keys are left", || self.export().lines().count() == keys);
    }
}

/// Kills a supervisor with SIGKILL, and waits until it is gone.
fn kill(mut server: Server) {
    server.pid().signal(Signal::SIGKILL);
    server.process.outcome();
}

/// Another server, whose `/held` counts its arrivals and waits at its gate, and whose `/count`
/// answers at once. Also gives the settings under which a job may fetch from it.
fn upstream() -> (Server, String) {
    let held = format!("{GATE} 'done'");
    let files = [("routes/held.rex", &*held), ("routes/count.rex", "db.incr('count')")];
    let server = Project::patient("", &files).launch().workers(1).start();
    let settings =
        format!("fetch.allow_private = ['{}']\nfetch.timeout_ms = 60_000", server.address);
    (server, settings)
}
