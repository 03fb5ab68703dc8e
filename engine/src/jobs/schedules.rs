//! Makes a job for each tick of a site's schedules.

use super::crew::time_until;
use crate::engine::Engine;
use crate::queue::{Tick, TickRow, forget_other_schedules};
use rex_config::Schedule;
use rex_store::{Store, StoreError};
use rex_system::clock::now_ms;
use std::collections::BTreeMap;

/// A tick that is later than this was missed, as by a freeze or an outage, and not merely delayed.
const MAX_DELAY_MS: u64 = 3_000;
/// A row that is further ahead than this was written by a wrong clock. A smaller step back is
/// waited out, so that no tick comes twice.
const MAX_LEAD_MS: u64 = 60_000;

/// What a schedule's row said when it was last read.
#[derive(Clone, Copy)]
struct Known {
    made_until_ms: u64,
    next_tick_ms: u64,
}

/// Runs for ever. Between ticks it leaves the database alone, and looks only at the release and the
/// clock.
pub(super) async fn run(engine: &Engine) {
    let started_ms = now_ms();
    let mut known: BTreeMap<TickRow, Known> = BTreeMap::new();
    // The rows that were kept when all others were last removed.
    let mut kept: Option<Vec<TickRow>> = None;
    loop {
        let release = engine.release();
        let (store, schedules) = (&release.services.store, &release.config().schedules);
        let rows: Vec<TickRow> = schedules.iter().map(row_of).collect();
        if kept.as_ref() != Some(&rows) {
            known.retain(|row, _| rows.contains(row));
            kept = forget_other_schedules(store, &rows).await.is_ok().then(|| rows.clone());
        }
        let mut soonest_ms = u64::MAX;
        for (schedule, row) in schedules.iter().zip(rows) {
            let (last, now) = (known.get(&row).copied(), now_ms());
            let is_current = |it: &Known| now < it.next_tick_ms && !is_ahead(it.made_until_ms, now);
            let ticker = Ticker { site: &engine.name, store, schedule, row: &row, started_ms };
            let present = match last.filter(is_current) {
                Some(last) => Ok(last),
                None => ticker.make_due_ticks(last).await,
            };
            match present {
                Ok(present) => {
                    soonest_ms = soonest_ms.min(present.next_tick_ms);
                    known.insert(row, present);
                }
                Err(cause) => {
                    tracing::debug!(
                        site = engine.name,
                        job = schedule.job,
                        "a tick waits: {cause}"
                    );
                }
            }
        }
        drop(release);
        tokio::time::sleep(time_until(Some(soonest_ms))).await;
    }
}

fn is_ahead(made_until_ms: u64, now_ms: u64) -> bool {
    made_until_ms > now_ms + MAX_LEAD_MS
}

fn row_of(schedule: &Schedule) -> TickRow {
    let zone = schedule.zone.iana_name().unwrap_or("UTC");
    TickRow::of(&schedule.job, &format!("{} {zone}", schedule.cron.as_str()))
}

struct Ticker<'a> {
    site: &'a str,
    store: &'a Store,
    schedule: &'a Schedule,
    row: &'a TickRow,
    /// When this supervisor started.
    started_ms: u64,
}

impl Ticker<'_> {
    async fn make_due_ticks(&self, last: Option<Known>) -> Result<Known, StoreError> {
        let Self { site, store, schedule, row, started_ms } = *self;
        loop {
            let state = row.read(store).await?;
            let now = now_ms();
            let made_until_ms = match state.made_until_ms() {
                Some(until_ms) if !is_ahead(until_ms, now) => until_ms,
                stored => {
                    // A new schedule has missed nothing. But if this supervisor knew its row, one
                    // with other schedules has removed it.
                    let remembered = last.filter(|_| stored.is_none()).map(|it| it.made_until_ms);
                    row.start(store, &state, remembered.unwrap_or(now).min(now)).await?;
                    continue;
                }
            };
            let next_tick_ms = schedule.next_tick(made_until_ms).unwrap_or(u64::MAX);
            if next_tick_ms > now {
                return Ok(Known { made_until_ms, next_tick_ms });
            }
            // One job stands for all the ticks that were missed.
            let was_missed = next_tick_ms < started_ms || now - next_tick_ms > MAX_DELAY_MS;
            let job = &schedule.job;
            match row.tick(store, &state, if was_missed { now } else { next_tick_ms }).await? {
                Tick::Made | Tick::Outdated => {}
                Tick::Skipped(job_id) => {
                    tracing::warn!(
                        site,
                        job,
                        job_id,
                        "skipped a tick: the last one's job has not ended"
                    );
                }
                Tick::Hastened(job_id) => {
                    tracing::warn!(
                        site,
                        job,
                        job_id,
                        "skipped a tick: the last one's job is tried again now"
                    );
                }
            }
        }
    }
}
