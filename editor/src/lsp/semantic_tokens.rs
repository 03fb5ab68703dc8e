//! Colours a script. It needs only the tokens, so it works on any text.

use super::positions::utf16_len;
use lsp_types::{SemanticToken, SemanticTokenType};
use rex_core::tokens::{Token, TokenKind, tokenize};

/// A token's type is sent as its index here.
pub(super) const LEGEND: [SemanticTokenType; 9] = [
    SemanticTokenType::KEYWORD,
    SemanticTokenType::STRING,
    SemanticTokenType::NUMBER,
    SemanticTokenType::COMMENT,
    SemanticTokenType::OPERATOR,
    SemanticTokenType::VARIABLE,
    SemanticTokenType::PROPERTY,
    SemanticTokenType::FUNCTION,
    SemanticTokenType::METHOD,
];

/// Each token is given relative to the one before, and one that spans lines is cut at each line.
pub(super) fn semantic_tokens(text: &str) -> Vec<SemanticToken> {
    let tokens: Vec<Token> = tokenize(text).collect();
    let mut encoded = Vec::new();
    let mut delta_line = 0;
    let mut delta_start = 0;
    for (index, token) in tokens.iter().enumerate() {
        let token_type = type_of(text, &tokens, index)
            .and_then(|wanted| LEGEND.iter().position(|listed| *listed == wanted));
        let mut end = token.start;
        for piece in text[token.start..token.end].split_inclusive(['\n', '\r']) {
            end += piece.len();
            let length = utf16_len(piece.trim_end_matches(['\n', '\r']));
            if let Some(token_type) = token_type.filter(|_| length > 0) {
                encoded.push(SemanticToken {
                    delta_line,
                    delta_start,
                    length,
                    token_type: token_type as u32,
                    token_modifiers_bitset: 0,
                });
                delta_line = 0;
                delta_start = 0;
            }
            delta_start += length;
            if piece.ends_with('\n') || piece.ends_with('\r') && !text[end..].starts_with('\n') {
                delta_line += 1;
                delta_start = 0;
            }
        }
    }
    encoded
}

fn type_of(text: &str, tokens: &[Token], index: usize) -> Option<SemanticTokenType> {
    Some(match tokens[index].kind {
        TokenKind::Keyword | TokenKind::Boolean | TokenKind::Constant => SemanticTokenType::KEYWORD,
        TokenKind::String | TokenKind::Backtick | TokenKind::TemplateText => {
            SemanticTokenType::STRING
        }
        TokenKind::Number => SemanticTokenType::NUMBER,
        TokenKind::LineComment | TokenKind::BlockComment => SemanticTokenType::COMMENT,
        TokenKind::Operator
        | TokenKind::Prefix
        | TokenKind::InterpolationStart
        | TokenKind::InterpolationEnd => SemanticTokenType::OPERATOR,
        TokenKind::Name => type_of_name(text, tokens, index),
        TokenKind::KeyDash => SemanticTokenType::PROPERTY,
        TokenKind::Space | TokenKind::Punctuation | TokenKind::Unknown => return None,
    })
}

fn type_of_name(text: &str, tokens: &[Token], index: usize) -> SemanticTokenType {
    let text_of = |token: &Token| &text[token.start..token.end];
    let is_code = |token: &&Token| token.kind != TokenKind::Space;
    let previous = tokens[..index].iter().rfind(is_code).map(text_of);
    let next = tokens[index + 1..].iter().find(is_code);
    let name = &tokens[index];
    let is_called = text[name.end..].starts_with(['(', '`']);
    // These words are keywords only where they start a declaration.
    let declares = matches!(text_of(name), "extern" | "type" | "mut")
        && next.is_some_and(|next| {
            next.kind == TokenKind::Name && !text[name.end..next.start].contains('\n')
        });
    match previous {
        Some(".") if is_called => SemanticTokenType::METHOD,
        Some(".") => SemanticTokenType::PROPERTY,
        _ if declares => SemanticTokenType::KEYWORD,
        _ if is_called => SemanticTokenType::FUNCTION,
        _ if next.map(text_of) == Some(":") => SemanticTokenType::PROPERTY,
        _ => SemanticTokenType::VARIABLE,
    }
}
