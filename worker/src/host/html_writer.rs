//! Builds the output of the `html` tag and of templates.

use super::call::HostCall;
use super::gas::charge_bulk;
use rex_core::{Fault, Str, Value, text};
use rex_http::html;

/// Output up to this size, such as a table's row, is written in a buffer that the run keeps, and
/// then copied. The heap has room for short strings already, so neither step allocates.
const COPIED_BYTES: usize = 256;

#[derive(Clone, Copy)]
pub(super) enum Escape {
    Yes,
    No,
}

/// Output that is paid for, in gas and memory, piece by piece.
pub(super) struct HtmlWriter<'a, 'call> {
    pub call: &'a mut HostCall<'call>,
    text: String,
}

impl<'a, 'call> HtmlWriter<'a, 'call> {
    pub(super) fn new(call: &'a mut HostCall<'call>, capacity: usize) -> Self {
        let mut text = std::mem::take(&mut call.context.spare_text);
        text.reserve(capacity.max(COPIED_BYTES));
        Self { call, text }
    }

    pub(super) fn markup(&mut self, markup: &str) -> Result<(), Fault> {
        self.pay(markup.len())?;
        self.text.push_str(markup);
        Ok(())
    }

    #[inline]
    pub(super) fn finish(mut self) -> Result<Value, Fault> {
        if self.text.capacity() > COPIED_BYTES {
            return self.call.heap.owned_string(self.text);
        }
        let copy = self.call.heap.new_str(&self.text)?;
        self.text.clear();
        self.call.context.spare_text = self.text;
        Ok(Value::Str(copy))
    }

    #[inline]
    fn pay(&mut self, bytes: usize) -> Result<(), Fault> {
        charge_bulk(self.call.heap, bytes)?;
        self.call.heap.reserve(self.text.len() + bytes)
    }

    /// A string is itself, `none` and `null` are empty, and a boolean is a word. Anything else is
    /// as in a plain template.
    #[inline]
    pub(super) fn value(&mut self, value: Value, escape: Escape) -> Result<(), Fault> {
        let HostCall { heap, context, .. } = &mut *self.call;
        match value {
            Value::None | Value::Null => Ok(()),
            Value::Str(text) => self.string(text, escape),
            Value::Bool(holds) => self.markup(if holds { "true" } else { "false" }),
            // These have nothing to escape.
            Value::Int(_) | Value::Float(_) => text::write(heap, *context, value, &mut self.text),
            _ => self.other_value(value, escape),
        }
    }

    #[inline(never)]
    fn other_value(&mut self, value: Value, escape: Escape) -> Result<(), Fault> {
        let HostCall { heap, context, .. } = &mut *self.call;
        let mut written = String::new();
        text::write(heap, *context, value, &mut written)?;
        let written = heap.new_str(&written)?;
        self.string(written, escape)
    }

    #[inline(always)]
    pub(super) fn string(&mut self, text: Str, escape: Escape) -> Result<(), Fault> {
        if let Escape::Yes = escape {
            return self.escaped(text);
        }
        self.pay(text.len())?;
        self.text.push_str(self.call.heap.str(text));
        Ok(())
    }

    #[inline]
    fn escaped(&mut self, text: Str) -> Result<(), Fault> {
        let heap = &mut *self.call.heap;
        heap.charge_bytes(text.len())?;
        let before = self.text.len();
        // Measuring takes a pass of its own, so it is done only close to the limit.
        if heap.reserve(before + text.len() * html::MAX_GROWTH).is_err() {
            heap.reserve(before + html::escaped_len(heap.str(text)))?;
        }
        html::escape_into(&mut self.text, heap.str(text));
        charge_bulk(heap, self.text.len() - before)
    }
}
