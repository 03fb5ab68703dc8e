//! The checks on an argument of a host function. Each error names the argument.

use super::signature::Signature;
use rex_core::{Fault, Heap, Str, Value};
use std::ops::RangeInclusive;

#[derive(Clone, Copy)]
pub(super) struct Argument {
    pub value: Value,
    label: Label,
    /// Whether it is an item of what `label` names.
    is_item: bool,
}

/// Spelled out only when there is an error to report.
#[derive(Clone, Copy)]
enum Label {
    Parameter(&'static Signature, usize),
    Option(&'static str),
}

impl Argument {
    pub(super) fn parameter(value: Value, signature: &'static Signature, index: usize) -> Self {
        Self { value, label: Label::Parameter(signature, index), is_item: false }
    }

    pub(super) fn option(value: Value, name: &'static str) -> Self {
        Self { value, label: Label::Option(name), is_item: false }
    }

    /// For an optional argument, where `null` from JSON means "left out" too.
    pub(super) fn given(self) -> Option<Self> {
        (!matches!(self.value, Value::None | Value::Null)).then_some(self)
    }

    /// An item of this argument, which errors blame the argument for.
    pub(super) fn item(self, value: Value) -> Self {
        Self { value, ..self }
    }

    /// The same, where errors should say that they are about an item.
    pub(super) fn array_item(self, value: Value) -> Self {
        Self { value, is_item: true, ..self }
    }

    /// An option that is off unless it is given as `true`.
    pub(super) fn is_on(option: Option<Self>) -> Result<bool, Fault> {
        option.map_or(Ok(false), Self::boolean)
    }

    pub(super) fn count(self) -> Result<u64, Fault> {
        u64::try_from(self.integer()?).map_err(|_| self.must_be("0 or more"))
    }

    /// Checks the size of what the argument has been made into.
    pub(super) fn within(self, bytes: usize, limit: usize) -> Result<(), Fault> {
        if bytes <= limit {
            return Ok(());
        }
        Err(self.error(&format!("is {bytes} bytes, which is over the limit of {limit}")))
    }

    /// For an argument that names or proves something. Text that a template made from a missing
    /// value is the same for every caller who lacks that value, so it can do neither.
    pub(super) fn complete(self) -> Result<Self, Fault> {
        if self.value.is_incomplete() { Err(Fault::incomplete(&self.name())) } else { Ok(self) }
    }

    /// The error for an option that is written in the call, and is `none`.
    pub(super) fn missing(self) -> Fault {
        self.error("is none; give it a value, or write `or null` after it to do without")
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

    /// Bytes, or a string's UTF-8.
    pub(super) fn data(self, heap: &Heap) -> Result<&[u8], Fault> {
        heap.as_data(self.value).ok_or_else(|| self.must_be("a string or bytes"))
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

    pub(super) fn finite_number(self) -> Result<f64, Fault> {
        let number = self.number()?;
        if number.is_finite() { Ok(number) } else { Err(self.must_be("a finite number")) }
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
        Fault::runtime(format!("{} {problem}", self.name()))
    }

    fn name(self) -> String {
        let name = match self.label {
            Label::Option(name) => name,
            Label::Parameter(signature, index) => {
                let parameter = signature.parameters().take(index + 1).last();
                parameter.map_or("the argument", |(name, _)| name.trim_matches(['.', '?']))
            }
        };
        let prefix = if self.is_item { "an item of " } else { "" };
        format!("{prefix}{name}")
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
