//! `type` and `extern` lines, with their types resolved.

use super::describe::written;
use super::types::{
    ARRAY, BOOLEAN, BYTES, FALSE, Field, INTEGER, NONE, NULL, NUMBER, OBJECT, Origin, STRING, TRUE,
    Type, UNKNOWN,
};
use crate::place::Span;
use crate::syntax::declared::{Declaration, Declared, FieldSyntax, ParameterSyntax, TypeSyntax};
use crate::syntax::parse_leniently;
use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

/// How deeply types may nest, through their names too, before the rest is unknown.
const MAX_NESTING: usize = 32;

#[derive(Clone, Debug, Default)]
pub(super) struct Declarations {
    pub(super) types: HashMap<Rc<str>, Type>,
    /// By name, or by a path such as `config.port`.
    pub(super) variables: BTreeMap<Rc<str>, Variable>,
    pub(super) functions: BTreeMap<Rc<str>, Rc<Function>>,
}

#[derive(Clone, Debug)]
pub(super) struct Variable {
    pub(super) value: Type,
    pub(super) doc: String,
}

#[derive(Debug)]
pub(super) struct Function {
    pub(super) name: String,
    pub(super) parameters: Vec<Parameter>,
    pub(super) result: Type,
    /// Empty if the function gives nothing of use.
    pub(super) written_result: String,
    pub(super) doc: String,
}

#[derive(Debug)]
pub(super) struct Parameter {
    pub(super) name: String,
    pub(super) is_rest: bool,
    pub(super) accepts: Type,
    pub(super) written: String,
}

/// A span of one of the project's files.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct FileSpan {
    pub(super) file: Rc<str>,
    pub(super) span: Span,
}

impl Function {
    pub(super) fn parameter(&self, index: usize) -> Option<&Parameter> {
        self.parameters.get(index).or(self.parameters.last().filter(|last| last.is_rest))
    }
}

impl Declarations {
    /// Those of a text that the host or the language wrote.
    pub(super) fn of_host(source: &str) -> Declarations {
        let script = parse_leniently(source);
        let mut declarations = Declarations::default();
        let mut resolver =
            Resolver::new(Origin::Host, [(source, &script.declarations[..])], Vec::new());
        declarations.add(&mut resolver, source, &script.declarations);
        declarations
    }

    pub(super) fn add(&mut self, resolver: &mut Resolver, source: &str, all: &[Declaration]) {
        for declaration in all {
            let (name, doc) = (declaration.name, comment_above(source, declaration.at));
            match &declaration.kind {
                Declared::Type(_) => {
                    self.types.insert(name.into(), resolver.named(name));
                }
                Declared::Variable(syntax) => {
                    self.variables.insert(
                        name.into(),
                        Variable { value: resolver.resolve(source, syntax), doc },
                    );
                }
                Declared::Function(parameters, result) => {
                    let function = Function {
                        name: name.into(),
                        parameters: parameters
                            .iter()
                            .map(|own| resolver.parameter(source, own))
                            .collect(),
                        result: result
                            .as_ref()
                            .map_or(Type::UNKNOWN, |own| resolver.resolve(source, own)),
                        written_result: result.as_ref().map(written).unwrap_or_default(),
                        doc,
                    };
                    self.functions.insert(name.into(), Rc::new(function));
                }
            }
        }
    }

    /// The functions of a namespace, by their names within it.
    pub(super) fn members(&self, owner: &str) -> Vec<(&str, &Rc<Function>)> {
        let prefix = format!("{owner}.");
        let all = self.functions.iter();
        all.filter_map(|(name, function)| Some((name.strip_prefix(&prefix)?, function))).collect()
    }
}

/// Turns written types into types. A name that is declared nowhere, or in terms of itself, is unknown.
pub(super) struct Resolver<'a> {
    origin: Origin,
    /// Each declared type that is still to be resolved, with the source that it is in.
    pending: HashMap<&'a str, (&'a str, &'a TypeSyntax<'a>)>,
    resolved: HashMap<&'a str, Type>,
    /// Where to look for other names, in order.
    outer: Vec<&'a Declarations>,
    nesting: usize,
}

impl<'a> Resolver<'a> {
    pub(super) fn new(
        origin: Origin,
        files: impl IntoIterator<Item = (&'a str, &'a [Declaration<'a>])>,
        outer: Vec<&'a Declarations>,
    ) -> Resolver<'a> {
        let mut pending = HashMap::new();
        for (source, declarations) in files {
            for declaration in declarations {
                if let Declared::Type(syntax) = &declaration.kind {
                    pending.insert(declaration.name, (source, syntax));
                }
            }
        }
        Resolver { origin, pending, resolved: HashMap::new(), outer, nesting: 0 }
    }

    pub(super) fn resolve(&mut self, source: &str, syntax: &TypeSyntax) -> Type {
        if self.nesting == MAX_NESTING {
            return Type::UNKNOWN;
        }
        self.nesting += 1;
        let resolved = match syntax {
            TypeSyntax::Named(name, _) => self.named(name),
            TypeSyntax::StringLiteral(text) => Type::text(text),
            TypeSyntax::NumberLiteral => Type::of(NUMBER),
            TypeSyntax::Array(item) => {
                Type::array(self.origin, Vec::new(), Some(self.resolve(source, item)))
            }
            TypeSyntax::Object(fields) => self.object(source, fields),
            TypeSyntax::Union(all) => all
                .iter()
                .fold(Type::NEVER, |joined, part| joined.join(&self.resolve(source, part))),
            TypeSyntax::Intersection(all) => self.intersection(source, all),
        };
        self.nesting -= 1;
        resolved
    }

    pub(super) fn parameter(&mut self, source: &str, parameter: &ParameterSyntax) -> Parameter {
        let accepts = parameter.accepts.as_ref();
        Parameter {
            name: parameter.name.into(),
            is_rest: parameter.is_rest,
            accepts: accepts.map_or(Type::UNKNOWN, |own| self.resolve(source, own)),
            written: accepts.map_or_else(|| "unknown".into(), written),
        }
    }

    fn named(&mut self, name: &str) -> Type {
        if let Some((name, (source, syntax))) = self.pending.remove_entry(name) {
            self.resolved.insert(name, Type::UNKNOWN);
            let resolved = self.resolve(source, syntax);
            self.resolved.insert(name, resolved);
        }
        let declared = self
            .resolved
            .get(name)
            .or_else(|| self.outer.iter().find_map(|outer| outer.types.get(name)));
        declared.cloned().unwrap_or_else(|| built_in(name))
    }

    fn object(&mut self, source: &str, all: &[FieldSyntax]) -> Type {
        let (mut fields, mut others) = (Vec::new(), None);
        for field in all {
            let value = self.resolve(source, &field.value);
            match &field.key {
                Some(key) => {
                    let doc = Some(comment_above(source, field.at).into());
                    fields.push(Field { doc, ..Field::new(key, value, 0..0) });
                }
                None => others = Some(value),
            }
        }
        Type::object(self.origin, fields, others)
    }

    /// Only objects are combined.
    fn intersection(&mut self, source: &str, all: &[TypeSyntax]) -> Type {
        let (mut fields, mut others) = (Vec::new(), None);
        for part in all {
            let part = self.resolve(source, part);
            let ([object], OBJECT) = (part.objects(), part.kinds) else { return Type::UNKNOWN };
            fields.extend(object.fields.iter().cloned());
            others = object.others.clone().or(others);
        }
        Type::object(self.origin, fields, others)
    }
}

pub(super) fn built_in(name: &str) -> Type {
    Type::of(match name {
        "string" | "str" => STRING,
        "number" | "num" => NUMBER,
        "integer" | "int" => INTEGER,
        "boolean" | "bool" => BOOLEAN,
        "true" => TRUE,
        "false" => FALSE,
        "bytes" | "blob" => BYTES,
        "array" => ARRAY,
        "object" => OBJECT,
        "null" => NULL,
        "none" | "undefined" => NONE,
        "never" => 0,
        _ => UNKNOWN,
    })
}

/// The text of the `//` lines directly above what starts a line at `at`.
fn comment_above(source: &str, at: u32) -> String {
    let Some(before) = source[..at as usize].trim_end_matches([' ', '\t']).strip_suffix('\n')
    else {
        return String::new();
    };
    let mut lines: Vec<_> = before.rsplit('\n').map_while(comment_text).collect();
    lines.reverse();
    lines.join("\n")
}

/// The text of the `//` lines that a file starts with.
pub(super) fn leading_comment(source: &str) -> String {
    let lines = source.trim_start_matches('\u{feff}').lines();
    lines.map_while(comment_text).collect::<Vec<_>>().join("\n")
}

fn comment_text(line: &str) -> Option<&str> {
    line.trim_start().strip_prefix("//").map(str::trim)
}
