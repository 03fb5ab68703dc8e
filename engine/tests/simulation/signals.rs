//! One signal for one wait, at each millisecond around the moment that the job begins to wait.

use crate::program::{End, Kind, Program, Step, Transaction};
use crate::run::simulate;
use crate::supervisor::Site;
use crate::world::World;
use std::time::Duration;

#[test]
fn a_signal_may_come_at_any_moment() {
    for millis in 0..60 {
        simulate(millis, async || {
            let world = World::start(Site::USUAL, 2).await;
            let bump = |end| Transaction::of(Step::Bump("n:a"), end);
            let job = Program::of(Kind::Job, vec![bump(End::WaitForSignal), bump(End::Open)]);
            world.ask(Program::request_of(Step::Enqueue(job))).await;
            tokio::time::sleep(Duration::from_millis(millis)).await;
            world.signal_a_job();
            world.settle().await;
        });
    }
}
