//! What the checker sees at an editor's cursor.

use super::declarations::Function;
use super::types::Type;
use super::variables::Variables;
use crate::place::Span;
use std::rc::Rc;

#[derive(Default)]
pub(super) struct Probe {
    pub(super) offset: u32,
    /// The name or key at the offset.
    pub(super) word: Option<Word>,
    /// The function that is called by the name that ends at the offset, and its arguments' spans.
    pub(super) call: Option<(Rc<Function>, Vec<Span>)>,
    /// The type that is wanted of the object literal in which a key is being typed.
    pub(super) options: Option<Type>,
    /// The variables as they are at the word.
    pub(super) variables: Option<Variables>,
}

pub(super) struct Word {
    pub(super) span: Span,
    pub(super) name: String,
    pub(super) value: Type,
    /// What comes before the dot, if the word is a key.
    pub(super) subject: Option<Subject>,
}

/// A value that keys are read from and methods called on.
#[derive(Clone)]
pub(super) struct Subject {
    pub(super) value: Type,
    /// Its spelling, if it is a name and then plain keys.
    pub(super) path: Option<String>,
    /// Whether that name is the host's, or `lib`, and no script has assigned it.
    pub(super) is_hosts: bool,
}

impl Subject {
    pub(super) fn of(value: Type) -> Subject {
        Subject { value, path: None, is_hosts: false }
    }

    /// Its spelling, if it is the host's.
    pub(super) fn host_path(&self) -> Option<&str> {
        self.path.as_deref().filter(|_| self.is_hosts)
    }
}

impl Probe {
    pub(super) fn touches(&self, span: &Span) -> bool {
        (span.start..=span.end).contains(&self.offset)
    }
}
