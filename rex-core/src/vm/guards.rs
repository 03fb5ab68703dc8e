//! The errors for tests that would let through what they were written to stop.

use super::execute::{Executor, Flow};
use crate::error::Fault;
use crate::op::{List, Op, Reg, SkipCause};
use crate::value::{LibraryId, Value};
use std::collections::BTreeSet;

impl Executor<'_> {
    /// An instruction's named operand as the script spells it, if that is short, and else `…`.
    fn spelling(&self, instruction: usize) -> &str {
        let text = self.program.named_operands(instruction).next().map(|(_, text)| text.trim());
        let is_whole = |text: &&str| text.matches('(').count() == text.matches(')').count();
        text.filter(|text| text.len() <= 60 && !text.contains(['\n', '\r', '`']))
            .filter(is_whole)
            .unwrap_or("…")
    }

    #[cold]
    pub(super) fn tested_false(&self) -> Fault {
        let name = self.spelling(self.instruction);
        Fault::runtime(format!(
            "`{name}` is false, which would pass this test, since only none fails one; \
             write `{name} == true`, or `when v = {name} do` to test that it is present"
        ))
    }

    pub(super) fn note_none(&mut self, cause: SkipCause, note: Reg) -> Result<Flow, Fault> {
        if cause == SkipCause::FailedFetch && !self.heap.has_failed_fetch() {
            return Ok(Flow::Next);
        }
        self.put(note, Value::Int(self.instruction as i64))
    }

    /// See [`Op::CheckSkip`].
    #[cold]
    pub(super) fn check_skip(
        &mut self,
        refuses: bool,
        note: Reg,
        functions: List,
    ) -> Result<(), Fault> {
        let Value::Int(noted) = self.get(note) else { return Ok(()) };
        if !refuses && !self.any_refuses(functions)? {
            return Ok(());
        }
        let name = self.spelling(noted as usize);
        Err(Fault::runtime(match self.program.code[noted as usize] {
            Op::NoteNone { cause: SkipCause::FailedFetch, .. } => {
                "a fetch failed and has no `status`, so this refusal would be skipped; test for \
                 success, as in `unless result.status < 400 do`"
                    .into()
            }
            _ => format!(
                "`{name}` is none, so `!=` gives none and this refusal would be skipped; write \
                 `unless {name} == … do`, or if it may be absent, `when {name} and {name} != … do`"
            ),
        }))
    }

    /// Whether one of these library functions is sure to refuse, itself or through another.
    fn any_refuses(&mut self, functions: List) -> Result<bool, Fault> {
        let ids = self.program.list(functions).iter().filter_map(|&id| self.get(id).as_integer());
        let mut pending: Vec<_> = ids.map(|id| LibraryId(id as u32)).collect();
        let mut seen = BTreeSet::new();
        while let Some(function) = pending.pop() {
            self.heap.charge(1)?;
            if seen.insert(function.0) {
                let program = self.host.library_program(function)?;
                if program.refuses {
                    return Ok(true);
                }
                pending.extend(&program.always_calls);
            }
        }
        Ok(false)
    }
}
