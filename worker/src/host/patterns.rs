//! Compiled patterns, and what a run pays for them.
//!
//! A run pays for compiling a pattern the first time that it uses it, and then keeps it. The worker
//! keeps patterns too, to save the work in later runs. Those still pay the same, so gas never tells
//! what a worker has cached, and a replay on another worker spends exactly as much.

use super::argument::Argument;
use crate::text::regex::{ParsedPattern, Pattern, PatternError};
use rex_core::{Fault, Heap};
use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;

const MAX_PATTERNS: usize = 64;
const MAX_BYTES: usize = 12 << 20;
const GAS_PER_TEXT_BYTE: u64 = 4;
/// Characters of a class, or bytes of the result, for a unit of gas.
const ITEMS_PER_GAS: u64 = 32;

thread_local! {
    static WORKER_PATTERNS: RefCell<Patterns> = RefCell::default();
}

#[derive(Clone)]
struct Entry {
    text: Rc<str>,
    pattern: Rc<Pattern>,
    /// All that compiling it costs.
    gas: u64,
}

/// The patterns that were added last, oldest first.
#[derive(Default)]
pub(super) struct Patterns {
    entries: VecDeque<Entry>,
    bytes: usize,
}

impl Patterns {
    /// The pattern that `argument` spells, for the run that owns `self`.
    pub(super) fn compile(
        &mut self,
        heap: &mut Heap,
        argument: Argument,
    ) -> Result<Rc<Pattern>, Fault> {
        let text = argument.string()?;
        heap.charge_bytes(text.len() + self.entries.len())?;
        if let Some(entry) = self.find(heap.str(text)) {
            return Ok(entry.pattern);
        }
        let entry = match WORKER_PATTERNS.with_borrow(|cached| cached.find(heap.str(text))) {
            Some(entry) => {
                heap.charge(entry.gas)?;
                entry
            }
            None => {
                let entry = Entry::compile(heap, argument)?;
                WORKER_PATTERNS.with_borrow_mut(|cached| cached.add(entry.clone()));
                entry
            }
        };
        self.add(entry.clone());
        Ok(entry.pattern)
    }

    pub(super) fn memory(&self) -> usize {
        self.bytes
    }

    fn find(&self, text: &str) -> Option<Entry> {
        self.entries.iter().find(|entry| *entry.text == *text).cloned()
    }

    fn add(&mut self, entry: Entry) {
        self.bytes += entry.pattern.memory();
        while (self.entries.len() >= MAX_PATTERNS || self.bytes > MAX_BYTES)
            && let Some(oldest) = self.entries.pop_front()
        {
            self.bytes -= oldest.pattern.memory();
        }
        self.entries.push_back(entry);
    }
}

impl Entry {
    fn compile(heap: &mut Heap, argument: Argument) -> Result<Self, Fault> {
        let refuse = |error: PatternError| argument.error(&error.to_string());
        let text: Rc<str> = argument.text(heap)?.into();
        let parsed = ParsedPattern::new(&text).map_err(refuse)?;
        let gas_before =
            text.len() as u64 * GAS_PER_TEXT_BYTE + parsed.class_work() / ITEMS_PER_GAS;
        heap.charge(gas_before)?;
        // The size of the result isn't known until it is built, but it has a limit.
        let pattern = parsed.compile().map_err(refuse)?;
        let gas_after = pattern.memory() as u64 / ITEMS_PER_GAS;
        heap.charge(gas_after)?;
        Ok(Self { text, pattern: Rc::new(pattern), gas: gas_before + gas_after })
    }
}
