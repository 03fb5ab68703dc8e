//! A schedule that ticks each second, on three supervisors.

use crate::network::Weather;
use crate::run::simulate;
use crate::supervisor::Site;
use crate::world::World;
use std::time::Duration;

const SECONDS: usize = 20;

#[test]
fn each_tick_makes_one_job() {
    for seed in 0..3 {
        simulate(seed, async || {
            let world = World::start(Site { folder: "scheduled", ..Site::USUAL }, 3).await;
            world.serving()[0].line.set(Weather::Slow);
            tokio::time::sleep(Duration::from_secs(SECONDS as u64)).await;
            let ticks = world.audit.lock().counter("ticks");
            assert!(ticks <= SECONDS, "a tick made two jobs: {ticks} in {SECONDS} s");
            assert!(ticks > SECONDS / 2, "only {ticks} ticks in {SECONDS} s");
        });
    }
}
