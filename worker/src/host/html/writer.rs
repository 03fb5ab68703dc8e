//! Builds the output of the `html` tag and of templates.

use super::open_link::OpenLink;
use crate::host::call::HostCall;
use crate::host::gas::charge_bulk;
use rex_core::{Fault, Str, Value, text};
use rex_http::html;
use rex_http::html_place::{Place, Scanner};
use rex_http::link_start::{LinkStart, may_spell_scheme};

/// Output up to this size, such as a table's row, is written in a buffer that the run keeps, and
/// then copied. The heap has room for short strings already, so neither step allocates.
const COPIED_BYTES: usize = 256;

#[derive(Clone, Copy)]
pub(in crate::host) enum Escape {
    No,
    /// A template's value. It is also left out if it would make a link unsafe.
    InTemplate,
    /// A value of the `html` tag. Beyond that, it can add no more than a plain name to a tag.
    InTag,
}

/// Output that is paid for, in gas and memory, piece by piece.
pub(in crate::host) struct HtmlWriter<'a, 'call> {
    pub call: &'a mut HostCall<'call>,
    text: String,
    /// It is asked only about values that may be inside a tag, so it lags behind `text`.
    scanner: Scanner,
    link: Option<Box<OpenLink>>,
}

impl<'a, 'call> HtmlWriter<'a, 'call> {
    pub(in crate::host) fn new(call: &'a mut HostCall<'call>, capacity: usize) -> Self {
        let mut text = std::mem::take(&mut call.context.spare_text);
        text.reserve(capacity.max(COPIED_BYTES));
        Self { call, text, scanner: Scanner::default(), link: None }
    }

    pub(in crate::host) fn markup(&mut self, markup: &str) -> Result<(), Fault> {
        self.pay(markup.len())?;
        self.text.push_str(markup);
        self.follow_link(self.text.len() - markup.len());
        Ok(())
    }

    #[inline]
    pub(in crate::host) fn finish(mut self) -> Result<Value, Fault> {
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
    pub(in crate::host) fn value(&mut self, value: Value, escape: Escape) -> Result<(), Fault> {
        let HostCall { heap, context, .. } = &mut *self.call;
        match value {
            Value::None | Value::Null => Ok(()),
            Value::Str(text) => self.string(text, escape),
            Value::Bool(holds) => self.markup(if holds { "true" } else { "false" }),
            // These have nothing to escape.
            Value::Int(_) | Value::Float(_) => {
                let start = self.text.len();
                text::write(heap, *context, value, &mut self.text)?;
                if let Escape::No = escape {
                    self.follow_link(start);
                    return Ok(());
                }
                self.check_link(start)
            }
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
    pub(in crate::host) fn string(&mut self, text: Str, escape: Escape) -> Result<(), Fault> {
        if !matches!(escape, Escape::No) {
            let start = self.text.len();
            self.escaped(text)?;
            // What follows a `>` starts neither a name nor a link, and most values do follow one.
            let may_be_in_tag = !self.text.as_bytes()[..start].ends_with(b">");
            return if may_be_in_tag { self.check_place(start, escape) } else { Ok(()) };
        }
        self.pay(text.len())?;
        self.text.push_str(self.call.heap.str(text));
        self.follow_link(self.text.len() - text.len());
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
        if let Escape::InTag = escape {
            let (before, value) = self.text.split_at(start);
            match self.scanner.place_at_end(before) {
                Place::AttributeName { begun } => check_name(Some(begun), value)?,
                Place::TagName => check_name(None, value)?,
                _ => {}
            }
        }
        self.check_link(start)
    }

    /// Keeps the value that has been written from `start` on out of an unsafe scheme.
    fn check_link(&mut self, start: usize) -> Result<(), Fault> {
        let (before, value) = self.text.split_at(start);
        if !may_spell_scheme(before.as_bytes(), value.as_bytes()) {
            self.follow_link(start);
            return Ok(());
        }
        if self.link.is_none()
            && let Place::Value { attribute, begun, .. } = self.scanner.place_at_end(before)
            && let Some(mut link) = LinkStart::of_attribute(attribute)
        {
            self.call.heap.charge_bytes(link.read(begun))?;
            self.link = OpenLink::new(link);
        }
        if let Some(link) = &mut self.link {
            link.read_value(&mut self.text, start, &self.scanner);
            self.link.take_if(|link| !link.is_undecided());
        }
        Ok(())
    }

    /// Shows an open link the markup that has been written from `start` on.
    #[inline]
    fn follow_link(&mut self, start: usize) {
        if let Some(link) = &mut self.link {
            link.read_markup(&mut self.text, start, &mut self.scanner);
            self.link.take_if(|link| !link.is_undecided());
        }
    }
}

/// Whether a value adds at most one name to a tag, and no handler of an event. `begun` is the part
/// of an attribute's name that comes before the value, or `None` where the value goes into the
/// element's name.
pub(super) fn is_plain_name(begun: Option<&[u8]>, value: &[u8]) -> bool {
    let name = value.trim_ascii();
    let begun = if value.trim_ascii_start().len() < value.len() { Some(&[][..]) } else { begun };
    let is_plain = name.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-_:.".contains(byte));
    let is_handler = begun.is_some_and(|begun| {
        begun.iter().chain(name).take(2).map(u8::to_ascii_lowercase).eq(*b"on")
    });
    name.is_empty() || (is_plain && !is_handler)
}

fn check_name(begun: Option<&str>, value: &str) -> Result<(), Fault> {
    if is_plain_name(begun.map(str::as_bytes), value.as_bytes()) {
        return Ok(());
    }
    Err(Fault::runtime(
        "a value inside a tag, outside quotes, must be empty or one plain name that doesn't start \
         with `on`; put it in an attribute's quotes, or wrap markup that you wrote in html.raw",
    ))
}
