//! The kinds of piece, and their markup.

use rex_http::html;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Class {
    /// Space, text and ordinary names, which get no span.
    Plain,
    Keyword,
    Boolean,
    Constant,
    String,
    Number,
    Comment,
    Operator,
    Punctuation,
    Key,
    Property,
    Function,
    Type,
}

pub(crate) fn write_piece(out: &mut String, class: Class, piece: &str) {
    let suffix = match class {
        Class::Plain => return html::escape_into(out, piece),
        Class::Keyword => "kw",
        Class::Boolean => "bl",
        Class::Constant => "ct",
        Class::String => "st",
        Class::Number => "nm",
        Class::Comment => "cm",
        Class::Operator => "op",
        Class::Punctuation => "pn",
        Class::Key => "ky",
        Class::Property => "pr",
        Class::Function => "fn",
        Class::Type => "ty",
    };
    out.extend(["<span class=\"hl-", suffix, "\">"]);
    html::escape_into(out, piece);
    out.push_str("</span>");
}
