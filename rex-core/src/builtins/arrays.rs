//! The methods of arrays.

use super::arguments::Arguments;
use super::sort;
use crate::compare::equal;
use crate::error::Fault;
use crate::heap::{Heap, cost};
use crate::host::Host;
use crate::method::{Method, no_such_method};
use crate::value::{ArrayId, Str, Value};
use crate::{navigate, text};

pub(crate) fn on_array(
    heap: &mut Heap,
    host: &mut dyn Host,
    method: Method,
    array: ArrayId,
    values: &[Value],
) -> Result<Value, Fault> {
    let arguments = Arguments { method, values };
    let size = heap.items(array).len();
    Ok(match method {
        Method::Push => {
            values.iter().try_for_each(|&value| heap.push(array, value))?;
            Value::Array(array)
        }
        Method::Pop => heap.items_mut(array)?.pop().unwrap_or_default(),
        Method::Join => join(heap, array, arguments.separator()?)?,
        Method::IndexOf => find(heap, host, array, arguments.get(0))?
            .map_or(Value::None, |at| Value::Int(at as i64)),
        Method::Contains => {
            find(heap, host, array, arguments.get(0))?.map_or(Value::None, |_| arguments.get(0))
        }
        Method::Slice => Value::Array(heap.copy_array(array, arguments.bounds(size)?)?),
        Method::Reverse => {
            let copy = heap.copy_array(array, 0..size)?;
            heap.items_mut(copy)?.reverse();
            Value::Array(copy)
        }
        Method::Sort => Value::Array(sort::sorted(heap, array, |_, item| Ok(item))?),
        Method::SortBy => {
            let key = arguments.get(0);
            if !matches!(key, Value::Str(_)) && key.as_integer().is_none() {
                return Err(arguments.wrong(0, "the name of a field"));
            }
            Value::Array(sort::sorted(heap, array, |heap, item| {
                navigate::field(heap, host, item, key)
            })?)
        }
        _ => return Err(no_such_method(Value::Array(array), method.name())),
    })
}

fn find(
    heap: &mut Heap,
    host: &mut dyn Host,
    array: ArrayId,
    wanted: Value,
) -> Result<Option<usize>, Fault> {
    for index in 0..heap.items(array).len() {
        heap.meter.spend(cost::VISITED_ITEM)?;
        if equal(heap, host, heap.items(array)[index], wanted)? {
            return Ok(Some(index));
        }
    }
    Ok(None)
}

fn join(heap: &mut Heap, array: ArrayId, separator: Str) -> Result<Value, Fault> {
    let items = heap.items(array);
    let known = |item: &Value| separator.len() + if let Value::Str(s) = item { s.len() } else { 0 };
    let (count, size) =
        (items.len(), items.iter().map(known).sum::<usize>().saturating_sub(separator.len()));
    heap.reserve(size)?;
    heap.meter.spend(count as u64 * cost::VISITED_ITEM + size as u64 * cost::COPIED_BYTE)?;
    let mut out = String::with_capacity(size);
    let mut is_incomplete = count > 1 && separator.is_incomplete();
    for index in 0..count {
        if index > 0 {
            out.push_str(heap.str(separator));
        }
        let item = heap.items(array)[index];
        is_incomplete |= item.is_incomplete();
        match item {
            Value::Str(s) => out.push_str(heap.str(s)),
            item => text::write_plain(heap, item, &mut out)?,
        }
    }
    Ok(heap.owned_string(out)?.incomplete_if(is_incomplete))
}
