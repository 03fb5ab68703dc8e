//! The supervisors, the database that they share, and their clients.

use crate::audit::Audit;
use crate::network::{Interference, Line, Weather};
use crate::program::{End, Program, Step};
use crate::run::until;
use crate::supervisor::{Site, Supervisor};
use crate::trace::{self, note};
use parking_lot::Mutex;
use rex_engine::failure::ErrorCode;
use rex_protocol::Outcome;
use rex_store::simulated::Database;
use rex_store::{Options, Safeguard};
use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;
use tokio::time::sleep;
use tokio_util::task::TaskTracker;

/// How long everything may take to end, once the faults have stopped.
const TIME_TO_SETTLE: Duration = Duration::from_secs(180);
/// A request is given up once it has been blamed for this many workers.
const STALLS_TO_GIVE_UP: usize = 3;

pub(crate) struct World {
    pub(crate) audit: Arc<Mutex<Audit>>,
    pub(crate) interference: Interference,
    /// Whether requests may fail for want of time or of a database.
    pub(crate) is_harsh: Cell<bool>,
    pub(crate) frozen_workers: Cell<usize>,
    site: Site,
    database: Database,
    version: Cell<u32>,
    /// Those that take requests, and all that there have been.
    serving: RefCell<Vec<Rc<Supervisor>>>,
    started: RefCell<Vec<Rc<Supervisor>>>,
    last_number: Cell<usize>,
    tasks: TaskTracker,
}

impl World {
    pub(crate) async fn start(site: Site, supervisors: usize) -> Rc<Self> {
        let world = Rc::new(Self {
            audit: Arc::default(),
            interference: Interference::default(),
            is_harsh: Cell::new(false),
            frozen_workers: Cell::new(0),
            site,
            database: Database::default(),
            version: Cell::new(0),
            serving: RefCell::default(),
            started: RefCell::default(),
            last_number: Cell::new(0),
            tasks: TaskTracker::new(),
        });
        for _ in 0..supervisors {
            world.add_supervisor().await;
        }
        world
    }

    async fn add_supervisor(&self) {
        let number = self.last_number.get() + 1;
        self.last_number.set(number);
        let line = Arc::new(Line::new(number, self.audit.clone(), self.interference.clone()));
        let disabled =
            rex_system::fault_is_set("REX_FAULT_NO_VALIDATION").then_some(Safeguard::Validation);
        let store = self.database.connect(line.clone(), Options { disabled, ..Options::default() });
        let supervisor =
            Rc::new(Supervisor::start(number, self.site, self.version.get(), line, store).await);
        self.serving.borrow_mut().push(supervisor.clone());
        self.started.borrow_mut().push(supervisor);
    }

    pub(crate) fn serving(&self) -> Vec<Rc<Supervisor>> {
        self.serving.borrow().clone()
    }

    pub(crate) fn any_supervisor(&self) -> Option<Rc<Supervisor>> {
        fastrand::choice(self.serving())
    }

    /// Stops a supervisor, which may have been killed, and starts another.
    pub(crate) fn replace(self: &Rc<Self>, old: Rc<Supervisor>) {
        self.serving.borrow_mut().retain(|it| it.number != old.number);
        let world = self.clone();
        self.tasks.spawn_local(async move {
            old.stop().await;
            let is_holding = world.audit.lock().leases_of(old.number) > 0;
            assert!(world.is_harsh.get() || !is_holding, "a supervisor must hand its jobs back");
            world.add_supervisor().await;
        });
    }

    /// The other supervisors keep their code until their turn comes, as in a rolling deploy.
    pub(crate) async fn deploy(&self, supervisor: &Supervisor) {
        self.version.set(self.version.get() + 1);
        supervisor.deploy(self.version.get()).await;
    }

    pub(crate) fn send(self: &Rc<Self>, program: Program) {
        let world = self.clone();
        self.tasks.spawn_local(async move { world.ask(program).await });
    }

    /// Has any supervisor run the program, and audits its answer.
    pub(crate) async fn ask(&self, program: Program) {
        let Some(supervisor) = self.any_supervisor() else { return };
        let (id, body) = (program.id, program.to_json().to_string());
        note(format_args!("{} is asked for {id}: {body}", supervisor.number));
        self.audit.lock().on_begin(&program);
        let frozen_before = self.frozen_workers.get();
        let audit = self.audit.clone();
        let on_chunk = move |tag: &[u8]| audit.lock().on_chunk(str::from_utf8(tag).unwrap());
        let Some(result) = supervisor.request("run", body.as_bytes(), on_chunk).await else {
            return;
        };
        let audit = self.audit.lock();
        let failure = match result {
            Ok(outcome) => {
                note(format_args!("{id} is answered"));
                let body =
                    if let Outcome::Reply { body, .. } = outcome { body } else { Vec::new() };
                return audit.on_end(id, &body);
            }
            Err(failure) => failure,
        };
        note(format_args!("{id} fails: {:?}, {}", failure.code, failure.cause));
        let should_fail = program.transactions.last().is_some_and(|it| it.end == End::Fail);
        // A worker that was frozen before the request came may stall during it.
        let may_be_blamed = self.frozen_workers.get() >= STALLS_TO_GIVE_UP.max(frozen_before);
        match failure.code {
            ErrorCode::Script if should_fail => audit.on_end(id, b""),
            ErrorCode::Overloaded if self.is_harsh.get() => audit.on_refusal(id),
            ErrorCode::DbUnavailable | ErrorCode::Timeout if self.is_harsh.get() => {}
            ErrorCode::WorkerCrashed
                if may_be_blamed && failure.cause.to_string().contains("kills workers") => {}
            code => panic!("a request failed for no good reason: {code:?}, {}", failure.cause),
        }
    }

    /// Sends one of the jobs a signal that it is going to wait for.
    pub(crate) fn signal_a_job(self: &Rc<Self>) {
        let jobs = self.audit.lock().unfinished_jobs();
        let wanting: Vec<_> = jobs.into_iter().filter(|(_, needs_signal)| *needs_signal).collect();
        if let Some((job, _)) = fastrand::choice(wanting) {
            self.send(Program::request_of(Step::Signal(job)));
        }
    }

    /// Ends all faults. Everything must then end, leave nothing behind, and work as before.
    pub(crate) async fn settle(self: &Rc<Self>) {
        note("the faults stop");
        *self.interference.lock() = None;
        for supervisor in self.started.borrow().iter() {
            supervisor.line.set(Weather::Calm);
        }
        self.tasks.close();
        self.tasks.wait().await;
        // A write that is late may yet bring a job.
        sleep(Weather::LONGEST_DELAY).await;
        let has_jobs = || !self.audit.lock().unfinished_jobs().is_empty();
        let signals = async {
            while has_jobs() {
                self.signal_a_job();
                sleep(Duration::from_millis(100)).await;
            }
        };
        tokio::join!(biased; until("every job must end", TIME_TO_SETTLE, || !has_jobs()), signals);
        self.tasks.wait().await;
        self.audit.lock().check_ended_jobs();

        self.is_harsh.set(false);
        for _ in 0..4 {
            self.ask(Program::request_of(Step::Bump("n:a"))).await;
        }
        let serving = self.serving();
        until("the pools must come to rest", TIME_TO_SETTLE, || {
            serving.iter().all(|it| it.is_at_rest())
        })
        .await;
        let permits_are_back = || self.started.borrow().iter().all(|it| it.has_its_permits_back());
        until("every permit must return", TIME_TO_SETTLE, permits_are_back).await;
        until("a job must leave no row behind", TIME_TO_SETTLE, || {
            self.audit.lock().rows_of_jobs().is_empty()
        })
        .await;
        check_log();
    }
}

fn check_log() {
    trace::read(|lines| {
        let mut said = BTreeSet::new();
        for line in lines.iter().filter(|line| line.contains(" log:")) {
            let Some((_, rest)) = line.split_once("said ") else { continue };
            assert!(said.insert(rest.split('.').next()), "a line was logged twice: {line}");
        }
    });
}
