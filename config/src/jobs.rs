//! The `[jobs]` table and the `[[schedule]]` entries.

use crate::document::{Document, Step};
use crate::error::ConfigError;
use crate::schema::TableSchema;
use crate::values::{gas, integer, megabytes, millis, string, string_with};
use croner::Cron;
use croner::parser::{CronParser, FixedTimeRule, Year};
use jiff::Timestamp;
use jiff::tz::TimeZone;
use serde::{Deserialize, Deserializer};
use std::time::Duration;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default)]
pub struct Jobs {
    /// For each supervisor and site. 0 runs none here.
    #[serde(deserialize_with = "integer::<0, 100_000, _, _>")]
    pub concurrency: usize,
    #[serde(deserialize_with = "integer::<1, 1_000_000, _, _>")]
    pub attempts: u32,
    /// The pause after the first failed attempt.
    #[serde(rename = "backoff_ms", deserialize_with = "millis::<0, _>")]
    pub backoff: Duration,
    /// For each attempt.
    #[serde(rename = "timeout_ms", deserialize_with = "millis::<1, _>")]
    pub timeout: Duration,
    /// For each attempt. 0 is no limit.
    #[serde(deserialize_with = "gas")]
    pub gas_limit: u64,
    /// How long a supervisor may be silent before another takes its attempts over.
    #[serde(rename = "lease_ms", deserialize_with = "millis::<1, _>")]
    pub lease: Duration,
    /// The most bytes that one job's stored journal may hold.
    #[serde(rename = "journal_limit_mb", deserialize_with = "megabytes")]
    pub journal_limit: u64,
}

impl Default for Jobs {
    fn default() -> Self {
        Self {
            concurrency: 16,
            // With the pause doubling from a second, the last comes after nine hours.
            attempts: 16,
            backoff: Duration::from_secs(1),
            timeout: Duration::from_secs(300),
            gas_limit: 100_000_000,
            lease: Duration::from_secs(15),
            journal_limit: 256 << 20,
        }
    }
}

/// One `[[schedule]]` entry.
#[derive(Clone, Debug, PartialEq)]
pub struct Schedule {
    /// The name of a script in `_jobs`. Whether it exists is not known here.
    pub job: String,
    /// Has at least one tick.
    pub cron: Cron,
    pub zone: TimeZone,
}

impl Schedule {
    /// The first tick after a time, in Unix milliseconds.
    pub fn next_tick(&self, after_ms: u64) -> Option<u64> {
        let after = Timestamp::from_second(i64::try_from(after_ms / 1000).ok()?).ok()?;
        let after = after.to_zoned_datetime(self.zone.clone());
        let tick = self.cron.find_next_occurrence(&after, false).ok()?;
        u64::try_from(tick.timestamp().as_millisecond()).ok().filter(|&tick| tick > after_ms)
    }
}

/// A [`Schedule`] as written, before its required keys are known to be there.
#[derive(Default, Deserialize)]
#[serde(default)]
struct ScheduleEntry {
    #[serde(deserialize_with = "string")]
    job: String,
    #[serde(deserialize_with = "cron")]
    cron: Option<Cron>,
    #[serde(deserialize_with = "zone")]
    zone: Option<TimeZone>,
}

pub(crate) fn schedule_schema() -> TableSchema {
    TableSchema::list_of::<ScheduleEntry>("schedule")
}

pub(crate) fn read_schedules(document: &Document<'_>) -> Result<Vec<Schedule>, ConfigError> {
    let entries: Vec<ScheduleEntry> = document.read("schedule")?;
    let mut schedules = Vec::new();
    for (index, ScheduleEntry { job, cron, zone }) in entries.into_iter().enumerate() {
        let error = |key, cause| {
            document.key_error(&[Step::Key("schedule"), Step::Index(index), Step::Key(key)], cause)
        };
        if job.is_empty() {
            return Err(error("job", "missing; name a script in _jobs, without its .rex"));
        }
        let Some(cron) = cron else {
            return Err(error("cron", "missing; say when, as in \"0 3 * * *\""));
        };
        let schedule = Schedule { job, cron, zone: zone.unwrap_or(TimeZone::UTC) };
        if schedules.contains(&schedule) {
            return Err(error("job", "an earlier entry is the same as this one; remove one"));
        }
        schedules.push(schedule);
    }
    Ok(schedules)
}

fn cron<'de, D: Deserializer<'de>>(input: D) -> Result<Option<Cron>, D::Error> {
    string_with(input, parse_cron).map(Some)
}

/// The parser knows these by their first three letters only.
const LONG_NAMES: &str = "MONDAY TUESDAY WEDNESDAY THURSDAY FRIDAY SATURDAY SUNDAY JANUARY \
    FEBRUARY MARCH APRIL JUNE JULY AUGUST SEPTEMBER OCTOBER NOVEMBER DECEMBER";

fn parse_cron(text: &str) -> Result<Cron, String> {
    let shorten = |pattern: String, name: &str| pattern.replace(name, &name[..3]);
    let pattern = LONG_NAMES.split(' ').fold(text.to_uppercase(), shorten);
    // As in Vixie cron, a day must match both day fields if either begins with a star.
    let needs_both_days = matches!(
        pattern.split_whitespace().collect::<Vec<_>>()[..],
        [.., day, _, weekday] if day.starts_with('*') || weekday.starts_with('*')
    );
    let parser = CronParser::builder()
        .year(Year::Disallowed)
        .dom_and_dow(needs_both_days)
        // Allows "0/15".
        .sloppy_ranges(true)
        // With this rule, a clock change neither skips nor doubles "0 2,14 * * *" either.
        .fixed_time_rule(FixedTimeRule::NoWildcard);
    let cron = parser.build().parse(&pattern).map_err(|cause| {
        format!(
            "{text:?} is not a schedule ({cause}); write minute, hour, day, month and weekday, \
             as in \"0 3 * * *\", or six fields with seconds first"
        )
    })?;
    // With no year in the pattern, any starting point finds a tick if there is one.
    match cron.find_next_occurrence(&jiff::civil::date(2000, 1, 1).at(0, 0, 0, 0), true) {
        Ok(_) => Ok(cron),
        Err(_) => Err(format!("{text:?} names a day that never comes")),
    }
}

fn zone<'de, D: Deserializer<'de>>(input: D) -> Result<Option<TimeZone>, D::Error> {
    string_with(input, parse_zone).map(Some)
}

fn parse_zone(text: &str) -> Result<TimeZone, String> {
    match TimeZone::get(text) {
        Ok(zone) if !zone.is_unknown() => Ok(zone),
        _ => Err(format!(
            "unknown time zone {text:?}; write an IANA name, such as \"UTC\" or \"Europe/Paris\""
        )),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ticks(cron: &str, zone: &str, after: &str) -> [String; 3] {
        let (cron, zone) = (parse_cron(cron).unwrap(), parse_zone(zone).unwrap());
        let schedule = Schedule { job: String::new(), cron, zone };
        let mut time_ms = after.parse::<Timestamp>().unwrap().as_millisecond() as u64;
        [(); 3].map(|()| {
            time_ms = schedule.next_tick(time_ms).unwrap();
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

    #[test]
    fn day_fields_combine_as_in_vixie_cron() {
        for (cron, expected) in [
            ("0 3 1-7 * */7", ["03-07", "04-04", "05-02"]),
            ("0 3 */2 * 1", ["03-01", "03-15", "03-29"]),
            ("0 3 2 * 5", ["03-02", "03-05", "03-12"]),
            ("0 3 */10 * *", ["03-01", "03-11", "03-21"]),
            ("0 3 * * Friday", ["03-05", "03-12", "03-19"]),
            ("0 3 * april saturday-sunday", ["04-03", "04-04", "04-10"]),
        ] {
            let days = ticks(cron, "UTC", "2027-03-01T00:00:00Z").map(|it| it[5..10].to_owned());
            assert_eq!(days, expected, "{cron}");
        }
    }

    #[test]
    fn step_may_start_at_a_number() {
        let minutes = ticks("5/20 * * * *", "UTC", "2027-03-01T00:00:00Z");
        assert_eq!(minutes.map(|it| it[14..16].to_owned()), ["05", "25", "45"]);
    }
}
