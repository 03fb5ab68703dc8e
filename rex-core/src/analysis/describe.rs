//! Types as text: in words for warnings, and as they are written for editors.

use super::types::{
    ARRAY, BOOLEAN, BYTES, Container, FRACTION, FUNCTION, INTEGER, Kinds, NONE, NULL, OBJECT,
    Origin, STRING, Type, UNKNOWN,
};
use crate::syntax::declared::TypeSyntax;

/// How many fields of an object, and how many levels of containers, are shown.
const SHOWN_FIELDS: usize = 12;
const SHOWN_DEPTH: usize = 3;

/// Each kind with its name as a type and in a sentence. `FRACTION` stands for any number.
const NAMES: [(Kinds, &str, &str); 10] = [
    (STRING, "string", "a string"),
    (FRACTION, "number", "a number"),
    (INTEGER, "integer", "an integer"),
    (BOOLEAN, "boolean", "a boolean"),
    (BYTES, "bytes", "bytes"),
    (ARRAY, "[unknown]", "an array"),
    (OBJECT, "{*: unknown}", "an object"),
    (FUNCTION, "function", "a function"),
    (NULL, "null", "null"),
    (NONE, "none", "none"),
];

fn named(kinds: Kinds) -> impl Iterator<Item = (Kinds, &'static str, &'static str)> {
    let kinds = if kinds & FRACTION == 0 { kinds } else { kinds & !INTEGER };
    NAMES.into_iter().filter(move |(kind, ..)| kinds & kind != 0)
}

impl Type {
    /// Such as "a string or an array". `none` is mentioned only if there is nothing else.
    pub(super) fn in_words(&self) -> String {
        let kinds = if self.kinds == NONE { NONE } else { self.kinds & !NONE };
        named(kinds).map(|(_, _, words)| words).collect::<Vec<_>>().join(" or ")
    }

    /// The same, but with the strings that it can be, if they are known.
    pub(super) fn in_exact_words(&self) -> String {
        if self.texts().is_empty() {
            return self.in_words();
        }
        let mut choices: Vec<_> = self.texts().iter().map(|text| quoted(text)).collect();
        choices.extend(named(self.kinds & !(STRING | NONE)).map(|(_, _, words)| words.to_owned()));
        choices.join(" or ")
    }

    /// Such as `[string] | none`.
    pub(super) fn as_code(&self) -> String {
        self.code(0)
    }

    fn code(&self, depth: usize) -> String {
        if self.has(UNKNOWN) {
            return "unknown".into();
        }
        let mut choices = Vec::new();
        for (kind, name, _) in named(self.kinds) {
            match kind {
                STRING if self.texts().len() > 1 => {
                    choices.extend(self.texts().iter().map(|text| quoted(text)))
                }
                ARRAY if depth < SHOWN_DEPTH && !self.arrays().is_empty() => {
                    choices.extend(self.arrays().iter().map(|array| array_code(array, depth + 1)));
                }
                OBJECT if depth < SHOWN_DEPTH && !self.objects().is_empty() => {
                    choices
                        .extend(self.objects().iter().map(|object| object_code(object, depth + 1)));
                }
                _ => choices.push(name.into()),
            }
        }
        choices.dedup();
        if choices.is_empty() { "never".into() } else { choices.join(" | ") }
    }
}

fn quoted(text: &str) -> String {
    format!("{:?}", &text[..text.floor_char_boundary(60)])
}

fn array_code(array: &Container, depth: usize) -> String {
    match array.contents() {
        items if items.kinds == 0 => "[unknown]".into(),
        items if items.kinds == STRING && matches!(array.origin, Origin::Built(_)) => {
            "[string]".into()
        }
        items => format!("[{}]", items.code(depth)),
    }
}

fn object_code(object: &Container, depth: usize) -> String {
    let shown = object.fields.iter().take(SHOWN_FIELDS);
    let mut fields: Vec<_> =
        shown.map(|field| format!("{}: {}", field.key, field.value.code(depth))).collect();
    if object.fields.len() > SHOWN_FIELDS {
        fields.push("…".into());
    }
    fields.extend(object.others.iter().map(|others| format!("*: {}", others.code(depth))));
    format!("{{{}}}", fields.join(", "))
}

/// A written type on one line, with the names of declared types left as they are.
pub(super) fn written(syntax: &TypeSyntax) -> String {
    let joined =
        |all: &[TypeSyntax], separator| all.iter().map(written).collect::<Vec<_>>().join(separator);
    match syntax {
        TypeSyntax::Named(name, _) => (*name).into(),
        TypeSyntax::StringLiteral(text) => quoted(text),
        TypeSyntax::NumberLiteral => "number".into(),
        TypeSyntax::Array(item) => format!("[{}]", written(item)),
        TypeSyntax::Object(fields) => {
            let fields = fields.iter().map(|field| {
                format!("{}: {}", field.key.as_deref().unwrap_or("*"), written(&field.value))
            });
            format!("{{{}}}", fields.collect::<Vec<_>>().join(", "))
        }
        TypeSyntax::Union(all) => joined(all, " | "),
        TypeSyntax::Intersection(all) => joined(all, " & "),
    }
}
