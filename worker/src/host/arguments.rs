//! A call to a host function, and the checks on its arguments. Each error names the argument.

use super::table::Function;
use super::{Exchange, Pause, Question, charge_bulk};
use rex_core::{Fault, Heap, Host, ObjectId, Str, Value, json};
use rex_protocol::{Call, Outcome};
use std::ops::RangeInclusive;

/// What asking the supervisor costs, beside the bytes that go and come.
const CALL_GAS: u64 = 2;

pub(super) struct Invocation<'a> {
    pub exchange: &'a mut Exchange,
    pub heap: &'a mut Heap,
    pub function: &'static Function,
    pub arguments: &'a [Value],
}

#[derive(Clone, Copy)]
pub(super) struct Argument {
    pub value: Value,
    label: Label,
}

/// Spelled out only when there is an error to report.
#[derive(Clone, Copy)]
enum Label {
    Parameter(&'static Function, usize),
    Option(&'static str),
}

impl Invocation<'_> {
    pub(super) fn argument(&self, index: usize) -> Argument {
        let value = self.arguments.get(index).copied().unwrap_or_default();
        Argument { value, label: Label::Parameter(self.function, index) }
    }

    /// A string argument that is about to be parsed, escaped or hashed, and is charged for that.
    pub(super) fn input(&mut self, index: usize) -> Result<Str, Fault> {
        let text = self.argument(index).string()?;
        self.heap.charge_bytes(text.len())?;
        Ok(text)
    }

    /// A copy of a string, to send to the supervisor.
    pub(super) fn copy(&mut self, argument: Argument) -> Result<String, Fault> {
        let text = argument.string()?;
        self.heap.charge_bytes(text.len() / 16)?;
        Ok(self.heap.str(text).into())
    }

    /// A string as it is, and anything else but `none` as JSON.
    pub(super) fn text_or_json(&mut self, argument: Argument) -> Result<String, Fault> {
        match argument.value {
            Value::Str(_) => self.copy(argument),
            Value::None | Value::Function(_) => Err(argument.must_be("a value")),
            other => self.json(other),
        }
    }

    pub(super) fn string_or_number(&mut self, argument: Argument) -> Result<String, Fault> {
        match argument.value {
            Value::Str(_) | Value::Int(_) | Value::Float(_) => self.text_or_json(argument),
            _ => Err(argument.must_be("a string or a number")),
        }
    }

    pub(super) fn json(&mut self, value: Value) -> Result<String, Fault> {
        let mut text = String::new();
        json::write(self.heap, self.exchange, value, &mut text)?;
        Ok(text)
    }

    pub(super) fn object(&mut self, argument: Argument) -> Result<ObjectId, Fault> {
        match argument.value {
            Value::Object(object) => Ok(object),
            Value::Host(object) => self.exchange.snapshot(self.heap, object),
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
        let mut options = [None; N];
        let Some(argument) = self.argument(index).given() else { return Ok(options) };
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
            options[at] = Argument { value, label: Label::Option(known[at]) }.given();
        }
        Ok(options)
    }

    /// Suspends the script until the supervisor answers.
    pub(super) fn ask(&mut self, call: Call) -> Result<Value, Fault> {
        self.heap.charge(CALL_GAS)?;
        self.exchange.pause = Some(Pause::Ask(Question(self.function), call));
        Ok(Value::None)
    }

    pub(super) fn end_chain(&mut self, outcome: Outcome) -> Result<Value, Fault> {
        self.exchange.pause = Some(Pause::End(outcome));
        Ok(Value::None)
    }
}

impl Argument {
    /// For an optional argument, where `null` from JSON means "left out" too.
    pub(super) fn given(self) -> Option<Self> {
        (!matches!(self.value, Value::None | Value::Null)).then_some(self)
    }

    /// An item of this argument, which errors blame the argument for.
    pub(super) fn item(self, value: Value) -> Self {
        Self { value, ..self }
    }

    pub(super) fn string(self) -> Result<Str, Fault> {
        match self.value {
            Value::Str(text) => Ok(text),
            _ => Err(self.must_be("a string")),
        }
    }

    pub(super) fn text(self, heap: &Heap) -> Result<&str, Fault> {
        self.string().map(|text| heap.str(text))
    }

    pub(super) fn boolean(self) -> Result<bool, Fault> {
        match self.value {
            Value::Bool(value) => Ok(value),
            _ => Err(self.must_be("true or false")),
        }
    }

    pub(super) fn number(self) -> Result<f64, Fault> {
        self.value.as_float().ok_or_else(|| self.must_be("a number"))
    }

    pub(super) fn integer(self) -> Result<i64, Fault> {
        self.value.as_integer().ok_or_else(|| self.must_be("an integer"))
    }

    pub(super) fn integer_in<T>(self, range: RangeInclusive<T>) -> Result<T, Fault>
    where
        T: TryFrom<i64> + PartialOrd + std::fmt::Display,
    {
        let integer = self.value.as_integer().and_then(|integer| T::try_from(integer).ok());
        integer.filter(|integer| range.contains(integer)).ok_or_else(|| {
            self.must_be(&format!("an integer from {} to {}", range.start(), range.end()))
        })
    }

    /// A span of time above zero, given in `unit`, as whole milliseconds.
    pub(super) fn positive_ms(self, unit: TimeUnit) -> Result<u64, Fault> {
        let (scale, expected) = match unit {
            TimeUnit::Seconds => (1000.0, "a positive number of seconds, at most 1e12"),
            TimeUnit::Milliseconds => (1.0, "a positive number of milliseconds, at most 1e15"),
        };
        match self.value.as_float().map(|count| count * scale) {
            // The bound leaves room to add any date without overflow.
            Some(ms) if ms > 0.0 && ms <= 1e15 => Ok((ms.round() as u64).max(1)),
            _ => Err(self.must_be(expected)),
        }
    }

    pub(super) fn must_be(self, expected: &str) -> Fault {
        self.error(&format!("must be {expected}, not {}", shown(self.value)))
    }

    pub(super) fn error(self, problem: &str) -> Fault {
        let name = match self.label {
            Label::Option(name) => name,
            Label::Parameter(function, index) => {
                let parameter = function.parameters().take(index + 1).last();
                parameter.map_or("the argument", |(name, _)| name.trim_matches(['.', '?']))
            }
        };
        Fault::runtime(format!("{name} {problem}"))
    }
}

#[derive(Clone, Copy)]
pub(super) enum TimeUnit {
    Seconds,
    Milliseconds,
}

/// A number as itself and anything else as its type, so that no secret reaches an error message.
pub(super) fn shown(value: Value) -> String {
    match value {
        Value::Int(number) => number.to_string(),
        Value::Float(number) => format!("{number:?}"),
        other => other.describe().into(),
    }
}
