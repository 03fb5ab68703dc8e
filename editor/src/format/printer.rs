//! Writes a script's words out again, and makes sure that nothing but space has changed.

use super::indentation::Indentation;
use super::spacing::wants_space;
use super::words::{Word, words};
use rex_core::tokens::{check_syntax, same_meaning};

const INDENT: &str = "  ";

/// One line end, and one blank line.
const MAX_LINE_BREAKS: usize = 2;

#[derive(Debug, thiserror::Error)]
pub enum FormatError {
    /// Where a broken script's strings and blocks end is a guess, so it is left alone.
    #[error("{0:#}")]
    Syntax(rex_core::Error),
    #[error("{0}: formatting would change what this script means, which is a bug in the formatter")]
    WouldChange(String),
}

/// `source` in the standard layout, with LF line ends. `file` is only for messages.
pub fn format_source(file: &str, source: &str) -> Result<String, FormatError> {
    check_syntax(file, source).map_err(FormatError::Syntax)?;
    let before = words(source);
    let formatted = print(&before);
    let after = words(&formatted);
    let has_same_words = before.iter().map(|word| word.text).eq(after.iter().map(|word| word.text));
    if !has_same_words || !same_meaning(source, &formatted) {
        return Err(FormatError::WouldChange(file.to_owned()));
    }
    Ok(formatted)
}

fn print(words: &[Word<'_>]) -> String {
    let mut text = String::new();
    let mut indentation = Indentation::default();
    // The next word that is not a comment. It only moves forward, so long comments take linear time.
    let mut code = 0;
    for (index, word) in words.iter().enumerate() {
        while code < index || words.get(code).is_some_and(Word::is_comment) {
            code += 1;
        }
        if index > 0 && word.line_breaks > 0 {
            text += &"\n".repeat(word.line_breaks.min(MAX_LINE_BREAKS));
            text += &INDENT.repeat(indentation.start_line(word, words.get(code)));
        } else if index > 0 && wants_space(words, index) {
            text.push(' ');
        }
        text += word.text;
        indentation.pass(word);
    }
    if !text.is_empty() {
        text.push('\n');
    }
    text
}
