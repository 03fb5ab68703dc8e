//! A bundle's bytes: the stamped executable, the files, an index and a trailer.

use crate::names::Root;
use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::fs::File;
use std::hint::black_box;
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use xxhash_rust::xxh3::Xxh3;

const VERSION: u32 = 1;
const MAGIC: [u8; 8] = *b"REXBUNDL";

/// The index's offset, the checksum, the version and [`MAGIC`].
const TRAILER_LEN: usize = 8 + 8 + 4 + 8;

/// A bundle has a 1 for the last byte. A trailer alone would not do: a bundle that was cut short
/// or stripped would pass for the plain server, and serve its working directory.
static STAMP: [u8; 32] = *b"\x8f\x1d\xc4\x72rex-supervisor carries a\xe9\x05\xb3\0";

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Index {
    pub(crate) executable_len: u64,
    /// The server's project, then its sites.
    pub(crate) projects: Vec<PackedProject>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct PackedProject {
    pub(crate) site: Option<String>,
    pub(crate) config: String,
    pub(crate) routes_label: String,
    /// Those of `routes` that can be routed.
    pub(crate) routed: Vec<String>,
    pub(crate) routes: BTreeMap<String, PackedFile>,
    pub(crate) project: BTreeMap<String, PackedFile>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct PackedFile {
    pub(crate) offset: u64,
    pub(crate) len: u64,
    pub(crate) modified_ms: u64,
    pub(crate) hash: u64,
}

impl PackedProject {
    pub(crate) fn files(&self, root: Root) -> &BTreeMap<String, PackedFile> {
        match root {
            Root::Routes => &self.routes,
            Root::Project => &self.project,
        }
    }
}

/// `black_box` makes callers read the executable's bytes, rather than a constant folded from them.
fn own_stamp() -> &'static [u8; 32] {
    black_box(&STAMP)
}

pub(crate) fn is_stamped() -> bool {
    own_stamp()[31] != 0
}

/// Marks a copy of this executable as a bundle.
pub(crate) fn stamp(executable: &mut [u8]) -> Result<()> {
    let places: Vec<_> = memchr::memmem::find_iter(executable, own_stamp()).collect();
    let [place] = places[..] else {
        bail!("this executable was packed or altered, and can't be bundled; use a plain build");
    };
    executable[place + 31] = 1;
    Ok(())
}

pub(crate) fn has_trailer(file: &File, len: u64) -> bool {
    let mut end = [0; MAGIC.len()];
    let start = len.checked_sub(MAGIC.len() as u64);
    start.is_some_and(|start| file.read_exact_at(&mut end, start).is_ok()) && end == MAGIC
}

/// Counts and hashes what passes through it.
pub(crate) struct HashingWriter<W> {
    sink: W,
    hasher: Xxh3,
    pub(crate) len: u64,
}

impl<W: Write> HashingWriter<W> {
    pub(crate) fn new(sink: W) -> Self {
        Self { sink, hasher: Xxh3::new(), len: 0 }
    }

    pub(crate) fn hash(&self) -> u64 {
        self.hasher.digest()
    }

    /// Writes the first `len` bytes of `file`, in constant memory.
    pub(crate) fn copy_from(&mut self, file: &File, len: u64) -> io::Result<()> {
        let mut buffer = vec![0; len.min(256 << 10) as usize];
        for offset in (0..len).step_by(buffer.len().max(1)) {
            let count = (len - offset).min(buffer.len() as u64) as usize;
            file.read_exact_at(&mut buffer[..count], offset)?;
            self.write_all(&buffer[..count])?;
        }
        Ok(())
    }

    /// Ends a bundle with its index and trailer.
    pub(crate) fn finish(mut self, index: &Index) -> io::Result<()> {
        let index_offset = self.len;
        self.write_all(&serde_json::to_vec(index)?)?;
        self.write_all(&index_offset.to_le_bytes())?;
        let checksum = self.hash();
        self.write_all(&[&checksum.to_le_bytes()[..], &VERSION.to_le_bytes(), &MAGIC].concat())?;
        self.flush()
    }
}

impl<W: Write> Write for HashingWriter<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.sink.write(bytes)?;
        self.hasher.update(&bytes[..count]);
        self.len += count as u64;
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}

/// Checks the whole file before it trusts any of it.
pub(crate) fn read_index(file: &File) -> Result<Index> {
    let damaged = |cause: &str| anyhow!("it is damaged: {cause}; copy it or build it again");
    let len = file.metadata()?.len();
    let trailer_offset = len.checked_sub(TRAILER_LEN as u64).filter(|_| has_trailer(file, len));
    let trailer_offset =
        trailer_offset.ok_or_else(|| damaged("it was cut short, stripped or added to"))?;
    let mut trailer = [0; TRAILER_LEN];
    file.read_exact_at(&mut trailer, trailer_offset)?;
    let index_offset = u64::from_le_bytes(trailer[..8].try_into()?);
    let checksum = u64::from_le_bytes(trailer[8..16].try_into()?);
    let version = u32::from_le_bytes(trailer[16..20].try_into()?);
    ensure!(
        version == VERSION,
        "it is damaged, or its format is version {version}, and this program reads version \
         {VERSION}; build it again"
    );

    let mut summed = HashingWriter::new(io::sink());
    summed.copy_from(file, trailer_offset + 8)?;
    let index_len = trailer_offset.checked_sub(index_offset).filter(|_| summed.hash() == checksum);
    let index_len = index_len.ok_or_else(|| damaged("its checksum does not match"))?;
    let mut index = vec![0; usize::try_from(index_len)?];
    file.read_exact_at(&mut index, index_offset)?;
    serde_json::from_slice(&index).with_context(|| damaged("its index can't be read"))
}
