//! Dates as text, and time zones.

use jiff::civil::{DateTime, Time, date};
use jiff::fmt::rfc2822;
use jiff::fmt::strtime::{BrokenDownTime, Config, PosixCustom};
use jiff::fmt::temporal::Pieces;
use jiff::tz::{TimeZone, TimeZoneDatabase};
use jiff::{SignedDuration, Timestamp};

const UNIX_EPOCH: DateTime = date(1970, 1, 1).at(0, 0, 0, 0);
const NANOSECONDS_PER_MS: i128 = 1_000_000;
const SECONDS_PER_DAY: i32 = 86_400;
/// The most digits of a second's fraction that `jiff` reads. RFC 3339 sets no limit.
const MAX_FRACTION_DIGITS: usize = 9;

#[derive(Debug)]
pub(crate) enum FormatError {
    OutOfRange,
    Pattern(jiff::Error),
}

/// A zone by its IANA name, from the data that is compiled in: a worker can read no files.
pub(crate) fn zone(name: &str) -> Option<TimeZone> {
    TimeZoneDatabase::bundled().get(name).ok().filter(|zone| !zone.is_unknown())
}

/// An ISO 8601 date in UTC. Only the years 0 to 9999 have the four digits that it needs.
pub(crate) fn iso(unix_ms: i64) -> Option<String> {
    let time = UNIX_EPOCH.checked_add(SignedDuration::from_millis(unix_ms)).ok()?;
    (time.year() >= 0).then(|| format!("{time:.3}Z"))
}

/// strftime, as in the POSIX locale.
pub(crate) fn format(unix_ms: i64, pattern: &str, zone: TimeZone) -> Result<String, FormatError> {
    let moment = Timestamp::from_millisecond(unix_ms).map_err(|_| FormatError::OutOfRange)?;
    let config = Config::new().custom(PosixCustom::new());
    let mut time = BrokenDownTime::from(&moment.to_zoned_datetime(zone));
    // `%s` must be the second that `%S` shows, so before 1970 too it rounds down.
    time.set_timestamp(Timestamp::from_second(unix_ms.div_euclid(1000)).ok());
    time.to_string_with_config(&config, without_modifiers(pattern)).map_err(FormatError::Pattern)
}

/// `%Ey` and `%Od` ask for a locale's own era and digits. In the POSIX locale they are `%y` and `%d`.
fn without_modifiers(pattern: &str) -> String {
    let mut plain = String::with_capacity(pattern.len());
    let mut rest = pattern;
    while let Some(at) = rest.find('%') {
        let (length, skipped) = match &rest.as_bytes()[at + 1..] {
            [b'%', ..] => (at + 2, 0),
            [b'E', next, ..] if b"cCxXyY".contains(next) => (at + 1, 1),
            [b'O', next, ..] if b"bBdeHImMSuUVwWy".contains(next) => (at + 1, 1),
            _ => (at + 1, 0),
        };
        plain.push_str(&rest[..length]);
        rest = &rest[length + skipped..];
    }
    plain + rest
}

/// Unix milliseconds. A date or time with no offset of its own is taken to be in `zone`.
pub(crate) fn parse(text: &str, zone: &TimeZone) -> Option<i64> {
    let text = text.trim();
    let since_epoch = match text.as_bytes() {
        [b'0'..=b'9', _, _, _, b'-', _, _, b'-', ..] => parse_rfc_3339(text, zone)?,
        _ => rfc2822::parse(text).ok()?.timestamp().as_duration(),
    };
    i64::try_from(since_epoch.as_nanos().div_euclid(NANOSECONDS_PER_MS)).ok()
}

fn parse_rfc_3339(text: &str, zone: &TimeZone) -> Option<SignedDuration> {
    let text = with_short_fraction(text);
    let pieces = Pieces::parse(text.as_str()).ok()?;
    let local = pieces.date().to_datetime(pieces.time().unwrap_or(Time::midnight()));
    let offset = match pieces.to_numeric_offset() {
        Some(offset) if offset.seconds().abs() >= SECONDS_PER_DAY => return None,
        Some(offset) => offset,
        // A zone in brackets would contradict the one that the caller gave.
        None if pieces.time_zone_annotation().is_some() => return None,
        None => match zone.to_fixed_offset() {
            Ok(offset) => offset,
            Err(_) => return Some(zone.to_timestamp(local).ok()?.as_duration()),
        },
    };
    // A timestamp would stop a day short of the end of the year 9999.
    Some(local.duration_since(UNIX_EPOCH) - SignedDuration::from_secs(offset.seconds().into()))
}

fn with_short_fraction(text: &str) -> String {
    let (whole, rest) = text.split_at(text.find('.').map_or(text.len(), |dot| dot + 1));
    let digits = rest.bytes().take_while(u8::is_ascii_digit).count();
    [whole, &rest[..digits.min(MAX_FRACTION_DIGITS)], &rest[digits..]].concat()
}
