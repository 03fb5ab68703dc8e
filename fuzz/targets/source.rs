//! Any text as Rex source: the tokenizer, the parser and the compiler.
#![no_main]

use rex_core::tokens::{check_syntax, tokenize};
use rex_core::{Mode, Names, compile};
use std::rc::Rc;

libfuzzer_sys::fuzz_target!(|source: &str| {
    let pieces: String = tokenize(source).map(|token| &source[token.start..token.end]).collect();
    assert_eq!(pieces, source, "the tokens cover the text");

    match compile("fuzz.rex", source, Mode::Reply, &Rc::new(Names::default())) {
        Ok(_) => assert!(check_syntax("fuzz.rex", source).is_ok(), "what compiles also parses"),
        Err(error) => {
            let lines = source.split(['\n', '\r']).count();
            assert!((1..=lines).contains(&(error.place.line as usize)), "{error:?} is in the text");
        }
    }
});
