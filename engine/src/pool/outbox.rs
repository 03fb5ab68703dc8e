//! Frames that wait to be written to one worker.
//!
//! Small frames are copied into one buffer, so that many share a write. A large body or answer is
//! not copied: the outbox shares it with the journal, and so holds its budget permit until it has
//! been written.

use bytes::{Buf, Bytes};
use rex_protocol::{ToWorker, write_frame};
use std::collections::VecDeque;
use std::io::IoSlice;

/// Up to this size, a copy costs less than a piece of its own.
const MAX_COPIED_BYTES: usize = 16 << 10;
/// A buffer that a burst stretched past this is given back.
const KEPT_BYTES: usize = 256 << 10;

#[derive(Default)]
pub(super) struct Outbox {
    /// Written first, in order.
    pieces: VecDeque<Bytes>,
    /// The frames after the last shared payload.
    tail: Vec<u8>,
    /// How much of `tail` has been written. Nothing is pushed once writing has begun.
    tail_written: usize,
}

impl Outbox {
    pub(super) fn push(&mut self, message: &ToWorker<'_>) {
        write_frame(&mut self.tail, message);
    }

    /// `payload` must be the bytes that the message ends with.
    pub(super) fn push_with_payload(&mut self, message: &ToWorker<'_>, payload: &Bytes) {
        if payload.len() <= MAX_COPIED_BYTES {
            self.push(message);
            return;
        }
        message.write_up_to_payload(&mut self.tail);
        self.pieces.push_back(std::mem::take(&mut self.tail).into());
        self.pieces.push_back(payload.clone());
    }

    pub(super) fn is_empty(&self) -> bool {
        self.pieces.is_empty() && self.tail.is_empty()
    }

    /// The bytes to write next, in order.
    pub(super) fn slices(&self) -> impl Iterator<Item = IoSlice<'_>> {
        let tail = Some(&self.tail[self.tail_written..]).filter(|tail| !tail.is_empty());
        self.pieces.iter().map(|piece| &piece[..]).chain(tail).map(IoSlice::new)
    }

    /// Forgets the first `count` bytes of the [`slices`](Self::slices).
    pub(super) fn advance(&mut self, mut count: usize) {
        while let Some(piece) = self.pieces.front_mut() {
            if count < piece.len() {
                piece.advance(count);
                return;
            }
            count -= piece.len();
            self.pieces.pop_front();
        }
        self.tail_written += count;
        if self.tail_written == self.tail.len() {
            self.tail_written = 0;
            self.tail.clear();
            self.tail.shrink_to(KEPT_BYTES);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use rex_protocol::{FrameReader, RunId};
    use std::io::Write;

    #[test]
    fn large_payloads_are_shared_and_arrive_in_order_among_small_frames() {
        let payload = Bytes::from(vec![7; 100_000]);
        let messages = [
            ToWorker::Run { id: RunId(1), suspect: true, reserved: false, start: &payload },
            ToWorker::Resume { id: RunId(2), update: Default::default(), answer: &payload },
            ToWorker::Setup { prove: true, setup: &payload },
        ];
        let mut outbox = Outbox::default();
        for message in &messages {
            outbox.push_with_payload(message, &payload);
            outbox.push(&ToWorker::Ping);
        }
        assert_eq!(outbox.pieces[1].as_ptr(), payload.as_ptr());

        let mut reader = FrameReader::new(usize::MAX);
        while !outbox.is_empty() {
            let space = reader.space();
            let room = space.len().min(999);
            let slices: Vec<_> = outbox.slices().collect();
            let count = (&mut space[..room]).write_vectored(&slices).unwrap();
            reader.filled(count);
            outbox.advance(count);
        }
        for message in messages {
            assert_eq!(reader.next_frame().unwrap(), Some(message));
            assert_eq!(reader.next_frame().unwrap(), Some(ToWorker::Ping));
        }
        assert!(payload.is_unique(), "the outbox lets go of what it has written");
    }
}
