//! What could be written at an editor's cursor.

use super::checker::Library;
use super::declarations::Function;
use super::editor::signature_of;
use super::methods::methods_of;
use super::probe::Subject;
use super::project::Project;
use super::state::Transaction;
use super::types::{ARRAY, BYTES, STRING, Type};
use super::variables::Variables;
use crate::names::LIBRARY;
use crate::syntax::token::KEYWORDS;
use crate::tokens::{TokenKind, tokenize};
use std::collections::BTreeMap;
use std::ops::Range;
use std::rc::Rc;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CompletionKind {
    Variable,
    Field,
    Function,
    Method,
    Namespace,
    Keyword,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Completion {
    pub label: String,
    pub kind: CompletionKind,
    /// Its type or signature.
    pub detail: String,
    pub doc: String,
    /// The text that it replaces.
    pub span: Range<usize>,
}

/// Completions by label, each with its kind, detail and doc. The first of a label is kept.
#[derive(Default)]
struct Choices(BTreeMap<String, (CompletionKind, String, String)>);

impl Choices {
    fn add(&mut self, label: &str, kind: CompletionKind, detail: String, doc: &str) {
        self.0.entry(label.into()).or_insert((kind, detail, doc.into()));
    }

    fn add_function(&mut self, label: &str, kind: CompletionKind, function: &Function) {
        self.add(label, kind, signature_of(function).label, &function.doc);
    }

    fn add_fields(&mut self, value: &Type) {
        for field in value.objects().iter().flat_map(|object| &object.fields) {
            self.add(
                &field.key,
                CompletionKind::Field,
                field.value.as_code(),
                field.doc.as_deref().unwrap_or_default(),
            );
        }
    }
}

impl Project<'_> {
    /// All that could be written at the offset, whatever its first letters. The editor filters it.
    pub fn completions(&self, index: usize, offset: usize) -> Vec<Completion> {
        let text = self.sources[index].text;
        let Some(span) = word_at(text, text.floor_char_boundary(offset)) else { return Vec::new() };
        // With a name for certain in its place, the script parses as it will once the word is typed.
        let edited = format!("{}_{}", &text[..span.start], &text[span.end..]);
        let (probe, known) = self.probe(index, &edited, span.start + 1);
        let is_key = text[..span.start]
            .trim_end()
            .strip_suffix('.')
            .is_some_and(|before| !before.ends_with('.'));
        let mut choices = Choices::default();
        match (probe.word.and_then(|word| word.subject), probe.options) {
            (Some(subject), _) => self.add_members(index, &subject, &mut choices),
            (None, Some(options)) => choices.add_fields(&options),
            (None, None) if is_key => {}
            (None, None) => self.add_names(
                index,
                &probe.variables.unwrap_or(known.state.variables),
                &known.definitions,
                &mut choices,
            ),
        }
        choices.0.remove("_");
        let completion = |(label, (kind, detail, doc))| Completion {
            label,
            kind,
            detail,
            doc,
            span: span.clone(),
        };
        choices.0.into_iter().map(completion).collect()
    }

    fn add_members(&self, index: usize, subject: &Subject, choices: &mut Choices) {
        let owner = subject.host_path().unwrap_or_default();
        if owner.split('.').next() == Some(LIBRARY) {
            return self.add_library_members(owner, choices);
        }
        let members = self.sources[index].host.declarations.members(owner);
        let misplaced = &self.sources[index].host.misplaced;
        for (name, function) in
            members.iter().filter(|(_, own)| !misplaced.contains_key(&*own.name))
        {
            choices.add_function(name, CompletionKind::Function, function);
        }
        choices.add_fields(&subject.value);
        if !members.is_empty() {
            return;
        }
        let methods = methods_of(&self.built_ins, &subject.value);
        if subject.value.has(STRING | ARRAY | BYTES) || !methods.is_empty() {
            choices.add(
                "size",
                CompletionKind::Field,
                "integer".into(),
                "The number of characters, items or bytes.",
            );
        }
        for (name, function) in methods {
            choices.add_function(name, CompletionKind::Method, function);
        }
    }

    fn add_library_members(&self, owner: &str, choices: &mut Choices) {
        let prefix = format!("{owner}.");
        for name in self.functions.keys() {
            let path = format!("{LIBRARY}.{name}");
            let Some(rest) = path.strip_prefix(&prefix) else { continue };
            if let Some((folder, _)) = rest.split_once('.') {
                choices.add(folder, CompletionKind::Namespace, String::new(), "");
            } else if let Some(summary) = self.summary(name, Transaction::Closed, 0) {
                choices.add_function(rest, CompletionKind::Function, &summary.function);
            }
        }
    }

    fn add_names<T>(
        &self,
        index: usize,
        variables: &Variables,
        defined: &BTreeMap<Rc<str>, T>,
        choices: &mut Choices,
    ) {
        variables.each(&mut |name, value| {
            choices.add(name, CompletionKind::Variable, value.as_code(), "");
        });
        let host = &self.sources[index].host;
        for global in &host.names.globals {
            let name = &*global.name;
            let function =
                host.declarations.functions.get(name).or(self.built_ins.functions.get(name));
            match (host.declarations.variables.get(name), function) {
                (Some(variable), _) => choices.add(
                    name,
                    CompletionKind::Variable,
                    variable.value.as_code(),
                    &variable.doc,
                ),
                (None, Some(function)) => {
                    choices.add_function(name, CompletionKind::Function, function)
                }
                (None, None) if name == LIBRARY && self.functions.is_empty() => {}
                (None, None) if name != LIBRARY && host.declarations.members(name).is_empty() => {}
                (None, None) => choices.add(name, CompletionKind::Namespace, String::new(), ""),
            }
        }
        for name in defined.keys().filter(|name| !name.contains('.')) {
            choices.add(name, CompletionKind::Variable, String::new(), "");
        }
        for (keyword, _) in KEYWORDS {
            choices.add(keyword, CompletionKind::Keyword, String::new(), "");
        }
    }
}

/// The word that is being typed at an offset, which may be empty. There is none in a string or comment.
fn word_at(text: &str, offset: usize) -> Option<Range<usize>> {
    let mut word = offset..offset;
    for token in tokenize(text).take_while(|token| token.start < offset) {
        let own = &text[token.start..token.end];
        word = match token.kind {
            TokenKind::Name | TokenKind::Keyword | TokenKind::Boolean | TokenKind::Constant
                if token.end >= offset =>
            {
                token.start..token.end
            }
            // A name is often typed with a dash at its end for a moment, as in `db.get-`.
            _ if token.end + 1 == offset
                && own.starts_with(char::is_alphabetic)
                && text[token.end..].starts_with('-') =>
            {
                return Some(token.start..offset);
            }
            TokenKind::LineComment | TokenKind::TemplateText | TokenKind::Number
                if token.end >= offset =>
            {
                return None;
            }
            TokenKind::String | TokenKind::BlockComment
                if token.end > offset || token.end == text.len() && token.end == offset =>
            {
                return None;
            }
            _ => offset..offset,
        };
    }
    Some(word)
}
