//! Unix milliseconds as an ISO 8601 date.

const MS_PER_DAY: i64 = 86_400_000;
/// The years 0000 to 9999, which have four digits.
const RANGE: std::ops::Range<i64> = -62_167_219_200_000..253_402_300_800_000;

pub(crate) fn iso(unix_ms: i64) -> Option<String> {
    if !RANGE.contains(&unix_ms) {
        return None;
    }
    let (year, month, day) = civil_date(unix_ms.div_euclid(MS_PER_DAY));
    let ms = unix_ms.rem_euclid(MS_PER_DAY);
    let (hour, minute, second) = (ms / 3_600_000, ms / 60_000 % 60, ms / 1000 % 60);
    Some(format!(
        "{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{:03}Z",
        ms % 1000
    ))
}

/// Counts in eras of 400 years whose years start in March, so that a leap day comes last.
fn civil_date(unix_days: i64) -> (i64, i64, i64) {
    let days = unix_days + 719_468;
    let (era, day) = (days.div_euclid(146_097), days.rem_euclid(146_097));
    let year = (day - day / 1460 + day / 36_524 - day / 146_096) / 365;
    let day = day - (365 * year + year / 4 - year / 100);
    let months_since_march = (5 * day + 2) / 153;
    let day = day - (153 * months_since_march + 2) / 5 + 1;
    let month = (months_since_march + 2) % 12 + 1;
    (era * 400 + year + i64::from(month <= 2), month, day)
}
