//! Runs a pattern over a text by following all of its paths at once (Pike's algorithm).
//!
//! A thread is one path: a state of the automaton, and where its groups began and ended. At each
//! byte there is at most one thread in each state, so a search takes time in proportion to the text.
//! Threads are kept in order of preference, which gives the match that backtracking would give.

use super::pattern::Pattern;
use regex_automata::nfa::thompson::State;
use regex_automata::util::primitives::StateID;
use std::ops::Range;

/// The position of a group that took no part in the match.
const UNSET: usize = usize::MAX;
/// How many bytes can be skipped, or positions copied, in the time of one step.
const ITEMS_PER_STEP: usize = 8;
/// Testing for a word boundary looks characters up in a table.
const LOOK_STEPS: usize = 2;

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct OutOfSteps;

#[derive(Default)]
struct Threads {
    states: Vec<StateID>,
    /// For each thread in turn, the start and end of each group.
    positions: Vec<usize>,
}

enum Pending {
    Visit(StateID),
    /// Undoes a group's position once the paths through it have been followed.
    Restore {
        slot: usize,
        position: usize,
    },
}

/// Finds the matches in one text, from left to right.
pub(crate) struct Search<'a> {
    pattern: &'a Pattern,
    /// Where the next search starts.
    from: usize,
    /// The groups of the latest match. Empty before the first.
    found: Vec<usize>,
    steps: usize,
    /// For each state, the last round in which a thread reached it. There is a round for each byte.
    reached: Vec<u32>,
    round: u32,
    current: Threads,
    next: Threads,
    /// The groups of the thread that is being advanced.
    positions: Vec<usize>,
    pending: Vec<Pending>,
}

impl<'a> Search<'a> {
    pub(crate) fn new(pattern: &'a Pattern) -> Self {
        let states = pattern.automaton.states().len();
        Self {
            pattern,
            from: 0,
            found: Vec::new(),
            steps: states / (4 * ITEMS_PER_STEP),
            reached: vec![0; states],
            round: 0,
            current: Threads::default(),
            next: Threads::default(),
            positions: vec![UNSET; pattern.group_count() * 2],
            pending: Vec::new(),
        }
    }

    /// The most memory that a search can take: two lists of threads, with one in every state.
    pub(crate) fn memory_needed(pattern: &Pattern) -> usize {
        2 * pattern.automaton.states().len() * pattern.group_count() * size_of::<Range<usize>>()
    }

    /// The work done so far. A step takes a few nanoseconds.
    pub(crate) fn steps(&self) -> usize {
        self.steps
    }

    /// A group of the latest match, if it took part.
    pub(crate) fn group(&self, index: usize) -> Option<Range<usize>> {
        let &[start, end] = self.found.get(index * 2..index * 2 + 2)? else { return None };
        (start != UNSET && end != UNSET).then_some(start..end)
    }

    /// The next match, unless [`Self::steps`] passes `max_steps` first. `text` is always the same.
    pub(crate) fn next(
        &mut self,
        text: &str,
        max_steps: usize,
    ) -> Result<Option<Range<usize>>, OutOfSteps> {
        let previous_end = self.group(0).map(|previous| previous.end);
        while self.from <= text.len() {
            let Some(found) = self.find(text, max_steps)? else { break };
            // An empty match where the last one ended doesn't count.
            if Some(found.end) == previous_end {
                self.from += 1;
                continue;
            }
            self.from = found.end;
            return Ok(Some(found));
        }
        Ok(None)
    }

    fn find(&mut self, text: &str, max_steps: usize) -> Result<Option<Range<usize>>, OutOfSteps> {
        let automaton = &self.pattern.automaton;
        let bytes = text.as_bytes();
        let mut at = self.from;
        self.found.clear();
        self.next.clear();
        loop {
            let may_start =
                self.found.is_empty() && (at == 0 || !automaton.is_always_start_anchored());
            if self.next.states.is_empty() {
                if !may_start {
                    break;
                }
                if !automaton.is_always_start_anchored() {
                    at = self.skip_to_first_byte(bytes, at);
                }
                self.round += 1;
            }
            let can_start_here =
                bytes.get(at).is_none_or(|&byte| self.pattern.first_bytes[usize::from(byte)]);
            if may_start && can_start_here && text.is_char_boundary(at) {
                self.positions.fill(UNSET);
                self.follow(automaton.start_anchored(), bytes, at);
            }
            self.advance(bytes, at);
            if self.steps > max_steps {
                return Err(OutOfSteps);
            }
            if at == bytes.len() {
                break;
            }
            at += 1;
        }
        Ok(self.group(0))
    }

    fn skip_to_first_byte(&mut self, bytes: &[u8], at: usize) -> usize {
        let cannot_start = |byte: &&u8| !self.pattern.first_bytes[usize::from(**byte)];
        let skipped = bytes[at..].iter().take_while(cannot_start).count();
        self.steps += skipped / ITEMS_PER_STEP;
        at + skipped
    }

    /// Moves every thread over the byte at `at`.
    fn advance(&mut self, bytes: &[u8], at: usize) {
        std::mem::swap(&mut self.current, &mut self.next);
        self.next.clear();
        self.round += 1;
        self.steps += 1;
        let width = self.positions.len();
        let byte = bytes.get(at).copied();
        for thread in 0..self.current.states.len() {
            let positions = &self.current.positions[thread * width..][..width];
            let target = match (self.pattern.automaton.state(self.current.states[thread]), byte) {
                (State::Match { .. }, _) => {
                    self.found.clear();
                    self.found.extend_from_slice(positions);
                    // The threads after this one are less preferred.
                    return;
                }
                (State::ByteRange { trans }, Some(byte)) => {
                    trans.matches_byte(byte).then_some(trans.next)
                }
                (State::Sparse(ranges), Some(byte)) => ranges.matches_byte(byte),
                (State::Dense(table), Some(byte)) => table.matches_byte(byte),
                _ => None,
            };
            if let Some(target) = target {
                self.positions.copy_from_slice(positions);
                self.follow(target, bytes, at + 1);
            }
        }
    }

    /// Adds a thread for each state that `start` leads to without reading a byte.
    fn follow(&mut self, start: StateID, bytes: &[u8], at: usize) {
        let automaton = &self.pattern.automaton;
        self.pending.push(Pending::Visit(start));
        while let Some(pending) = self.pending.pop() {
            let id = match pending {
                Pending::Visit(id) => id,
                Pending::Restore { slot, position } => {
                    self.positions[slot] = position;
                    continue;
                }
            };
            self.steps += 1;
            if std::mem::replace(&mut self.reached[id.as_usize()], self.round) == self.round {
                continue;
            }
            match automaton.state(id) {
                State::Union { alternates } => {
                    self.pending.extend(alternates.iter().rev().copied().map(Pending::Visit));
                }
                State::BinaryUnion { alt1, alt2 } => {
                    self.pending.extend([Pending::Visit(*alt2), Pending::Visit(*alt1)]);
                }
                State::Look { look, next } => {
                    self.steps += LOOK_STEPS;
                    if automaton.look_matcher().matches(*look, bytes, at) {
                        self.pending.push(Pending::Visit(*next));
                    }
                }
                State::Capture { slot, next, .. } => {
                    let slot = slot.as_usize();
                    let position = std::mem::replace(&mut self.positions[slot], at);
                    self.pending
                        .extend([Pending::Restore { slot, position }, Pending::Visit(*next)]);
                }
                State::Fail => {}
                State::ByteRange { .. }
                | State::Sparse(_)
                | State::Dense(_)
                | State::Match { .. } => {
                    self.steps += self.positions.len() / ITEMS_PER_STEP;
                    self.next.states.push(id);
                    self.next.positions.extend_from_slice(&self.positions);
                }
            }
        }
    }
}

impl Threads {
    fn clear(&mut self) {
        self.states.clear();
        self.positions.clear();
    }
}
