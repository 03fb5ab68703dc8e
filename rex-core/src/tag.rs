//! Tagged templates whose literal parts the host has studied beforehand.

use crate::error::Fault;
use crate::heap::Heap;
use crate::value::{Str, Value};
use std::fmt::Debug;

/// Studies the literal parts of one template, while it is compiled. See [`crate::Names::tag`].
pub type PrepareTag = fn(&[&str]) -> Box<dyn PreparedTag>;

/// One template in the code, ready to be filled in without a call or an array of its parts.
pub trait PreparedTag: Debug {
    /// Puts in `text` the string that the tag's function would give, and charges for the whole call.
    /// It may instead give false and charge nothing, and the function is then called.
    fn fill(&self, heap: &mut Heap, values: TagValues, text: &mut Str) -> Result<bool, Fault>;
}

/// The values of a template, which are read where they lie.
#[derive(Clone, Copy)]
pub struct TagValues<'a> {
    pub(crate) registers: &'a [Value],
    /// Which of those they are.
    pub(crate) indices: &'a [u32],
}

impl<'a> TagValues<'a> {
    #[inline]
    pub fn iter(self) -> impl Iterator<Item = &'a Value> {
        self.indices.iter().map(move |&index| &self.registers[index as usize])
    }
}
