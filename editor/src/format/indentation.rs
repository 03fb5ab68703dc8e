//! How far each line is indented, in levels.
//!
//! What is inside a bracket or a block goes one level further in than the line that opened it,
//! however many that line opened. A line that goes on with an unfinished expression goes one level
//! further in than the line on which the expression began.

use super::words::Word;
use rex_core::tokens::TokenKind;

#[derive(Clone, Copy, PartialEq, Eq)]
enum GroupKind {
    Bracket,
    /// From `when`, `unless`, `for` or `while` to `end`. The `for` of a comprehension has no `end`,
    /// and closes with its bracket.
    Block,
}

/// A bracket or a block that is still open.
struct Group {
    kind: GroupKind,
    /// The level of the line that opened it.
    level: usize,
    /// The level of the line on which its latest expression began.
    expression_level: usize,
}

/// Follows a script word by word.
#[derive(Default)]
pub(super) struct Indentation<'a> {
    groups: Vec<Group>,
    /// The level that a group opened now would have.
    level: usize,
    /// The latest word that is not a comment.
    previous: Option<Word<'a>>,
}

impl<'a> Indentation<'a> {
    /// The level of a line that starts with `first`. `code` is the next word that is not a comment.
    pub(super) fn start_line(&mut self, first: &Word<'a>, code: Option<&Word<'a>>) -> usize {
        self.level = if let Some(index) = self.group_ended_by(first) {
            self.groups[index].level
        } else if code.is_some_and(|code| self.continues_expression(code)) {
            self.groups.last().map_or(0, |group| group.expression_level) + 1
        } else if let Some(group) = self.groups.last_mut() {
            group.expression_level = group.level + 1;
            group.expression_level
        } else {
            0
        };
        self.level
    }

    pub(super) fn pass(&mut self, word: &Word<'a>) {
        if word.is_comment() {
            return;
        }
        if let Some(index) = self.group_ended_by(word) {
            self.level = self.groups[index].level;
            self.groups[index].expression_level = self.level;
            let stays_open = word.is_keyword(&["do", "else"]);
            self.groups.truncate(index + usize::from(stays_open));
        } else if let Some(kind) = self.group_opened_by(word) {
            self.groups.push(Group { kind, level: self.level, expression_level: self.level });
        }
        self.previous = Some(*word);
    }

    fn group_opened_by(&self, word: &Word<'_>) -> Option<GroupKind> {
        // `else when` goes on with the same conditional.
        let follows_else = self.previous.is_some_and(|previous| previous.is_keyword(&["else"]));
        let opens_block = word.is_keyword(&["for", "while"])
            || word.is_keyword(&["when", "unless"]) && !follows_else;
        if opens_block {
            Some(GroupKind::Block)
        } else {
            word.opens_bracket().then_some(GroupKind::Bracket)
        }
    }

    /// The group that `word` closes, or of which it ends one part, as `do` and `else` do.
    fn group_ended_by(&self, word: &Word<'_>) -> Option<usize> {
        let kind = if word.closes_bracket() {
            GroupKind::Bracket
        } else if word.is_keyword(&["do", "else", "end"]) {
            GroupKind::Block
        } else {
            return None;
        };
        self.groups.iter().rposition(|group| group.kind == kind)
    }

    fn continues_expression(&self, word: &Word<'_>) -> bool {
        let is_infix = |word: &Word<'_>| {
            word.kind == TokenKind::Operator
                || word.is_keyword(&["and", "or"])
                || word.is_punctuation(&[".", ":"])
        };
        is_infix(word) || self.previous.as_ref().is_some_and(is_infix)
    }
}
