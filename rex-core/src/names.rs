//! The host's names, as the compiler and the linter need to know them.

use crate::builtins::TypeTest;
use crate::{FunctionId, NameId};
use std::collections::HashMap;
use std::ops::RangeInclusive;

/// The variables and functions that a host provides. All programs of a chain share one table.
#[derive(Debug)]
pub struct Names {
    pub(crate) globals: Vec<Global>,
    by_name: HashMap<Box<str>, GlobalId>,
    /// The functions that may give `none` for arguments that exist.
    pub(crate) partial: Vec<FunctionId>,
}

/// An index into [`Names::globals`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct GlobalId(pub(crate) u16);

/// A top-level host name.
#[derive(Debug)]
pub(crate) struct Global {
    pub(crate) name: Box<str>,
    pub(crate) kind: GlobalKind,
    pub(crate) members: Vec<(Box<str>, Signature)>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum GlobalKind {
    /// Nothing but its member functions.
    Namespace,
    Function(Signature),
    Value(NameId),
    Live(NameId),
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Signature {
    pub(crate) id: FunctionId,
    fewest: usize,
    most: usize,
}

/// Just the language's own functions: `isString` and its like.
impl Default for Names {
    fn default() -> Names {
        let mut names = Names { globals: Vec::new(), by_name: HashMap::new(), partial: Vec::new() };
        for (id, test) in TypeTest::all() {
            names.function(test.name, id, 1..=1);
        }
        names
    }
}

impl Names {
    /// Declares a variable that [`crate::Host::read`] builds on its first use in a run. Assigning
    /// it shadows it for the rest of the run.
    pub fn value(&mut self, name: &str, id: NameId) {
        self.declare(name).kind = GlobalKind::Value(id);
    }

    /// Declares a variable whose every read and assignment goes to the host.
    pub fn live(&mut self, name: &str, id: NameId) {
        self.declare(name).kind = GlobalKind::Live(id);
    }

    /// Declares a function, as `name` or `owner.name`. Calls to it resolve at compile time.
    ///
    /// The owner may be undeclared (`db`), and is then a read-only object of its functions; or a
    /// function (`html`); or a [`Names::value`] (`res`), whose [`crate::Host::get`] should give the
    /// function too, for scripts that reach it through another variable. `arguments` is for the
    /// linter; end it at `usize::MAX` for any number.
    pub fn function(&mut self, path: &str, id: FunctionId, arguments: RangeInclusive<usize>) {
        let signature = Signature { id, fewest: *arguments.start(), most: *arguments.end() };
        match path.split_once('.') {
            Some((owner, name)) => self.declare(owner).members.push((name.into(), signature)),
            None => self.declare(path).kind = GlobalKind::Function(signature),
        }
    }

    /// Tells the linter that a function may give `none` for arguments that exist, as a lookup does.
    pub fn may_give_none(&mut self, id: FunctionId) {
        self.partial.push(id);
    }

    fn declare(&mut self, name: &str) -> &mut Global {
        let id = *self.by_name.entry(name.into()).or_insert_with(|| {
            self.globals.push(Global {
                name: name.into(),
                kind: GlobalKind::Namespace,
                members: Vec::new(),
            });
            GlobalId(self.globals.len() as u16 - 1)
        });
        &mut self.globals[usize::from(id.0)]
    }

    pub(crate) fn find(&self, name: &str) -> Option<GlobalId> {
        self.by_name.get(name).copied()
    }

    pub(crate) fn global(&self, id: GlobalId) -> &Global {
        &self.globals[usize::from(id.0)]
    }

    /// A member of a function that is also a namespace.
    pub(crate) fn member_of_function(&self, owner: FunctionId, name: &str) -> Option<Signature> {
        let is_owner =
            |global: &&Global| matches!(global.kind, GlobalKind::Function(own) if own.id == owner);
        self.globals.iter().find(is_owner)?.member(name)
    }
}

impl Signature {
    pub(crate) fn arguments(self) -> RangeInclusive<usize> {
        self.fewest..=self.most
    }
}

impl Global {
    pub(crate) fn member(&self, name: &str) -> Option<Signature> {
        self.members.iter().find(|(member, _)| **member == *name).map(|&(_, signature)| signature)
    }
}
