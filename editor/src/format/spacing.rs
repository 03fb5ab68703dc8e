//! Whether a space goes between two words on one line.
//!
//! In a few places a space decides what a script means: `f(x)` is a call and `f (x)` is not. There
//! the script's own choice is kept.

use super::words::Word;
use rex_core::tokens::TokenKind;

/// Whether a space goes before `words[index]`, which is not the first word of its line.
pub(super) fn wants_space(words: &[Word<'_>], index: usize) -> bool {
    let left = &words[index - 1];
    let right = &words[index];
    let either_is = |kind| left.kind == kind || right.kind == kind;
    if right.kind == TokenKind::LineComment {
        return true;
    }
    if either_is(TokenKind::TemplateText)
        || left.kind == TokenKind::InterpolationEnd
        || right.kind == TokenKind::InterpolationStart
        || left.opens_bracket()
        || right.closes_bracket()
        || right.is_punctuation(&[",", ";", ":"])
    {
        return false;
    }
    if left.is_comment() || right.is_comment() || left.is_punctuation(&[",", ";", ":"]) {
        return true;
    }
    if either_is(TokenKind::KeyDash) {
        return right.spaced;
    }
    if left.kind == TokenKind::Prefix || left.is_punctuation(&[".", "..."]) {
        return false;
    }
    if right.is_punctuation(&["."]) {
        // Without its space, `1 .5` would be one number.
        return right.spaced && left.kind == TokenKind::Number;
    }
    if is_tight_range(words, index - 1) || is_tight_range(words, index) {
        return false;
    }
    let may_apply = right.kind == TokenKind::Backtick || right.is_punctuation(&["(", "["]);
    if may_apply && ends_operand(left) {
        return right.spaced;
    }
    true
}

/// Whether this word is the `..` of a range written like `1..5`, which is as usual as `a .. b + 1`.
fn is_tight_range(words: &[Word<'_>], index: usize) -> bool {
    let word = &words[index];
    word.kind == TokenKind::Operator
        && word.text == ".."
        && !word.spaced
        && !words[index.saturating_sub(1)].is_comment()
        && words.get(index + 1).is_some_and(|next| !next.spaced && !next.is_comment())
}

fn ends_operand(word: &Word<'_>) -> bool {
    match word.kind {
        TokenKind::Operator => false,
        TokenKind::Keyword => word.is_keyword(&["end", "break", "continue"]),
        TokenKind::Punctuation => word.closes_bracket(),
        _ => true,
    }
}
