//! The functions that make HTML: the `html` tag, Mustache templates and Markdown.

use super::data::convert;
use crate::host::arguments::Invocation;
use crate::host::charge_bulk;
use crate::text::markdown::{self, Author};
use crate::text::mustache::{self, Node};
use crate::text::{html, without_bom};
use rex_core::{Fault, Heap, Host, MAX_DEPTH, Value};
use std::fmt;

/// The memory that a parser may take for each node, with its vector's room to grow.
const NODE_BYTES: usize = 128;

pub(crate) fn markdown(call: &mut Invocation) -> Result<Value, Fault> {
    let [raw_html] = call.options(1, ["html"])?;
    let trusted = raw_html.map_or(Ok(false), |option| option.boolean())?;
    let author = if trusted { Author::Trusted } else { Author::Untrusted };
    let source = call.input(0)?;
    let text = markdown::normalized(call.heap.str(source));
    let nodes = markdown::node_estimate(&text);
    call.heap.charge_bytes(markdown::nesting_estimate(&text))?;
    call.heap.charge(nodes as u64)?;
    call.heap.reserve(nodes.saturating_mul(NODE_BYTES))?;
    let mut out = WithinMemory { heap: call.heap, text: String::with_capacity(text.len() * 3 / 2) };
    markdown::render(&text, author, &mut out).map_err(|_| Fault::OutOfMemory)?;
    let rendered = out.text;
    charge_bulk(call.heap, rendered.len())?;
    call.heap.owned_string(rendered)
}

/// A writer that fails rather than outgrow the run's memory.
struct WithinMemory<'a> {
    heap: &'a Heap,
    text: String,
}

impl fmt::Write for WithinMemory<'_> {
    fn write_str(&mut self, piece: &str) -> fmt::Result {
        self.heap.reserve(self.text.len() + piece.len()).map_err(|_| fmt::Error)?;
        self.text.push_str(piece);
        Ok(())
    }
}

pub(crate) fn html_escape(call: &mut Invocation) -> Result<Value, Fault> {
    convert(call, html::escaped_len, |text| {
        let mut escaped = String::with_capacity(text.len());
        html::escape_into(&mut escaped, text);
        Some(escaped)
    })
}

pub(crate) fn html_raw(call: &mut Invocation) -> Result<Value, Fault> {
    let text = match call.argument(0).value {
        Value::Str(text) => text,
        other => {
            let mut page = Page { call, text: String::new() };
            page.tag_value(other, Escape::No, 0)?;
            page.call.heap.new_str(&page.text)?
        }
    };
    Ok(Value::Str(text.marked_safe()))
}

pub(crate) fn html_tag(call: &mut Invocation) -> Result<Value, Fault> {
    let parts = match call.argument(0).value {
        Value::Array(parts) if call.heap.items(parts).len() == call.arguments.len() => parts,
        _ => return Err(Fault::runtime("write it as a template tag: html`<p>${text}</p>`")),
    };
    let mut page = Page { call, text: String::new() };
    for index in 0..page.call.arguments.len() {
        page.value(page.call.heap.items(parts)[index], Escape::No)?;
        page.tag_value(page.call.argument(index + 1).value, Escape::Yes, 0)?;
    }
    page.finish()
}

pub(crate) fn template(call: &mut Invocation) -> Result<Value, Fault> {
    let source = call.argument(0).string()?;
    charge_bulk(call.heap, source.len())?;
    let text = without_bom(call.heap.str(source)).to_owned();
    let tags = memchr::memmem::find_iter(text.as_bytes(), "{{").count();
    call.heap.charge(tags as u64 * 2)?;
    call.heap.reserve(tags * NODE_BYTES)?;
    let nodes = mustache::parse(&text).map_err(Fault::runtime)?;
    let mut contexts = vec![call.argument(1).value];
    let mut page = Page { call, text: String::with_capacity(text.len()) };
    page.nodes(&nodes, &mut contexts)?;
    page.finish()
}

#[derive(Clone, Copy)]
enum Escape {
    Yes,
    No,
}

/// Output that is paid for, in gas and memory, piece by piece.
struct Page<'a, 'call> {
    call: &'a mut Invocation<'call>,
    text: String,
}

impl Page<'_, '_> {
    fn finish(self) -> Result<Value, Fault> {
        self.call.heap.owned_string(self.text)
    }

    fn pay(&mut self, bytes: usize) -> Result<(), Fault> {
        charge_bulk(self.call.heap, bytes)?;
        self.call.heap.reserve(self.text.len() + bytes)
    }

    /// A string is itself, `none` and `null` are empty, and a boolean is a word. Anything else is
    /// as in a plain template.
    fn value(&mut self, value: Value, escape: Escape) -> Result<(), Fault> {
        let text = match value {
            Value::None | Value::Null => return Ok(()),
            Value::Str(text) => text,
            Value::Bool(holds) => self.call.heap.new_str(if holds { "true" } else { "false" })?,
            other => {
                let mut text = String::new();
                rex_core::text::write(self.call.heap, self.call.exchange, other, &mut text)?;
                self.call.heap.new_str(&text)?
            }
        };
        match escape {
            Escape::No => {
                self.pay(text.len())?;
                self.text.push_str(self.call.heap.str(text));
            }
            Escape::Yes => {
                self.call.heap.charge_bytes(text.len())?;
                self.pay(html::escaped_len(self.call.heap.str(text)))?;
                html::escape_into(&mut self.text, self.call.heap.str(text));
            }
        }
        Ok(())
    }

    fn tag_value(&mut self, value: Value, escape: Escape, depth: usize) -> Result<(), Fault> {
        self.call.heap.charge(1)?;
        match value {
            Value::Str(text) if text.is_safe() => self.value(value, Escape::No),
            Value::Array(_) if depth == MAX_DEPTH => Err(Fault::runtime(format!(
                "an array holds itself, or is nested more than {MAX_DEPTH} levels deep"
            ))),
            Value::Array(array) => (0..self.call.heap.items(array).len()).try_for_each(|index| {
                self.tag_value(self.call.heap.items(array)[index], escape, depth + 1)
            }),
            _ => self.value(value, escape),
        }
    }

    fn nodes(&mut self, mut nodes: &[Node], contexts: &mut Vec<Value>) -> Result<(), Fault> {
        while let Some((&node, rest)) = nodes.split_first() {
            nodes = rest;
            self.call.heap.charge(1)?;
            match node {
                Node::Text(text) => {
                    self.pay(text.len())?;
                    self.text.push_str(text);
                }
                Node::Escaped(name) | Node::Raw(name) => {
                    let value = self.look_up(name, contexts)?;
                    let is_raw = matches!(node, Node::Raw(_));
                    self.value(value, if is_raw { Escape::No } else { Escape::Yes })?;
                }
                Node::Section { name, inverted, length } => {
                    let content;
                    (content, nodes) = nodes.split_at(length);
                    let value = self.look_up(name, contexts)?;
                    self.section(value, inverted, content, contexts)?;
                }
            }
        }
        Ok(())
    }

    fn section(
        &mut self,
        value: Value,
        inverted: bool,
        content: &[Node],
        contexts: &mut Vec<Value>,
    ) -> Result<(), Fault> {
        let passes = match value {
            Value::None | Value::Null | Value::Bool(false) => 0,
            Value::Array(array) => self.call.heap.items(array).len(),
            _ => 1,
        };
        if inverted {
            return if passes == 0 { self.nodes(content, contexts) } else { Ok(()) };
        }
        for index in 0..passes {
            contexts.push(match value {
                Value::Array(array) => self.call.heap.items(array)[index],
                _ => value,
            });
            self.nodes(content, contexts)?;
            contexts.pop();
        }
        Ok(())
    }

    /// The innermost context that has a name's first key decides; the rest is looked up there.
    fn look_up(&mut self, name: &str, contexts: &[Value]) -> Result<Value, Fault> {
        if name == "." {
            return Ok(contexts.last().copied().unwrap_or_default());
        }
        self.call.heap.charge_bytes((name.len() + 4) * contexts.len())?;
        let mut keys = name.split('.');
        let first = keys.next().unwrap_or_default();
        for &context in contexts.iter().rev() {
            let found = self.key(context, first)?;
            if !found.is_none() {
                return keys.try_fold(found, |value, key| self.key(value, key));
            }
        }
        Ok(Value::None)
    }

    fn key(&mut self, container: Value, key: &str) -> Result<Value, Fault> {
        let heap = &mut *self.call.heap;
        match container {
            Value::Object(object) => Ok(heap.get(object, key)),
            Value::Array(array) => {
                let item = key.parse().ok().and_then(|index: usize| heap.items(array).get(index));
                Ok(item.copied().unwrap_or_default())
            }
            Value::Host(object) => {
                let key = heap.new_str(key)?;
                self.call.exchange.get(heap, object, key)
            }
            _ => Ok(Value::None),
        }
    }
}
