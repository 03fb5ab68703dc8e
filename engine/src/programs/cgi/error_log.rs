//! Logs what a program prints to stderr, and how it failed.

use crate::entropy::RequestId;
use tokio::io::{AsyncBufReadExt, AsyncReadExt, BufReader};
use tokio::net::unix::pipe;

/// What one run may add to the log.
const MAX_STDERR_BYTES: u64 = 16 << 10;
const MAX_STDERR_LINES: usize = 200;

#[derive(Clone)]
pub(super) struct ErrorLog {
    pub(super) site: String,
    pub(super) id: RequestId,
    /// The program, as messages spell it.
    pub(super) script: String,
}

impl ErrorLog {
    pub(super) fn write(&self, text: &str) {
        let Self { site, id, script } = self;
        tracing::warn!(site, request_id = %id, script, "{text}");
    }

    /// Reads to the end even past the limits, so that the program is never held up.
    pub(super) async fn copy(self, stderr: pipe::Receiver) {
        let mut stderr = BufReader::new(stderr).take(MAX_STDERR_BYTES);
        for _ in 0..MAX_STDERR_LINES {
            let mut line = Vec::new();
            if !matches!(stderr.read_until(b'\n', &mut line).await, Ok(1..)) {
                break;
            }
            self.write(String::from_utf8_lossy(&line).trim_end());
        }
        let rest = tokio::io::copy_buf(&mut stderr.into_inner(), &mut tokio::io::sink()).await;
        if let Ok(bytes @ 1..) = rest {
            self.write(&format!("{bytes} more bytes of stderr are left out"));
        }
    }
}
