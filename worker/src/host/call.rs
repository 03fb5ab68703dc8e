//! One call of a host function: its arguments, and the ways in which it can end.

use super::answer::PendingCall;
use super::argument::Argument;
use super::context::{RunContext, Stop};
use super::gas::charge_bulk;
use super::signature::Signature;
use bytes::Bytes;
use rex_core::{CallSite, Fault, Heap, Host, ObjectId, Str, Value};
use rex_protocol::{Call, Outcome};

/// What asking the supervisor costs, beside the bytes that go and come.
pub(super) const CALL_GAS: u64 = 2;
/// Options that limit something. Without its value, one would lift the limit in silence.
const LIMITING_OPTIONS: [&str; 4] = ["ttl", "at", "aud", "iss"];

pub(super) struct HostCall<'a> {
    pub context: &'a mut RunContext,
    pub heap: &'a mut Heap,
    pub signature: &'static Signature,
    pub arguments: &'a [Value],
    pub site: CallSite<'a>,
}

impl HostCall<'_> {
    pub(super) fn argument(&self, index: usize) -> Argument {
        let value = self.arguments.get(index).copied().unwrap_or_default();
        Argument::parameter(value, self.signature, index)
    }

    /// A string argument that is about to be parsed, escaped or hashed, and is charged for that.
    pub(super) fn input(&mut self, index: usize) -> Result<Str, Fault> {
        let text = self.argument(index).string()?;
        self.heap.charge_bytes(text.len())?;
        Ok(text)
    }

    /// The same for an argument that may also be bytes. [`Argument::data`] then gives its contents.
    pub(super) fn data_input(&mut self, index: usize) -> Result<Argument, Fault> {
        let argument = self.argument(index);
        self.heap.charge_bytes(argument.data(self.heap)?.len())?;
        Ok(argument)
    }

    /// A copy of a string, to send to the supervisor.
    pub(super) fn copy(&mut self, argument: Argument) -> Result<String, Fault> {
        let text = argument.string()?;
        self.heap.charge_bytes(text.len() / 16)?;
        Ok(self.heap.str(text).into())
    }

    /// A copy of the key of a write.
    pub(super) fn key(&mut self, argument: Argument) -> Result<String, Fault> {
        self.copy(argument.complete()?)
    }

    /// A string as it is, and anything else but `none` as JSON.
    pub(super) fn text_or_json(&mut self, argument: Argument) -> Result<String, Fault> {
        match argument.value {
            Value::Str(_) => self.copy(argument),
            Value::None | Value::Function(_) => Err(argument.must_be("a value")),
            other => self.json(other),
        }
    }

    /// The same, where bytes too are taken as they are.
    pub(super) fn data_or_json(&mut self, argument: Argument) -> Result<Bytes, Fault> {
        let Value::Bytes(bytes) = argument.value else {
            return self.text_or_json(argument).map(Bytes::from);
        };
        self.heap.charge_bytes(bytes.len() / 16)?;
        Ok(Bytes::copy_from_slice(self.heap.byte_slice(bytes)))
    }

    /// [`Self::text_or_json`] for a value that is kept, and so must read back the same.
    pub(super) fn stored_text(&mut self, argument: Argument) -> Result<String, Fault> {
        match argument.value {
            Value::Str(_) | Value::None | Value::Function(_) => self.text_or_json(argument),
            other => self.context.stored_json(self.heap, other),
        }
    }

    /// The same, where bytes too are taken as they are.
    pub(super) fn stored_data(&mut self, argument: Argument) -> Result<Bytes, Fault> {
        match argument.value {
            Value::Bytes(_) => self.data_or_json(argument),
            _ => self.stored_text(argument).map(Bytes::from),
        }
    }

    pub(super) fn string_or_number(&mut self, argument: Argument) -> Result<String, Fault> {
        match argument.value {
            Value::Str(_) | Value::Int(_) => self.text_or_json(argument),
            Value::Float(_) => argument.finite_number().and_then(|_| self.text_or_json(argument)),
            _ => Err(argument.must_be("a string or a number")),
        }
    }

    pub(super) fn json(&mut self, value: Value) -> Result<String, Fault> {
        self.context.json(self.heap, value)
    }

    /// JSON that is kept.
    pub(super) fn json_within(
        &mut self,
        argument: Argument,
        limit: usize,
    ) -> Result<String, Fault> {
        let text = self.context.stored_json(self.heap, argument.value)?;
        argument.within(text.len(), limit)?;
        Ok(text)
    }

    /// The items of an array that has at most `limit`.
    pub(super) fn items(
        &mut self,
        argument: Argument,
        limit: usize,
    ) -> Result<Vec<Argument>, Fault> {
        let Value::Array(array) = argument.value else { return Err(argument.must_be("an array")) };
        let count = self.heap.items(array).len();
        if count > limit {
            return Err(argument.error(&format!("has {count} items, and the limit is {limit}")));
        }
        self.heap.charge(count as u64)?;
        Ok(self.heap.items(array).iter().map(|&item| argument.array_item(item)).collect())
    }

    /// An optional array, with each item made into text by `read`.
    pub(super) fn strings(
        &mut self,
        argument: Option<Argument>,
        limit: usize,
        read: fn(&mut Self, Argument) -> Result<String, Fault>,
    ) -> Result<Vec<String>, Fault> {
        let Some(argument) = argument else { return Ok(Vec::new()) };
        let (mut texts, mut bytes) = (Vec::new(), 0);
        for item in self.items(argument, limit)? {
            let text = read(self, item)?;
            bytes += text.len();
            self.heap.reserve(bytes)?;
            texts.push(text);
        }
        Ok(texts)
    }

    pub(super) fn object(&mut self, argument: Argument) -> Result<ObjectId, Fault> {
        match argument.value {
            Value::Object(object) => Ok(object),
            Value::Host(object) => self.context.snapshot(self.heap, object),
            _ => Err(argument.must_be("an object")),
        }
    }

    /// The options at `index`, in the order of `known`. Any other key is an error, since a
    /// misspelled `ttl` or `secure` would otherwise go unnoticed.
    pub(super) fn options<const N: usize>(
        &mut self,
        index: usize,
        known: [&'static str; N],
    ) -> Result<[Option<Argument>; N], Fault> {
        let Some(argument) = self.argument(index).given() else { return Ok([None; N]) };
        self.refuse_none(index, &LIMITING_OPTIONS)?;
        self.options_in(argument, known)
    }

    /// Fails if the object at `index` is written with one of these keys, whose value was `none`.
    pub(super) fn refuse_none(&self, index: usize, keys: &[&'static str]) -> Result<(), Fault> {
        let Value::Object(object) = self.argument(index).value else { return Ok(()) };
        let written = self.site.written_keys(index, None);
        let mut watched = written.filter_map(|key| keys.iter().find(|own| **own == key));
        match watched.find(|key| self.heap.get(object, key).is_none()) {
            Some(key) => Err(Argument::option(Value::None, key).missing()),
            None => Ok(()),
        }
    }

    pub(super) fn options_in<const N: usize>(
        &mut self,
        argument: Argument,
        known: [&'static str; N],
    ) -> Result<[Option<Argument>; N], Fault> {
        let mut options = [None; N];
        let object = self.object(argument)?;
        charge_bulk(self.heap, N * 64)?;
        for (key, value) in self.heap.entries(object) {
            let key = self.heap.str(key);
            let Some(at) = known.iter().position(|name| *name == key) else {
                let known = known.join(", ");
                return Err(Fault::runtime(format!(
                    "unknown option \"{key:.64}\"; it takes {known}"
                )));
            };
            options[at] = Argument::option(value, known[at]).given();
        }
        Ok(options)
    }

    /// Suspends the script until the supervisor answers.
    pub(super) fn ask(&mut self, call: Call) -> Result<Value, Fault> {
        self.ask_with(call, |_| {})
    }

    /// The same, where `prepare` says how the answer is to be read.
    pub(super) fn ask_with(
        &mut self,
        call: Call,
        prepare: impl FnOnce(&mut PendingCall),
    ) -> Result<Value, Fault> {
        self.heap.charge(CALL_GAS)?;
        let mut pending = PendingCall::new(self.signature);
        prepare(&mut pending);
        self.context.stop = Some(Stop::Call(pending, call));
        Ok(Value::None)
    }

    pub(super) fn end_chain(&mut self, outcome: Outcome) -> Result<Value, Fault> {
        self.context.stop = Some(Stop::EndChain(outcome));
        Ok(Value::None)
    }
}
