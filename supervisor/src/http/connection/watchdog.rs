//! Ends a connection that has been in one phase for longer than that phase allows.

use super::buffers::Buffers;
use super::state::{Connection, Timeouts};
use crate::http::activity::Phase;
use crate::http::stall::{self, Cut};
use std::time::Duration;

/// How long a connection may be idle, or take over a head, while there is no memory for another.
const LIMIT_WHEN_FULL: Duration = Duration::from_secs(2);

/// Tells an idle connection to stop, so that it says goodbye in its protocol. Returns only if the
/// connection is to be dropped, which is when its client has stalled.
pub(super) async fn run(connection: &Connection) {
    let Connection { activity, buffers, timeouts, .. } = connection;
    let Timeouts { header, idle, write } = *timeouts;
    let tick = stall::tick_for(header.min(idle).min(write));
    let mut last = activity.phase();
    let mut spent = Duration::ZERO;
    loop {
        tokio::time::sleep(tick).await;
        while let Phase::Blocked(_) = activity.phase() {
            if let Some(cut) = Box::pin(watch_blocked(connection)).await {
                activity.cut.set(cut).ok();
                return;
            }
        }
        let phase = activity.phase();
        spent = if phase == last { spent + tick } else { Duration::ZERO };
        last = phase;
        let limit = match phase {
            Phase::AwaitingHead(_) => header,
            Phase::Idle(_) => idle,
            Phase::Answering | Phase::Blocked(_) => continue,
        };
        let is_full = buffers.as_ref().is_some_and(Buffers::are_all_taken);
        if spent >= limit || (is_full && spent >= LIMIT_WHEN_FULL) {
            connection.stopping.cancel();
        }
    }
}

async fn watch_blocked(connection: &Connection) -> Option<Cut> {
    let Connection { activity, write_limits, .. } = connection;
    // A stream that HTTP/2's flow control holds back is reset first, which spares the others.
    let limit = match activity.is_write_blocked() {
        true => write_limits.timeout,
        false => write_limits.timeout.saturating_mul(2),
    };
    let progress = || {
        let queued = activity.is_write_blocked().then(|| write_limits.send_queue.bytes());
        (activity.phase(), queued)
    };
    stall::watch(limit, write_limits.budget.as_ref(), progress).await
}
