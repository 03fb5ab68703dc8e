//! A job that nobody runs, while nothing else happens that would wake a supervisor.

use crate::network::Weather;
use crate::program::{End, Kind, Program, Step, Transaction};
use crate::run::{simulate, until};
use crate::supervisor::Site;
use crate::world::World;
use std::time::Duration;
use tokio::time::sleep;

async fn enqueue(world: &World) {
    let bump = |end| Transaction::of(Step::Bump("n:a"), end);
    let job = Program::of(Kind::Job, vec![bump(End::Sleep(1000)), bump(End::Open)]);
    world.ask(Program::request_of(Step::Enqueue(job))).await;
}

async fn until_it_has_ended(world: &World) {
    let has_ended = || world.audit.lock().unfinished_jobs().is_empty();
    until("every job must end", Duration::from_secs(180), has_ended).await;
    world.audit.lock().check_ended_jobs();
}

#[test]
fn an_idle_supervisor_takes_the_job_of_a_dead_one() {
    simulate(0, async || {
        let world = World::start(Site::USUAL, 2).await;
        enqueue(&world).await;
        sleep(Duration::from_millis(500)).await;
        let mut supervisors = world.serving().into_iter();
        let holder = supervisors.find(|it| world.audit.lock().leases_of(it.number) > 0);
        holder.expect("the job must be running").kill();
        until_it_has_ended(&world).await;
    });
}

#[test]
fn a_job_that_an_outage_hid_is_found_later() {
    for seed in 0..8 {
        simulate(seed, async || {
            let world = World::start(Site::USUAL, 1).await;
            enqueue(&world).await;
            let line = world.serving()[0].line.clone();
            line.set(Weather::Down);
            sleep(Duration::from_secs(3)).await;
            line.set(Weather::Calm);
            until_it_has_ended(&world).await;
        });
    }
}
