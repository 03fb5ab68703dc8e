//! Passes a WebSocket's bytes both ways, unchanged, so that any extension works through it.

use crate::http::counts::OPEN_SOCKETS;
use crate::http::raw_connection::{RawConnection, RawReader, RawWriter, WriteError, read_chunk};
use crate::http::socket::{GOING_AWAY, close_frame, parse_frame_header};
use crate::http::unread;
use rex_engine::budget::Share;
use rex_engine::effects::fetch::UpgradedStream;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

/// How long one direction may go on after the other has ended, or after a shutdown began.
const CLOSING_TIME: Duration = Duration::from_secs(1);
const IDLE_CHECKS: u32 = 4;

pub(super) struct Tunnel {
    pub(super) upstream: UpgradedStream,
    pub(super) budget: Share,
    /// It is closed once nothing has passed either way for this long.
    pub(super) idle_timeout: Duration,
    pub(super) stopping: CancellationToken,
}

/// What the two directions share.
struct Traffic {
    budget: Share,
    has_moved: AtomicBool,
}

impl Tunnel {
    pub(super) async fn run(self, client: RawConnection) {
        let _open = OPEN_SOCKETS.raise(1);
        let Self { upstream, budget, idle_timeout, stopping } = self;
        let UpgradedStream { stream, descriptor: _descriptor } = upstream;
        let RawConnection { mut reader, mut writer } = client;
        let (mut from_upstream, mut to_upstream) = tokio::io::split(stream);
        let traffic = Traffic { budget, has_moved: AtomicBool::new(false) };
        let upwards = async {
            traffic.to_upstream(&mut reader, &mut to_upstream).await.ok();
            sleep(CLOSING_TIME).await;
        };
        let shut_down = async {
            stopping.cancelled().await;
            sleep(CLOSING_TIME).await;
        };
        tokio::select! {
            _ = traffic.to_client(&mut from_upstream, &mut writer, &stopping) => {}
            () = upwards => {}
            () = traffic.idle_for(idle_timeout) => {}
            () = shut_down => {}
        }
        drop((from_upstream, to_upstream));
        writer.shut_down().await;
        timeout(CLOSING_TIME, reader.linger()).await.ok();
    }
}

impl Traffic {
    async fn to_upstream(
        &self,
        client: &mut RawReader,
        upstream: &mut (impl AsyncWrite + Unpin),
    ) -> std::io::Result<()> {
        while let Some(chunk) = client.read().await {
            upstream.write_all(&unread::hold(chunk, &self.budget)).await?;
            upstream.flush().await?;
            self.has_moved.store(true, Relaxed);
        }
        upstream.shutdown().await
    }

    /// At a shutdown it sends a close frame of its own, between two of the upstream's frames.
    async fn to_client(
        &self,
        upstream: &mut (impl AsyncRead + Unpin),
        client: &mut RawWriter,
        stopping: &CancellationToken,
    ) -> Result<(), WriteError> {
        let mut frames = FramePosition::default();
        loop {
            let chunk = tokio::select! {
                biased;
                () = stopping.cancelled(), if frames.is_between_frames() => break,
                chunk = read_chunk(upstream) => chunk,
            };
            let Some(chunk) = chunk else { return Ok(()) };
            frames.advance(&chunk);
            client.write(unread::hold(chunk, &self.budget)).await?;
            self.has_moved.store(true, Relaxed);
        }
        client.write(close_frame(GOING_AWAY, "")).await
    }

    async fn idle_for(&self, limit: Duration) {
        let mut quiet_checks = 0;
        while quiet_checks < IDLE_CHECKS {
            sleep(limit / IDLE_CHECKS).await;
            quiet_checks = if self.has_moved.swap(false, Relaxed) { 0 } else { quiet_checks + 1 };
        }
    }
}

/// Where a stream of frames stands.
#[derive(Default)]
struct FramePosition {
    partial_header: Vec<u8>,
    payload_left: u64,
}

impl FramePosition {
    fn is_between_frames(&self) -> bool {
        self.payload_left == 0 && self.partial_header.is_empty()
    }

    fn advance(&mut self, mut bytes: &[u8]) {
        loop {
            let skipped = self.payload_left.min(bytes.len() as u64);
            self.payload_left -= skipped;
            let Some((&byte, rest)) = bytes[skipped as usize..].split_first() else { return };
            bytes = rest;
            self.partial_header.push(byte);
            self.payload_left = match parse_frame_header(&self.partial_header) {
                Ok(None) => continue,
                Ok(Some(frame)) => frame.payload_bytes,
                // The position is lost for good.
                Err(_) => u64::MAX,
            };
            self.partial_header.clear();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frame_boundaries_are_found_however_the_bytes_are_split() {
        let stream = [&b"\x81\x02hi\x89\x00\x82\x7e\x01\x00"[..], &[0x81; 256]].concat();
        for size in 1..=stream.len() {
            let mut position = FramePosition::default();
            let mut offset = 0;
            for chunk in stream.chunks(size) {
                position.advance(chunk);
                offset += chunk.len();
                assert_eq!(position.is_between_frames(), [4, 6, 266].contains(&offset));
            }
        }
    }
}
