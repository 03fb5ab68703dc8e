//! Mark and sweep, with an explicit stack.

use super::Heap;
use super::arena::Arena;
use super::characters::Bookmark;
use super::strings::Buffer;
use crate::{Fault, Str, Value};

impl Heap {
    /// Frees what neither `roots` nor a pin reaches, and fails if the rest is over the limit.
    pub(crate) fn collect(&mut self, roots: impl Iterator<Item = Value>) -> Result<(), Fault> {
        self.bookmark = Bookmark::NONE;
        self.strings.unmark_all();
        self.arrays.unmark_all();
        self.objects.unmark_all();
        // Taken out, so that strings can be marked while containers are being read.
        let mut marker = Marker { strings: std::mem::take(&mut self.strings), pending: Vec::new() };
        marker.visit_string(Str::EMPTY);
        roots.chain(self.pinned.iter().copied()).for_each(|root| marker.visit(root));
        while let Some(container) = marker.pending.pop() {
            match container {
                Value::Array(id) if self.arrays.mark(id.0) => {
                    self.items(id).iter().for_each(|&item| marker.visit(item))
                }
                Value::Object(id) if self.objects.mark(id.0) => {
                    self.entries(id).for_each(|(key, value)| {
                        marker.visit_string(key);
                        marker.visit(value);
                    })
                }
                _ => {}
            }
        }
        self.strings = marker.strings;
        let live = self.strings.sweep() + self.arrays.sweep() + self.objects.sweep();
        self.meter.collected(live, self.strings.used() + self.arrays.used() + self.objects.used())
    }
}

struct Marker {
    strings: Arena<Buffer>,
    pending: Vec<Value>,
}

impl Marker {
    #[inline]
    fn visit(&mut self, value: Value) {
        match value {
            Value::Str(s) => self.visit_string(s),
            Value::Array(_) | Value::Object(_) => self.pending.push(value),
            _ => {}
        }
    }

    #[inline]
    fn visit_string(&mut self, s: Str) {
        self.strings.mark(s.buffer());
        let reach = &mut self.strings[s.buffer()].reach;
        *reach = s.end().max(*reach);
    }
}
