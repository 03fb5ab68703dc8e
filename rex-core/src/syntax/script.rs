//! Parsing a whole script.

use super::ast::Expr;
use super::declared::{Declaration, TypeSyntax};
use super::error::{Parsed, SyntaxError};
use super::lexer::Lexer;
use super::parser::Parser;
use super::token::{Kind, Token};
use crate::suggest::foreign_keyword_fix;
use std::collections::BTreeMap;

/// Keeps every offset, register and jump target well inside 30 bits.
const MAX_SOURCE_BYTES: usize = 64 << 20;

/// All that could be read of a script.
#[derive(Debug, Default)]
pub(crate) struct Script<'s> {
    pub(crate) statements: Vec<Expr<'s>>,
    pub(crate) declarations: Vec<Declaration<'s>>,
    /// The type in each `name: type = value`, by the offset of the name.
    pub(crate) annotations: BTreeMap<u32, TypeSyntax<'s>>,
    /// Those of single tokens come first, since they often cause the others.
    pub(crate) errors: Vec<SyntaxError>,
}

/// A script, or its first error.
pub(crate) fn parse(source: &str) -> Parsed<Script<'_>> {
    let script = parse_leniently(source);
    match script.errors.first() {
        Some(error) => Err(error.clone()),
        None => Ok(script),
    }
}

/// A script's tree. One that has a syntax error has no statements.
pub fn statements_of(source: &str) -> Vec<Expr<'_>> {
    parse(source).unwrap_or_default().statements
}

/// Goes on after each error. What can't be read is left out of the tree, or is `Node::Missing`.
pub(crate) fn parse_leniently(source: &str) -> Script<'_> {
    if source.len() > MAX_SOURCE_BYTES {
        let error = SyntaxError::new(0..0, "this script is over the limit of 64 MiB");
        return Script { errors: vec![error], ..Script::default() };
    }
    let mut lexer = Lexer::new(source);
    let mut tokens = vec![lexer.next_token()];
    while tokens[tokens.len() - 1].kind != Kind::EndOfFile {
        tokens.push(lexer.next_token());
    }
    let token_errors = lexer.errors.len();
    let mut parser = Parser::new(source, tokens, lexer.errors);
    let mut statements = parser.block();
    while parser.peek() != Kind::EndOfFile {
        let closer = parser.text(parser.token());
        parser
            .report_unbalanced(parser.error(format!("this `{closer:.40}` has no block to close")));
        parser.advance();
        statements.extend(parser.block());
    }
    let Parser { tokens, declarations, annotations, mut errors, .. } = parser;
    name_foreign_keywords(source, &tokens, &mut errors[token_errors..]);
    Script { statements, declarations, annotations, errors }
}

/// A word such as `if` is read as a name, so the error comes later. This adds the fix to it.
fn name_foreign_keywords(source: &str, tokens: &[Token], errors: &mut [SyntaxError]) {
    if errors.is_empty() {
        return;
    }
    let mut words = tokens
        .iter()
        .enumerate()
        .filter_map(|(index, token)| {
            let next = tokens.get(index + 1)?;
            let is_key = index > 0 && tokens[index - 1].kind == Kind::Dot;
            let word = &source[token.start as usize..token.end as usize];
            // These parse, and get a warning instead.
            let is_harmless = matches!(word, "let" | "var" | "const" | "local");
            let takes_operand = token.kind == Kind::Name && !is_key && next.kind.starts_operand();
            let is_destructuring = matches!(next.kind, Kind::OpenBracket | Kind::OpenBrace);
            if !takes_operand || (is_harmless && !is_destructuring) {
                return None;
            }
            Some((token.start, foreign_keyword_fix(word)?))
        })
        .peekable();
    for error in errors {
        // A word explains only the first error after it.
        let mut first = None;
        while let Some((_, fix)) = words.next_if(|(at, _)| *at <= error.span().start) {
            first.get_or_insert(fix);
        }
        if let Some(fix) = first {
            error.add_hint(&fix);
        }
    }
}
