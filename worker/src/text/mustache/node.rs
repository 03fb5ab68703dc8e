//! A parsed template is a flat list of nodes. One that has content is followed by it.

/// A range of the template's source.
#[derive(Clone, Copy)]
pub(crate) struct Span {
    start: u32,
    end: u32,
}

impl Span {
    pub(crate) const EMPTY: Self = Self { start: 0, end: 0 };

    /// A template is a Rex string, so its offsets fit 32 bits.
    pub(super) fn new(start: usize, end: usize) -> Self {
        Self { start: start as u32, end: end as u32 }
    }

    pub(crate) fn of(self, source: &str) -> &str {
        &source[self.start as usize..self.end as usize]
    }
}

#[derive(Clone, Copy)]
pub(crate) enum Node {
    /// If it `starts_line`, it is indented along with the template. It may then be empty, to hold
    /// the place before a tag.
    Text {
        text: Span,
        starts_line: bool,
    },
    Escaped(Span),
    Raw(Span),
    Section {
        name: Span,
        inverted: bool,
        length: usize,
    },
    Include(Include),
    Block(Block),
}

/// A partial or a parent. A partial is a parent with no content.
#[derive(Clone, Copy)]
pub(crate) struct Include {
    pub name: Span,
    /// The space before it, if it stands alone on its lines.
    pub indentation: Option<Span>,
    pub length: usize,
}

#[derive(Clone, Copy)]
pub(crate) struct Block {
    pub name: Span,
    /// The space at the start of its lines, unless it is in the middle of one. That is taken off
    /// where a block is written, and put on where it is used.
    pub indentation: Option<Span>,
    /// Whether its content starts on the line after its tag.
    pub opens_line: bool,
    pub length: usize,
}

impl Node {
    /// How many of the nodes after this one are its content.
    pub(crate) fn content_length(self) -> usize {
        match self {
            Self::Section { length, .. }
            | Self::Include(Include { length, .. })
            | Self::Block(Block { length, .. }) => length,
            Self::Text { .. } | Self::Escaped(_) | Self::Raw(_) => 0,
        }
    }
}
