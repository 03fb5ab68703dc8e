//! One job, of which the n-th call to the database goes wrong: for every n, and in every way.

use crate::network::Weather;
use crate::program::{End, Kind, Program, Step, Transaction};
use crate::run::{simulate, until};
use crate::supervisor::Site;
use crate::trace::note;
use crate::world::World;
use rex_store::simulated::{Fate, Trip};
use std::time::Duration;
use tokio::sync::oneshot;
use tokio::time::sleep;

/// Longer than the site's lease, so that the other supervisor takes the job over.
const PAST_THE_LEASE: Duration = Duration::from_secs(3);
/// The job alone makes more calls than this.
const FEWEST_CALLS: usize = 20;

fn job() -> Program {
    let transaction =
        |is_explicit, steps: &[Step], end| Transaction { is_explicit, steps: steps.into(), end };
    let transactions = vec![
        transaction(false, &[Step::Ticket, Step::Bump("n:a")], End::Sleep(20)),
        transaction(true, &[Step::Append("list:a"), Step::Publish], End::Commit),
        transaction(false, &[Step::Add("n:a")], End::WaitForSignal),
        transaction(false, &[Step::Incr("n:b")], End::Checkpoint),
        transaction(false, &[Step::Set("row:a")], End::Fail),
        transaction(false, &[Step::Take("row:a"), Step::List], End::Open),
    ];
    Program::of(Kind::Job, transactions)
}

/// Gives whether there was an n-th call. With `kills`, its supervisor dies as it makes it.
fn run_with(n: usize, trip: Trip, kills: bool) -> bool {
    let mut was_reached = false;
    simulate(0, async || {
        let world = World::start(Site::USUAL, 2).await;
        world.is_harsh.set(true);
        let (strike, mut struck) = oneshot::channel();
        let (mut calls, mut strike) = (0, Some(strike));
        *world.interference.lock() = Some(Box::new(move |supervisor| {
            calls += 1;
            strike.take_if(|_| calls == n)?.send(supervisor).ok();
            note(format_args!("call {n} is {trip:?}, and kills: {kills}"));
            Some(trip)
        }));
        let harm = async {
            let number = (&mut struck).await.unwrap();
            was_reached = true;
            if let Some(victim) =
                world.serving().into_iter().find(|it| kills && it.number == number)
            {
                victim.kill();
                world.replace(victim);
            }
            std::future::pending().await
        };
        let work = async {
            world.ask(Program::request_of(Step::Enqueue(job()))).await;
            sleep(Duration::from_millis(100)).await;
            world.signal_a_job();
            let is_over = || {
                world.audit.lock().unfinished_jobs().iter().all(|(_, needs_signal)| *needs_signal)
            };
            until("every job must end", Duration::from_secs(60), is_over).await;
        };
        tokio::select! {
            biased;
            () = harm => {}
            () = work => {}
        }
        world.settle().await;
    });
    was_reached
}

fn for_every_call(trip: Trip, kills: bool) {
    let calls = (1..).take_while(|&n| run_with(n, trip, kills)).count();
    assert!(calls > FEWEST_CALLS, "the job made only {calls} calls");
}

#[test]
fn any_call_may_be_refused() {
    for_every_call(Trip { fate: Fate::Refused, ..Trip::default() }, false);
}

#[test]
fn any_answer_may_be_lost() {
    for_every_call(Trip { fate: Fate::AnswerLost, ..Trip::default() }, false);
}

#[test]
fn any_write_may_arrive_after_it_has_failed() {
    for_every_call(
        Trip { fate: Fate::Late, there: Weather::LONGEST_DELAY / 8, ..Trip::default() },
        false,
    );
}

#[test]
fn any_call_may_outlast_the_lease() {
    for_every_call(Trip { there: PAST_THE_LEASE, ..Trip::default() }, false);
}

#[test]
fn the_supervisor_may_die_at_any_call() {
    for_every_call(Trip { there: Duration::from_millis(1), ..Trip::default() }, true);
}
