//! Whether a value can be what a parameter or an annotation wants.
//!
//! A value is wrong only if none of the kinds that it may have would do. That it may be `none` is
//! never wrong: most of what a script reads may be.

use super::checker::Checker;
use super::types::{
    ARRAY, BYTES, Container, Field, NONE, NULL, NUMBER, OBJECT, Origin, STRING, Type, UNKNOWN,
};
use crate::place::Span;
use crate::suggest::nearest;
use std::rc::Rc;

/// Who wants a value to have a type.
#[derive(Clone, Copy)]
pub(super) enum Wanter<'n> {
    Parameter {
        function: &'n str,
        name: &'n str,
        is_hosts: bool,
    },
    /// A variable or a field, by its spelling.
    Annotation(&'n str),
    HostField(&'n str),
}

struct Mismatch {
    /// The fields that lead to the wrong part, outermost first. An item's has no key.
    path: Vec<Field>,
    problem: Problem,
}

enum Problem {
    WrongType {
        found: Type,
        wanted: Type,
    },
    /// The last of the path is a key that this object doesn't list.
    UnknownKey(Rc<Container>),
    /// A key that is wanted, and the one that the value has in its place, if any.
    MissingKey {
        key: Rc<str>,
        instead: Option<String>,
    },
}

impl Checker<'_> {
    /// Warns unless the value may fit, and tells whether it may.
    pub(super) fn check_value(
        &mut self,
        span: Span,
        found: &Type,
        wanted: &Type,
        wanter: Wanter,
    ) -> bool {
        let is_hosts = matches!(wanter, Wanter::Parameter { is_hosts: true, .. });
        let is_only_none =
            found.kinds == NONE && !wanted.has(NONE | UNKNOWN) && self.quote(&span) == "none";
        let mismatch = match wanter {
            Wanter::Annotation(_) if is_only_none => Some(wrong_type(found, wanted)),
            _ => self.mismatch(found, wanted, is_hosts),
        };
        let Some(Mismatch { path, problem }) = mismatch else { return true };
        let part = path.last().map_or(span.clone(), |last| self.span_within(span.clone(), last));
        let (message, fix) = match problem {
            Problem::WrongType { found, wanted } => {
                let text = if path.is_empty() { self.quote(&span) } else { "…" };
                let is_wrong_text = found.has(STRING) && wanted.has(STRING);
                let found_words =
                    if is_wrong_text { found.in_exact_words() } else { found.in_words() };
                let message = format!(
                    "{} must be {}, but this is {found_words}",
                    describe(wanter, &path),
                    wanted.in_exact_words()
                );
                (message, conversion(&found, &wanted, text, wanter))
            }
            Problem::UnknownKey(options) => {
                let key = path.last().map_or("", |last| &last.key);
                let keys = || options.fields.iter().map(|field| &*field.key);
                let fix = match nearest(key, keys()) {
                    Some(meant) => format!("did you mean `{meant}`?"),
                    None => format!("the options are {}", keys().collect::<Vec<_>>().join(", ")),
                };
                let function =
                    if let Wanter::Parameter { function, .. } = wanter { function } else { "" };
                (format!("`{function}` has no option `{key:.60}`"), fix)
            }
            Problem::MissingKey { key, instead } => {
                let fix = instead.map_or_else(
                    || "add it".into(),
                    |instead| format!("write `{key}` for `{instead}`"),
                );
                (format!("{} must have the key `{key}`", describe(wanter, &path)), fix)
            }
        };
        self.warn(part, message, fix);
        false
    }

    /// A field's own span if its literal is written within `outer`, and else `outer`. The literal may
    /// be in another file, so the text must agree too.
    pub(super) fn span_within(&self, outer: Span, field: &Field) -> Span {
        let Span { start, end } = field.span;
        let text = self.around.source.get(start as usize..end as usize);
        let is_inside = outer.start < start
            && end <= outer.end
            && text.is_some_and(|text| text.contains(&*field.key));
        if is_inside { start..end } else { outer }
    }

    fn mismatch(&self, found: &Type, wanted: &Type, is_hosts: bool) -> Option<Mismatch> {
        let mut kinds = found.known_kinds().filter(|_| !wanted.has(UNKNOWN))?;
        // To the host, `null` in an optional place means "left out".
        if is_hosts && wanted.has(NONE) {
            kinds &= !NULL;
        }
        match kinds & wanted.kinds {
            _ if kinds == 0 => None,
            0 => Some(wrong_type(found, wanted)),
            STRING => {
                let (own, allowed) = (found.texts(), wanted.texts());
                let is_wrong = !own.is_empty()
                    && !allowed.is_empty()
                    && !own.iter().any(|text| allowed.contains(text));
                is_wrong.then(|| wrong_type(found, wanted))
            }
            ARRAY => every_pair(found.arrays(), wanted.arrays(), |own, wanted| {
                self.array_mismatch(own, wanted, is_hosts)
            }),
            OBJECT => every_pair(found.objects(), wanted.objects(), |own, wanted| {
                self.object_mismatch(own, wanted, is_hosts)
            }),
            _ => None,
        }
    }

    fn array_mismatch(
        &self,
        array: &Container,
        wanted: &Container,
        is_hosts: bool,
    ) -> Option<Mismatch> {
        if self.known.stores.changed_items(array) {
            return None;
        }
        let others = array.others.iter().map(|others| Field::new("", others.clone(), 0..0));
        let mut items = array.fields.iter().cloned().chain(others);
        items.find_map(|item| {
            Some(self.mismatch(&item.value, &wanted.contents(), is_hosts)?.inside(item))
        })
    }

    fn object_mismatch(
        &self,
        object: &Container,
        wanted: &Rc<Container>,
        is_hosts: bool,
    ) -> Option<Mismatch> {
        let is_built = matches!(object.origin, Origin::Built(_));
        let stores = &self.known.stores;
        for field in object.fields.iter().filter(|field| !stores.changed_key(object, &field.key)) {
            let mismatch =
                match wanted.field(&field.key).map(|own| &own.value).or(wanted.others.as_ref()) {
                    Some(value) => self.mismatch(&field.value, value, is_hosts),
                    None if is_hosts && is_built && field.value.kinds != NONE => Some(Mismatch {
                        path: Vec::new(),
                        problem: Problem::UnknownKey(wanted.clone()),
                    }),
                    None => None,
                };
            if let Some(mismatch) = mismatch {
                return Some(mismatch.inside(field.clone()));
            }
        }
        if !is_built || object.others.is_some() {
            return None;
        }
        let missing = wanted.fields.iter().find(|field| {
            !field.value.has(NONE | UNKNOWN)
                && object.field(&field.key).is_none()
                && !stores.changed_key(object, &field.key)
        })?;
        let extra =
            object.fields.iter().map(|field| &*field.key).filter(|key| wanted.field(key).is_none());
        let instead = nearest(&missing.key, extra).map(str::to_owned);
        Some(Mismatch {
            path: Vec::new(),
            problem: Problem::MissingKey { key: missing.key.clone(), instead },
        })
    }
}

impl Mismatch {
    fn inside(mut self, field: Field) -> Mismatch {
        self.path.insert(0, field);
        self
    }
}

fn wrong_type(found: &Type, wanted: &Type) -> Mismatch {
    Mismatch {
        path: Vec::new(),
        problem: Problem::WrongType { found: found.clone(), wanted: wanted.clone() },
    }
}

/// The first mismatch, if no container that the value may be fits any that is wanted.
fn every_pair(
    found: &[Rc<Container>],
    wanted: &[Rc<Container>],
    mismatch: impl Fn(&Container, &Rc<Container>) -> Option<Mismatch>,
) -> Option<Mismatch> {
    let mut first = None;
    for own in found {
        for wanted in wanted {
            let next = mismatch(own, wanted)?;
            first.get_or_insert(next);
        }
    }
    first
}

/// Such as "`ttl` in the argument `options` of `db.set`".
fn describe(wanter: Wanter, path: &[Field]) -> String {
    let mut text = String::new();
    for field in path.iter().rev() {
        text += &if field.key.is_empty() {
            "an item of ".into()
        } else {
            format!("`{:.60}` in ", field.key)
        };
    }
    text + &match wanter {
        Wanter::Parameter { function, name, .. } => {
            let is_method = ["string.", "array."].iter().any(|owner| function.starts_with(owner));
            let shown = function
                .split_once('.')
                .filter(|_| is_method)
                .map_or(function, |(_, method)| method);
            format!("the argument `{name}` of `{shown}`")
        }
        Wanter::Annotation(name) | Wanter::HostField(name) => format!("`{name}`"),
    }
}

/// How to get from what was found to what is wanted. `text` is the value's spelling.
fn conversion(found: &Type, wanted: &Type, text: &str, wanter: Wanter) -> String {
    let allowed = wanted.texts().iter().map(|own| &**own);
    match found.as_text().and_then(|own| nearest(own, allowed)) {
        Some(meant) => format!("did you mean {meant:?}?"),
        None if found.has(STRING) && wanted.has(NUMBER) => {
            format!("convert it with `number.parse({text})`")
        }
        None if found.has(NUMBER) && wanted.has(NUMBER) => {
            format!("round it with `math.floor({text})`")
        }
        None if found.has(BYTES) && wanted.has(STRING) => {
            "convert it with `.text()` or `.base64()`".into()
        }
        None if found.has(STRING) && wanted.has(BYTES) => {
            format!("convert it with `bytes.from-text({text})`")
        }
        None if found.has(NUMBER) && wanted.has(STRING) => {
            format!("put it in a template, as `${{{text}}}`")
        }
        None if !found.has(STRING | NONE) && wanted.has(STRING) => {
            format!("convert it with `json.stringify({text})`")
        }
        None if wanted.has(ARRAY) && !found.has(NONE | ARRAY) => {
            format!("put it in an array, as `[{text}]`")
        }
        None if matches!(wanter, Wanter::Annotation(_)) => {
            "change the value or its declared type".into()
        }
        None => format!("give it {}", wanted.in_exact_words()),
    }
}
