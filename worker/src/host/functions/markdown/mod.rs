//! `markdown.*`.

mod toml_values;
mod yaml;

use crate::host::argument::Argument;
use crate::host::call::HostCall;
use crate::host::function::{Topic, pure};
use crate::host::gas::charge_bulk;
use crate::text::front_matter::{self, Format, FrontMatter};
use crate::text::markdown::{self, Cost, Options};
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
            "The YAML or TOML front matter, with dates as strings. It is `{}` if there is none. A mistake in it is an error that gives the line.").passes_none(0),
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
    let Cost { nodes, nesting_steps } = Cost::of(&text);
    call.heap.charge_bytes(nesting_steps)?;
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
    let Some(found) = front_matter::find(&text).filter(|found| found.block != Some("")) else {
        return call.heap.new_object().map(Value::Object);
    };
    let (line, problem) = match keys_and_values(call.heap, &found) {
        Ok(value) => return Ok(value),
        Err(Unreadable::Fault(fault)) => return Err(fault),
        Err(Unreadable::Mistake { line, problem }) => (line, problem),
    };
    let line = found.line + line;
    let written = text.lines().nth(line - 1).unwrap_or_default();
    Err(Fault::runtime(format!(
        "line {line} of the text, `{written:.80}`, breaks the front matter: {problem}"
    )))
}

/// Why front matter has no value.
enum Unreadable {
    /// `line` counts from the first one of the block. The line that opens it is 0.
    Mistake {
        line: usize,
        problem: String,
    },
    Fault(Fault),
}

impl From<Fault> for Unreadable {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

fn keys_and_values(heap: &mut Heap, found: &FrontMatter) -> Result<Value, Unreadable> {
    let mistake = |line, problem: &str| Unreadable::Mistake { line, problem: problem.into() };
    let block = found.block.ok_or_else(|| mistake(0, "repeat this line after the last key"))?;
    heap.charge(block.len() as u64)?;
    heap.reserve(block.len() * FRONT_MATTER_GROWTH)?;
    let value = match found.format {
        Format::Yaml => yaml::parse(heap, block)?,
        Format::Toml => toml_values::parse(heap, block)?,
    };
    match value {
        Value::Object(_) => Ok(value),
        _ => Err(mistake(1, "write each line as `key: value`, with a space after the colon")),
    }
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
