//! The `date` header. hyper's own stands still for as long as the clock has been set back.

use httpdate::HttpDate;
use hyper::header::{DATE, HeaderMap, HeaderValue};
use std::cell::RefCell;
use std::time::{Duration, UNIX_EPOCH};

thread_local! {
    /// The second that was last asked for, and its header.
    static LAST: RefCell<Option<(u64, HeaderValue)>> = const { RefCell::new(None) };
}

/// A date that a script or an upstream has set is kept.
pub(super) fn add_to(headers: &mut HeaderMap) {
    headers.entry(DATE).or_insert_with(|| of_second(rex_system::clock::now_ms() / 1000));
}

fn of_second(second: u64) -> HeaderValue {
    LAST.with_borrow_mut(|last| {
        last.take_if(|(cached, _)| *cached != second);
        let format = || {
            let text = HttpDate::from(UNIX_EPOCH + Duration::from_secs(second)).to_string();
            (second, HeaderValue::try_from(text).expect("a date is ASCII"))
        };
        last.get_or_insert_with(format).1.clone()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn date_follows_a_clock_that_steps_back() {
        assert_eq!(of_second(7200), "Thu, 01 Jan 1970 02:00:00 GMT");
        assert_eq!(of_second(3600), "Thu, 01 Jan 1970 01:00:00 GMT");
    }
}
