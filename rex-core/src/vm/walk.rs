//! The state of a `for` loop, kept in consecutive registers.
//!
//! | Source | First | Second | Third |
//! |---|---|---|---|
//! | range | current value | last value | |
//! | array | a copy | next index | `none` |
//! | object | its values | next index | its keys |
//! | string | itself | next byte | characters passed |

use super::execute::{Executor, Flow};
use crate::error::Fault;
use crate::heap::cost;
use crate::navigate::plain;
use crate::op::{Label, Reg};
use crate::value::Value;

impl Executor<'_> {
    fn state<const N: usize>(&self, first: Reg) -> [Value; N] {
        std::array::from_fn(|offset| self.variables.scope.registers[first.0 as usize + offset])
    }

    fn set_state<const N: usize>(&mut self, first: Reg, state: [Value; N]) {
        self.variables.scope.registers[first.0 as usize..][..N].copy_from_slice(&state);
    }

    pub(super) fn start_range(
        &mut self,
        state: Reg,
        value: Reg,
        exit: Label,
    ) -> Result<Flow, Fault> {
        let [Some(first), Some(last)] = self.state(state).map(Value::as_integer) else {
            return Ok(Flow::Jump(exit));
        };
        self.heap.charge(1)?;
        self.set_state(state, [Value::Int(first), Value::Int(last)]);
        self.put(value, Value::Int(first))
    }

    pub(super) fn start_walk(
        &mut self,
        keyed: bool,
        state: Reg,
        source: Value,
    ) -> Result<Flow, Fault> {
        let (snapshot, keys) = match plain(self.heap, self.host, source)? {
            Value::Array(array) => {
                let all = 0..self.heap.items(array).len();
                (Value::Array(self.heap.copy_array(array, all)?), Value::None)
            }
            Value::Object(object) => {
                let (keys, values) = (self.heap.new_array(&[])?, self.heap.new_array(&[])?);
                let mut position = 0;
                while let Some((key, value)) = self.heap.next_entry(object, &mut position) {
                    self.heap.meter.spend(cost::VISITED_ITEM)?;
                    self.heap.push(values, value)?;
                    if keyed {
                        self.heap.push(keys, Value::Str(key))?;
                    }
                }
                (Value::Array(values), Value::Array(keys))
            }
            string @ Value::Str(_) => (string, Value::Int(0)),
            _ => (Value::None, Value::None),
        };
        self.set_state(state, [snapshot, Value::Int(0), keys]);
        Ok(Flow::Next)
    }

    /// Begins the next pass over a string. Any other value that gets here has no passes.
    pub(super) fn next_character(
        &mut self,
        weight: u16,
        state: Reg,
        value: Reg,
        body: Label,
    ) -> Result<Flow, Fault> {
        let [Value::Str(s), Value::Int(offset), Value::Int(passed)] = self.state(state) else {
            return Ok(Flow::Next);
        };
        let Some(character) = self.heap.char_at(s, offset as usize)? else { return Ok(Flow::Next) };
        self.heap.meter.spend_each(weight.into(), cost::INSTRUCTION)?;
        self.set_state(
            state,
            [Value::Str(s), Value::Int(offset + character.len() as i64), Value::Int(passed + 1)],
        );
        self.put(value, Value::Str(character))?;
        Ok(Flow::Jump(body))
    }

    pub(super) fn walk_key(&self, state: Reg) -> Value {
        match self.state(state) {
            [_, Value::Int(next), Value::Array(keys)] => self.heap.items(keys)[next as usize - 1],
            [_, _, Value::Int(next)] | [_, Value::Int(next), _] => Value::Int(next - 1),
            _ => Value::None,
        }
    }
}
