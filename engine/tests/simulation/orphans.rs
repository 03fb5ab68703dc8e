//! A supervisor dies with a job, and nothing happens after that which would wake the other one.

use crate::program::{End, Kind, Program, Step, Transaction};
use crate::run::{simulate, until};
use crate::supervisor::Site;
use crate::world::World;
use std::time::Duration;

#[test]
fn an_idle_supervisor_takes_the_job_of_a_dead_one() {
    simulate(0, async || {
        let world = World::start(Site::USUAL, 2).await;
        let bump = |end| Transaction { is_explicit: false, steps: vec![Step::Bump("n:a")], end };
        let job = Program::of(Kind::Job, vec![bump(End::Sleep(1000)), bump(End::Open)]);
        world.ask(Program::request_of(Step::Enqueue(job))).await;
        tokio::time::sleep(Duration::from_millis(500)).await;
        let mut supervisors = world.serving().into_iter();
        let holder = supervisors.find(|it| world.audit.lock().leases_of(it.number) > 0);
        holder.expect("the job must be running").kill();
        let has_ended = || world.audit.lock().unfinished_jobs().is_empty();
        until("every job must end", Duration::from_secs(180), has_ended).await;
        world.audit.lock().check_ended_jobs();
    });
}
