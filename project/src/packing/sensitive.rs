//! Recognises the databases and secrets that lie in a project without its configuration naming them.

use crate::file::OpenFile;
use crate::folder::SIDE_FILES;
use memchr::memmem;
use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

const SQLITE_MAGIC: [u8; 16] = *b"SQLite format 3\0";

/// How much of a file is searched: enough for a key that follows a chain of certificates.
const HEAD_BYTES: u64 = 64 << 10;

/// What the file looks like, if that is something to keep out of a bundle.
pub(super) fn kind(real: &Path, file: &OpenFile) -> io::Result<Option<&'static str>> {
    let name = real.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    let named = |endings: &[&str]| endings.iter().any(|ending| name.ends_with(ending));
    let head = file.read(0, file.len.min(HEAD_BYTES))?;
    Ok(if head.starts_with(&SQLITE_MAGIC) || is_sqlite_side_file(real) {
        Some("a SQLite database")
    } else if named(&[".rdb", ".aof", ".aof.manifest"]) || head.starts_with(b"REDIS00") {
        Some("Redis data")
    } else if is_export(&head, named(&[".json"])) {
        Some("a database export")
    } else if named(&[".env"]) {
        Some("a file of environment variables")
    } else if named(&[".p12", ".pfx"]) || has_private_key(&head) {
        Some("a private key")
    } else {
        None
    })
}

fn is_sqlite_side_file(real: &Path) -> bool {
    let name = real.to_string_lossy();
    let mut start = [0; SQLITE_MAGIC.len()];
    SIDE_FILES.iter().filter_map(|suffix| name.strip_suffix(suffix)).any(|database| {
        Path::new(database).is_file()
            && File::open(database).and_then(|file| file.read_exact_at(&mut start, 0)).is_ok()
            && start == SQLITE_MAGIC
    })
}

/// In a `.json` file, one record may be ordinary data, but a second can't be.
fn is_export(head: &[u8], is_named_json: bool) -> bool {
    let is_record = |line: &&[u8]| {
        line.starts_with(br#"{"key":""#) && memmem::find(line, br#"","value":""#).is_some()
    };
    head.split(|&byte| byte == b'\n').take_while(is_record).count() > usize::from(is_named_json)
}

/// The marker must be followed by a key, so that a page which only mentions it is kept.
fn has_private_key(head: &[u8]) -> bool {
    const MARKER: &[u8] = b"PRIVATE KEY-----";
    const LEAST_DIGITS: usize = 40;
    // In JSON, a line break is written with a backslash.
    let is_digit = |byte: &&u8| byte.is_ascii_alphanumeric() || b"+/\\".contains(byte);
    memmem::find_iter(head, MARKER).any(|at| {
        let body = head[at + MARKER.len()..].trim_ascii_start();
        body.starts_with(b"Proc-Type:") || body.iter().take_while(is_digit).count() >= LEAST_DIGITS
    })
}
