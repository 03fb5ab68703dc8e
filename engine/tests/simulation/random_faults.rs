//! Random requests and jobs on up to three supervisors, under random faults.

use crate::faults::Fault;
use crate::program::Program;
use crate::reader::Reader;
use crate::run::{chosen_seed, millis, number_in, simulate};
use crate::supervisor::Site;
use crate::trace::note;
use crate::world::World;
use rex_system::clock;
use std::time::{Duration, Instant, UNIX_EPOCH};
use tokio::time::sleep;

const USUAL_SEEDS: u64 = 16;
/// By the simulated clock.
const TIME_OF_FAULTS: Duration = Duration::from_secs(6);

async fn scenario() {
    let faults = Fault::some();
    note(format_args!("the faults are {faults:?}"));
    let world = World::start(Site::USUAL, fastrand::usize(1..=3)).await;
    world.is_harsh.set(faults.iter().any(|fault| fault.is_harsh()));
    let began = clock::now();
    let is_on = || clock::since(began) < TIME_OF_FAULTS;
    let clients = async {
        while is_on() {
            for _ in 0..fastrand::u8(1..=6) {
                world.send(Program::random_request());
                sleep(millis(0..4)).await;
            }
            world.signal_a_job();
            sleep(millis(0..400)).await;
        }
    };
    let harm = async {
        while let Some(fault) = fastrand::choice(&faults).filter(|_| is_on()) {
            fault.strike(&world).await;
            sleep(millis(0..500)).await;
        }
    };
    let mut reader = Reader::default();
    let visits = async {
        while is_on() {
            reader.visit(&world).await;
        }
    };
    tokio::join!(biased; clients, harm, visits);
    world.settle().await;
    reader.catch_up(&world).await;
}

#[test]
#[expect(clippy::disallowed_methods, reason = "a long run is timed by the machine's clock")]
fn guarantees_hold() {
    if let Some(seed) = chosen_seed() {
        simulate(seed, scenario);
    } else if let Some(seconds) = number_in("REX_SIMULATION_SECONDS") {
        let (began, first) = (Instant::now(), UNIX_EPOCH.elapsed().unwrap().as_millis() as u64);
        let mut count = 0;
        while began.elapsed().as_secs() < seconds {
            simulate(first + count, scenario);
            count += 1;
        }
        println!("{count} seeds passed, from {first} on");
    } else {
        for seed in 0..number_in("REX_SIMULATION_SEEDS").unwrap_or(USUAL_SEEDS) {
            simulate(seed, scenario);
        }
    }
}

#[test]
fn a_seed_always_gives_the_same_run() {
    let mut runs = Vec::new();
    for seed in 100..104 {
        let (first, second) = (simulate(seed, scenario), simulate(seed, scenario));
        let difference = first.iter().zip(&second).find(|(one, other)| one != other);
        assert_eq!((difference, first.len()), (None, second.len()), "with seed {seed}");
        assert!(!runs.contains(&first), "another seed must give another run");
        runs.push(first);
    }
}
