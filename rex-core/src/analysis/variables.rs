//! The types of a script's variables, in a map that is cheap to copy and to compare with a copy.
//!
//! The checker copies it at each branch and merges the copies afterwards. They share all that neither
//! has changed, so that takes time in proportion to the changes, and not to the variables.

use super::types::Type;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::rc::Rc;

/// How many bits of a name's hash choose among the parts of a node.
const STEP: u32 = 4;
const PARTS: usize = 1 << STEP;

#[derive(Clone, Debug, Default)]
pub(super) struct Variables(Option<Rc<Node>>);

#[derive(Clone, Debug)]
enum Node {
    Few(Vec<(Rc<str>, Type)>),
    Many([Variables; PARTS]),
}

fn hash(name: &str) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(name)
}

fn part(hash: u64, shift: u32) -> usize {
    (hash >> shift) as usize % PARTS
}

impl Variables {
    pub(super) fn get(&self, name: &str) -> Option<&Type> {
        let (hash, mut shift, mut own) = (hash(name), 0, self);
        loop {
            match own.0.as_deref()? {
                Node::Few(all) => {
                    return all.iter().find(|(own, _)| **own == *name).map(|it| &it.1);
                }
                Node::Many(parts) => (own, shift) = (&parts[part(hash, shift)], shift + STEP),
            }
        }
    }

    pub(super) fn contains_key(&self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub(super) fn insert(&mut self, name: &str, value: Type) {
        if self.get(name) != Some(&value) {
            self.insert_below(0, name.into(), value);
        }
    }

    fn insert_below(&mut self, shift: u32, name: Rc<str>, value: Type) {
        let node = Rc::make_mut(self.0.get_or_insert_with(|| Rc::new(Node::Few(Vec::new()))));
        match node {
            Node::Many(parts) => {
                parts[part(hash(&name), shift)].insert_below(shift + STEP, name, value)
            }
            Node::Few(all) => {
                all.retain(|(own, _)| *own != name);
                all.push((name, value));
                if all.len() > PARTS / 2 && shift < u64::BITS {
                    let all = std::mem::take(all);
                    *node = Node::Many(Default::default());
                    all.into_iter().for_each(|(name, value)| self.insert_below(shift, name, value));
                }
            }
        }
    }

    pub(super) fn each(&self, visit: &mut dyn FnMut(&Rc<str>, &Type)) {
        match self.0.as_deref() {
            None => {}
            Some(Node::Few(all)) => all.iter().for_each(|(name, value)| visit(name, value)),
            Some(Node::Many(parts)) => parts.iter().for_each(|part| part.each(visit)),
        }
    }

    /// The names whose types may differ between the two, each once.
    pub(super) fn unshared(&self, other: &Variables) -> Vec<Rc<str>> {
        let mut names = Vec::new();
        self.add_unshared(other, &mut names);
        names.sort_unstable();
        names.dedup();
        names
    }

    fn add_unshared(&self, other: &Variables, names: &mut Vec<Rc<str>>) {
        match (self.0.as_deref(), other.0.as_deref()) {
            (Some(own), Some(theirs)) if std::ptr::eq(own, theirs) => {}
            (Some(Node::Many(own)), Some(Node::Many(theirs))) => {
                own.iter().zip(theirs).for_each(|(own, theirs)| own.add_unshared(theirs, names));
            }
            _ => {
                self.each(&mut |name, _| names.push(name.clone()));
                other.each(&mut |name, _| names.push(name.clone()));
            }
        }
    }
}

impl PartialEq for Variables {
    fn eq(&self, other: &Variables) -> bool {
        self.unshared(other).iter().all(|name| self.get(name) == other.get(name))
    }
}
