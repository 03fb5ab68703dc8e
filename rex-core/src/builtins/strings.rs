//! The methods of strings. Positions that scripts see count characters.

use super::arguments::Arguments;
use crate::error::Fault;
use crate::heap::{Heap, cost};
use crate::method::{Method, no_such_method};
use crate::text;
use crate::value::{Str, Value};
use memchr::memmem;

pub(crate) fn on_string(
    heap: &mut Heap,
    method: Method,
    s: Str,
    values: &[Value],
) -> Result<Value, Fault> {
    let result = apply(heap, s, Arguments { method, values })?;
    if s.is_incomplete() || values.iter().any(|value| value.is_incomplete()) {
        return keep_incomplete(heap, result);
    }
    Ok(result)
}

/// Marks what was made from incomplete text, in so far as it still has a gap.
#[cold]
fn keep_incomplete(heap: &mut Heap, result: Value) -> Result<Value, Fault> {
    match result {
        Value::Str(text) => {
            heap.meter.spend_each(text.len(), cost::SEARCHED_BYTE)?;
            let has_gap = heap.str(text).contains([text::NONE, text::NULL]);
            return Ok(Value::Str(text.incomplete_if(has_gap)));
        }
        Value::Array(pieces) => {
            for index in 0..heap.items(pieces).len() {
                let piece = keep_incomplete(heap, heap.items(pieces)[index])?;
                heap.items_mut(pieces)?[index] = piece;
            }
        }
        _ => {}
    }
    Ok(result)
}

fn apply(heap: &mut Heap, s: Str, arguments: Arguments) -> Result<Value, Fault> {
    let method = arguments.method;
    match method {
        Method::IndexOf | Method::Contains | Method::StartsWith | Method::EndsWith => arguments
            .optional_string(0)?
            .filter(|wanted| !wanted.is_incomplete())
            .map_or(Ok(Value::None), |wanted| search(heap, method, s, wanted)),
        Method::Split => split(heap, s, arguments.separator()?),
        Method::PadStart | Method::PadEnd => pad(heap, s, arguments),
        Method::Trim => trim(heap, s),
        Method::Upper => change_case(heap, s, str::to_uppercase),
        Method::Lower => change_case(heap, s, str::to_lowercase),
        Method::Replace => replace(heap, s, arguments.string(0)?, arguments.string(1)?, 1),
        Method::ReplaceAll => {
            replace(heap, s, arguments.string(0)?, arguments.string(1)?, usize::MAX)
        }
        Method::Slice => {
            let bounds = arguments.bounds(s.len())?;
            let bytes = heap.char_offset(s, bounds.start)?..heap.char_offset(s, bounds.end)?;
            heap.substring(s, bytes).map(Value::Str)
        }
        _ => Err(no_such_method(Value::Str(s), method.name())),
    }
}

fn search(heap: &mut Heap, method: Method, s: Str, wanted: Str) -> Result<Value, Fault> {
    if let Method::StartsWith | Method::EndsWith = method {
        heap.meter.spend_each(wanted.len().min(s.len()), cost::COPIED_BYTE)?;
        let test =
            if method == Method::StartsWith { <[u8]>::starts_with } else { <[u8]>::ends_with };
        return Ok(if test(heap.bytes(s), heap.bytes(wanted)) {
            Value::Str(s)
        } else {
            Value::None
        });
    }
    heap.meter.spend_each(s.len() + wanted.len(), cost::SEARCHED_BYTE)?;
    Ok(match memmem::find(heap.bytes(s), heap.bytes(wanted)) {
        Some(at) if method == Method::IndexOf => {
            Value::Int(heap.str(s)[..at].chars().count() as i64)
        }
        Some(_) => Value::Str(wanted),
        None => Value::None,
    })
}

fn split(heap: &mut Heap, s: Str, separator: Str) -> Result<Value, Fault> {
    heap.meter.spend_each(s.len() + separator.len(), cost::SEARCHED_BYTE)?;
    let pieces = heap.new_array(&[])?;
    let mut start = 0;
    if separator.is_empty() {
        while let Some(character) = heap.char_at(s, start)? {
            heap.meter.spend(cost::VISITED_ITEM)?;
            heap.push(pieces, Value::Str(character))?;
            start += character.len();
        }
        return Ok(Value::Array(pieces));
    }
    let finder = memmem::Finder::new(heap.bytes(separator)).into_owned();
    while start <= s.len() {
        let end = finder.find(&heap.bytes(s)[start..]).map_or(s.len(), |at| start + at);
        heap.meter.spend(cost::VISITED_ITEM)?;
        let piece = heap.substring(s, start..end)?;
        heap.push(pieces, Value::Str(piece))?;
        start = end + separator.len();
    }
    Ok(Value::Array(pieces))
}

fn trim(heap: &mut Heap, s: Str) -> Result<Value, Fault> {
    heap.meter.spend_each(s.len(), cost::SEARCHED_BYTE * 2)?;
    let rest = heap.str(s).trim_start();
    let start = s.len() - rest.len();
    heap.substring(s, start..start + rest.trim_end().len()).map(Value::Str)
}

fn pad(heap: &mut Heap, s: Str, arguments: Arguments) -> Result<Value, Fault> {
    let size = arguments.get(0).as_integer().ok_or_else(|| arguments.wrong(0, "an integer"))?;
    let fill = arguments.optional_string(1)?.unwrap_or(Str::ascii(b' '));
    let missing = usize::try_from(size).unwrap_or(0).saturating_sub(heap.char_count(s)?);
    let widest = if heap.char_count(fill)? == fill.len() { 1 } else { char::MAX.len_utf8() };
    heap.reserve(missing.saturating_mul(widest).saturating_add(s.len()))?;
    heap.meter.spend_each(missing, cost::PARSED_BYTE)?;
    let padding: String = heap.str(fill).chars().cycle().take(missing).collect();
    let padded = match arguments.method {
        Method::PadStart => padding + heap.str(s),
        _ => [heap.str(s), &padding].concat(),
    };
    heap.owned_string(padded)
}

fn change_case(heap: &mut Heap, s: Str, change: fn(&str) -> String) -> Result<Value, Fault> {
    heap.reserve(s.len())?;
    let price = if heap.str(s).is_ascii() { cost::SEARCHED_BYTE } else { cost::VISITED_ITEM };
    heap.meter.spend_each(s.len(), price)?;
    heap.owned_string(change(heap.str(s)))
}

fn replace(heap: &mut Heap, s: Str, old: Str, new: Str, most: usize) -> Result<Value, Fault> {
    heap.meter.spend_each(s.len() + old.len(), cost::SEARCHED_BYTE * 2)?;
    let count = heap.str(s).matches(heap.str(old)).take(most).count();
    if count == 0 {
        return Ok(Value::Str(s.without_safe_mark()));
    }
    let size = (s.len() - count * old.len()).saturating_add(count.saturating_mul(new.len()));
    heap.reserve(size)?;
    heap.meter.spend(count as u64 * cost::VISITED_ITEM * 2 + size as u64 * cost::COPIED_BYTE)?;
    heap.owned_string(heap.str(s).replacen(heap.str(old), heap.str(new), count))
}
