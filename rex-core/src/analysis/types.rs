//! What is known of a value: the kinds that it may have, and the contents of its containers.
//!
//! Types are immutable and bounded in size. What would outgrow a bound becomes unknown.

use crate::place::Span;
use std::rc::Rc;

/// A set of the kinds below.
pub(super) type Kinds = u16;

pub(super) const NONE: Kinds = 1;
pub(super) const NULL: Kinds = 1 << 1;
pub(super) const TRUE: Kinds = 1 << 2;
pub(super) const FALSE: Kinds = 1 << 3;
pub(super) const INTEGER: Kinds = 1 << 4;
pub(super) const FRACTION: Kinds = 1 << 5;
pub(super) const STRING: Kinds = 1 << 6;
pub(super) const BYTES: Kinds = 1 << 7;
pub(super) const ARRAY: Kinds = 1 << 8;
pub(super) const OBJECT: Kinds = 1 << 9;
pub(super) const FUNCTION: Kinds = 1 << 10;
/// Anything. It comes with [`NONE`] only if there is a known reason why the value may be absent.
pub(super) const UNKNOWN: Kinds = 1 << 11;
pub(super) const BOOLEAN: Kinds = TRUE | FALSE;
pub(super) const NUMBER: Kinds = INTEGER | FRACTION;

const MAX_TEXTS: usize = 64;
const MAX_CONTAINERS: usize = 6;
const MAX_DEPTH: usize = 8;
/// The most types that one container may hold, at any depth.
const MAX_WEIGHT: usize = 2000;

/// With no kinds, it is the type of an expression that never gives a value.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Type {
    pub(super) kinds: Kinds,
    detail: Option<Rc<Detail>>,
}

/// An empty list means that nothing more is known of that kind.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Detail {
    texts: Vec<Rc<str>>,
    arrays: Vec<Rc<Container>>,
    objects: Vec<Rc<Container>>,
    /// The host's function, variable or field that gave the value.
    source: Option<Rc<str>>,
    /// The spelling of a value that may have been `none` when a template put it into the string.
    gap: Option<Rc<str>>,
}

/// The contents of an array or an object, as they were when it was made.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Container {
    pub(super) origin: Origin,
    /// An array's are its items, and have no keys.
    pub(super) fields: Vec<Field>,
    /// What any other key holds, if there may be others.
    pub(super) others: Option<Type>,
    depth: usize,
    weight: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Origin {
    /// Built by the expression at this address.
    Built(usize),
    Host,
    /// Described by an annotation or a project's declaration.
    Annotated,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Field {
    pub(super) key: Rc<str>,
    pub(super) value: Type,
    /// Where a literal has its key, or an array its item.
    pub(super) span: Span,
    pub(super) doc: Option<Rc<str>>,
}

impl Field {
    pub(super) fn new(key: &str, value: Type, span: Span) -> Field {
        Field { key: key.into(), value, span, doc: None }
    }
}

impl Container {
    /// Gives nothing if it would be too large.
    fn new(origin: Origin, fields: Vec<Field>, others: Option<Type>) -> Option<Rc<Container>> {
        let (mut depth, mut weight) = (1, fields.len() + 1);
        for inner in
            fields.iter().map(|field| &field.value).chain(&others).flat_map(Type::containers)
        {
            depth = depth.max(inner.depth + 1);
            weight += inner.weight;
        }
        let container = Container { origin, fields, others, depth, weight };
        (depth <= MAX_DEPTH && weight <= MAX_WEIGHT).then(|| Rc::new(container))
    }

    pub(super) fn field(&self, key: &str) -> Option<&Field> {
        self.fields.iter().find(|field| *field.key == *key)
    }

    /// What any item or value may be.
    pub(super) fn contents(&self) -> Type {
        let all = self.fields.iter().map(|field| &field.value).chain(&self.others);
        all.fold(Type::NEVER, |joined, value| joined.join(value))
    }
}

impl Type {
    pub(super) const NEVER: Type = Type::of(0);
    pub(super) const UNKNOWN: Type = Type::of(UNKNOWN);

    pub(super) const fn of(kinds: Kinds) -> Type {
        Type { kinds, detail: None }
    }

    fn with_detail(kinds: Kinds, detail: Detail) -> Type {
        Type { kinds, detail: (detail != Detail::default()).then(|| Rc::new(detail)) }
    }

    pub(super) fn text(text: &str) -> Type {
        Type::with_detail(STRING, Detail { texts: vec![text.into()], ..Detail::default() })
    }

    /// An array with these items for certain, and any number of `others`.
    pub(super) fn array(origin: Origin, items: Vec<Field>, others: Option<Type>) -> Type {
        let arrays = Container::new(origin, items, others).into_iter().collect();
        Type::with_detail(ARRAY, Detail { arrays, ..Detail::default() })
    }

    pub(super) fn object(origin: Origin, fields: Vec<Field>, others: Option<Type>) -> Type {
        let objects = Container::new(origin, fields, others).into_iter().collect();
        Type::with_detail(OBJECT, Detail { objects, ..Detail::default() })
    }

    pub(super) fn given_by(&self, source: &str) -> Type {
        let detail = self.detail.as_deref().cloned().unwrap_or_default();
        Type::with_detail(self.kinds, Detail { source: Some(source.into()), ..detail })
    }

    /// A string, made with the value that `gap` spells, if any, which may be `none`.
    pub(super) fn template(gap: Option<&str>) -> Type {
        Type::with_detail(STRING, Detail { gap: gap.map(Rc::from), ..Detail::default() })
    }

    pub(super) fn gap(&self) -> Option<&str> {
        self.detail.as_deref()?.gap.as_deref()
    }

    /// Whether it may have any of these kinds, as far as is known.
    pub(super) fn has(&self, kinds: Kinds) -> bool {
        self.kinds & kinds != 0
    }

    /// Its kinds other than `none`, if there are some and they are known.
    pub(super) fn known_kinds(&self) -> Option<Kinds> {
        Some(self.kinds & !NONE).filter(|&kinds| kinds != 0 && !self.has(UNKNOWN))
    }

    pub(super) fn texts(&self) -> &[Rc<str>] {
        self.detail.as_deref().map_or(&[], |detail| &detail.texts)
    }

    pub(super) fn arrays(&self) -> &[Rc<Container>] {
        self.detail.as_deref().map_or(&[], |detail| &detail.arrays)
    }

    pub(super) fn objects(&self) -> &[Rc<Container>] {
        self.detail.as_deref().map_or(&[], |detail| &detail.objects)
    }

    pub(super) fn containers(&self) -> impl Iterator<Item = &Rc<Container>> {
        self.arrays().iter().chain(self.objects())
    }

    pub(super) fn source(&self) -> Option<&str> {
        self.detail.as_deref()?.source.as_deref()
    }

    /// The one string that it can be.
    pub(super) fn as_text(&self) -> Option<&str> {
        match self.texts() {
            [text] if self.kinds == STRING => Some(text),
            _ => None,
        }
    }

    pub(super) fn or_none(&self) -> Type {
        Type { kinds: self.kinds | NONE, detail: self.detail.clone() }
    }

    /// The same, and possibly `none` if `other` may be.
    pub(super) fn none_with(&self, other: &Type) -> Type {
        if other.has(NONE) { self.or_none() } else { self.clone() }
    }

    /// What is left once the value is known to have one of `kinds`. Unless they include [`UNKNOWN`],
    /// an unknown value is known from then on.
    pub(super) fn only(&self, kinds: Kinds) -> Type {
        if self.has(UNKNOWN) && kinds & UNKNOWN == 0 {
            return Type::of(kinds);
        }
        let kinds = self.kinds & kinds;
        if self.kinds & !kinds & (STRING | ARRAY | OBJECT) == 0 {
            return Type { kinds, detail: self.detail.clone() };
        }
        fn kept<T: Clone>(has_kind: Kinds, list: &[T]) -> Vec<T> {
            if has_kind == 0 { Vec::new() } else { list.to_vec() }
        }
        let detail = Detail {
            texts: kept(kinds & STRING, self.texts()),
            arrays: kept(kinds & ARRAY, self.arrays()),
            objects: kept(kinds & OBJECT, self.objects()),
            source: self.source().map(Rc::from),
            gap: self.gap().filter(|_| kinds & STRING != 0).map(Rc::from),
        };
        Type::with_detail(kinds, detail)
    }

    /// The type of a value that may be of either.
    pub(super) fn join(&self, other: &Type) -> Type {
        let kinds = self.kinds | other.kinds;
        if kinds & UNKNOWN != 0 {
            return Type::of(kinds & (UNKNOWN | NONE));
        }
        if other.kinds & !NONE == 0 || self == other {
            return Type { kinds, detail: self.detail.clone() };
        }
        if self.kinds & !NONE == 0 {
            return Type { kinds, detail: other.detail.clone() };
        }
        let both = [self, other];
        let detail = Detail {
            texts: merge(both, STRING, Type::texts, MAX_TEXTS),
            arrays: merge(both, ARRAY, Type::arrays, MAX_CONTAINERS),
            objects: merge(both, OBJECT, Type::objects, MAX_CONTAINERS),
            source: self.source().filter(|&own| other.source() == Some(own)).map(Rc::from),
            gap: self.gap().or(other.gap()).map(Rc::from),
        };
        Type::with_detail(kinds, detail)
    }
}

/// The choices that two types have for one kind. If either allows any, so does the result.
fn merge<T: Clone + PartialEq>(
    both: [&Type; 2],
    kind: Kinds,
    choices: fn(&Type) -> &[T],
    most: usize,
) -> Vec<T> {
    let mut merged = Vec::new();
    for side in both.into_iter().filter(|side| side.has(kind)) {
        if choices(side).is_empty() {
            return Vec::new();
        }
        for choice in choices(side) {
            if !merged.contains(choice) {
                merged.push(choice.clone());
            }
        }
    }
    if merged.len() > most { Vec::new() } else { merged }
}
