//! What the checker knows at one point of a script, and what a script passes down its chain.

use super::declarations::{Declarations, FileSpan};
use super::stale_reads::Reads;
use super::types::{ARRAY, Container, Kinds, NONE, OBJECT, Origin, Type, UNKNOWN};
use super::variables::Variables;
use std::collections::{BTreeMap, BTreeSet, HashSet};
use std::rc::Rc;

/// How many tested paths are remembered. Each branch copies them.
const MAX_TESTED: usize = 128;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) enum Transaction {
    #[default]
    Closed,
    Open,
    MaybeOpen,
}

/// The default is that of a point that is never reached.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct State {
    pub(super) is_reached: bool,
    /// The variables that may have been assigned.
    pub(super) variables: Variables,
    /// The kinds that tests have left to other names, and to paths such as `user.name`.
    pub(super) tested: BTreeMap<Rc<str>, Kinds>,
    pub(super) transaction: Transaction,
    /// The latest offer for the script's reply.
    pub(super) reply: Type,
    /// Whether a status of 300 or more is set, so that the chain ends with this script.
    pub(super) has_refused: bool,
    pub(super) absent_entries: BTreeSet<AbsentEntry>,
    pub(super) reads: Reads,
}

/// A key whose latest store may have been of `none`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct AbsentEntry {
    /// The address of the expression that built the object.
    pub(super) builder: usize,
    pub(super) key: Rc<str>,
    /// The spelling of what was stored, since a later test of that may rule `none` out.
    pub(super) value: Rc<str>,
}

impl State {
    /// Makes this the state after two ways have met. `unassigned` gives the type of a variable on a
    /// way that doesn't assign it.
    ///
    /// Gives how many variables it had to look at.
    pub(super) fn merge(&mut self, other: State, unassigned: &dyn Fn(&str) -> Type) -> usize {
        if !other.is_reached {
            return 0;
        }
        if !self.is_reached {
            *self = other;
            return 0;
        }
        let names = self.variables.unshared(&other.variables);
        for name in &names {
            let [own, theirs] = [&*self, &other]
                .map(|way| way.variables.get(name).cloned().unwrap_or_else(|| unassigned(name)));
            self.variables.insert(name, own.join(&theirs));
        }
        self.tested.retain(|path, own| {
            let theirs = other.tested.get(path);
            *own |= theirs.unwrap_or(&0);
            theirs.is_some()
        });
        if self.transaction != other.transaction {
            self.transaction = Transaction::MaybeOpen;
        }
        self.reply = self.reply.join(&other.reply);
        self.has_refused &= other.has_refused;
        self.absent_entries.extend(other.absent_entries);
        self.reads.merge(other.reads);
        names.len()
    }

    /// Records that a name or a path has one of `kinds`.
    pub(super) fn narrow(&mut self, path: &str, kinds: Kinds) {
        if kinds & NONE == 0 {
            let key = path.rsplit_once('.').map(|(_, key)| key);
            self.absent_entries
                .retain(|entry| key != Some(&entry.key) && !entry.value.contains(path));
        }
        if let Some(narrowed) = self.variables.get(path).map(|variable| variable.only(kinds)) {
            return self.variables.insert(path, narrowed);
        }
        if self.tested.len() == MAX_TESTED && !self.tested.contains_key(path) {
            self.tested.pop_last();
        }
        *self.tested.entry(path.into()).or_insert(Kinds::MAX) &= kinds;
    }

    pub(super) fn narrowed(&self, path: &str, value: Type) -> Type {
        self.tested.get(path).map_or_else(|| value.clone(), |&kinds| value.only(kinds))
    }

    pub(super) fn assign(&mut self, name: &str, value: Type) {
        self.tested.retain(|path, _| path.split('.').next() != Some(name));
        self.reads.forget_keys_with(name);
        self.variables.insert(name, value);
    }
}

/// The stores that have been made into containers, whose types say only how they began.
///
/// Containers are shared by reference, so a store is recorded for the expression that built the
/// container. If that isn't known, it is recorded for all containers.
#[derive(Clone, Debug, Default)]
pub(super) struct Stores(HashSet<(Option<usize>, StoredKey)>);

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum StoredKey {
    Named(Rc<str>),
    AnyKey,
    AnyItem,
}

impl Stores {
    /// It only grows.
    pub(super) fn count(&self) -> usize {
        self.0.len()
    }

    pub(super) fn record(&mut self, target: &Type, key: &StoredKey) {
        let (kind, containers) = match key {
            StoredKey::AnyItem => (ARRAY, target.arrays()),
            _ => (OBJECT, target.objects()),
        };
        if target.has(UNKNOWN | kind) && containers.is_empty() {
            self.0.insert((None, key.clone()));
        }
        for container in containers {
            let builder =
                if let Origin::Built(builder) = container.origin { Some(builder) } else { None };
            self.0.insert((builder, key.clone()));
        }
    }

    /// Records that anything may have been stored into a value, at any depth.
    pub(super) fn record_everywhere(&mut self, target: &Type) {
        for container in target.containers() {
            if let Origin::Built(builder) = container.origin {
                self.0.insert((Some(builder), StoredKey::AnyKey));
                self.0.insert((Some(builder), StoredKey::AnyItem));
            }
            for inner in container.fields.iter().map(|field| &field.value).chain(&container.others)
            {
                self.record_everywhere(inner);
            }
        }
    }

    /// Adds the stores of a library function that may have reached its caller's values or its result.
    pub(super) fn extend(&mut self, other: &Stores) {
        self.0.extend(other.0.iter().cloned());
    }

    fn has(&self, container: &Container, key: StoredKey) -> bool {
        let is_own = matches!(container.origin, Origin::Built(builder) if self.0.contains(&(Some(builder), key.clone())));
        is_own || self.0.contains(&(None, key))
    }

    pub(super) fn changed_key(&self, object: &Container, key: &str) -> bool {
        // A computed key is hardly ever one of those that a declaration lists.
        let is_listed = !matches!(object.origin, Origin::Built(_))
            && (object.field(key).is_some() || object.others.is_some());
        self.has(object, StoredKey::Named(key.into()))
            || (!is_listed && self.has(object, StoredKey::AnyKey))
    }

    /// Whether any key at all may have been stored into an object.
    pub(super) fn changed_unknown_key(&self, object: &Container) -> bool {
        self.has(object, StoredKey::AnyKey)
    }

    /// Whether this key has been stored into any object.
    pub(super) fn has_key(&self, key: &str) -> bool {
        self.0.iter().any(|(_, stored)| matches!(stored, StoredKey::Named(own) if **own == *key))
    }

    /// Whether an object may have keys or values that its type doesn't show.
    pub(super) fn changed_any_key(&self, object: &Container) -> bool {
        let Origin::Built(own) = object.origin else { return false };
        self.0
            .iter()
            .any(|(builder, key)| *key != StoredKey::AnyItem && builder.is_none_or(|it| it == own))
    }

    pub(super) fn changed_items(&self, array: &Container) -> bool {
        self.has(array, StoredKey::AnyItem)
    }
}

/// What a script starts with, and what it leaves to the next of its chain.
#[derive(Clone, Debug, Default)]
pub(super) struct Inherited {
    pub(super) state: State,
    pub(super) stores: Stores,
    /// The types, `extern` lines and annotations of the chain so far.
    pub(super) declared: Declarations,
    /// Where each script first assigns each variable.
    pub(super) definitions: BTreeMap<Rc<str>, Vec<FileSpan>>,
    /// The spelling of each name and path that has been tested where it could be `none`.
    pub(super) fairly_tested: HashSet<Rc<str>>,
    /// Whether a middleware is being followed only for what it leaves to the next script, which no
    /// way that has refused the request reaches.
    pub(super) drops_refusals: bool,
    /// Whether a script was too large or too deep to follow, so that nothing here can be trusted.
    pub(super) is_incomplete: bool,
}
