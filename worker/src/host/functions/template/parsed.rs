//! A template that has been parsed, and paid for.

use crate::host::gas::charge_bulk;
use crate::text::bom::without_bom;
use crate::text::mustache::{Node, Parser, SyntaxError};
use rex_core::{Fault, Heap, Str};

const TAG_GAS: u64 = 2;
/// The memory that a tag's nodes may take, with their vector's room to grow.
const TAG_BYTES: usize = 128;

pub(super) struct Template {
    pub source: String,
    pub nodes: Vec<Node>,
}

impl Template {
    /// `which` names the template in an error.
    pub(super) fn parse(heap: &mut Heap, text: Str, which: &str) -> Result<Self, Fault> {
        let explain = |SyntaxError { line, problem }| {
            Fault::runtime(format!("line {line} of {which}: {problem}"))
        };
        charge_bulk(heap, text.len())?;
        let source = without_bom(heap.str(text)).to_owned();
        let mut parser = Parser::new(&source);
        let mut tags = 0;
        while parser.next_tag().map_err(explain)? {
            tags += 1;
            heap.charge(TAG_GAS)?;
            heap.reserve(tags * TAG_BYTES)?;
        }
        let nodes = parser.finish().map_err(explain)?;
        Ok(Self { source, nodes })
    }

    pub(super) fn memory(&self) -> usize {
        self.source.len() + size_of_val(&self.nodes[..])
    }
}
