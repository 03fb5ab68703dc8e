//! `regex.*`.

use crate::host::call::HostCall;
use crate::host::function::{Topic, pure};
use crate::host::gas::charge_bulk;
use crate::text::regex::{OutOfSteps, Pattern, Piece, Search, replacement_pieces};
use rex_core::{Fault, Heap, Str, Value};
use std::ops::Range;
use std::rc::Rc;

/// A call can't be paused, so however much gas a run has, one must end before its worker is taken
/// for stalled.
const MAX_STEPS: usize = 32_000_000;
/// A step costs as much as a parsed byte.
const STEPS_PER_GAS: u64 = 16;
const SET_UP_GAS: u64 = 6;

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[],
    functions: &[
        pure(first_match, "regex.match(pattern: string, text: string) -> [string] | none",
            "`[whole, group 1, …]` for the first match, or `none`. A group that took no part is `none`.").passes_none(1),
        pure(all_matches, "regex.match-all(pattern: string, text: string) -> [[string]]",
            "Such an array for every match.").passes_none(1),
        pure(split, "regex.split(pattern: string, text: string) -> [string]",
            "The pieces between the matches.").passes_none(1),
        pure(replace, "regex.replace(pattern: string, text: string, with: string) -> string",
            "The text with every match replaced. In `with`, `$1` or `${name}` is a group and `$$` is a `$`.").passes_none(1),
    ],
};

fn first_match(call: &mut HostCall) -> Result<Value, Fault> {
    let pattern = pattern(call)?;
    let mut matches = Matches::new(call, &pattern)?;
    match matches.next(call.heap)? {
        Some(_) => matches.groups(call.heap),
        None => Ok(Value::None),
    }
}

fn all_matches(call: &mut HostCall) -> Result<Value, Fault> {
    let pattern = pattern(call)?;
    let mut matches = Matches::new(call, &pattern)?;
    let all = call.heap.new_array(&[])?;
    while matches.next(call.heap)?.is_some() {
        let groups = matches.groups(call.heap)?;
        call.heap.push(all, groups)?;
    }
    Ok(Value::Array(all))
}

fn split(call: &mut HostCall) -> Result<Value, Fault> {
    let pattern = pattern(call)?;
    let mut matches = Matches::new(call, &pattern)?;
    let length = matches.text.len();
    let pieces = call.heap.new_array(&[])?;
    let mut done = 0;
    while let Some(found) = matches.next(call.heap)? {
        // An empty match at either end separates nothing.
        if found.end == 0 || found.start == length {
            continue;
        }
        let piece = matches.part(call.heap, done..found.start)?;
        call.heap.push(pieces, piece)?;
        done = found.end;
    }
    let last = matches.part(call.heap, done..length)?;
    call.heap.push(pieces, last)?;
    Ok(Value::Array(pieces))
}

fn replace(call: &mut HostCall) -> Result<Value, Fault> {
    let pattern = pattern(call)?;
    let mut matches = Matches::new(call, &pattern)?;
    let with = call.copy(call.argument(2))?;
    let text = matches.text;
    let mut out = String::new();
    let mut done = 0;
    while let Some(found) = matches.next(call.heap)? {
        append(call.heap, &mut out, text, done..found.start)?;
        call.heap.charge_bytes(with.len())?;
        for piece in replacement_pieces(&with, &pattern) {
            match piece {
                Piece::Text(literal) => out.push_str(literal),
                Piece::Group(index) => {
                    let group = matches.search.group(index).unwrap_or_default();
                    append(call.heap, &mut out, text, group)?;
                }
            }
        }
        done = found.end;
    }
    append(call.heap, &mut out, text, done..text.len())?;
    call.heap.owned_string(out)
}

fn append(heap: &mut Heap, out: &mut String, text: Str, part: Range<usize>) -> Result<(), Fault> {
    charge_bulk(heap, part.len() + 16)?;
    heap.reserve(out.len() + part.len())?;
    out.push_str(&heap.str(text)[part]);
    Ok(())
}

fn pattern(call: &mut HostCall) -> Result<Rc<Pattern>, Fault> {
    let argument = call.argument(0);
    call.context.patterns.compile(call.heap, argument)
}

/// A search of the second argument, which is charged for as it goes.
struct Matches<'a> {
    search: Search<'a>,
    group_count: usize,
    text: Str,
    paid_steps: usize,
    /// Past this, either the gas or [`MAX_STEPS`] has run out.
    max_steps: usize,
}

impl<'a> Matches<'a> {
    fn new(call: &mut HostCall, pattern: &'a Pattern) -> Result<Self, Fault> {
        let text = call.argument(1).string()?;
        call.heap.charge(SET_UP_GAS)?;
        call.heap.reserve(Search::memory_needed(pattern))?;
        let max_steps = match call.context.start.gas {
            0 => MAX_STEPS,
            limit => {
                let gas_left = limit.saturating_sub(call.heap.gas_used()).saturating_add(1);
                gas_left.saturating_mul(STEPS_PER_GAS).min(MAX_STEPS as u64) as usize
            }
        };
        let group_count = pattern.group_count();
        Ok(Self { search: Search::new(pattern), group_count, text, paid_steps: 0, max_steps })
    }

    fn next(&mut self, heap: &mut Heap) -> Result<Option<Range<usize>>, Fault> {
        let found = self.search.next(heap.str(self.text), self.max_steps);
        heap.charge_bytes(self.search.steps() - self.paid_steps)?;
        self.paid_steps = self.search.steps();
        found.map_err(|OutOfSteps| {
            Fault::runtime(format!(
                "the search is over the limit of {MAX_STEPS} steps; simplify the pattern or search less text"
            ))
        })
    }

    fn groups(&self, heap: &mut Heap) -> Result<Value, Fault> {
        let groups = heap.new_array(&[])?;
        for index in 0..self.group_count {
            let group = match self.search.group(index) {
                Some(range) => self.part(heap, range)?,
                None => Value::None,
            };
            heap.push(groups, group)?;
        }
        Ok(Value::Array(groups))
    }

    fn part(&self, heap: &mut Heap, range: Range<usize>) -> Result<Value, Fault> {
        heap.substring(self.text, range).map(Value::Str)
    }
}
