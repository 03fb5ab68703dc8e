//! A template that has been parsed, and paid for.

use crate::host::gas::charge_bulk;
use crate::text::bom::without_bom;
use crate::text::mustache::{Dialect, Node, Parser, SyntaxError};
use rex_core::{Fault, Heap, Str};

const TAG_GAS: u64 = 2;
/// The memory that a tag's nodes may take, with their vector's room to grow.
const TAG_BYTES: usize = 128;

pub(super) struct Template {
    pub source: String,
    pub nodes: Vec<Node>,
}

pub(super) enum ParseFailure {
    Syntax(SyntaxError),
    Limit(Fault),
}

impl Template {
    pub(super) fn parse(
        heap: &mut Heap,
        text: Str,
        dialect: Dialect,
    ) -> Result<Self, ParseFailure> {
        charge_bulk(heap, text.len()).map_err(ParseFailure::Limit)?;
        let source = without_bom(heap.str(text)).to_owned();
        let mut parser = Parser::new(&source, dialect);
        let mut tags = 0;
        while parser.next_tag().map_err(ParseFailure::Syntax)? {
            tags += 1;
            heap.charge(TAG_GAS).map_err(ParseFailure::Limit)?;
            heap.reserve(tags * TAG_BYTES).map_err(ParseFailure::Limit)?;
        }
        let nodes = parser.finish().map_err(ParseFailure::Syntax)?;
        Ok(Self { source, nodes })
    }

    pub(super) fn memory(&self) -> usize {
        self.source.len() + size_of_val(&self.nodes[..])
    }
}

impl ParseFailure {
    /// `which` names the template for the message.
    pub(super) fn into_fault(self, which: &str) -> Fault {
        match self {
            Self::Syntax(SyntaxError { line, problem }) => {
                Fault::runtime(format!("line {line} of {which}: {problem}"))
            }
            Self::Limit(fault) => fault,
        }
    }
}
