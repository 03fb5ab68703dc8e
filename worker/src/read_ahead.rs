//! Asks for the keys that a script is about to read in the same trip as the one that it reads now.
//!
//! The script can't tell: the values are from one moment, each serves once, and any other call drops
//! those that are left, from its transaction too. What is asked depends on nothing but the run's state, so a replay asks the same.
//!
//! The benchmark's row of 20 SQLite keys, one by one, is 2.3 times as fast with it as without.

use crate::host::outlook;
use bytes::Bytes;
use rex_core::Vm;
use rex_protocol::{Answer, Call, DbCall, Input, Start};
use std::collections::VecDeque;

/// With the script's own key, each has a bit in [`Call::Unread`].
const MAX_KEYS_AHEAD: usize = 31;
/// A run that has read or written this much reads ahead no more, so no guess meets a limit of its
/// transaction.
const MAX_KEYS: usize = 2_000;
const MAX_BYTES: usize = 1 << 20;

#[derive(Default)]
pub(crate) struct ReadAhead {
    is_on: bool,
    /// The keys of the call that is under way, if it reads ahead.
    asked: Vec<String>,
    /// Each with its position in that call.
    values: VecDeque<(u32, String, Option<Bytes>)>,
    /// Those that the script has gone past.
    skipped: Vec<(u32, String)>,
    keys: usize,
    bytes: usize,
}

impl ReadAhead {
    /// A job's journal outlives this version of the server, so it must not depend on these guesses.
    /// And values would grow stale while a run waits for its request's body.
    pub(crate) fn new(start: &Start, is_allowed: bool) -> Self {
        let is_suited = match &start.input {
            Input::Job(_) => false,
            Input::Request(request) => request.body_wait.is_none(),
            Input::Socket(_) | Input::Empty => true,
        };
        Self { is_on: is_allowed && is_suited, ..Self::default() }
    }

    /// The answer, if it has come already.
    pub(crate) fn take(&mut self, call: &Call) -> Option<Answer> {
        while let Some((position, foreseen, value)) = self.values.pop_front() {
            if matches!(call, Call::Db(DbCall::Get { key }) if *key == foreseen) {
                self.skipped.retain(|(_, key)| *key != foreseen);
                return Some(value.map_or(Answer::None, Answer::Bytes));
            }
            self.skipped.push((position, foreseen));
            // One wrong guess is cheap, but one in each pass of a loop is not.
            self.is_on = false;
        }
        None
    }

    /// Drops what is left. Gives the call that takes the wrong guesses back, if there were any.
    pub(crate) fn unread(&mut self) -> Option<Call> {
        let skipped = self.skipped.drain(..).map(|(position, _)| position);
        let unread = skipped.chain(self.values.drain(..).map(|(position, ..)| position));
        let positions = unread.fold(0, |all, position| all | 1 << position);
        (positions != 0).then_some(Call::Unread { positions })
    }

    /// The call to make in place of this one, which `vm` waits for.
    pub(crate) fn widen(&mut self, call: Call, vm: &Vm) -> Call {
        if !matches!(call, Call::File(_)) {
            self.count(1, call.held().1);
        }
        match call {
            Call::Db(DbCall::Get { key }) if self.is_on => {
                let mut keys = vm.foresee(outlook, MAX_KEYS_AHEAD);
                if keys.is_empty() {
                    return Call::Db(DbCall::Get { key });
                }
                keys.insert(0, key);
                self.asked.clone_from(&keys);
                Call::Db(DbCall::GetAhead { keys })
            }
            other => other,
        }
    }

    /// The answer to the script's own call. If a wider one was refused, which may be for a key that
    /// the script would never read, the error is that call, to be made after all.
    pub(crate) fn narrow(&mut self, answer: Answer) -> Result<Answer, Box<Call>> {
        match &answer {
            Answer::Bytes(value) => self.count(0, value.len()),
            Answer::Values(all) => {
                self.count(all.len(), all.iter().flatten().map(Bytes::len).sum())
            }
            Answer::Rows(rows) => {
                self.count(rows.len(), rows.iter().map(|(key, it)| key.len() + it.len()).sum());
            }
            _ => {}
        }
        let mut asked = std::mem::take(&mut self.asked).into_iter();
        let Some(key) = asked.next() else { return Ok(answer) };
        let Answer::Values(values) = answer else {
            self.is_on = false;
            return Err(Box::new(Call::Db(DbCall::Get { key })));
        };
        let mut values = values.into_iter();
        let first = values.next().flatten();
        self.values = (1..).zip(asked).zip(values).map(|((at, key), it)| (at, key, it)).collect();
        Ok(first.map_or(Answer::None, Answer::Bytes))
    }

    pub(crate) fn memory(&self) -> usize {
        self.values
            .iter()
            .map(|(_, key, value)| key.len() + value.as_ref().map_or(0, Bytes::len))
            .sum()
    }

    fn count(&mut self, keys: usize, bytes: usize) {
        self.keys += keys;
        self.bytes += bytes;
        self.is_on &= self.keys <= MAX_KEYS && self.bytes <= MAX_BYTES;
    }
}
