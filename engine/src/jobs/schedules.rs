//! Makes a job for each tick of a site's schedules.

use crate::engine::Engine;
use crate::queue::{Addition, TickRow, plain_job};
use jiff::Timestamp;
use rex_config::Schedule;
use rex_store::{Store, StoreError};
use rex_system::clock::now_ms;
use std::collections::BTreeMap;
use std::time::Duration;

/// The longest sleep, and so how late a reload or a step of the clock is noticed.
const POLL_MS: u64 = 1_000;
/// A tick that is later than this was missed, as by a freeze or an outage, and not merely delayed.
const MAX_DELAY_MS: u64 = 3_000;

/// Runs for ever. Between ticks it leaves the database alone.
pub(super) async fn run(engine: &Engine) {
    let started_ms = now_ms();
    let mut next_ticks: BTreeMap<TickRow, u64> = BTreeMap::new();
    loop {
        let release = engine.release();
        let known = std::mem::take(&mut next_ticks);
        for schedule in &release.config().schedules {
            let row = row_of(schedule);
            let mut next_ms = known.get(&row).copied().unwrap_or(0);
            if next_ms <= now_ms() {
                let made =
                    make_due_ticks(&release.services.store, schedule, &row, started_ms).await;
                next_ms = made.unwrap_or_else(|cause| {
                    tracing::debug!(
                        site = engine.name,
                        job = schedule.job,
                        "a tick waits: {cause}"
                    );
                    now_ms() + POLL_MS
                });
            }
            next_ticks.insert(row, next_ms);
        }
        drop(release);
        let soonest_ms = next_ticks.values().min().copied().unwrap_or(u64::MAX);
        let pause_ms = soonest_ms.saturating_sub(now_ms()).min(POLL_MS);
        tokio::time::sleep(Duration::from_millis(pause_ms)).await;
    }
}

fn row_of(schedule: &Schedule) -> TickRow {
    let zone = schedule.zone.iana_name().unwrap_or("UTC");
    TickRow::of(&schedule.job, &format!("{} {zone}", schedule.cron.as_str()))
}

/// Gives the time of the next tick.
async fn make_due_ticks(
    store: &Store,
    schedule: &Schedule,
    row: &TickRow,
    started_ms: u64,
) -> Result<u64, StoreError> {
    loop {
        let state = row.read(store).await?;
        let now = now_ms();
        let Some(made_until_ms) = state.made_until_ms() else {
            // A new schedule has missed nothing.
            row.advance(store, state, now, None).await?;
            continue;
        };
        let tick_ms = next_tick(schedule, made_until_ms);
        if tick_ms > now {
            return Ok(tick_ms);
        }
        // One job stands for all the ticks that were missed.
        let was_missed = tick_ms < started_ms || now - tick_ms > MAX_DELAY_MS;
        let until_ms = if was_missed { now } else { tick_ms };
        let job = Addition::new(plain_job(schedule.job.clone()), true).ok();
        row.advance(store, state, until_ms, job).await?;
    }
}

/// The first tick after a time, or `u64::MAX` if there is none.
fn next_tick(schedule: &Schedule, after_ms: u64) -> u64 {
    let find = || {
        let after = Timestamp::from_second(i64::try_from(after_ms / 1000).ok()?).ok()?;
        let after = after.to_zoned_datetime(schedule.zone.clone());
        let tick = schedule.cron.find_next_occurrence(&after, false).ok()?;
        u64::try_from(tick.timestamp().as_millisecond()).ok()
    };
    find().filter(|&tick| tick > after_ms).unwrap_or(u64::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ticks(cron: &str, zone: &str, after: &str) -> [String; 3] {
        let text = format!("[[schedule]]\njob = 'a'\ncron = '{cron}'\nzone = '{zone}'");
        let config = rex_config::Config::parse("test.toml", text.as_bytes()).unwrap();
        let mut time_ms = after.parse::<Timestamp>().unwrap().as_millisecond() as u64;
        [(); 3].map(|()| {
            time_ms = next_tick(&config.schedules[0], time_ms);
            Timestamp::from_millisecond(time_ms as i64).unwrap().to_string()
        })
    }

    #[test]
    fn daily_tick_in_the_hour_that_spring_skips_is_made_as_that_hour_ends() {
        assert_eq!(
            ticks("30 2 * * *", "Europe/Berlin", "2026-03-28T00:00:00Z"),
            ["2026-03-28T01:30:00Z", "2026-03-29T01:00:00Z", "2026-03-30T00:30:00Z"]
        );
    }

    #[test]
    fn daily_tick_in_the_hour_that_autumn_repeats_is_made_once() {
        assert_eq!(
            ticks("30 2 * * *", "Europe/Berlin", "2026-10-24T00:00:00Z"),
            ["2026-10-24T00:30:00Z", "2026-10-25T00:30:00Z", "2026-10-26T01:30:00Z"]
        );
        // Also when the missed tick was made up for in the hour's second pass.
        let [next, ..] = ticks("30 2 * * *", "Europe/Berlin", "2026-10-25T01:10:00.5Z");
        assert_eq!(next, "2026-10-26T01:30:00Z");
    }

    #[test]
    fn six_fields_begin_with_the_seconds() {
        assert_eq!(
            ticks("*/20 * * * * *", "UTC", "2026-01-01T00:00:19.999Z"),
            ["2026-01-01T00:00:20Z", "2026-01-01T00:00:40Z", "2026-01-01T00:01:00Z"]
        );
    }
}
