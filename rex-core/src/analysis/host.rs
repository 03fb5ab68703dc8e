//! What the checker needs to know of the host.

use super::declarations::Declarations;
use crate::lint::Advice;
use crate::names::Names;
use crate::value::FunctionId;
use std::collections::BTreeMap;
use std::rc::Rc;

/// The names that one kind of script sees, with their types.
pub struct HostApi {
    pub(super) names: Names,
    pub(super) declarations: Declarations,
    pub(super) misplaced: BTreeMap<Rc<str>, Advice>,
}

impl HostApi {
    /// `declarations` is the text of a `.rexd` file. The comment above a declaration is its doc.
    pub fn new(names: Names, declarations: &str) -> HostApi {
        HostApi {
            names,
            declarations: Declarations::of_host(declarations),
            misplaced: BTreeMap::new(),
        }
    }

    /// Marks the functions that this kind of script has, but can't use. `advice` is asked for each.
    pub fn with_misplaced(mut self, advice: impl Fn(&str) -> Option<Advice>) -> HostApi {
        let names = self.declarations.functions.keys();
        self.misplaced = names.filter_map(|name| Some((name.clone(), advice(name)?))).collect();
        self
    }
}

/// How a function bears on a transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InTransaction {
    Allowed,
    Forbidden,
    Begins,
    Ends,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum KeyAccess {
    Read,
    /// It replaces the value, whatever that is by then.
    Overwrite,
}

/// A value that is known without running the script.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Literal<'a> {
    Integer(i64),
    Text(&'a str),
}

/// A key of the objects that a template's tag gives.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RowField {
    pub key: String,
    /// One of the language's own, such as `string`.
    pub type_name: &'static str,
    pub may_be_none: bool,
}

/// What a host's declarations can't say. Functions are named as scripts call them, such as `db.get`.
pub trait HostRules {
    /// Whether a function is called only for its result.
    fn is_pure(&self, function: FunctionId) -> bool;

    /// The index of the argument that, when `none`, makes the result `none`.
    fn passes_none(&self, function: &str) -> Option<usize>;

    fn in_transaction(&self, function: &str) -> InTransaction;

    /// Host variables whose keys a script can count on, such as a route's parameters.
    fn reliable_variables(&self) -> &[&str];

    /// Host variables whose contents a project may describe in its own declarations.
    fn declarable_variables(&self) -> &[&str];

    /// Host variables that refuse a write, at any depth.
    fn read_only_variables(&self) -> &[&str] {
        &[]
    }

    /// Checks what is given to a function's parameter or option `name`, or is stored in the field
    /// `name` of a host variable. For a store to the variable `name` itself, `owner` is empty.
    fn check_literal(&self, _owner: &str, _name: &str, _value: Literal) -> Option<Advice> {
        None
    }

    /// Checks a first argument whose text is known, such as the path of a file.
    fn check_text(&self, function: &str, text: &str) -> Option<Advice>;

    /// The advice for using a function's result as a test, if there is better than that for any boolean.
    fn advice_for_test(&self, function: &str) -> Option<Advice>;

    /// The function, and its option, for which an entry that is `none` must be written in the call,
    /// since an object that was built elsewhere no longer shows it.
    fn option_with_written_entries(&self) -> Option<(&'static str, &'static str)> {
        None
    }

    /// The advice for an entry of that option which may be `none`, and is not written in the call.
    fn advice_for_absent_entry(&self, _key: &str) -> Option<Advice> {
        None
    }

    /// If the tag gives an array of objects for a template with these literal parts, their keys.
    fn rows_of(&self, _tag: &str, _parts: &[String]) -> Option<&[RowField]> {
        None
    }

    /// What a function does with the stored key that is its first argument.
    fn key_access(&self, _function: &str) -> Option<KeyAccess> {
        None
    }

    /// Whether it is an error if the first argument is a string that a template made from `none`.
    fn needs_complete_text(&self, _function: &str) -> bool {
        false
    }
}
