//! Calls of the built-in methods, and of methods that a value doesn't have.

use super::checker::{Checker, address};
use super::declarations::{Declarations, Function};
use super::probe::Subject;
use super::state::StoredKey;
use super::types::{ARRAY, BYTES, FUNCTION, Kinds, NONE, OBJECT, Origin, STRING, Type, UNKNOWN};
use crate::method::Method;
use crate::suggest::{foreign_method_fix, nearest};
use crate::syntax::ast::Expr;
use std::rc::Rc;

/// The kinds that have methods, with their namespaces in `builtins.rexd`.
const OWNERS: [(Kinds, &str); 3] = [(STRING, "string"), (ARRAY, "array"), (BYTES, "bytes")];

/// The methods of a value, by name. One that is unknown may have any.
pub(super) fn methods_of<'d>(
    built_ins: &'d Declarations,
    value: &Type,
) -> Vec<(&'d str, &'d Rc<Function>)> {
    let owners = OWNERS.into_iter().filter(|&(kind, _)| value.has(kind | UNKNOWN));
    owners.flat_map(|(_, owner)| built_ins.members(owner)).collect()
}

impl Checker<'_> {
    /// A call of a key that is no function of the host or of the library.
    pub(super) fn built_in_call(
        &mut self,
        subject: &Subject,
        key: &Expr,
        name: &str,
        arguments: &[Expr],
    ) -> Type {
        let value = &subject.value;
        let functions = &self.around.built_ins.functions;
        let found: Vec<_> = (OWNERS.into_iter().filter(|&(kind, _)| value.has(kind | UNKNOWN)))
            .filter_map(|(kind, owner)| {
                Some((kind, functions.get(format!("{owner}.{name}").as_str())?.clone()))
            })
            .collect();
        let given = match &found[..] {
            [(_, only)] => self.checked_arguments(only, key.span(), arguments, false),
            // Arrays take more than strings do, and bytes no more than either.
            [_, (_, widest), ..] => self.checked_arguments(widest, key.span(), arguments, false),
            [] => self.arguments(arguments),
        };
        if let Some(tested) = self.type_test(name) {
            return value.only(tested).or_none();
        }
        if found.is_empty() || self.field(&value.only(OBJECT | FUNCTION), name).has(FUNCTION) {
            self.check_missing_method(subject, key, name);
            return self.unknown_call(&given);
        }
        self.check_literal_arguments(value, name, arguments);
        let mut result = Type::of(value.kinds & NONE);
        for (kind, function) in found {
            let own = match (kind, Method::named(name)) {
                (ARRAY, Some(method)) => self.array_method(value, method, key, &given),
                _ => None,
            };
            result = result.join(&own.unwrap_or_else(|| fresh(&function.result, key)));
        }
        if name == "indexOf" { result.given_by(name) } else { result }
    }

    /// Warns of arguments that mean something in other languages, and nothing in Rex.
    fn check_literal_arguments(&mut self, subject: &Type, method: &str, arguments: &[Expr]) {
        for argument in arguments {
            if method == "slice"
                && let Some(position @ ..0) = argument.as_integer()
            {
                let message =
                    "`slice` takes a negative position for 0, and doesn't count from the end";
                let fix = format!("write `….size - {}`", position.unsigned_abs());
                self.warn(argument.span(), message.into(), fix);
            }
            if method == "sort-by"
                && let Some(key) = argument.as_string().filter(|key| key.contains('.'))
                && self.items_of(subject).objects().iter().all(|item| item.field(key).is_none())
            {
                let message =
                    format!("`sort-by` takes `{key:.60}` for one key, and not for a path");
                let fix = format!(
                    "sort pairs, such as `[{{key: item.{key:.60}, item: item}} for item in …]`, by `key`"
                );
                self.warn(argument.span(), message, fix);
            }
        }
    }

    /// The result of a method whose type depends on the array or the arguments.
    fn array_method(
        &mut self,
        array: &Type,
        method: Method,
        key: &Expr,
        given: &[Type],
    ) -> Option<Type> {
        let items = self.items_of(array);
        Some(match method {
            Method::Push => {
                self.known.stores.record(array, &StoredKey::AnyItem);
                array.only(ARRAY)
            }
            Method::Pop => {
                self.known.stores.record(array, &StoredKey::AnyItem);
                items.or_none()
            }
            Method::Contains => given.first()?.or_none(),
            Method::Slice | Method::Reverse | Method::Sort | Method::SortBy => {
                Type::array(Origin::Built(address(key)), Vec::new(), Some(items))
            }
            _ => return None,
        })
    }

    fn check_missing_method(&mut self, subject: &Subject, key: &Expr, name: &str) {
        let value = &subject.value;
        let may_hold_it = self.field(&value.only(OBJECT | FUNCTION), name).has(UNKNOWN | FUNCTION);
        if value.known_kinds().is_none() || may_hold_it || (subject.is_hosts && value.has(OBJECT)) {
            return;
        }
        let mut names: Vec<_> =
            methods_of(self.around.built_ins, value).into_iter().map(|(own, _)| own).collect();
        names.sort_unstable();
        names.dedup();
        let hidden = subject.path.as_ref().filter(|path| {
            self.around.host.declarations.functions.contains_key(format!("{path}.{name}").as_str())
        });
        let fix = match (hidden, foreign_method_fix(name), nearest(name, names.iter().copied())) {
            (Some(path), ..) => format!(
                "a variable named `{path}` hides the host's `{path}.{name}`: rename the variable"
            ),
            (_, Some(fix), _) => fix.into(),
            (_, _, Some(meant)) => format!("did you mean `{meant}`?"),
            _ if names.is_empty() => "only strings, arrays and bytes have methods".into(),
            _ => format!("its methods are {}", names.join(", ")),
        };
        self.warn(key.span(), format!("{} has no method `{name:.60}`", value.in_words()), fix);
    }
}

/// A declared result as a value of its own, so that a store into it says nothing of other arrays.
fn fresh(result: &Type, builder: &Expr) -> Type {
    match result.arrays() {
        [array] => Type::array(Origin::Built(address(builder)), Vec::new(), Some(array.contents())),
        _ => result.clone(),
    }
}
