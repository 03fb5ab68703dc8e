//! The functions that give their argument only if it has a certain type.

use crate::value::{FunctionId, Value};

/// `isString` and its like. They are functions with the highest ids.
#[derive(Clone, Copy)]
pub(crate) struct TypeTest {
    pub(crate) name: &'static str,
    accepts: fn(Value) -> bool,
}

impl TypeTest {
    const ALL: [TypeTest; 7] = [
        TypeTest { name: "isString", accepts: |value| matches!(value, Value::Str(_)) },
        TypeTest { name: "isNumber", accepts: |value| value.as_float().is_some() },
        TypeTest { name: "isInteger", accepts: |value| value.as_integer().is_some() },
        TypeTest { name: "isBoolean", accepts: |value| matches!(value, Value::Bool(_)) },
        TypeTest { name: "isArray", accepts: |value| matches!(value, Value::Array(_)) },
        TypeTest {
            name: "isObject",
            accepts: |value| matches!(value, Value::Object(_) | Value::Host(_)),
        },
        TypeTest { name: "isBytes", accepts: |value| matches!(value, Value::Bytes(_)) },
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
