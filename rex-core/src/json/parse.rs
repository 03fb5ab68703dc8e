//! JSON text into values.

use crate::{Fault, Heap, Str, Value};

/// Parses a string of the heap. Gives `none` if it isn't JSON; nesting past [`crate::MAX_DEPTH`] is
/// a runtime error. A leading byte-order mark is skipped.
pub fn parse(_heap: &mut Heap, _text: Str) -> Result<Value, Fault> {
    Err(Fault::runtime("the JSON parser is not built yet"))
}

/// [`parse`], for text from outside the heap.
pub fn parse_str(_heap: &mut Heap, _text: &str) -> Result<Value, Fault> {
    Err(Fault::runtime("the JSON parser is not built yet"))
}
