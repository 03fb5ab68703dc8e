//! The `[jobs]` table and the `[[schedule]]` entries.

use crate::document::{Document, Step};
use crate::error::ConfigError;
use crate::schema::TableSchema;
use crate::values::{gas, integer, millis, string, string_with};
use croner::Cron;
use croner::parser::{CronParser, FixedTimeRule, Year};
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
}

impl Default for Jobs {
    fn default() -> Self {
        Self {
            concurrency: 16,
            attempts: 5,
            backoff: Duration::from_secs(1),
            timeout: Duration::from_secs(300),
            gas_limit: 100_000_000,
            lease: Duration::from_secs(15),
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

fn parse_cron(text: &str) -> Result<Cron, String> {
    // With this rule, a clock change neither skips nor doubles "0 2,14 * * *" either.
    let parser =
        CronParser::builder().year(Year::Disallowed).fixed_time_rule(FixedTimeRule::NoWildcard);
    let cron = parser.build().parse(text).map_err(|cause| {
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
