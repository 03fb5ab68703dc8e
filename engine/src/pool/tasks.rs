//! The tasks that carry out the pool's decisions: one for each worker, and one for the clock.
//!
//! Neither may end unnoticed, since requests would then hang. A panic in a worker's task costs that
//! worker, and a panic in the clock costs one tick.

use super::launcher::{Launched, Launcher};
use super::link::Link;
use super::spawner::ExitStatus;
use super::state::{ExitReason, LargeFrame, PoolState, SpawnRequest, WorkerId};
use crate::budget::Share;
use futures_util::FutureExt;
use parking_lot::Mutex;
use rex_protocol::{FromWorker, Launch, ToWorker};
use rex_system::clock;
use rex_system::fault_is_set;
use std::future::poll_fn;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::task::{Context, Poll, ready};
use std::time::Duration;
use tokio::sync::{Notify, oneshot};
use tokio::time::timeout;

/// One timer serves every deadline, so this is how late one can be.
const TICK: Duration = Duration::from_millis(10);
/// How long a worker has to exit once its socket is closed.
const EXIT_TIMEOUT: Duration = Duration::from_secs(1);

/// The submissions of all pools that have an owner.
pub(super) static SUBMISSIONS: AtomicUsize = AtomicUsize::new(0);

/// What a pool's handle and its tasks share.
pub(super) struct Shared {
    pub(super) state: Mutex<PoolState>,
    budget: Option<Share>,
    launcher: Box<dyn Launcher>,
    /// Notified when a worker becomes ready, disconnects or exits.
    workers_changed: Notify,
    /// Changed only under the state's lock.
    clock_is_running: AtomicBool,
}

impl Shared {
    pub(super) fn new(site: &str, launcher: Box<dyn Launcher>, budget: Option<Share>) -> Arc<Self> {
        let state = PoolState::new(site.to_owned(), launcher.threads().count(), launcher.cores());
        Arc::new(Self {
            state: Mutex::new(state),
            budget,
            launcher,
            workers_changed: Notify::new(),
            clock_is_running: AtomicBool::new(false),
        })
    }

    /// Changes the state, then starts the workers that it asks for, and its clock.
    pub(super) fn update<T>(self: &Arc<Self>, change: impl FnOnce(&mut PoolState) -> T) -> T {
        let mut state = self.state.lock();
        let result = change(&mut state);
        self.start_tasks(&mut state);
        result
    }

    fn start_tasks(self: &Arc<Self>, state: &mut PoolState) {
        for request in state.take_spawn_requests() {
            self.launcher.threads().get(request.thread).spawn(supervise(self.clone(), request));
        }
        if !self.clock_is_running.load(Ordering::Relaxed) {
            self.clock_is_running.store(true, Ordering::Relaxed);
            tokio::spawn(run_clock(self.clone()));
        }
    }

    /// Returns once a condition on the workers holds.
    pub(super) async fn until(&self, holds: impl Fn(&PoolState) -> bool) {
        loop {
            let changed = self.workers_changed.notified();
            if holds(&self.state.lock()) {
                return;
            }
            changed.await;
        }
    }
}

/// Ticks until the pool is idle, so that an idle server sleeps.
async fn run_clock(shared: Arc<Shared>) {
    let mut last_tick = clock::now();
    loop {
        tokio::time::sleep(TICK).await;
        let now = clock::now();
        // If this process was itself held up, its workers are not to blame for the silence.
        let elapsed = (now - last_tick).min(2 * TICK);
        last_tick = now;
        let has_waiters = |share: &Share| share.budget().status().buffer_waiters > 0;
        let memory_is_short = shared.budget.as_ref().is_some_and(has_waiters);
        let tick = || {
            panic_once_in_tests("REX_FAULT_PANIC_IN_CLOCK");
            shared.update(|state| state.tick(now, elapsed, memory_is_short));
        };
        if catch_unwind(AssertUnwindSafe(tick)).is_err() {
            tracing::error!("the pool's clock panicked, and goes on");
        }
        let state = shared.state.lock();
        if state.is_idle() {
            shared.clock_is_running.store(false, Ordering::Relaxed);
            return;
        }
    }
}

/// One worker's whole life: starts the process, serves it, and reports why it exited.
async fn supervise(shared: Arc<Shared>, request: SpawnRequest) {
    let launch = Launch {
        parent: std::process::id(),
        memory_budget: request.generation.memory_budget(),
        require_seccomp: request.generation.limits.require_seccomp,
    };
    let reason = match shared.launcher.launch(launch).await {
        Ok(worker) => serve(&shared, &request, worker).await,
        Err(error) => ExitReason::NotSpawned(error.to_string()),
    };
    shared.update(|state| state.on_exit(request.id, reason, clock::now(), fastrand::f64()));
    shared.workers_changed.notify_waiters();
}

/// Exchanges frames with a worker until either side closes the socket, then sees it reaped.
async fn serve(shared: &Arc<Shared>, request: &SpawnRequest, worker: Launched) -> ExitReason {
    let Launched { pid, wire, mut exit } = worker;
    shared.state.lock().set_pid(request.id, pid);
    let mut link = Link::new(wire, &request.generation, request.prove);
    let exchanged = poll_fn(|context| exchange(shared, request.id, &mut link, context));
    let our_reason = match AssertUnwindSafe(exchanged).catch_unwind().await {
        Ok(reason) => reason.err(),
        Err(_) => Some(ExitReason::link_failed("its task panicked")),
    };
    drop(link);
    shared.update(|state| state.on_disconnect(request.id, clock::now()));
    shared.workers_changed.notify_waiters();

    let exits_by_itself = matches!(our_reason, None | Some(ExitReason::Drained));
    if exits_by_itself && let Some(status) = wait_for(&mut exit).await {
        return our_reason.unwrap_or(ExitReason::Crashed(status));
    }
    shared.launcher.kill(pid);
    wait_for(&mut exit).await;
    our_reason.unwrap_or_else(|| ExitReason::broke_protocol("a closed socket"))
}

async fn wait_for(exit: &mut oneshot::Receiver<ExitStatus>) -> Option<ExitStatus> {
    let status = timeout(EXIT_TIMEOUT, exit).await.ok()?;
    Some(status.unwrap_or(ExitStatus::Code(0)))
}

/// Ends when the worker closes the socket, or with the reason why the pool is to close it.
fn exchange(
    shared: &Arc<Shared>,
    id: WorkerId,
    link: &mut Link,
    context: &mut Context<'_>,
) -> Poll<Result<(), ExitReason>> {
    loop {
        send_frames(shared, id, link, context)?;
        let is_open = ready!(link.poll_read(context)).map_err(ExitReason::link_failed)?;
        if !is_open {
            return Poll::Ready(Ok(()));
        }
        receive_frames(shared, id, link)?;
    }
}

/// Writes all that has gathered since the last write as one batch, until the socket is full.
fn send_frames(
    shared: &Shared,
    id: WorkerId,
    link: &mut Link,
    context: &mut Context<'_>,
) -> Result<(), ExitReason> {
    loop {
        let mut state = shared.state.lock();
        if std::mem::take(&mut link.worker_has_read) {
            state.on_sign_of_life(id);
        }
        let was_empty = link.batch.is_empty();
        state.take_frames(id, &mut link.batch, context.waker())?;
        let is_new_batch = was_empty && !link.batch.is_empty();
        if is_new_batch
            && let Some(budget) = &shared.budget
            && let Some(bytes) = state.take_spent_credit(id, budget)
        {
            link.batch.push(&ToWorker::Credit { bytes });
        }
        if is_new_batch
            && SUBMISSIONS.load(Ordering::Relaxed) == 1
            && state.will_answer_promptly(id)
        {
            link.batch.push(&ToWorker::MaySpin);
        }
        drop(state);
        if link.batch.is_empty() {
            return Ok(());
        }
        match link.poll_write(context) {
            Poll::Ready(written) => written.map_err(ExitReason::link_failed)?,
            Poll::Pending => return Ok(()),
        }
    }
}

/// Frames before a bad one still count: they may name the script to blame.
fn receive_frames(shared: &Arc<Shared>, id: WorkerId, link: &mut Link) -> Result<(), ExitReason> {
    let decoded = link.decode_frames();
    let now = clock::now();
    if link.frames.iter().any(|(frame, _)| matches!(frame, FromWorker::Done { .. })) {
        panic_once_in_tests("REX_FAULT_PANIC_IN_LINK");
    }
    let became_ready = link.frames.iter().any(|(frame, _)| matches!(frame, FromWorker::Ready(_)));
    let received = shared.update(|state| {
        state.on_sign_of_life(id);
        link.frames.drain(..).try_for_each(|(frame, bytes)| {
            let large = shared.budget.as_ref().and_then(|budget| LargeFrame::of(bytes, budget));
            state.receive(id, frame, large, now)
        })
    });
    if became_ready {
        shared.workers_changed.notify_waiters();
    }
    received?;
    decoded.map_err(ExitReason::broke_protocol)
}

fn panic_once_in_tests(variable: &str) {
    static HAS_PANICKED: AtomicBool = AtomicBool::new(false);
    if fault_is_set(variable) && !HAS_PANICKED.swap(true, Ordering::Relaxed) {
        panic!("{variable} is set");
    }
}
