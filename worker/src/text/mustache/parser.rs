//! Parses a template a tag at a time, so that the caller can charge for each.
//!
//! A tag that prints nothing and stands alone on a line takes that line with it. The two tags of a
//! parent or a block also count as one for that rule, and inside a parent, where only blocks matter,
//! so does a block's tag that is merely first or last on its line.

use super::node::{Block, Include, Node, Span};
use super::tag::{self, Delimiters, Tag};

const MAX_NESTING: usize = 64;

#[derive(Debug)]
pub(crate) struct SyntaxError {
    pub line: usize,
    pub problem: Problem,
}

#[derive(Debug, thiserror::Error)]
pub(crate) enum Problem {
    #[error("this {0:.16} is never closed")]
    UnclosedTag(String),
    #[error("this section needs a {0}")]
    UnclosedSection(String),
    #[error("{0} closes no section open here")]
    StrayClosingTag(String),
    #[error("sections nest past the limit of {MAX_NESTING}")]
    TooDeep,
    #[error("new delimiters are two words, as in {{{{=<% %>=}}}}")]
    BadDelimiters,
}

/// A section, parent or block whose closing tag is still to come.
struct Open {
    tag: Tag,
    /// The index of its node.
    node: usize,
    /// The space before the tag, if the pair of tags may yet turn out to stand alone. It is then
    /// also the text node before `node`.
    leading_space: Option<Span>,
}

pub(crate) struct Parser<'a> {
    source: &'a str,
    delimiters: Delimiters<'a>,
    nodes: Vec<Node>,
    open: Vec<Open>,
    /// The source before this offset has been turned into nodes.
    done: usize,
}

impl<'a> Parser<'a> {
    pub(crate) fn new(source: &'a str) -> Self {
        let delimiters = Delimiters { open: "{{", close: "}}" };
        Self { source, delimiters, nodes: Vec::new(), open: Vec::new(), done: 0 }
    }

    /// Parses up to the end of the next tag. Gives `false` if there is none.
    pub(crate) fn next_tag(&mut self) -> Result<bool, SyntaxError> {
        let unread = &self.source.as_bytes()[self.done..];
        let Some(offset) = tag::find(unread, self.delimiters.open) else {
            return Ok(false);
        };
        let start = self.done + offset;
        let tag = Tag::at(self.source, start, self.delimiters)
            .ok_or_else(|| self.error(start, Problem::UnclosedTag(self.delimiters.open.into())))?;
        match tag.sigil {
            Some('!') => {
                self.pass_silent(tag);
            }
            Some('=') => self.set_delimiters(tag)?,
            Some('>') => {
                let indentation = self.pass_silent(tag);
                self.nodes.push(Node::Include(Include { name: tag.name, indentation, length: 0 }));
            }
            Some('#' | '^' | '<' | '$') => self.open(tag)?,
            Some('/') => self.close(tag)?,
            sigil => {
                self.pass_inline(tag);
                let is_raw = sigil.is_some();
                self.nodes.push(if is_raw { Node::Raw(tag.name) } else { Node::Escaped(tag.name) });
            }
        }
        Ok(true)
    }

    pub(crate) fn finish(mut self) -> Result<Vec<Node>, SyntaxError> {
        if let Some(open) = self.open.last() {
            let problem = Problem::UnclosedSection(self.closing_tag(open.tag));
            return Err(self.error(open.tag.start, problem));
        }
        self.push_text(self.source.len());
        Ok(self.nodes)
    }

    fn open(&mut self, tag: Tag) -> Result<(), SyntaxError> {
        if self.open.len() == MAX_NESTING {
            return Err(self.error(tag.start, Problem::TooDeep));
        }
        let name = tag.name;
        let mut leading_space = None;
        let node = match tag.sigil {
            Some('<') => {
                leading_space = self.pass_first_of_pair(tag);
                Node::Include(Include { name, indentation: None, length: 0 })
            }
            Some('$') => {
                let may_stand_alone = self.is_in_parent() || tag.line_start(self.source).is_some();
                let next_line = tag.next_line(self.source).filter(|_| may_stand_alone);
                leading_space = match next_line {
                    Some(next_line) => {
                        self.push_text(tag.line_start(self.source).unwrap_or(tag.start));
                        self.done = next_line;
                        None
                    }
                    None => self.pass_first_of_pair(tag),
                };
                let indentation = next_line.map(|at| tag::indentation_from(self.source, at));
                Node::Block(Block { name, indentation, opens_line: next_line.is_some(), length: 0 })
            }
            sigil => {
                self.pass_silent(tag);
                Node::Section { name, inverted: sigil == Some('^'), length: 0 }
            }
        };
        self.open.push(Open { tag, node: self.nodes.len(), leading_space });
        self.nodes.push(node);
        Ok(())
    }

    fn close(&mut self, tag: Tag) -> Result<(), SyntaxError> {
        let source = self.source;
        let Some(open) = self.open.pop_if(|open| open.tag.name.of(source) == tag.name.of(source))
        else {
            return Err(self.error(tag.start, Problem::StrayClosingTag(self.closing_tag(tag))));
        };
        let next_line = tag.next_line(source);
        let pair_indentation = open.leading_space.filter(|_| next_line.is_some());
        match open.tag.sigil {
            Some('<') => self.done = pair_indentation.and(next_line).unwrap_or(tag.end),
            Some('$') if self.is_in_parent() => {
                self.push_text(tag.line_start(source).unwrap_or(tag.start));
                self.done = tag.end;
            }
            _ => {
                self.pass_silent(tag);
            }
        }
        if pair_indentation.is_some() {
            // The space is now the pair's indentation, and no longer text.
            self.nodes[open.node - 1] = Node::Text { text: Span::EMPTY, starts_line: false };
        }
        let content = self.nodes.len() - open.node - 1;
        match &mut self.nodes[open.node] {
            Node::Include(Include { indentation, length, .. })
            | Node::Block(Block { indentation, length, .. }) => {
                *indentation = indentation.or(pair_indentation);
                *length = content;
            }
            Node::Section { length, .. } => *length = content,
            Node::Text { .. } | Node::Escaped(_) | Node::Raw(_) => {}
        }
        Ok(())
    }

    fn set_delimiters(&mut self, tag: Tag) -> Result<(), SyntaxError> {
        self.pass_silent(tag);
        let mut words = tag.name.of(self.source).trim_end_matches('=').split_whitespace();
        let (Some(open), Some(close), None) = (words.next(), words.next(), words.next()) else {
            return Err(self.error(tag.start, Problem::BadDelimiters));
        };
        self.delimiters = Delimiters { open, close };
        Ok(())
    }

    /// Moves past a tag that prints nothing itself. If it stands alone, gives the space before it.
    fn pass_silent(&mut self, tag: Tag) -> Option<Span> {
        let (Some(line_start), Some(next_line)) =
            (tag.line_start(self.source), tag.next_line(self.source))
        else {
            self.pass_inline(tag);
            return None;
        };
        self.push_text(line_start);
        self.done = next_line;
        Some(Span::new(line_start, tag.start))
    }

    /// Moves past a tag and keeps all the text around it.
    fn pass_inline(&mut self, tag: Tag) {
        self.push_text(tag.start);
        if tag::starts_line(self.source, tag.start) {
            self.nodes.push(Node::Text { text: Span::EMPTY, starts_line: true });
        }
        self.done = tag.end;
    }

    /// Moves past the opening tag of a pair. If only space is before it, gives that space, which
    /// becomes a node of its own so that it can be taken out again.
    fn pass_first_of_pair(&mut self, tag: Tag) -> Option<Span> {
        let Some(line_start) = tag.line_start(self.source) else {
            self.pass_inline(tag);
            return None;
        };
        self.push_text(line_start);
        let space = Span::new(line_start, tag.start);
        self.nodes.push(Node::Text { text: space, starts_line: true });
        self.done = tag.end;
        Some(space)
    }

    fn push_text(&mut self, end: usize) {
        if end > self.done {
            let starts_line = tag::starts_line(self.source, self.done);
            self.nodes.push(Node::Text { text: Span::new(self.done, end), starts_line });
        }
    }

    fn is_in_parent(&self) -> bool {
        self.open.last().is_some_and(|open| open.tag.sigil == Some('<'))
    }

    fn closing_tag(&self, tag: Tag) -> String {
        let Delimiters { open, close } = self.delimiters;
        format!("{open:.16}/{:.64}{close:.16}", tag.name.of(self.source))
    }

    fn error(&self, at: usize, problem: Problem) -> SyntaxError {
        SyntaxError { line: self.source[..at].matches('\n').count() + 1, problem }
    }
}
