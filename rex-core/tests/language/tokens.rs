//! The lossless tokenizer.

use rex_core::tokens::{TokenKind, check_syntax, same_meaning, tokenize};

/// Each token but space, as `Kind(text)`.
fn described(source: &str) -> String {
    let tokens = tokenize(source).filter(|token| token.kind != TokenKind::Space);
    let described =
        tokens.map(|token| format!("{:?}({})", token.kind, &source[token.start..token.end]));
    described.collect::<Vec<_>>().join(" ")
}

#[test]
fn each_piece_of_text_has_its_kind() {
    for (source, expected) in [
        (
            "when a.end /* b */ do // c",
            "Keyword(when) Name(a) Punctuation(.) Name(end) BlockComment(/* b */) Keyword(do) LineComment(// c)",
        ),
        (
            "{for: true, n: nan}",
            "Punctuation({) Name(for) Punctuation(:) Boolean(true) Punctuation(,) Name(n) Punctuation(:) Constant(nan) Punctuation(})",
        ),
        (
            "`a${'b'}`",
            "Backtick(`) TemplateText(a) InterpolationStart(${) String('b') InterpolationEnd(}) Backtick(`)",
        ),
        (
            "a -1 - -2-3",
            "Name(a) Prefix(-) Number(1) Operator(-) Prefix(-) Number(2) Operator(-) Number(3)",
        ),
        ("o.n-1 += 1", "Name(o) Punctuation(.) Name(n-1) Operator(+=) Number(1)"),
        ("o.n-1", "Name(o) Punctuation(.) Name(n) KeyDash(-) Number(1)"),
    ] {
        assert_eq!(described(source), expected);
    }
}

#[test]
fn broken_source_has_tokens_too() {
    for (source, expected) in [
        ("a ? 12x é", "Name(a) Unknown(?) Unknown(12x) Unknown(é)"),
        ("1 'open\\", "Number(1) String('open\\)"),
        ("`open é", "Backtick(`) TemplateText(open é)"),
        ("} /* open", "Punctuation(}) BlockComment(/* open)"),
    ] {
        assert_eq!(described(source), expected);
    }
}

#[test]
fn only_space_that_matters_changes_the_meaning() {
    for (a, b) in [
        ("x=[1,2] // a", "x = [ 1, 2 ]"),
        ("a-1", "a - 1"),
        ("return(1)", "return (1)"),
        ("- 1", "-1"),
    ] {
        assert!(same_meaning(a, b), "{a}");
    }
    for (a, b) in [
        ("f(x)", "f (x)"),
        ("f()(x)", "f() (x)"),
        ("[a -1]", "[a - 1]"),
        ("a-b", "a - b"),
        ("h.a-1", "h.a - 1"),
        ("t`a`", "t `a`"),
        ("`a`", "`a `"),
        ("(", "("),
    ] {
        assert!(!same_meaning(a, b), "{a}");
    }
}

#[test]
fn syntax_is_checked_without_a_host() {
    assert_eq!(check_syntax("a.rexd", "extern db.get(key: string) -> string"), Ok(()));
    assert_eq!(check_syntax("a.rex", "\nbreak").unwrap_err().place.line, 2);
}
