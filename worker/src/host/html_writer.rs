//! Builds the output of the `html` tag and of templates.

use super::call::HostCall;
use super::gas::charge_bulk;
use rex_core::{Fault, Str, Value, text};
use rex_http::html_place::{Place, Scanner};
use rex_http::{html, url};

/// Output up to this size, such as a table's row, is written in a buffer that the run keeps, and
/// then copied. The heap has room for short strings already, so neither step allocates.
const COPIED_BYTES: usize = 256;

#[derive(Clone, Copy)]
pub(super) enum Escape {
    No,
    /// A template's value. It is also left out if it would make a link unsafe.
    InTemplate,
    /// A value of the `html` tag. Beyond that, it can add no more than a plain name to a tag.
    InTag,
}

/// Output that is paid for, in gas and memory, piece by piece.
pub(super) struct HtmlWriter<'a, 'call> {
    pub call: &'a mut HostCall<'call>,
    text: String,
    /// It is asked only about values that may be inside a tag, so it lags behind `text`.
    scanner: Scanner,
}

impl<'a, 'call> HtmlWriter<'a, 'call> {
    pub(super) fn new(call: &'a mut HostCall<'call>, capacity: usize) -> Self {
        let mut text = std::mem::take(&mut call.context.spare_text);
        text.reserve(capacity.max(COPIED_BYTES));
        Self { call, text, scanner: Scanner::default() }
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
        if !matches!(escape, Escape::No) {
            let start = self.text.len();
            self.escaped(text)?;
            // What follows a `>` starts neither a name nor a link, and most values do follow one.
            let may_be_in_tag = !self.text.as_bytes()[..start].ends_with(b">");
            return if may_be_in_tag { self.check_place(start, escape) } else { Ok(()) };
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

    /// Deals with what escaping doesn't, for the value that has been written from `start` on.
    #[inline(never)]
    fn check_place(&mut self, start: usize, escape: Escape) -> Result<(), Fault> {
        let (before, value) = self.text.split_at(start);
        let may_end_a_scheme = value.contains(':');
        if !may_end_a_scheme && matches!(escape, Escape::InTemplate) {
            return Ok(());
        }
        match (self.scanner.place_at_end(before), escape) {
            (Place::Value { attribute, begun, .. }, _) if may_end_a_scheme => {
                self.call.heap.charge_bytes(begun.len())?;
                // A scheme that the markup itself spells is its author's choice.
                if !url::is_unsafe_link(begun)
                    && is_unsafe(attribute, &self.text[start - begun.len()..])
                {
                    self.text.truncate(start);
                }
                Ok(())
            }
            (Place::AttributeName { begun }, Escape::InTag) => check_name(Some(begun), value),
            (Place::TagName, Escape::InTag) => check_name(None, value),
            _ => Ok(()),
        }
    }
}

fn is_unsafe(attribute: &str, value: &str) -> bool {
    let is = |name: &str| attribute.eq_ignore_ascii_case(name);
    if is("src") {
        return url::is_unsafe_source(value);
    }
    ["href", "xlink:href", "action", "formaction"].into_iter().any(is) && url::is_unsafe_link(value)
}

/// `begun` is the part of an attribute's name that comes before the value, or `None` where the value
/// goes into the element's name.
fn check_name(begun: Option<&str>, value: &str) -> Result<(), Fault> {
    let name = value.trim_ascii();
    let begun = if value.trim_ascii_start().len() < value.len() { Some("") } else { begun };
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_:.".contains(&byte));
    let is_handler = begun.is_some_and(|begun| {
        begun.bytes().chain(name.bytes()).take(2).map(|byte| byte.to_ascii_lowercase()).eq(*b"on")
    });
    if name.is_empty() || (is_plain && !is_handler) {
        return Ok(());
    }
    Err(Fault::runtime(
        "a value inside a tag, outside quotes, must be empty or one plain name that doesn't start \
         with `on`; put it in an attribute's quotes, or wrap markup that you wrote in html.raw",
    ))
}
