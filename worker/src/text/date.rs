//! Dates as text, and time zones.

use jiff::civil::{DateTime, Time, date};
use jiff::fmt::rfc2822;
use jiff::fmt::strtime::{BrokenDownTime, Config, PosixCustom};
use jiff::fmt::temporal::Pieces;
use jiff::tz::{Offset, TimeZone, TimeZoneDatabase};
use jiff::{SignedDuration, Timestamp};

const UNIX_EPOCH: DateTime = date(1970, 1, 1).at(0, 0, 0, 0);
const NANOSECONDS_PER_MS: i128 = 1_000_000;
const SECONDS_PER_DAY: i32 = 86_400;
/// The most digits of a second's fraction that `jiff` reads. RFC 3339 sets no limit.
const MAX_FRACTION_DIGITS: usize = 9;
/// As in `Mon, 06 Jul 2026 06:00:00 +0200`.
const MAX_WORDS: usize = 6;
const LONG_NAMES: &str = "monday tuesday wednesday thursday friday saturday sunday january february \
    march april june july august september october november december";
/// By hours east of UTC: the names that RFC 2822 defines, and common ones that have one meaning only.
/// `IST` and `BST` have several.
const ZONE_NAMES: [(i8, &str); 16] = [
    (-10, "HST"),
    (-9, "AKST"),
    (-8, "PST AKDT"),
    (-7, "PDT MST"),
    (-6, "MDT CST"),
    (-5, "CDT EST"),
    (-4, "EDT"),
    (0, "Z UT UTC GMT WET"),
    (1, "CET WEST"),
    (2, "CEST EET"),
    (3, "EEST"),
    (9, "JST KST"),
    (10, "AEST"),
    (11, "AEDT"),
    (12, "NZST"),
    (13, "NZDT"),
];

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
    // Mail puts a comment after the offset, as in `+0200 (CEST)`.
    let (text, has_comment) = match text.trim().strip_suffix(')') {
        Some(commented) => (commented.split_once('(')?.0, true),
        None => (text, false),
    };
    let mut words: Vec<_> = text.split_whitespace().take(MAX_WORDS + 1).collect();
    if words.len() > MAX_WORDS {
        return None;
    }
    let offset_apart = words.last().and_then(|word| offset(word));
    words.truncate(words.len() - usize::from(offset_apart.is_some()));
    let (local, offset_attached) = match words.first()?.as_bytes() {
        [b'0'..=b'9', _, _, _, b'-', _, _, b'-', ..] => parse_rfc_3339(&words.join(" "))?,
        _ => (parse_rfc_2822(&words)?, None),
    };
    let offset = match (offset_attached, offset_apart) {
        (Some(offset), None) | (None, Some(offset)) => Ok(offset),
        (None, None) if !has_comment => zone.to_fixed_offset(),
        _ => return None,
    };
    let since_epoch = match offset.map(|offset| offset.seconds()) {
        Ok(seconds) if seconds.abs() >= SECONDS_PER_DAY => return None,
        // A timestamp would stop a day short of the end of the year 9999.
        Ok(seconds) => local.duration_since(UNIX_EPOCH) - SignedDuration::from_secs(seconds.into()),
        Err(_) => zone.to_timestamp(local).ok()?.as_duration(),
    };
    i64::try_from(since_epoch.as_nanos().div_euclid(NANOSECONDS_PER_MS)).ok()
}

/// The offset that a word such as `+0200`, `-05:00`, `-5` or `CEST` stands for.
fn offset(word: &str) -> Option<Offset> {
    let is_named = |names: &str| names.split(' ').any(|name| name.eq_ignore_ascii_case(word));
    if let Some(&(hours, _)) = ZONE_NAMES.iter().find(|(_, names)| is_named(names)) {
        return Offset::from_hours(hours).ok();
    }
    let digits = word.strip_prefix(['+', '-']).filter(|digits| digits.is_ascii())?;
    let (hours, minutes) = match digits.len() {
        1 | 2 => (digits, "00"),
        4 if !digits.contains(':') => digits.split_at(2),
        _ => digits.split_once(':').filter(|(_, minutes)| minutes.len() == 2)?,
    };
    let number = |text: &str| {
        let number = text.parse::<u8>().ok().filter(|&it| it < 60 && !text.starts_with('+'));
        number.map(i32::from)
    };
    let seconds = number(hours)? * 3600 + number(minutes)? * 60;
    Offset::from_seconds(if word.starts_with('-') { -seconds } else { seconds }).ok()
}

fn parse_rfc_3339(text: &str) -> Option<(DateTime, Option<Offset>)> {
    let text = with_short_fraction(text);
    let pieces = Pieces::parse(text.as_str()).ok()?;
    let local = pieces.date().to_datetime(pieces.time().unwrap_or(Time::midnight()));
    let offset = pieces.to_numeric_offset();
    // A zone in brackets would contradict the one that the caller gave.
    (offset.is_some() || pieces.time_zone_annotation().is_none()).then_some((local, offset))
}

/// The date and time that `words` spell, which have no zone among them. `jiff` would read the name of
/// any zone that it doesn't know as UTC.
fn parse_rfc_2822(words: &[&str]) -> Option<DateTime> {
    let mut text = String::new();
    for word in words {
        // Feeds write `Monday,`, `July` and `Sept`, where the standard has three letters.
        let (name, comma) = word.strip_suffix(',').map_or((*word, ""), |name| (name, ","));
        let lower = name.to_ascii_lowercase();
        let is_long = name.len() > 3 && LONG_NAMES.split(' ').any(|long| long.starts_with(&lower));
        text.extend([if is_long { &name[..3] } else { name }, comma, " "]);
    }
    rfc2822::parse(&(text + "+0000")).ok().map(|time| time.datetime())
}

fn with_short_fraction(text: &str) -> String {
    let (whole, rest) = text.split_at(text.find('.').map_or(text.len(), |dot| dot + 1));
    let digits = rest.bytes().take_while(u8::is_ascii_digit).count();
    [whole, &rest[..digits.min(MAX_FRACTION_DIGITS)], &rest[digits..]].concat()
}
