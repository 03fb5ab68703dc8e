//! `http.fetch` and `http.all`, on top of the outbound client.

use super::fetch::Fetcher;
use super::log::{self, LogSource};
use crate::budget::Room;
use futures_util::future::join_all;
use rex_protocol::{Answer, Fetch, HttpResponse, LogLevel};

pub(super) async fn one(
    fetcher: &Fetcher,
    call: Fetch,
    room: &Room<'_>,
    source: LogSource<'_>,
) -> Answer {
    fetch(fetcher, call, room, source, "http.fetch").await.map_or(Answer::None, Answer::Response)
}

/// The fetches are made at once, and their results are in the order of the calls.
pub(super) async fn all(
    fetcher: &Fetcher,
    calls: Vec<Fetch>,
    room: &Room<'_>,
    source: LogSource<'_>,
) -> Answer {
    if calls.len() > Fetch::MAX_AT_ONCE {
        return Answer::Error(format!("takes at most {} requests", Fetch::MAX_AT_ONCE));
    }
    let fetches = calls.into_iter().map(|call| one_of_all(fetcher, call, room, source));
    Answer::Responses(join_all(fetches).await)
}

pub async fn one_of_all(
    fetcher: &Fetcher,
    call: Fetch,
    room: &Room<'_>,
    source: LogSource<'_>,
) -> Option<HttpResponse> {
    fetch(fetcher, call, room, source, "http.all").await
}

/// A fetch that fails gives the script `none`, and the log its cause.
async fn fetch(
    fetcher: &Fetcher,
    call: Fetch,
    room: &Room<'_>,
    source: LogSource<'_>,
    function: &str,
) -> Option<HttpResponse> {
    let fetched = fetcher.fetch(call, room).await;
    if let Err(cause) = &fetched {
        log::write(LogLevel::Warning, &format!("{function} gave none: {cause}"), source);
    }
    fetched.ok()
}
