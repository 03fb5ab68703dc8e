//! Entries that may be `none`, in the one option whose entries must then be written in the call.
//!
//! An object never holds `none`, so a function can't see that such an entry was meant to be there.
//! It can see the keys that its call spells out, and those need no check.

use super::checker::Checker;
use super::probe::Subject;
use super::state::AbsentEntry;
use super::types::{NONE, Origin, Type};
use crate::place::Span;
use crate::syntax::ast::{Entry, Expr, Node};
use std::collections::BTreeMap;
use std::rc::Rc;

/// Each key that may be absent, and where to say so.
type Absent = BTreeMap<Rc<str>, Span>;

impl Checker<'_> {
    /// Checks an argument that is the option's object or, with an `option`, the options that hold
    /// it. `sees_keys` is unset if the argument goes to a library function first.
    pub(super) fn check_entries(
        &mut self,
        (argument, value): (&Expr, &Type),
        option: Option<&'static str>,
        sees_keys: bool,
    ) {
        let mut absent = Absent::new();
        self.find_absent(argument.span(), value, option, &mut absent);
        self.look_inside(argument, option, &mut absent);
        let written =
            argument.written_entries().filter(|&(key, _)| sees_keys && Some(key) == option);
        for (key, _) in written.flat_map(|(_, entries)| entries.written_entries()) {
            absent.remove(key);
        }
        for (key, span) in absent {
            if let Some(advice) = self.around.rules.advice_for_absent_entry(&key) {
                self.advise(span, advice);
            }
        }
    }

    fn find_absent(&self, span: Span, value: &Type, option: Option<&str>, absent: &mut Absent) {
        let stores = &self.known.stores;
        for object in value.objects() {
            let Origin::Built(builder) = object.origin else { continue };
            let stored = (self.known.state.absent_entries.iter())
                .filter(|entry| entry.builder == builder && !stores.changed_unknown_key(object))
                .filter_map(|entry| match option {
                    Some(option) => entry.key.strip_prefix(option)?.strip_prefix('.'),
                    None => Some(&*entry.key),
                });
            absent.extend(stored.map(|key| (key.into(), span.clone())));
            match option {
                Some(option) => object.field(option).into_iter().for_each(|inner| {
                    self.find_absent(span.clone(), &inner.value, None, absent);
                }),
                None => absent.extend(
                    (object.fields.iter())
                        .filter(|field| {
                            field.value.has(NONE) && !stores.changed_key(object, &field.key)
                        })
                        .map(|field| (field.key.clone(), self.span_within(span.clone(), field))),
                ),
            }
        }
    }

    /// Finds what the type of a literal has lost: what was stored into the objects that it spreads,
    /// and its computed keys. It also notes the variables, for the callers of a library function.
    fn look_inside(&mut self, expr: &Expr, option: Option<&'static str>, absent: &mut Absent) {
        if let Node::Name(name) = *expr.kind {
            self.forwarded.insert((name.into(), option));
        }
        let Node::Object(entries) = &*expr.kind else { return };
        for entry in entries {
            match (entry, option) {
                (Entry::Spread(from), _) => {
                    let value = self.type_again(from);
                    self.find_absent(from.span(), &value, option, absent);
                    self.look_inside(from, option, absent);
                }
                (Entry::Pair(key, inner), Some(_)) if key.as_string() == option => {
                    self.look_inside(inner, None, absent);
                }
                (Entry::Pair(key, value), None)
                    if key.as_string().is_none() && self.type_again(value).has(NONE) =>
                {
                    absent.insert(self.quote(&key.span()).into(), key.span());
                }
                _ => {}
            }
        }
    }

    /// The type of an expression that has just been followed, if it only reads.
    fn type_again(&mut self, expr: &Expr) -> Type {
        if !expr.is_plain_path() {
            return Type::UNKNOWN;
        }
        let count = self.warnings.len();
        let value = self.expression(expr);
        self.warnings.truncate(count);
        value
    }

    /// Follows a store of `new` under `key`. The entries of the option count as `option.entry`.
    pub(super) fn record_absent_entries(
        &mut self,
        subject: &Subject,
        key: &Expr,
        new: &Type,
        value: &Expr,
    ) {
        let Some((_, option)) = self.around.rules.option_with_written_entries() else { return };
        let Some(key) = key.as_string() else { return };
        let mut inner = Absent::new();
        if key == option {
            self.find_absent(value.span(), new, None, &mut inner);
        }
        let keys = inner.keys().map(|inner| Rc::<str>::from(format!("{key}.{inner}")));
        let keys: Vec<_> =
            keys.chain((key != option && new.has(NONE)).then(|| key.into())).collect();
        let value: Rc<str> = self.quote(&value.span()).into();
        for object in subject.value.objects() {
            if let Origin::Built(builder) = object.origin {
                let entry =
                    |key: &Rc<str>| AbsentEntry { builder, key: key.clone(), value: value.clone() };
                self.known.state.absent_entries.extend(keys.iter().map(entry));
            }
        }
    }
}
