//! Finds the value that a tag's name stands for.

use crate::host::call::HostCall;
use rex_core::{Fault, Host, Value};

/// `contexts` are the data and the values of the open sections, outermost first. The innermost one
/// that has the name's first key decides, and the other keys are looked up there.
pub(super) fn look_up(call: &mut HostCall, name: &str, contexts: &[Value]) -> Result<Value, Fault> {
    if name == "." {
        return Ok(contexts.last().copied().unwrap_or_default());
    }
    call.heap.charge_bytes((name.len() + 4) * contexts.len())?;
    let mut keys = name.split('.');
    let first = keys.next().unwrap_or_default();
    for &context in contexts.iter().rev() {
        let found = member(call, context, first)?;
        if !found.is_none() {
            return keys.try_fold(found, |value, key| member(call, value, key));
        }
    }
    Ok(Value::None)
}

fn member(call: &mut HostCall, container: Value, key: &str) -> Result<Value, Fault> {
    match container {
        Value::Object(object) => Ok(call.heap.get(object, key)),
        Value::Array(array) => {
            let item = key.parse().ok().and_then(|index: usize| call.heap.items(array).get(index));
            Ok(item.copied().unwrap_or_default())
        }
        Value::Host(object) => {
            let key = call.heap.new_str(key)?;
            call.context.get(call.heap, object, key)
        }
        _ => Ok(Value::None),
    }
}
