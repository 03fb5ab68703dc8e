//! Follows one answer's bytes from hyper to the socket, and logs the answer if it is cut.

use super::activity::Activity;
use super::counts::CUT_ANSWERS;
use super::stall::Cut;
use bytes::{Buf, Bytes};
use futures_util::task::AtomicWaker;
use hyper::Uri;
use rex_engine::entropy::RequestId;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};
use std::task::{Context, Poll};

/// Marks an answer that is large or streamed, and names it in the log if it is cut.
#[derive(Clone)]
pub(super) struct AnswerLabel {
    pub(super) site: String,
    pub(super) uri: Uri,
    pub(super) id: RequestId,
    pub(super) status: u16,
    /// The length of its body, if that is known.
    pub(super) length: Option<u64>,
    /// Whether a client's leaving is worth a line too.
    pub(super) logs_departure: bool,
}

/// Shared by an answer's body and its pieces. It is dropped with the last of them.
pub(super) struct Delivery {
    pub(super) activity: Arc<Activity>,
    pub(super) label: OnceLock<AnswerLabel>,
    pub(super) cut: OnceLock<Cut>,
    /// The body has given its last piece.
    pub(super) has_ended: AtomicBool,
    sent: AtomicU64,
    /// What hyper has been given, and has not yet written.
    unsent: AtomicUsize,
    body_task: AtomicWaker,
}

impl Delivery {
    pub(super) fn new(activity: Arc<Activity>) -> Arc<Self> {
        Arc::new(Self {
            activity,
            label: OnceLock::new(),
            cut: OnceLock::new(),
            has_ended: AtomicBool::new(false),
            sent: AtomicU64::new(0),
            unsent: AtomicUsize::new(0),
            body_task: AtomicWaker::new(),
        })
    }

    pub(super) fn sent(&self) -> u64 {
        self.sent.load(Relaxed)
    }

    pub(super) fn unsent(&self) -> usize {
        self.unsent.load(SeqCst)
    }

    pub(super) fn is_multiplexed(&self) -> bool {
        self.activity.multiplexed.load(Relaxed)
    }

    pub(super) fn poll_unsent_within(&self, bytes: usize, context: &Context<'_>) -> Poll<()> {
        if self.unsent() > bytes {
            self.body_task.register(context.waker());
        }
        if self.unsent() > bytes { Poll::Pending } else { Poll::Ready(()) }
    }

    fn is_complete(&self, label: &AnswerLabel) -> bool {
        match label.length {
            Some(length) => self.sent() >= length,
            None => self.has_ended.load(Relaxed) && self.unsent() == 0,
        }
    }
}

impl Drop for Delivery {
    fn drop(&mut self) {
        let Some(label) = self.label.get().filter(|label| !self.is_complete(label)) else { return };
        let AnswerLabel { site, id, status, .. } = label;
        let (path, sent) = (label.uri.path(), self.sent());
        if let Some(cause) = self.cut.get().or(self.activity.cut.get()) {
            CUT_ANSWERS.increment();
            tracing::warn!(site, request_id = %id, path, status, sent, %cause, "answer cut");
        } else if label.logs_departure {
            let cause = "the client left";
            tracing::info!(site, request_id = %id, path, status, sent, cause, "answer cut");
        }
    }
}

/// Bytes of an answer that hyper holds. It advances them as it writes them.
pub(crate) struct Piece {
    bytes: Bytes,
    delivery: Option<Arc<Delivery>>,
}

impl Piece {
    pub(super) fn new(bytes: Bytes, delivery: Option<Arc<Delivery>>) -> Self {
        if let Some(delivery) = &delivery {
            delivery.unsent.fetch_add(bytes.len(), SeqCst);
            if delivery.is_multiplexed() {
                delivery.activity.unsent_pieces.fetch_add(1, Relaxed);
            }
        }
        Self { bytes, delivery }
    }
}

impl Buf for Piece {
    fn remaining(&self) -> usize {
        self.bytes.len()
    }

    fn chunk(&self) -> &[u8] {
        &self.bytes
    }

    fn advance(&mut self, count: usize) {
        self.bytes.advance(count);
        if let Some(delivery) = &self.delivery {
            delivery.sent.fetch_add(count as u64, Relaxed);
            delivery.unsent.fetch_sub(count, SeqCst);
            delivery.activity.progress.fetch_add(1, Relaxed);
            delivery.body_task.wake();
        }
    }
}

impl Drop for Piece {
    fn drop(&mut self) {
        if let Some(delivery) = self.delivery.as_ref().filter(|it| it.is_multiplexed()) {
            delivery.activity.unsent_pieces.fetch_sub(1, Relaxed);
        }
    }
}
