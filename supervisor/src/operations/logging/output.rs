//! Takes log lines to standard error.
//!
//! Lines gather in a buffer that a thread writes out, so a request never waits for the terminal or
//! the disk, and a busy server makes few system calls. A line is written whole, or counted as
//! dropped.

use super::line::{Clock, Line, Style};
use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::stat::fstat;
use parking_lot::{Condvar, Mutex};
use std::io;
use std::os::fd::{AsFd, BorrowedFd};
use std::time::{Duration, SystemTime};
use tracing::Level;

/// How long a line may wait for others to join it.
const BATCH_DELAY: Duration = Duration::from_millis(10);
/// While standard error is blocked, lines beyond this are dropped.
const MAX_BUFFER_BYTES: usize = 16 << 20;
const KEPT_BUFFER_BYTES: usize = 256 << 10;
/// An exit waits for the last lines until standard error has taken none for this long.
const FLUSH_STALL: Duration = Duration::from_secs(1);
/// So a reader that is slow, but never stalls, holds an exit up for at most this many seconds.
const MAX_FLUSH_ROUNDS: usize = 10;

struct Buffer {
    text: Vec<u8>,
    /// Lines that were lost, and not yet reported.
    dropped: u64,
    writing: bool,
    /// Grows for as long as standard error takes lines.
    writes: u64,
    clock: Clock,
}

static BUFFER: Mutex<Buffer> = Mutex::new(Buffer {
    text: Vec::new(),
    dropped: 0,
    writing: false,
    writes: 0,
    clock: Clock::new(),
});
static FILLED: Condvar = Condvar::new();
static WRITTEN: Condvar = Condvar::new();

pub(super) fn start(style: Style) -> io::Result<()> {
    std::thread::Builder::new().name("rex-log".into()).spawn(move || write_forever(style))?;
    Ok(())
}

/// `write_line` is given the buffer and the time.
pub(super) fn append(write_line: impl FnOnce(&mut Vec<u8>, &str)) {
    let Buffer { text, dropped, clock, .. } = &mut *BUFFER.lock();
    if text.len() > MAX_BUFFER_BYTES {
        *dropped += 1;
        return;
    }
    if text.is_empty() {
        FILLED.notify_one();
    }
    write_line(text, clock.at(SystemTime::now()));
}

/// Waits until what has been logged is written, or standard error has stalled.
pub(crate) fn flush() {
    let mut buffer = BUFFER.lock();
    for _ in 0..MAX_FLUSH_ROUNDS {
        let writes_before = buffer.writes;
        let has_lines = |buffer: &mut Buffer| buffer.writing || !buffer.text.is_empty();
        let waited = WRITTEN.wait_while_for(&mut buffer, has_lines, FLUSH_STALL);
        if !waited.timed_out() || buffer.writes == writes_before {
            return;
        }
    }
}

/// Prints to standard output from a thread of its own, as a full pipe would hold up the caller.
pub(crate) fn print_without_waiting(text: String) -> io::Result<()> {
    let print = move || write_waiting(io::stdout().as_fd(), text.as_bytes());
    std::thread::Builder::new().name("rex-print".into()).spawn(print)?;
    Ok(())
}

fn write_forever(style: Style) {
    let mut stderr = StandardError::new();
    let mut batch = Vec::new();
    loop {
        FILLED.wait_while(&mut BUFFER.lock(), |buffer| buffer.text.is_empty());
        std::thread::sleep(BATCH_DELAY);
        {
            let mut buffer = BUFFER.lock();
            std::mem::swap(&mut batch, &mut buffer.text);
            buffer.writing = true;
        }
        let lost = stderr.write_lines(&batch);
        batch.clear();
        batch.shrink_to(KEPT_BUFFER_BYTES);

        let mut dropped = lost + std::mem::take(&mut BUFFER.lock().dropped);
        if lost == 0 && dropped > 0 && stderr.write_lines(&dropped_line(style, dropped)) == 0 {
            dropped = 0;
        }
        let mut buffer = BUFFER.lock();
        buffer.dropped += dropped;
        buffer.writing = false;
        WRITTEN.notify_all();
    }
}

/// Not an event, so that neither the filter nor a full buffer can hide it.
fn dropped_line(style: Style, dropped: u64) -> Vec<u8> {
    let mut text = Vec::new();
    let mut line = Line::begin(&mut text, style, Clock::new().at(SystemTime::now()), Level::WARN);
    line.text("message", "log lines were dropped, because standard error was blocked");
    line.number("dropped", dropped);
    line.end();
    text
}

struct StandardError {
    /// Another process, such as this one's successor, may write to the same pipe. Only writes of up
    /// to `PIPE_BUF` bytes are never mixed with its own.
    max_write: usize,
    /// A write failed in the middle of a line.
    torn: bool,
}

impl StandardError {
    fn new() -> Self {
        let is_file =
            fstat(io::stderr()).is_ok_and(|it| it.st_mode & libc::S_IFMT == libc::S_IFREG);
        Self { max_write: if is_file { usize::MAX } else { libc::PIPE_BUF }, torn: false }
    }

    /// Gives the number of lines that could not be written. A log that is full or closed is no
    /// reason to stop serving.
    fn write_lines(&mut self, lines: &[u8]) -> u64 {
        let stderr = io::stderr();
        if self.torn && write_waiting(stderr.as_fd(), b"\n") == 1 {
            self.torn = false;
        }
        let mut rest = lines;
        while !rest.is_empty() && !self.torn {
            let piece = first_lines(rest, self.max_write);
            let written = write_waiting(stderr.as_fd(), piece);
            rest = &rest[written..];
            if written < piece.len() {
                self.torn = piece[..written].last().is_some_and(|&byte| byte != b'\n');
                break;
            }
            BUFFER.lock().writes += 1;
        }
        memchr::memchr_iter(b'\n', rest).count() as u64
    }
}

/// As many whole lines as fit in `max_bytes`, and at least one.
fn first_lines(lines: &[u8], max_bytes: usize) -> &[u8] {
    let fitting = &lines[..lines.len().min(max_bytes)];
    let end = memchr::memrchr(b'\n', fitting).or_else(|| memchr::memchr(b'\n', lines));
    end.map_or(lines, |end| &lines[..=end])
}

/// Waits for room even if the descriptor is non-blocking, as one shared with a parent may be.
/// Gives the number of bytes written, which is short only after an error.
fn write_waiting(descriptor: BorrowedFd<'_>, bytes: &[u8]) -> usize {
    let mut written = 0;
    while written < bytes.len() {
        match nix::unistd::write(descriptor, &bytes[written..]) {
            Ok(count @ 1..) => written += count,
            Err(Errno::EINTR) => {}
            Err(Errno::EAGAIN) => {
                poll(&mut [PollFd::new(descriptor, PollFlags::POLLOUT)], PollTimeout::NONE).ok();
            }
            Ok(0) | Err(_) => break,
        }
    }
    written
}
