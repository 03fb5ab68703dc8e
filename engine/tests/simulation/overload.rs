//! Floods of real scripts on one supervisor. The time is simulated, so these figures are exact.

use crate::run::simulate;
use crate::supervisor::{Site, Supervisor};
use crate::workers::SLICE;
use crate::world::World;
use futures_util::future::join_all;
use rex_engine::failure::ErrorCode;
use rex_system::clock;
use std::rc::Rc;
use std::time::Duration;
use tokio::time::sleep;

const TIMEOUT: Duration = Duration::from_millis(1500);
const FLOOD: Duration = Duration::from_secs(5);

struct Answer {
    failure: Option<ErrorCode>,
    took: Duration,
    /// It came before the flood was over.
    is_during_flood: bool,
}

/// Asks `rate` times a second, whatever the answers are.
async fn flood(supervisor: &Rc<Supervisor>, script: &'static str, rate: u32) -> Vec<Answer> {
    let start = clock::now();
    let ask = |n| {
        let supervisor = supervisor.clone();
        tokio::task::spawn_local(async move {
            sleep(Duration::from_secs(1) * n / rate).await;
            let began = clock::now();
            let result = Box::pin(supervisor.request(script, b"", |_| {})).await.unwrap();
            let failure = result.err().map(|failure| failure.code);
            Answer {
                failure,
                took: clock::since(began),
                is_during_flood: clock::since(start) <= FLOOD,
            }
        })
    };
    let answers = join_all((0..rate * FLOOD.as_secs() as u32).map(ask)).await;
    answers.into_iter().map(Result::unwrap).collect()
}

fn count(answers: &[Answer], failure: Option<ErrorCode>) -> usize {
    answers.iter().filter(|answer| answer.failure == failure).count()
}

fn assert_refused_or_served(answers: &[Answer]) {
    let refused = count(answers, Some(ErrorCode::Overloaded));
    let others = answers.len() - refused - count(answers, None);
    assert_eq!(others, 0, "requests began, and then ran out of time");
    assert!(refused > 0, "that was no overload");
}

fn assert_usual_time(answers: &[Answer]) {
    let is_usual = |answer: &Answer| answer.failure.is_none() && answer.took <= 2 * SLICE;
    assert!(answers.iter().all(is_usual), "a small route was held up");
}

async fn one_supervisor(adjust: fn(&mut rex_config::Config)) -> Rc<Supervisor> {
    let world = World::start(Site { adjust, ..Site::USUAL }, 1).await;
    sleep(Duration::from_millis(100)).await;
    world.serving().remove(0)
}

#[test]
fn a_route_that_computes_keeps_its_goodput() {
    simulate(0, async || {
        let supervisor = one_supervisor(|config| {
            config.server.timeout = TIMEOUT;
            config.workers.max_in_flight = 128;
        })
        .await;
        let alone = flood(&supervisor, "work", 1).await[0].took;
        // An idle worker starts at once, and a busy one after its present slice.
        let capacity = 2.0 / (alone + SLICE).as_secs_f64();
        let floods =
            (flood(&supervisor, "work", 5 * capacity as u32), flood(&supervisor, "health", 5));
        let (work, health) = tokio::join!(biased; floods.0, floods.1);
        assert_refused_or_served(&work);
        let served = work.iter().filter(|it| it.failure.is_none() && it.is_during_flood).count();
        assert!(served as f64 >= 0.8 * capacity * FLOOD.as_secs_f64(), "only {served} were served");
        assert_usual_time(&health);
    });
}

#[test]
fn a_route_that_waits_leaves_places_to_others() {
    simulate(0, async || {
        let supervisor = one_supervisor(|config| config.server.timeout = 2 * TIMEOUT).await;
        let (naps, health) = tokio::join!(biased; flood(&supervisor, "nap", 3 * 16), flood(&supervisor, "health", 5));
        assert_refused_or_served(&naps);
        assert_usual_time(&health);
    });
}

/// A client takes 50 ms over each reply, and the budget has room for few of them.
#[test]
fn a_wait_for_memory_is_at_the_door_too() {
    simulate(0, async || {
        let supervisor = one_supervisor(|config| {
            config.server.timeout = TIMEOUT;
            config.server.buffer_limit = 2 << 20;
            config.workers.max_in_flight = 128;
        })
        .await;
        assert_refused_or_served(&flood(&supervisor, "hold", 100).await);
    });
}

#[test]
fn a_hot_key_draws_in_no_more_than_it_can_serve() {
    simulate(0, async || {
        let supervisor = one_supervisor(|config| {
            config.server.timeout = TIMEOUT;
            config.workers.max_in_flight = 128;
        })
        .await;
        assert_refused_or_served(&flood(&supervisor, "hot", 150).await);
    });
}
