//! Holds requests in flight for exactly as long as a test needs, through the project's database.

use super::{Connection, Project, Server, until};

/// Rex that counts its arrival, and then sleeps until [`Server::open_gate`].
pub(crate) const GATE: &str = r#"
db.incr("arrived")
while true do
  when db.get("open") do break end
  time.sleep(20)
end
"#;

/// Settings under which a busy machine can't pass for a slow script or a frozen worker.
const PATIENT: [&str; 2] = ["server.timeout_ms = 120_000", "workers.stall_ms = 120_000"];

impl Project {
    /// A project with no deadline to speak of, unless `settings`, in dotted keys, gives one.
    pub(crate) fn patient(settings: &str, files: &[(&str, &str)]) -> Self {
        let is_unset = |line: &&str| !settings.contains(line.split(' ').next().unwrap());
        let lines: Vec<&str> = PATIENT.into_iter().filter(is_unset).chain([settings]).collect();
        let project = Self::new(files);
        project.write("rex-serve.toml", lines.join("\n"));
        project
    }

    /// The same for a project that has settings of its own, in tables.
    pub(crate) fn made_patient(self) -> Self {
        let mut settings = std::fs::read_to_string(self.path("rex-serve.toml")).unwrap_or_default();
        for (table, line) in PATIENT.map(|it| it.split_once('.').unwrap()) {
            let heading = format!("[{table}]\n");
            if !settings.contains(&heading) {
                settings += &format!("\n{heading}");
            }
            settings = settings.replacen(&heading, &format!("{heading}{line}\n"), 1);
        }
        self.write("rex-serve.toml", settings);
        self
    }

    /// Reads the database without the help of a worker.
    pub(crate) fn stored(&self, key: &str) -> Option<String> {
        self.rex(&["db", "get", key]).stdout.strip_suffix('\n').map(str::to_owned)
    }
}

impl Server {
    /// Sends `count` requests, and waits until they have all come to the [`GATE`].
    #[track_caller]
    pub(crate) fn hold(&self, count: usize, target: &str) -> Vec<Connection> {
        let arrived = || self.project.stored("arrived").map_or(0, |it| it.parse().unwrap());
        let goal: usize = arrived() + count;
        let held = (0..count).map(|_| self.request("GET", target).begin()).collect();
        until("the requests are at the gate", || arrived() >= goal);
        held
    }

    pub(crate) fn open_gate(&self) {
        self.project.rex(&["db", "set", "open", "yes"]).success();
    }

    /// Opens the gate, asserts that every held request gets a 200, and gives their bodies.
    #[track_caller]
    pub(crate) fn release(&self, held: Vec<Connection>) -> Vec<String> {
        self.open_gate();
        held.into_iter().map(|mut connection| connection.response().unwrap().ok()).collect()
    }
}
