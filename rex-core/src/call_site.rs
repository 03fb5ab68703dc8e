//! What the source says about a call, beyond the values of its arguments.

use crate::program::{CallNotes, Program, ResultUse};

/// The calls of library functions that a call is inside of.
pub(crate) trait Callers {
    /// What becomes of the reply of the running program.
    fn use_of_reply(&self) -> ResultUse;
}

/// One call in a script. It looks nothing up until it is asked, and then takes logarithmic time.
#[derive(Clone, Copy)]
pub struct CallSite<'a> {
    program: &'a Program,
    instruction: usize,
    callers: &'a dyn Callers,
}

impl<'a> CallSite<'a> {
    #[inline]
    pub(crate) fn new(program: &'a Program, instruction: usize, callers: &'a dyn Callers) -> Self {
        CallSite { program, instruction, callers }
    }

    fn notes(self) -> Option<&'a CallNotes> {
        self.program.call_notes(self.instruction)
    }

    /// The reply of a library function has the use that its caller gives it, so
    /// [`ResultUse::Reply`] always means the reply of the chain's own script.
    pub fn result_use(self) -> ResultUse {
        match self.notes().map_or(ResultUse::Used, |notes| notes.result) {
            ResultUse::Reply => self.callers.use_of_reply(),
            settled => settled,
        }
    }

    /// The file that has the call, which may be that of a library function.
    pub fn file(self) -> &'a str {
        self.program.file()
    }

    pub fn line_and_column(self) -> (u32, u32) {
        self.notes().map_or((0, 0), |notes| (notes.line, notes.column))
    }

    /// Whether the function is the tag of a template. Its first argument is then the template's own
    /// literal parts, which no script has touched.
    pub fn is_tag(self) -> bool {
        self.notes().is_some_and(|notes| notes.is_tag)
    }

    /// The keys that are spelled out in an argument that is an object literal, or in the literal
    /// `under` one of its keys. The object lacks those whose values were `none`.
    pub fn written_keys(
        self,
        argument: usize,
        under: Option<&str>,
    ) -> impl Iterator<Item = &'a str> {
        let all = self.notes().map_or(&[][..], |notes| &notes.written_keys);
        all.iter()
            .filter(move |own| own.argument == argument && own.under.as_deref() == under)
            .map(|own| &*own.key)
    }
}
