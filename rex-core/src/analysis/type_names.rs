//! Type names that are declared nowhere, and look like a slip for one that is.
//!
//! Any other undeclared name stands for an unknown type, and is no warning.

use super::declarations::Declarations;
use super::project::Project;
use crate::lint::Advice;
use crate::place::Span;
use crate::suggest::nearest;
use crate::syntax::Script;
use crate::syntax::declared::{Declared, TypeSyntax};
use std::cell::LazyCell;
use std::collections::HashSet;

/// Each undeclared name is compared with every declared one, so this bounds the time.
const MAX_LOOKED_UP: usize = 100;
/// `none`, `true`, `int` and the like are left out, since `Node` and `Tree` are no slips for them.
const BUILT_IN: [&str; 8] =
    ["string", "number", "integer", "boolean", "bytes", "array", "object", "unknown"];

impl Project<'_> {
    /// `earlier` is what has been declared before the script runs.
    pub(super) fn misspelt_types(
        &self,
        index: usize,
        earlier: &Declarations,
    ) -> Vec<(Span, Advice)> {
        let (script, host) = (self.script(index), &self.sources[index].host.declarations);
        let outer = earlier.types.keys().chain(host.types.keys()).map(|name| &**name);
        let known: HashSet<_> = declared_types(script).chain(outer).chain(BUILT_IN).collect();
        let anywhere: LazyCell<HashSet<_>, _> = LazyCell::new(|| {
            (0..self.sources.len()).flat_map(|other| declared_types(self.script(other))).collect()
        });
        let undeclared = used_names(script).into_iter().filter(|(_, name)| !known.contains(name));
        let warnings = undeclared.take(MAX_LOOKED_UP).filter_map(|(at, name)| {
            let meant = match name {
                "float" | "double" => "number",
                _ => nearest(name, known.iter().copied())?,
            };
            let advice = Advice::warning(
                format!("there is no type `{name}`, so nothing is checked against it"),
                format!("did you mean `{meant}`?"),
            );
            (!anywhere.contains(name)).then_some((at..at + name.len() as u32, advice))
        });
        warnings.collect()
    }
}

fn declared_types<'s>(script: &'s Script) -> impl Iterator<Item = &'s str> {
    let types = script.declarations.iter().filter(|own| matches!(own.kind, Declared::Type(_)));
    types.map(|own| own.name)
}

/// Each name that a script uses as a type, with its offset, in the order of the text.
fn used_names<'s>(script: &'s Script) -> Vec<(u32, &'s str)> {
    let mut pending: Vec<_> = script.annotations.values().collect();
    for declaration in &script.declarations {
        match &declaration.kind {
            Declared::Type(written) | Declared::Variable(written) => pending.push(written),
            Declared::Function(parameters, result) => {
                pending.extend(parameters.iter().flat_map(|own| &own.accepts).chain(result));
            }
        }
    }
    let mut names = Vec::new();
    while let Some(written) = pending.pop() {
        match written {
            TypeSyntax::Named(name, at) => names.push((*at, *name)),
            TypeSyntax::Array(item) => pending.push(item),
            TypeSyntax::Object(fields) => pending.extend(fields.iter().map(|field| &field.value)),
            TypeSyntax::Union(parts) | TypeSyntax::Intersection(parts) => pending.extend(parts),
            TypeSyntax::StringLiteral(_) | TypeSyntax::NumberLiteral => {}
        }
    }
    names.retain(|(_, name)| {
        !matches!(*name, "none" | "null" | "true" | "false" | "never" | "undefined")
            && !matches!(*name, "int" | "str" | "bool" | "num" | "blob" | "some")
    });
    names.sort_unstable();
    names
}
