//! A bundle's trailer and index. The input is the index's offset, and then the rest of the file.
#![no_main]

/// All that the format needs of the rest of its crate.
#[allow(dead_code)]
mod names {
    pub(crate) enum Root {
        Routes,
        Project,
    }
}

/// The format is private to its crate, so this compiles its source.
#[allow(dead_code)]
#[path = "../../project/src"]
mod project {
    #[path = "bundle/format.rs"]
    mod format;

    /// If the file is a bundle, gives the bundle that its index is written as.
    pub(crate) fn rewritten(bytes: &[u8]) -> Option<Vec<u8>> {
        use std::os::unix::fs::FileExt;
        thread_local!(static FILE: std::fs::File = tempfile::tempfile().unwrap());
        let index = FILE.with(|file| {
            file.write_all_at(bytes, 0).unwrap();
            file.set_len(bytes.len() as u64).unwrap();
            format::read_index(file).ok()
        })?;
        let mut written = Vec::new();
        format::HashingWriter::new(&mut written).finish(&index).unwrap();
        Some(written)
    }
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    project::rewritten(input);

    // No fuzzer would find a checksum, so the input also gets the right one.
    let Some((offset, contents)) = input.split_first_chunk::<8>() else { return };
    let mut bundle = [contents, offset].concat();
    bundle.extend(xxhash_rust::xxh3::xxh3_64(&bundle).to_le_bytes());
    bundle.extend(1u32.to_le_bytes());
    bundle.extend(b"REXBUNDL");
    if let Some(once) = project::rewritten(&bundle) {
        assert_eq!(project::rewritten(&once).as_ref(), Some(&once), "what is written reads back");
        bundle[input.len() / 2] ^= 1;
        assert!(project::rewritten(&bundle).is_none(), "damage is noticed");
    }
});
