//! Mark and sweep, with an explicit stack.

use super::arena::Arena;
use super::sightings::Sightings;
use super::slots::{Buffer, ByteBuffer};
use super::storage::{Bookmark, Heap};
use crate::error::Fault;
use crate::value::{ByteString, Str, Value};

impl Heap {
    /// Frees what neither `roots` nor a pin reaches, and fails if the rest is over the limit.
    pub(crate) fn collect(&mut self, roots: impl Iterator<Item = Value>) -> Result<(), Fault> {
        self.bookmark = Bookmark::NONE;
        self.sightings = Sightings::NONE;
        self.shapes.clear();
        self.strings.unmark_all();
        self.byte_buffers.unmark_all();
        self.arrays.unmark_all();
        self.objects.unmark_all();
        // Taken out, so that strings can be marked while containers are being read.
        let mut marker = Marker {
            strings: std::mem::take(&mut self.strings),
            byte_buffers: std::mem::take(&mut self.byte_buffers),
            pending: Vec::new(),
        };
        marker.visit_string(Str::EMPTY);
        roots.chain(self.pinned.iter().copied()).for_each(|root| marker.visit(root));
        while let Some(container) = marker.pending.pop() {
            match container {
                Value::Array(id) if self.arrays.mark(id.0) => {
                    self.items(id).iter().for_each(|&item| marker.visit(item))
                }
                Value::Object(id) if self.objects.mark(id.0) => {
                    let hidden = self.objects[id.0].hidden_keys().map(|own| (own.key, own.value));
                    for (key, value) in self.entries(id).chain(hidden) {
                        marker.visit_string(key);
                        marker.visit(value);
                    }
                }
                _ => {}
            }
        }
        self.strings = marker.strings;
        self.byte_buffers = marker.byte_buffers;
        self.arrays.marked().for_each(|array| array.spelling.review(self.edition, &self.strings));
        self.pools.compact(self.objects.marked().map(|object| {
            object.spelling.review(self.edition, &self.strings);
            &mut object.runs
        }));
        let live = self.strings.sweep()
            + self.byte_buffers.sweep()
            + self.arrays.sweep()
            + self.objects.sweep();
        let slots = self.strings.used()
            + self.byte_buffers.used()
            + self.arrays.used()
            + self.objects.used();
        self.meter.collected(live, slots)
    }
}

struct Marker {
    strings: Arena<Buffer>,
    byte_buffers: Arena<ByteBuffer>,
    pending: Vec<Value>,
}

impl Marker {
    #[inline]
    fn visit(&mut self, value: Value) {
        match value {
            Value::Str(s) => self.visit_string(s),
            Value::Bytes(bytes) => self.visit_bytes(bytes),
            Value::Array(_) | Value::Object(_) => self.pending.push(value),
            _ => {}
        }
    }

    fn visit_bytes(&mut self, bytes: ByteString) {
        if let Some(text) = bytes.as_text() {
            return self.visit_string(text);
        }
        self.byte_buffers.mark(bytes.buffer());
        let reach = &mut self.byte_buffers[bytes.buffer()].reach;
        *reach = bytes.range().end.max(*reach);
    }

    #[inline]
    fn visit_string(&mut self, s: Str) {
        self.strings.mark(s.buffer());
        let reach = &mut self.strings[s.buffer()].reach;
        *reach = s.end().max(*reach);
    }
}
