//! Hover, definitions and signatures. Offsets and spans are in bytes, and the script may be half typed.

use super::checker::Library;
use super::declarations::Function;
use super::methods::methods_of;
use super::probe::{Probe, Word};
use super::project::Project;
use super::state::{Inherited, Transaction};
use crate::names::LIBRARY;
use crate::place::Span;
use crate::syntax::parse_leniently;
use crate::tokens::{TokenKind, tokenize};
use std::ops::Range;
use std::rc::Rc;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hover {
    pub span: Range<usize>,
    /// Such as `user: string | none`, or a function's signature.
    pub code: String,
    pub doc: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Definition {
    pub file: String,
    pub span: Range<usize>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SignatureHelp {
    pub label: String,
    /// Where each parameter is in the label.
    pub parameters: Vec<Range<usize>>,
    /// The index of the parameter that is being typed.
    pub active: usize,
    pub doc: String,
}

fn in_bytes(span: &Span) -> Range<usize> {
    span.start as usize..span.end as usize
}

impl Project<'_> {
    pub(super) fn probe(&self, index: usize, text: &str, offset: usize) -> (Probe, Inherited) {
        let script = parse_leniently(text);
        let probe = Probe { offset: offset.min(text.len()) as u32, ..Probe::default() };
        let checker = self.check(index, &script, text, self.start_of(index), Some(probe), 0);
        (checker.probe.unwrap_or_default(), checker.known)
    }

    /// The function that a word names, if it names one.
    fn function_at(&self, index: usize, word: &Word, known: &Inherited) -> Option<Rc<Function>> {
        let host = &self.sources[index].host.declarations.functions;
        let Some(subject) = &word.subject else {
            let found = host.get(&*word.name).or(self.built_ins.functions.get(&*word.name));
            return found.filter(|_| !known.state.variables.contains_key(&word.name)).cloned();
        };
        let path =
            subject.host_path().map(|owner| format!("{owner}.{}", word.name)).unwrap_or_default();
        if let Some((LIBRARY, name)) = path.split_once('.') {
            return Some(self.summary(name, Transaction::Closed, 0)?.function.clone());
        }
        let methods = methods_of(&self.built_ins, &subject.value);
        let method =
            methods.into_iter().find(|(name, _)| *name == word.name).map(|(_, function)| function);
        host.get(&*path).or(method).cloned()
    }

    pub fn hover(&self, index: usize, offset: usize) -> Option<Hover> {
        let source = &self.sources[index];
        let (probe, known) = self.probe(index, source.text, offset);
        let word = probe.word?;
        let span = in_bytes(&word.span);
        if let Some(function) = self.function_at(index, &word, &known) {
            return Some(Hover {
                span,
                code: signature_of(&function).label,
                doc: function.doc.clone(),
            });
        }
        let host = &source.host.declarations;
        let is_assigned =
            probe.variables.is_some_and(|variables| variables.contains_key(&word.name));
        let doc = match &word.subject {
            Some(subject) => {
                let field =
                    subject.value.objects().iter().find_map(|object| object.field(&word.name));
                field.and_then(|field| field.doc.as_deref())
            }
            None => {
                let hosts = host.variables.get(&*word.name).filter(|_| !is_assigned);
                known.declared.variables.get(&*word.name).or(hosts).map(|variable| &*variable.doc)
            }
        };
        let members = host.members(&word.name);
        if word.subject.is_none() && !is_assigned && doc.is_none() && !members.is_empty() {
            let names: Vec<_> = members.iter().map(|(name, _)| format!("`{name}`")).collect();
            return Some(Hover {
                span,
                code: word.name,
                doc: format!("Its functions are {}.", names.join(", ")),
            });
        }
        Some(Hover {
            span,
            code: format!("{}: {}", word.name, word.value.as_code()),
            doc: doc.unwrap_or_default().into(),
        })
    }

    /// Where each script of the chain first assigns a variable, or the file of a library function.
    pub fn definitions(&self, index: usize, offset: usize) -> Vec<Definition> {
        let (probe, known) = self.probe(index, self.sources[index].text, offset);
        let Some(word) = probe.word else { return Vec::new() };
        let path = match &word.subject {
            Some(subject) => {
                format!("{}.{}", subject.path.as_deref().unwrap_or_default(), word.name)
            }
            None => word.name,
        };
        if let Some((LIBRARY, name)) = path.split_once('.')
            && let Some(&function) = self.functions.get(name)
        {
            return vec![Definition { file: self.sources[function].file.into(), span: 0..0 }];
        }
        let places = known.definitions.get(&*path).into_iter().flatten();
        places
            .map(|place| Definition { file: place.file.to_string(), span: in_bytes(&place.span) })
            .collect()
    }

    /// The innermost call whose parentheses the offset is in.
    pub fn signature_help(&self, index: usize, offset: usize) -> Option<SignatureHelp> {
        let text = self.sources[index].text;
        let (function, arguments) = open_calls(text, offset)
            .into_iter()
            .rev()
            .take(4)
            .find_map(|at| self.probe(index, text, at).0.call)?;
        let finished = arguments.iter().filter(|argument| (argument.end as usize) < offset).count();
        Some(SignatureHelp {
            active: finished.min(function.parameters.len().saturating_sub(1)),
            ..signature_of(&function)
        })
    }
}

pub(super) fn signature_of(function: &Function) -> SignatureHelp {
    let (mut label, mut parameters) = (format!("{}(", function.name), Vec::new());
    for parameter in &function.parameters {
        if !parameters.is_empty() {
            label += ", ";
        }
        let start = label.len();
        label += &format!(
            "{}{}: {}",
            if parameter.is_rest { "..." } else { "" },
            parameter.name,
            parameter.written
        );
        parameters.push(start..label.len());
    }
    label.push(')');
    if !function.written_result.is_empty() {
        label += &format!(" -> {}", function.written_result);
    }
    SignatureHelp { label, parameters, active: 0, doc: function.doc.clone() }
}

/// The offset of each `(` that is still open at an offset, outermost first.
fn open_calls(text: &str, offset: usize) -> Vec<usize> {
    let mut open = Vec::new();
    for token in tokenize(text).take_while(|token| token.end <= offset) {
        match (token.kind, &text[token.start..token.end]) {
            (TokenKind::Punctuation, "(") => open.push(token.start),
            (TokenKind::Punctuation, ")") => {
                open.pop();
            }
            _ => {}
        }
    }
    open
}
