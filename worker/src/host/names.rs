//! The table of host names, as the compiler and the checker need it.

use super::environment::Environment;
use super::object_id::HostObject;
use super::table;
use super::variables::{VARIABLES, Variable};
use rex_core::{FunctionId, NameId, Names};

/// The host's own names. The caller adds those of the project's `_lib`.
pub(crate) fn plain_names(environment: Environment) -> Names {
    let mut names = Names::default();
    for (id, entry) in (0..).map(NameId).zip(VARIABLES) {
        match entry.variable {
            variable if !entry.is_global() || !environment.has_variable(variable) => {}
            Variable::Status => names.live(entry.name, id),
            _ => names.value(entry.name, id),
        }
    }
    for (id, function) in table::functions() {
        let signature = &function.signature;
        if environment.has_function(signature) {
            names.function(signature.name(), id, signature.arity());
        }
        if let Some(prepare) = function.prepare_tag {
            names.tag(id, prepare);
        }
        if signature.may_give_none() {
            names.may_give_none(id);
        }
    }
    names.header_object(HostObject::RequestHeaders.id());
    names.header_object(HostObject::ResponseHeaders.id());
    names
}

/// Whether a function is called only for its result. One that isn't in the table is the language's
/// own, such as `isString`.
pub(crate) fn is_pure(id: FunctionId) -> bool {
    table::function(id).is_none_or(|function| !function.signature.has_effect)
}

/// The same by name, for the host's own functions alone.
pub(crate) fn only_gives_value(name: &str) -> bool {
    table::named(name).is_some_and(|signature| !signature.has_effect)
}

pub(crate) fn forbidden_in_transaction(name: &str) -> bool {
    table::named(name).is_some_and(|signature| signature.irreversible)
}

/// The index of the argument that, when `none`, makes the function's result `none`.
pub(crate) fn gives_none_for_none(name: &str) -> Option<usize> {
    table::named(name)?.passes_none
}

/// Whether a call of this function can succeed in a script of this kind.
pub(crate) fn is_available(name: &str, environment: Environment) -> bool {
    table::named(name).is_none_or(|signature| environment.meets(signature.needs))
}
