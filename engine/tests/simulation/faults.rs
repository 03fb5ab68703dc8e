//! The harm that a run may suffer.

use crate::network::Weather;
use crate::program::{Program, Step};
use crate::run::millis;
use crate::world::World;
use std::rc::Rc;
use tokio::time::sleep;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fault {
    KillWorker,
    FreezeWorker,
    KillSupervisor,
    StopSupervisor,
    Deploy,
    CancelJob,
    Network(Weather),
}

impl Fault {
    const ALL: [Self; 10] = [
        Self::KillWorker,
        Self::FreezeWorker,
        Self::KillSupervisor,
        Self::StopSupervisor,
        Self::Deploy,
        Self::CancelJob,
        Self::Network(Weather::Slow),
        Self::Network(Weather::Flaky),
        Self::Network(Weather::Down),
        Self::Network(Weather::Stuck),
    ];

    /// A run has only some kinds, since one kind often hides what another would show.
    pub(crate) fn some() -> Vec<Self> {
        Self::ALL.into_iter().filter(|_| fastrand::u8(..5) < 2).collect()
    }

    /// Whether a request may fail because of it. No client may notice the others.
    pub(crate) fn is_harsh(self) -> bool {
        matches!(self, Self::FreezeWorker | Self::KillSupervisor | Self::Network(_))
    }

    pub(crate) async fn strike(self, world: &Rc<World>) {
        let Some(supervisor) = world.any_supervisor() else { return };
        match self {
            Self::KillWorker => supervisor.workers.kill_one(),
            Self::FreezeWorker => {
                world.frozen_workers.set(world.frozen_workers.get() + 1);
                supervisor.workers.freeze_one();
            }
            Self::KillSupervisor => {
                supervisor.kill();
                world.replace(supervisor);
            }
            Self::StopSupervisor => world.replace(supervisor),
            Self::Deploy => world.deploy(&supervisor).await,
            Self::CancelJob => {
                let jobs = world.audit.lock().unfinished_jobs();
                if let Some((job, _)) = fastrand::choice(jobs) {
                    world.send(Program::request_of(Step::Cancel(job)));
                }
            }
            Self::Network(weather) => {
                supervisor.line.set(weather);
                tokio::task::spawn_local(async move {
                    sleep(millis(10..2000)).await;
                    supervisor.line.set(Weather::Calm);
                });
            }
        }
    }
}
