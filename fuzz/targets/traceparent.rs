//! A request's `traceparent`, and after a line break its `tracestate`.
#![no_main]

use rex_protocol::TraceHeaders;
use trace_context::TraceContext;

/// All that the parser needs of the rest of its crate.
mod entropy {
    pub(crate) fn random_bytes<const N: usize>() -> [u8; N] {
        [1; N]
    }
}

/// The parser is private to its crate, so this compiles its source.
#[allow(dead_code)]
#[path = "../../engine/src/trace_context.rs"]
mod trace_context;

libfuzzer_sys::fuzz_target!(|input: &str| {
    let (parent, state) = input.split_once('\n').unwrap_or((input, ""));
    let given = TraceHeaders { parent: parent.to_owned(), state: Some(state.to_owned()) };
    let Some(context) = TraceContext::parse(&given) else { return };
    let sent = context.headers();
    assert_eq!(TraceContext::parse(&sent), Some(context), "it reads back");
    assert!(!sent.state.unwrap_or_default().contains(char::is_control), "it stays one header");
});
