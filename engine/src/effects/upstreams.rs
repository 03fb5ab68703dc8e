//! `http.open` and the calls that read what it opens.
//!
//! The connections belong to the chain and not to its run. So a replay finds them where the lost run
//! left them, and they close when the chain ends.

use super::fetch::Upstream;
use super::log;
use super::perform::Scope;
use crate::budget::Room;
use bytes::Bytes;
use rex_protocol::{Answer, Fetch, HttpResponse, LogLevel, UpstreamCall};

/// As many as one `http.all` may have under way.
const MAX_OPEN: usize = Fetch::MAX_AT_ONCE;

const LEFT_BEHIND: &str = "the stream broke off: the job has been resumed or tried again since \
    http.open, and a connection can't go with it";

/// The streams that a chain has open, by their numbers.
#[derive(Default)]
pub struct Upstreams(Vec<(u32, Upstream)>);

impl Upstreams {
    /// For a call that reads all that is left. The error is for the script.
    pub fn take(&mut self, number: u32) -> Result<Upstream, String> {
        let index = self.index_of(number)?;
        Ok(self.0.swap_remove(index).1)
    }

    fn index_of(&self, number: u32) -> Result<usize, String> {
        self.0.iter().position(|(own, _)| *own == number).ok_or_else(|| LEFT_BEHIND.to_owned())
    }

    async fn read(&mut self, number: u32) -> Result<Option<Bytes>, String> {
        let index = self.index_of(number)?;
        let piece = self.0[index].1.next().await;
        if !matches!(piece, Ok(Some(_))) {
            self.0.swap_remove(index);
        }
        piece.map_err(|cause| format!("the stream broke off: {cause}"))
    }
}

pub(super) async fn call(call: UpstreamCall, scope: &mut Scope<'_>) -> Answer {
    match call {
        UpstreamCall::Open { number, fetch } => Box::pin(open(number, fetch, scope)).await,
        UpstreamCall::Read { number } => match scope.upstreams.read(number).await {
            Ok(Some(bytes)) => {
                if bytes.len() > Room::FREE_BYTES {
                    scope.room.reserve(bytes.len()).await;
                }
                Answer::Piece { bytes, has_client: scope.caller.has_client() }
            }
            Ok(None) => Answer::None,
            Err(cause) => Answer::Error(cause),
        },
        UpstreamCall::ReadBuffered => Answer::True,
        UpstreamCall::Close { number } => {
            scope.upstreams.take(number).ok();
            Answer::True
        }
    }
}

/// One that fails gives the script `none`, and the log its cause.
async fn open(number: u32, fetch: Fetch, scope: &mut Scope<'_>) -> Answer {
    if scope.upstreams.0.len() >= MAX_OPEN {
        return Answer::Error(format!(
            "at most {MAX_OPEN} streams may be open at once; read one to its end, or call http.close"
        ));
    }
    match scope.services.fetcher.open(fetch, scope.room).await {
        Ok((head, upstream)) => {
            scope.upstreams.0.push((number, upstream));
            Answer::Response(HttpResponse { head, body: Bytes::new() })
        }
        Err(cause) => {
            log::write(LogLevel::Warning, &format!("http.open gave none: {cause}"), scope.source);
            Answer::None
        }
    }
}
