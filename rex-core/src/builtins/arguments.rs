//! Reading the arguments of a built-in method.

use crate::error::Fault;
use crate::method::Method;
use crate::value::{Str, Value};
use std::ops::Range;

/// The arguments of a method, with the errors for wrong ones.
pub(super) struct Arguments<'a> {
    pub(super) method: Method,
    pub(super) values: &'a [Value],
}

impl Arguments<'_> {
    pub(super) fn get(&self, index: usize) -> Value {
        self.values.get(index).copied().unwrap_or_default()
    }

    pub(super) fn wrong(&self, index: usize, wanted: &str) -> Fault {
        let (name, found) = (self.method.name(), self.get(index).describe());
        Fault::runtime(format!("{name}: argument {} must be {wanted}, not {found}", index + 1))
    }

    pub(super) fn optional_string(&self, index: usize) -> Result<Option<Str>, Fault> {
        match self.get(index) {
            Value::Str(s) => Ok(Some(s)),
            Value::None => Ok(None),
            _ => Err(self.wrong(index, "a string")),
        }
    }

    pub(super) fn string(&self, index: usize) -> Result<Str, Fault> {
        self.optional_string(index)?.ok_or_else(|| self.wrong(index, "a string"))
    }

    /// The separator of `join` and `split`.
    pub(super) fn separator(&self) -> Result<Str, Fault> {
        Ok(self.optional_string(0)?.unwrap_or(Str::ascii(b',')))
    }

    /// The bounds of `slice`, clamped to `size`.
    pub(super) fn bounds(&self, size: usize) -> Result<Range<usize>, Fault> {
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
