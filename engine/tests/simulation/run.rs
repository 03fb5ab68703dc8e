//! Gives a scenario a thread, a paused runtime and a seed of its own, and reports how it failed.

use crate::trace;
use rex_system::clock;
use std::cell::RefCell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;
use std::time::Duration;
use tokio::runtime::{Builder, LocalOptions};
use tokio_util::sync::CancellationToken;

/// The time of day at which every run begins.
const START: Duration = Duration::from_secs(1_800_000_000);
/// No scenario takes this long, by the simulated clock.
const LONGEST_RUN: Duration = Duration::from_secs(900);
const SHOWN_LINES: usize = 60;
/// Unoptimised futures are large.
const STACK_BYTES: usize = 64 << 20;

thread_local! {
    /// Fires at the first panic of this thread's run.
    static FAILED: CancellationToken = CancellationToken::new();
    static FAILURE: RefCell<Option<String>> = const { RefCell::new(None) };
}

/// Gives the run's trace. A panic in any task fails the run, even one that the engine would survive.
pub(crate) fn simulate(seed: u64, scenario: impl AsyncFnOnce() + Send) -> Vec<String> {
    notice_panics();
    let run = move || {
        let mut builder = Builder::new_current_thread();
        let runtime = builder.enable_time().start_paused(true).build_local(LocalOptions::default());
        let runtime = runtime.unwrap();
        let whole = async {
            clock::simulate(START, seed);
            let failed = FAILED.with(CancellationToken::clone);
            let ended = tokio::time::timeout(LONGEST_RUN, failed.run_until_cancelled(scenario()));
            ended.await.expect("the run must end");
        };
        tracing::subscriber::with_default(trace::Log, || {
            panic::catch_unwind(AssertUnwindSafe(|| runtime.block_on(whole))).ok();
        });
        (FAILURE.take(), trace::take())
    };
    let (failure, lines) = std::thread::scope(|scope| {
        let thread = std::thread::Builder::new().stack_size(STACK_BYTES);
        thread.spawn_scoped(scope, run).unwrap().join().unwrap()
    });
    let shown = if chosen_seed().is_some() { lines.len() } else { SHOWN_LINES };
    if failure.is_some() || chosen_seed().is_some() {
        println!("{}", lines[lines.len().saturating_sub(shown)..].join("\n"));
    }
    if let Some(failure) = failure {
        panic!("with REX_SIMULATION_SEED={seed}: {failure}");
    }
    lines
}

pub(crate) fn chosen_seed() -> Option<u64> {
    number_in("REX_SIMULATION_SEED")
}

pub(crate) fn number_in(variable: &str) -> Option<u64> {
    let text = std::env::var(variable).ok()?;
    Some(text.parse().unwrap_or_else(|_| panic!("{variable} must be a whole number")))
}

fn notice_panics() {
    static HOOKED: Once = Once::new();
    HOOKED.call_once(|| {
        let print = panic::take_hook();
        panic::set_hook(Box::new(move |info| {
            if !clock::is_simulated() {
                return print(info);
            }
            FAILURE.with_borrow_mut(|failure| {
                failure.get_or_insert_with(|| info.to_string());
            });
            FAILED.with(CancellationToken::cancel);
        }));
    });
}

/// Returns once the condition holds, and fails the run if it doesn't within `limit`.
pub(crate) async fn until(what: &str, limit: Duration, holds: impl Fn() -> bool) {
    let began = clock::now();
    while !holds() {
        assert!(clock::since(began) < limit, "{what}");
        tokio::time::sleep(Duration::from_millis(50)).await;
    }
}

pub(crate) fn millis(range: impl std::ops::RangeBounds<u64>) -> Duration {
    Duration::from_millis(fastrand::u64(range))
}
