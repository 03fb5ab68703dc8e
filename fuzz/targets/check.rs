//! The checker on any text, and what an editor asks of it.
#![no_main]

use rex_protocol::{Script, ScriptId};
use rex_worker::{Analysis, Sources};

libfuzzer_sys::fuzz_target!(|source: &str| {
    let file = "routes/fuzz.rex";
    let scripts = [Script { path: file.to_owned(), source: source.to_owned() }];
    let chains = [vec![ScriptId(0)]];
    let analysis =
        Analysis::new(Sources { scripts: &scripts, chains: &chains, ..Sources::default() });
    analysis.findings();
    for cursor in [source.floor_char_boundary(source.len() / 2), source.len()] {
        analysis.hover(file, cursor);
        analysis.completions(file, cursor);
        analysis.definitions(file, cursor);
        analysis.signature(file, cursor);
    }
});
