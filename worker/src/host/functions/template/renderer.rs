//! Walks a template's nodes and writes the output.
//!
//! Indentation is applied to the lines of a template as they are written, never to the lines of the
//! data. What a parent or a block changes is passed down in a [`Scope`], so it ends with its tag.

use super::lookup::look_up;
use super::parsed::Template;
use crate::host::call::HostCall;
use crate::host::gas::charge_bulk;
use crate::host::html::{Escape, HtmlWriter};
use crate::text::mustache::{Block, Include, Node, Span};
use rex_core::{Fault, ObjectId, Value};
use std::collections::HashMap;
use std::rc::Rc;

/// Sections, partials and blocks inside one another. It leaves a recursive partial room for data
/// that is nested as deeply as JSON may be.
const MAX_DEPTH: usize = 512;

/// Where some nodes come from, and how they are to be written.
#[derive(Clone, Copy)]
struct Scope<'a> {
    source: &'a str,
    /// Taken off the start of each line.
    old_indentation: &'a str,
    /// Put at the start of each line.
    new_indentation: &'a str,
    /// The innermost of the parent tags that led here.
    parent: Option<&'a ParentTag<'a>>,
    depth: usize,
}

/// A parent tag that is being rendered. Its blocks replace those of the template that it names.
struct ParentTag<'a> {
    source: &'a str,
    content: &'a [Node],
    outer: Option<&'a ParentTag<'a>>,
}

/// A block inside a parent tag.
#[derive(Clone, Copy)]
struct Replacement<'a> {
    block: Block,
    content: &'a [Node],
    tag: &'a ParentTag<'a>,
}

struct Renderer<'a, 'call> {
    out: HtmlWriter<'a, 'call>,
    contexts: Vec<Value>,
    partial_texts: Option<ObjectId>,
    /// The partials that have been used so far, and the memory that they take.
    partials: HashMap<String, Rc<Template>>,
    partial_bytes: usize,
    /// The next line of a template goes on from what has been written, with no indentation.
    continues_line: bool,
}

pub(super) fn render(
    call: &mut HostCall,
    template: &Template,
    data: Value,
    partial_texts: Option<ObjectId>,
) -> Result<Value, Fault> {
    let source = &template.source;
    let mut renderer = Renderer {
        out: HtmlWriter::new(call, source.len()),
        contexts: vec![data],
        partial_texts,
        partials: HashMap::new(),
        partial_bytes: 0,
        continues_line: false,
    };
    let scope = Scope { source, old_indentation: "", new_indentation: "", parent: None, depth: 0 };
    renderer.nodes(&template.nodes, scope)?;
    renderer.out.finish()
}

impl Renderer<'_, '_> {
    fn nodes(&mut self, nodes: &[Node], outer: Scope) -> Result<(), Fault> {
        if outer.depth > MAX_DEPTH {
            return Err(Fault::runtime(format!(
                "partials and sections nest past the limit of {MAX_DEPTH}; does a partial include itself?"
            )));
        }
        let scope = Scope { depth: outer.depth + 1, ..outer };
        for (node, content) in siblings(nodes) {
            self.out.call.heap.charge(1)?;
            match node {
                Node::Text { text, starts_line } => self.text(text, starts_line, scope)?,
                Node::Escaped(name) => self.value(name.of(scope.source), Escape::InTemplate)?,
                Node::Raw(name) => self.value(name.of(scope.source), Escape::No)?,
                Node::Section { name, inverted, .. } => {
                    let value = look_up(self.out.call, name.of(scope.source), &self.contexts)?;
                    self.section(value, inverted, content, scope)?;
                }
                Node::Include(include) => self.include(include, content, scope)?,
                Node::Block(block) => self.block(block, content, scope)?,
            }
        }
        Ok(())
    }

    fn text(&mut self, text: Span, starts_line: bool, scope: Scope) -> Result<(), Fault> {
        let text = text.of(scope.source);
        let continues_line = std::mem::take(&mut self.continues_line);
        if scope.old_indentation.is_empty() && scope.new_indentation.is_empty() {
            return self.out.markup(text);
        }
        // The old indentation is read but not written, so the output doesn't pay for it.
        charge_bulk(self.out.call.heap, text.len())?;
        let mut lines = text.split_inclusive('\n');
        let first = lines.next().unwrap_or_default();
        if starts_line && !continues_line {
            self.out.markup(scope.new_indentation)?;
        }
        self.out.markup(if starts_line { scope.unindented(first) } else { first })?;
        for line in lines {
            self.out.call.heap.charge(1)?;
            self.out.markup(scope.new_indentation)?;
            self.out.markup(scope.unindented(line))?;
        }
        Ok(())
    }

    fn value(&mut self, name: &str, escape: Escape) -> Result<(), Fault> {
        let value = look_up(self.out.call, name, &self.contexts)?;
        self.out.value(value, escape)
    }

    fn section(
        &mut self,
        value: Value,
        inverted: bool,
        content: &[Node],
        scope: Scope,
    ) -> Result<(), Fault> {
        let passes = match value {
            Value::None | Value::Null | Value::Bool(false) => 0,
            Value::Array(array) => self.out.call.heap.items(array).len(),
            _ => 1,
        };
        if inverted {
            return if passes == 0 { self.nodes(content, scope) } else { Ok(()) };
        }
        for index in 0..passes {
            self.out.call.heap.charge(1)?;
            self.contexts.push(match value {
                Value::Array(array) => self.out.call.heap.items(array)[index],
                _ => value,
            });
            self.nodes(content, scope)?;
            self.contexts.pop();
        }
        Ok(())
    }

    fn include(&mut self, include: Include, content: &[Node], scope: Scope) -> Result<(), Fault> {
        let Some(template) = self.partial(include.name.of(scope.source))? else { return Ok(()) };
        let indentation = match include.indentation {
            Some(own) => self.indentation(own, scope)?,
            None => String::new(),
        };
        let tag = ParentTag { source: scope.source, content, outer: scope.parent };
        let inner = Scope {
            source: &template.source,
            old_indentation: "",
            new_indentation: &indentation,
            parent: if content.is_empty() { scope.parent } else { Some(&tag) },
            depth: scope.depth,
        };
        self.nodes(&template.nodes, inner)
    }

    /// The partial that a tag names, directly or as `*key`. One that is missing prints nothing.
    fn partial(&mut self, written: &str) -> Result<Option<Rc<Template>>, Fault> {
        let call = &mut *self.out.call;
        let Some(texts) = self.partial_texts else { return Ok(None) };
        call.heap.charge_bytes(written.len())?;
        let name = match written.strip_prefix('*') {
            Some(key) => {
                let value = look_up(call, key.trim_start(), &self.contexts)?;
                let Some(name) = call.heap.as_str(value) else { return Ok(None) };
                name.to_owned()
            }
            None => written.to_owned(),
        };
        call.heap.charge_bytes(name.len() + 32)?;
        if let Some(template) = self.partials.get(&name) {
            return Ok(Some(template.clone()));
        }
        let which = format!("the partial \"{name:.64}\"");
        let text = match call.heap.get(texts, &name) {
            Value::None | Value::Null => return Ok(None),
            Value::Str(text) => text,
            other => {
                let found = other.describe();
                return Err(Fault::runtime(format!("{which} must be a string, not {found}")));
            }
        };
        let template = Rc::new(Template::parse(call.heap, text, &which)?);
        self.partial_bytes += name.len() + template.memory();
        call.heap.reserve(self.partial_bytes)?;
        self.partials.insert(name, template.clone());
        Ok(Some(template))
    }

    /// Writes the block that replaces this one, or else its own content.
    fn block(&mut self, site: Block, own_content: &[Node], scope: Scope) -> Result<(), Fault> {
        let replacement = self.replacement(site.name.of(scope.source), scope)?;
        let (block, content) =
            replacement.map_or((site, own_content), |found| (found.block, found.content));
        if content.is_empty() {
            return Ok(());
        }
        let indentation = self.indentation(site.indentation.unwrap_or(Span::EMPTY), scope)?;
        match (site.indentation, block.opens_line) {
            (Some(_), false) => self.out.markup(&indentation)?,
            (None, true) => self.continues_line = true,
            (Some(_), true) | (None, false) => {}
        }
        let inner = match replacement {
            None => scope,
            Some(Replacement { tag, .. }) => Scope {
                source: tag.source,
                old_indentation: block.indentation.map_or("", |own| own.of(tag.source)),
                new_indentation: &indentation,
                parent: tag.outer,
                depth: scope.depth,
            },
        };
        self.nodes(content, inner)?;
        self.continues_line = false;
        Ok(())
    }

    /// The block of this name in the outermost parent tag that has one.
    fn replacement<'a>(
        &mut self,
        name: &str,
        scope: Scope<'a>,
    ) -> Result<Option<Replacement<'a>>, Fault> {
        let mut found = None;
        for tag in std::iter::successors(scope.parent, |tag| tag.outer) {
            for (node, content) in siblings(tag.content) {
                self.out.call.heap.charge_bytes(name.len() + 4)?;
                if let Node::Block(block) = node
                    && block.name.of(tag.source) == name
                {
                    found = Some(Replacement { block, content, tag });
                }
            }
        }
        Ok(found)
    }

    /// The whole indentation of a tag that has `own` before it in its template.
    fn indentation(&mut self, own: Span, scope: Scope) -> Result<String, Fault> {
        let written = own.of(scope.source);
        let own = scope.unindented(written);
        let length = scope.new_indentation.len() + own.len();
        self.out.call.heap.charge_bytes(scope.new_indentation.len() + written.len())?;
        // Each level of nesting holds a copy.
        self.out.call.heap.reserve(length.saturating_mul(scope.depth))?;
        Ok([scope.new_indentation, own].concat())
    }
}

impl Scope<'_> {
    fn unindented<'line>(&self, line: &'line str) -> &'line str {
        let pairs = line.bytes().zip(self.old_indentation.bytes());
        &line[pairs.take_while(|(found, wanted)| found == wanted).count()..]
    }
}

/// The nodes of one level, each with its content.
fn siblings(mut nodes: &[Node]) -> impl Iterator<Item = (Node, &[Node])> {
    std::iter::from_fn(move || {
        let (&node, rest) = nodes.split_first()?;
        let (content, after) = rest.split_at(node.content_length());
        nodes = after;
        Some((node, content))
    })
}
