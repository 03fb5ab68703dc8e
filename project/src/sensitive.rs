//! Recognises the databases and secrets that lie in a project without its configuration naming them.

use super::file::OpenFile;
use super::folder::SIDE_FILES;
use super::names::{is_file_or_copy, is_page_material};
use memchr::memmem;
use std::io;
use std::path::Path;

/// How much of a file is searched: enough for a key that follows a chain of certificates.
const HEAD_BYTES: u64 = 64 << 10;
/// Enough for the marks at the start of a database.
const MAGIC_BYTES: u64 = 16;

const SQLITE_MAGICS: [&[u8]; 4] = [
    b"SQLite format 3\0",
    // Its write-ahead log, in either byte order, and its journal.
    b"\x37\x7f\x06\x82",
    b"\x37\x7f\x06\x83",
    b"\xd9\xd5\x05\xf9\x20\xa1\x63\xd7",
];
const COMPRESSED: [&str; 5] = [".gz", ".br", ".zst", ".xz", ".bz2"];

/// What the file looks like, if that is a database or a secret. `path` is where it lies.
pub(super) fn kind(path: &Path, file: &OpenFile) -> io::Result<Option<&'static str>> {
    Ok(kind_by_head(path, &file.read(0, file.len.min(HEAD_BYTES))?))
}

/// The same for a file under the routes folder. A page, or a script for browsers, is there to be
/// read, and may well show a sample key.
pub(super) fn kind_in_routes(path: &Path, file: &OpenFile) -> io::Result<Option<&'static str>> {
    if is_page_material(&path.to_string_lossy()) {
        return Ok(kind_by_head(path, &file.read(0, file.len.min(MAGIC_BYTES))?));
    }
    kind(path, file)
}

fn kind_by_head(path: &Path, head: &[u8]) -> Option<&'static str> {
    let whole_name = path.file_name().unwrap_or_default().to_string_lossy().to_ascii_lowercase();
    // The content of a compressed copy says nothing, so its name must.
    let unpacked = COMPRESSED.iter().find_map(|ending| whole_name.strip_suffix(ending));
    let name = unpacked.unwrap_or(&whole_name);
    let named = |endings: &[&str]| endings.iter().any(|ending| name.ends_with(ending));
    let head = head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(head);
    if SQLITE_MAGICS.iter().any(|magic| head.starts_with(magic))
        || is_side_file(path)
        || (unpacked.is_some() && named(&[".db", ".sqlite", ".sqlite3"]))
    {
        Some("a SQLite database")
    } else if named(&[".rdb", ".aof", ".aof.manifest"]) || head.starts_with(b"REDIS00") {
        Some("Redis data")
    } else if is_export(head, named(&[".json"])) {
        Some("a database export")
    } else if is_copied_blob(path, name) {
        Some("a blob of an export or a backup")
    } else if is_file_or_copy(name, ".env") {
        Some("a file of environment variables")
    } else if named(&[".p12", ".pfx", ".jks", ".ppk"]) || has_private_key(head) {
        Some("a private key")
    } else {
        None
    }
}

/// Such as `a.db-shm` beside `a.db`, which has no mark of its own. The database is not opened:
/// closing it would drop any lock that this process has on it.
fn is_side_file(path: &Path) -> bool {
    let name = path.to_string_lossy();
    let mut databases = SIDE_FILES.iter().filter_map(|suffix| name.strip_suffix(suffix));
    databases.any(|database| path.is_absolute() && Path::new(database).is_file())
}

/// Such as `site.jsonl.blobs/3f/3fa9…`.
fn is_copied_blob(path: &Path, name: &str) -> bool {
    let ending = path.ancestors().nth(2).and_then(Path::extension);
    ending.is_some_and(|it| it == "blobs")
        && name.len() == 32
        && name.bytes().all(|byte| byte.is_ascii_hexdigit())
}

/// In a `.json` file, one record may be ordinary data, but a second can't be.
fn is_export(head: &[u8], is_named_json: bool) -> bool {
    let is_record = |line: &&[u8]| {
        let fields = [&br#"","value":""#[..], br#"","value_base64":""#];
        line.starts_with(br#"{"key":""#) && fields.iter().any(|it| memmem::find(line, it).is_some())
    };
    head.split(|&byte| byte == b'\n').take_while(is_record).count() > usize::from(is_named_json)
}

/// The marker must start the file or be followed by a key, so that a text which only mentions it
/// is kept.
fn has_private_key(head: &[u8]) -> bool {
    const MARKER: &[u8] = b"PRIVATE KEY-----";
    const LEAST_DIGITS: usize = 40;
    let first_line = head.trim_ascii_start().split(|&byte| byte == b'\n').next().unwrap_or(head);
    let opens_the_file =
        first_line.starts_with(b"-----BEGIN") && memmem::find(first_line, b"PRIVATE KEY").is_some();
    // In JSON, a line break is written with a backslash.
    let is_digit = |byte: &&u8| byte.is_ascii_alphanumeric() || b"+/\\".contains(byte);
    opens_the_file
        || memmem::find_iter(head, MARKER).any(|at| {
            let body = head[at + MARKER.len()..].trim_ascii_start();
            body.starts_with(b"Proc-Type:")
                || body.iter().take_while(is_digit).count() >= LEAST_DIGITS
        })
}
