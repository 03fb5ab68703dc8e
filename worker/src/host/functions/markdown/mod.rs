//! `markdown.*`.

mod toml_values;
mod yaml;

use crate::host::argument::Argument;
use crate::host::call::HostCall;
use crate::host::function::{Topic, pure};
use crate::host::gas::charge_bulk;
use crate::text::front_matter::{self, Format};
use crate::text::markdown::{self, Options};
use rex_core::{Fault, Heap, Value};
use std::fmt;

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[
        ("MarkdownOptions", "{html: boolean | none, ids: boolean | none, autolink: boolean | none, highlight: boolean | none}"),
    ],
    functions: &[
        pure(render, "markdown.render(text: string, options?: MarkdownOptions) -> string",
            "Markdown as HTML. Escapes raw HTML and drops unsafe links, unless `html` is `true`. Other options: `ids`, `autolink`, `highlight`.").passes_none(0),
        pure(meta, "markdown.meta(text: string) -> {*: unknown} | none",
            "The YAML or TOML front matter, with dates as strings. It is `{}` if there is none, and `none` if it is broken.").passes_none(0),
    ],
};

/// The memory that the parser may take for each node, with its vector's room to grow.
const NODE_BYTES: usize = 128;
/// Highlighting makes at most this many bytes of each one, apart from marks, which count as nodes.
const HIGHLIGHT_GROWTH: usize = 16;
/// The memory that the parsers of front matter may take for each byte of it.
const FRONT_MATTER_GROWTH: usize = 128;

fn render(call: &mut HostCall) -> Result<Value, Fault> {
    let [html, ids, autolink, highlight] =
        call.options(1, ["html", "ids", "autolink", "highlight"])?;
    let options = Options {
        html: Argument::is_on(html)?,
        ids: Argument::is_on(ids)?,
        autolink: Argument::is_on(autolink)?,
        highlight: Argument::is_on(highlight)?,
    };
    let source = call.input(0)?;
    let text = markdown::normalized(call.heap.str(source));
    let nodes = markdown::node_estimate(&text);
    call.heap.charge_bytes(markdown::nesting_estimate(&text))?;
    call.heap.charge(nodes as u64)?;
    let further_passes = usize::from(options.ids) + usize::from(options.autolink);
    call.heap.charge_bytes(text.len() * further_passes)?;
    let may_highlight = options.highlight && text.contains("rex");
    let highlighted = if may_highlight { text.len() } else { 0 };
    call.heap.charge_bytes(highlighted * 4)?;
    call.heap.reserve(nodes.saturating_mul(NODE_BYTES) + highlighted * HIGHLIGHT_GROWTH)?;
    let mut out = WithinMemory { heap: call.heap, text: String::with_capacity(text.len() * 3 / 2) };
    markdown::render(&text, options, &mut out).map_err(|_| Fault::OutOfMemory)?;
    let rendered = out.text;
    charge_bulk(call.heap, rendered.len())?;
    call.heap.owned_string(rendered)
}

fn meta(call: &mut HostCall) -> Result<Value, Fault> {
    let source = call.input(0)?;
    let text = markdown::normalized(call.heap.str(source));
    let Some(found) = front_matter::find(&text).filter(|found| !found.block.is_empty()) else {
        return call.heap.new_object().map(Value::Object);
    };
    call.heap.charge(found.block.len() as u64)?;
    call.heap.reserve(found.block.len() * FRONT_MATTER_GROWTH)?;
    let value = match found.format {
        Format::Yaml => yaml::parse(call.heap, found.block)?,
        Format::Toml => toml_values::parse(call.heap, found.block)?,
    };
    Ok(if let Value::Object(_) = value { value } else { Value::None })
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
