//! The `html` tag and its companions.

use super::encoding::convert;
use crate::host::call::HostCall;
use crate::host::function::{Topic, pure};
use crate::host::gas::charge_bulk;
use crate::host::html::{Escape, HtmlWriter, prepare};
use crate::text::highlight::{self, Class};
use rex_core::{ArrayId, Fault, Heap, MAX_DEPTH, Str, Value};
use rex_http::html;

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[],
    functions: &[
        pure(tag, "html(parts: [string], ...values: unknown) -> string",
            "A template tag that escapes each value. `none` and `null` are empty, and an array is its items in a row.").prepared_by(prepare),
        pure(raw, "html.raw(value: unknown) -> string",
            "Marks a string, or each item of an array, as markup that the `html` tag must not escape.").passes_none(0),
        pure(escape, "html.escape(text: string) -> string",
            "Escapes `&`, `<`, `>` and both quotes.").passes_none(0),
        pure(highlight_rex, "html.highlight(source: string) -> string",
            "Rex source, escaped, with each token in a `<span class=\"hl-XX\">`.").passes_none(0),
        pure(highlight_html, "html.highlight-html(source: string) -> string",
            "The same for HTML, and the Mustache tags in it.").passes_none(0),
    ],
};

fn tag(call: &mut HostCall) -> Result<Value, Fault> {
    let values = call.arguments;
    let parts = match call.argument(0).value {
        Value::Array(parts) if call.heap.items(parts).len() == values.len() => parts,
        _ => return Err(Fault::runtime("write it as a template tag: html`<p>${text}</p>`")),
    };
    let capacity = likely_length(call.heap.items(parts)) + likely_length(&values[1..]);
    let mut out = HtmlWriter::new(call, capacity);
    for index in 0..values.len() {
        match out.call.heap.items(parts)[index] {
            Value::Str(text) => out.string(text, Escape::No)?,
            other => out.value(other, Escape::No)?,
        }
        write_items(&mut out, values.get(index + 1).unwrap_or(&Value::None), Escape::InTag, 0)?;
    }
    out.finish()
}

fn raw(call: &mut HostCall) -> Result<Value, Fault> {
    let text = match call.argument(0).value {
        Value::Str(text) => text,
        Value::Array(items) if let Some(text) = joined_strings(call.heap, items)? => text,
        other => {
            let capacity = match other {
                Value::Array(items) => likely_length(call.heap.items(items)),
                _ => 0,
            };
            let mut out = HtmlWriter::new(call, capacity);
            write_items(&mut out, &other, Escape::No, 0)?;
            let joined = out.finish()?;
            call.argument(0).item(joined).string()?
        }
    };
    Ok(Value::Str(text.marked_safe()))
}

/// The items of an array in a row, if all are strings, as the rows of a list are. They are measured
/// and paid for at once.
fn joined_strings(heap: &mut Heap, array: ArrayId) -> Result<Option<Str>, Fault> {
    let mut length = 0;
    for item in heap.items(array) {
        let Value::Str(text) = item else { return Ok(None) };
        length += text.len();
    }
    heap.reserve(length)?;
    heap.charge_bytes(heap.items(array).len() * 4)?;
    charge_bulk(heap, length)?;
    let mut joined = String::with_capacity(length);
    joined.extend(heap.items(array).iter().filter_map(|&item| heap.as_str(item)));
    heap.owned_str(joined).map(Some)
}

fn escape(call: &mut HostCall) -> Result<Value, Fault> {
    convert(call, html::escaped_len, |text| Some(html::escape(text)))
}

fn highlight_rex(call: &mut HostCall) -> Result<Value, Fault> {
    let source = call.input(0)?;
    let source = call.heap.str(source).to_owned();
    highlighted(call.heap, highlight::rex(&source))
}

fn highlight_html(call: &mut HostCall) -> Result<Value, Fault> {
    let source = call.input(0)?;
    let source = call.heap.str(source).to_owned();
    highlighted(call.heap, highlight::html(&source))
}

fn highlighted<'a>(
    heap: &mut Heap,
    pieces: impl Iterator<Item = (Class, &'a str)>,
) -> Result<Value, Fault> {
    let mut out = String::new();
    for (class, piece) in pieces {
        heap.charge_bytes(piece.len() + 16)?;
        heap.reserve(out.len() + html::escaped_len(piece))?;
        highlight::write_piece(&mut out, class, piece);
    }
    heap.owned_string(out)
}

/// Room for these values and a few escapes, so that the output is usually allocated once.
fn likely_length(values: &[Value]) -> usize {
    const SLACK: usize = 8;
    const MOST: usize = 1 << 20;
    let length =
        |value: &Value| if let Value::Str(text) = value { text.len() + SLACK } else { SLACK };
    values.iter().map(length).sum::<usize>().min(MOST)
}

/// Writes a value of the tag. An array is its items in a row, and marked text is never escaped.
#[inline(always)]
fn write_items(
    out: &mut HtmlWriter,
    value: &Value,
    escape: Escape,
    depth: usize,
) -> Result<(), Fault> {
    out.call.heap.charge(1)?;
    match *value {
        Value::Str(text) => out.string(text, if text.is_safe() { Escape::No } else { escape }),
        Value::Int(integer) => out.value(Value::Int(integer), escape),
        Value::None => Ok(()),
        Value::Array(array) => write_array(out, array, escape, depth),
        other => out.value(other, escape),
    }
}

fn write_array(
    out: &mut HtmlWriter,
    array: ArrayId,
    escape: Escape,
    depth: usize,
) -> Result<(), Fault> {
    if depth == MAX_DEPTH {
        return Err(Fault::runtime(format!(
            "an array holds itself, or is nested more than {MAX_DEPTH} levels deep"
        )));
    }
    for index in 0..out.call.heap.items(array).len() {
        let item = out.call.heap.items(array)[index];
        write_items(out, &item, escape, depth + 1)?;
    }
    Ok(())
}
