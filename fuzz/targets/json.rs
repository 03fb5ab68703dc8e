//! The JSON reader and writer, beside serde_json's.
#![no_main]

use rex_core::{Heap, Limits, NoHost, Vm, json};
use serde_json::Value;

libfuzzer_sys::fuzz_target!(|text: &str| {
    let ours = rewritten(text);
    assert_eq!(copied(text), ours, "copying the source gives what writing does");
    if let Ok(theirs) = serde_json::from_str::<Value>(text) {
        let ours = ours.as_deref().expect("valid JSON is accepted");
        let ours: Value = serde_json::from_str(ours).expect("valid JSON is written");
        assert!(same(&ours, &theirs), "{ours} is {theirs}");
    }
    if let Some(once) = ours {
        // This checks the grammar alone, and so lets through huge numbers and lone surrogates.
        let grammar = serde_json::from_str::<serde::de::IgnoredAny>;
        assert!(grammar(text.trim_start_matches('\u{feff}')).is_ok(), "only JSON is accepted");
        assert_eq!(rewritten(&once).as_ref(), Some(&once), "what is written reads back");
    }
});

/// `None` if the text is refused.
fn rewritten(text: &str) -> Option<String> {
    written(|heap| json::parse_str(heap, text).ok())
}

/// The same from a string of the heap, parts of which the values then share and the writer copies.
fn copied(text: &str) -> Option<String> {
    written(|heap| {
        let source = heap.new_str(text).ok()?;
        json::parse(heap, source).ok()
    })
}

fn written(parse: impl FnOnce(&mut Heap) -> Option<rex_core::Value>) -> Option<String> {
    let mut vm = Vm::new(Limits::default());
    let value = parse(vm.heap_mut()).filter(|value| !value.is_none())?;
    let mut written = String::new();
    json::write(vm.heap_mut(), &mut NoHost, value, &mut written).expect("what was read is written");
    Some(written)
}

/// Numbers are compared as floats, since Rex makes no difference between `1.0` and `1`.
fn same(a: &Value, b: &Value) -> bool {
    match (a, b) {
        (Value::Number(a), Value::Number(b)) => a.as_f64() == b.as_f64(),
        (Value::Array(a), Value::Array(b)) => {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| same(a, b))
        }
        (Value::Object(a), Value::Object(b)) => {
            a.len() == b.len() && a.iter().all(|(key, a)| b.get(key).is_some_and(|b| same(a, b)))
        }
        _ => a == b,
    }
}
