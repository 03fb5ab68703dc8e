//! A script's errors and warnings, from the compiler, the type checker and the linter.

use super::declarations::Declarations;
use super::project::{Project, Role, Source};
use super::state::Inherited;
use crate::compile::{self, Mode};
use crate::lint::{self, Advice, Context, Severity};
use crate::place::{Place, Span};
use crate::syntax::{SyntaxError, span_of_word};
use std::collections::HashSet;
use std::ops::Range;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    pub severity: Severity,
    /// What is wrong, and then what to write instead.
    pub message: String,
    pub place: Place,
    /// In bytes.
    pub span: Range<usize>,
}

impl Project<'_> {
    /// A script's compile errors if it has any, and else all advice on it, in the order of its text.
    /// `more` is the host's own.
    pub fn problems(&self, index: usize, more: Vec<(Span, Advice)>) -> Vec<Problem> {
        let Source { file, text, role, .. } = &self.sources[index];
        // Declarations are never run, so a mistake in them must not stop a project.
        let is_declarations = *role == Role::Declarations;
        let severity = if is_declarations { Severity::Warning } else { Severity::Error };
        let errors = self.errors(index);
        let mut found: Vec<_> = errors
            .iter()
            .map(|error| (error.span(), severity, error.message().to_owned()))
            .collect();
        if errors.is_empty() {
            let start = self.start_of(index);
            let mut all = self.misspelt_types(index, &start.declared);
            if !is_declarations {
                all.extend(self.warnings(index, start));
            }
            add_advice(&mut all, more);
            found.extend(all.into_iter().map(|(span, Advice { severity, message, fix })| {
                (span, severity, format!("{message}; {fix}"))
            }));
        }
        found.sort_by_key(|(span, ..)| span.start);
        let problem = |(span, severity, message): (Span, Severity, String)| Problem {
            severity,
            message,
            place: Place::locate(file, text, span.clone()),
            span: span.start as usize..span.end as usize,
        };
        found.into_iter().map(problem).collect()
    }

    fn errors(&self, index: usize) -> Vec<SyntaxError> {
        let (source, script) = (&self.sources[index], self.script(index));
        if !script.errors.is_empty() {
            return script.errors.clone();
        }
        let parameters =
            if let Role::Function(_) = source.role { &script.declarations[..] } else { &[] };
        compile::generate(script, Mode::Reply, parameters, &source.host.names)
            .err()
            .into_iter()
            .collect()
    }

    /// Where the checker and the linter warn of the same place, the checker knows more.
    fn warnings(&self, index: usize, start: Inherited) -> Vec<(Span, Advice)> {
        let (source, script) = (&self.sources[index], self.script(index));
        let mut assigned: HashSet<_> =
            start.definitions.keys().map(|name| name.to_string()).collect();
        let is_function = matches!(source.role, Role::Function(_));
        let externs = script.declarations.iter().filter(|own| own.as_parameter().is_some());
        let own_names = externs
            .map(|own| own.name)
            .filter(|name| is_function || source.host.names.find(name).is_none());
        assigned.extend(own_names.map(str::to_owned));
        let mut warnings = self.check(index, script, source.text, start, None, 0).warnings;

        let fixed_fields = fixed_fields(&source.host.declarations);
        let fields: Vec<_> = fixed_fields.iter().map(|(name, keys)| (*name, &keys[..])).collect();
        let context = Context {
            names: &source.host.names,
            mode: if source.role == Role::Task { Mode::Eval } else { Mode::Reply },
            is_middleware: source.role == Role::Middleware,
            assigned_elsewhere: &assigned,
            reliable: self.rules.reliable_variables(),
            fields: &fields,
            is_pure: &|function| self.rules.is_pure(function),
        };
        let linted = lint::warnings(script, source.text, &context).into_iter();
        add_advice(
            &mut warnings,
            linted.map(|(at, advice)| (span_of_word(source.text, at), advice)),
        );
        warnings
    }
}

/// Of two for one place, the graver stays, or else the earlier.
fn add_advice(all: &mut Vec<(Span, Advice)>, more: impl IntoIterator<Item = (Span, Advice)>) {
    for (span, advice) in more {
        if advice.has_room(all.iter().map(|(_, other)| other)) {
            all.retain(|(own, other)| own.start != span.start || other.severity >= advice.severity);
            if all.iter().all(|(own, _)| own.start != span.start) {
                all.push((span, advice));
            }
        }
    }
}

/// The host's variables that have a fixed set of fields and functions of their own, such as `res`.
fn fixed_fields(host: &Declarations) -> Vec<(&str, Vec<&str>)> {
    let fixed =
        host.variables.iter().filter_map(|(name, variable)| match variable.value.objects() {
            [object] if object.others.is_none() && !host.members(name).is_empty() => {
                Some((&**name, object.fields.iter().map(|field| &*field.key).collect()))
            }
            _ => None,
        });
    fixed.collect()
}
