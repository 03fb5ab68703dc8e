//! Scripts that call the pure host functions: patterns, dates, Markdown, bytes and the rest.
#![no_main]

libfuzzer_sys::fuzz_target!(|source: &str| {
    let run = || rex_worker::eval("fuzz.rex", source, 50_000, 4 << 20);
    assert_eq!(run(), run(), "a second run, with warm caches, gives the same");
});
