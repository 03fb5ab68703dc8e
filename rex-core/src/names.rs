//! The host's names, as the compiler and the linter need to know them.

use crate::suggest::nearest;
use crate::tag::PrepareTag;
use crate::type_test::TypeTest;
use crate::value::{FunctionId, HostId, LibraryId, NameId};
use std::collections::{BTreeMap, HashMap};
use std::ops::RangeInclusive;

/// The name under which scripts call library functions.
pub(crate) const LIBRARY: &str = "lib";

/// The variables and functions that a host provides. All programs of a chain share one table.
#[derive(Debug)]
pub struct Names {
    pub(crate) globals: Vec<Global>,
    by_name: HashMap<Box<str>, GlobalId>,
    /// The functions that may give `none` for arguments that exist.
    pub(crate) may_give_none: Vec<FunctionId>,
    /// By their names below `lib`, such as `text.slug`.
    pub(crate) library: BTreeMap<Box<str>, LibraryId>,
    pub(crate) header_objects: Vec<HostId>,
    pub(crate) tags: Vec<(FunctionId, PrepareTag)>,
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
    /// `lib`, whose functions can be called, but are not values.
    Library,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Signature {
    pub(crate) id: FunctionId,
    fewest: usize,
    most: usize,
}

/// Just the language's own names: `lib`, and `isString` and its like.
impl Default for Names {
    fn default() -> Names {
        let mut names = Names {
            globals: Vec::new(),
            by_name: HashMap::new(),
            may_give_none: Vec::new(),
            library: BTreeMap::new(),
            header_objects: Vec::new(),
            tags: Vec::new(),
        };
        for (id, test) in TypeTest::all() {
            names.function(test.name, id, 1..=1);
        }
        names.declare(LIBRARY).kind = GlobalKind::Library;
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

    /// Has `prepare` study, at compile time, each template that is tagged with this top-level function.
    pub fn tag(&mut self, id: FunctionId, prepare: PrepareTag) {
        self.tags.push((id, prepare));
    }

    /// Declares `lib.NAME`, which runs the program that [`crate::Host::library_program`] gives. The
    /// name may have dots. Calling an undeclared function of `lib` is an error.
    pub fn library_function(&mut self, name: &str, id: LibraryId) {
        self.library.insert(name.into(), id);
    }

    /// Makes `o.x-a-1` read the key `x-a-1` of this host object, where it would otherwise subtract.
    pub fn header_object(&mut self, object: HostId) {
        self.header_objects.push(object);
    }

    /// Tells the linter that a function may give `none` for arguments that exist, as a lookup does.
    pub fn may_give_none(&mut self, id: FunctionId) {
        self.may_give_none.push(id);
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

    /// The function that a path such as `lib.text.slug` names.
    pub(crate) fn library_id(&self, path: &str) -> Option<LibraryId> {
        self.library.get(path.strip_prefix(LIBRARY)?.strip_prefix('.')?).copied()
    }

    /// Such as `lib.text.slug`, for messages.
    pub(crate) fn library_path(&self, id: LibraryId) -> String {
        let found = self.library.iter().find(|&(_, &own)| own == id);
        format!("{LIBRARY}.{}", found.map_or("", |(name, _)| name))
    }

    /// The message and the fix for a call of a library function that doesn't exist.
    pub(crate) fn missing_library_function(&self, name: &str) -> (String, String) {
        let fix = match nearest(name, self.library.keys().map(|own| &**own)) {
            Some(meant) => format!("did you mean `{LIBRARY}.{meant}`?"),
            None => format!("it would be the file `_lib/{:.200}.rex`", name.replace('.', "/")),
        };
        (format!("there is no function `{LIBRARY}.{name:.200}`"), fix)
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
    /// What to write for a call of a member that doesn't exist.
    pub(crate) fn suggest_member(&self, name: &str) -> String {
        let members = self.members.iter().map(|(member, _)| &**member);
        match nearest(name, members.clone()) {
            Some(meant) => format!("did you mean `{}.{meant}`?", self.name),
            None if self.members.is_empty() => format!("use `{}` by itself", self.name),
            None => {
                let paths: Vec<_> =
                    members.map(|member| format!("{}.{member}", self.name)).collect();
                format!("use one of {}", paths.join(", "))
            }
        }
    }

    pub(crate) fn member(&self, name: &str) -> Option<Signature> {
        self.members.iter().find(|(member, _)| **member == *name).map(|&(_, signature)| signature)
    }
}
