//! The methods of arrays and strings, and the type tests.

mod arrays;
mod sort;
mod strings;

pub(crate) use arrays::{on_array, spell};
pub(crate) use strings::on_string;

use crate::{Fault, FunctionId, Str, Value};
use std::ops::{Range, RangeInclusive};

macro_rules! methods {
    ($($variant:ident $name:literal $arguments:expr;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(crate) enum Method {
            $($variant,)*
        }

        impl Method {
            pub(crate) const NAMES: &[&str] = &[$($name,)*];

            pub(crate) fn named(name: &str) -> Option<Method> {
                match name {
                    $($name => Some(Method::$variant),)*
                    _ => None,
                }
            }

            /// How many arguments make sense.
            pub(crate) fn arguments(self) -> RangeInclusive<usize> {
                match self {
                    $(Method::$variant => $arguments,)*
                }
            }
        }
    };
}

methods! {
    Contains "contains" 1..=1;
    EndsWith "ends-with" 1..=1;
    IndexOf "indexOf" 1..=1;
    Join "join" 0..=1;
    Lower "lower" 0..=0;
    Pop "pop" 0..=0;
    Push "push" 1..=usize::MAX;
    Replace "replace" 2..=2;
    ReplaceAll "replace-all" 2..=2;
    Reverse "reverse" 0..=0;
    Slice "slice" 0..=2;
    Sort "sort" 0..=0;
    SortBy "sort-by" 1..=1;
    Split "split" 0..=1;
    StartsWith "starts-with" 1..=1;
    Trim "trim" 0..=0;
    Upper "upper" 0..=0;
}

impl Method {
    pub(crate) fn name(self) -> &'static str {
        Method::NAMES[self as usize]
    }
}

/// `isString` and its like. They are functions with the highest ids.
#[derive(Clone, Copy)]
pub(crate) struct TypeTest {
    pub(crate) name: &'static str,
    accepts: fn(Value) -> bool,
}

impl TypeTest {
    const ALL: [TypeTest; 6] = [
        TypeTest { name: "isString", accepts: |value| matches!(value, Value::Str(_)) },
        TypeTest { name: "isNumber", accepts: |value| value.as_float().is_some() },
        TypeTest { name: "isInteger", accepts: |value| value.as_integer().is_some() },
        TypeTest { name: "isBoolean", accepts: |value| matches!(value, Value::Bool(_)) },
        TypeTest { name: "isArray", accepts: |value| matches!(value, Value::Array(_)) },
        TypeTest {
            name: "isObject",
            accepts: |value| matches!(value, Value::Object(_) | Value::Host(_)),
        },
    ];

    pub(crate) fn all() -> impl Iterator<Item = (FunctionId, TypeTest)> {
        (0..=u16::MAX).rev().map(FunctionId).zip(TypeTest::ALL)
    }

    pub(crate) fn with_id(id: FunctionId) -> Option<TypeTest> {
        TypeTest::ALL.get(usize::from(u16::MAX - id.0)).copied()
    }

    pub(crate) fn named(name: &str) -> Option<TypeTest> {
        TypeTest::ALL.into_iter().find(|test| test.name == name)
    }

    pub(crate) fn apply(self, value: Value) -> Value {
        if (self.accepts)(value) { value } else { Value::None }
    }
}

pub(crate) fn no_such_method(subject: Value, name: &str) -> Fault {
    Fault::runtime(format!("{} has no function `{name:.60}`", subject.describe()))
}

/// The arguments of a method, with the errors for wrong ones.
struct Arguments<'a> {
    method: Method,
    values: &'a [Value],
}

impl Arguments<'_> {
    fn get(&self, index: usize) -> Value {
        self.values.get(index).copied().unwrap_or_default()
    }

    fn wrong(&self, index: usize, wanted: &str) -> Fault {
        let (name, found) = (self.method.name(), self.get(index).describe());
        Fault::runtime(format!("{name}: argument {} must be {wanted}, not {found}", index + 1))
    }

    fn optional_string(&self, index: usize) -> Result<Option<Str>, Fault> {
        match self.get(index) {
            Value::Str(s) => Ok(Some(s)),
            Value::None => Ok(None),
            _ => Err(self.wrong(index, "a string")),
        }
    }

    fn string(&self, index: usize) -> Result<Str, Fault> {
        self.optional_string(index)?.ok_or_else(|| self.wrong(index, "a string"))
    }

    /// The separator of `join` and `split`.
    fn separator(&self) -> Result<Str, Fault> {
        Ok(self.optional_string(0)?.unwrap_or(Str::ascii(b',')))
    }

    /// The bounds of `slice`, clamped to `size`.
    fn bounds(&self, size: usize) -> Result<Range<usize>, Fault> {
        let bound = |index, absent| match self.get(index) {
            Value::None => Ok(absent),
            // The cast saturates, which takes a negative bound to 0.
            value => {
                Ok((value.as_float().ok_or_else(|| self.wrong(index, "a number"))? as usize)
                    .min(size))
            }
        };
        let (from, to): (usize, usize) = (bound(0, 0)?, bound(1, size)?);
        Ok(from..to.max(from))
    }
}
