//! A generation's scripts, each compiled at its first use.

use rex_core::{Error, LibraryId, Mode, Names, Program, compile, compile_function};
use rex_protocol::{Script, ScriptId};
use std::cell::OnceCell;
use std::rc::Rc;

struct Entry {
    script: Script,
    /// Whether it is a file of `_lib`.
    is_function: bool,
    program: OnceCell<Rc<Program>>,
}

pub(crate) struct Programs {
    names: Rc<Names>,
    /// By [`ScriptId`]. A function's [`LibraryId`] is the same number.
    entries: Vec<Entry>,
}

impl Programs {
    pub(crate) fn new(
        scripts: Vec<Script>,
        library: &[(String, ScriptId)],
        mut names: Names,
    ) -> Self {
        let entry = |script| Entry { script, is_function: false, program: OnceCell::new() };
        let mut entries: Vec<_> = scripts.into_iter().map(entry).collect();
        for (name, id) in library {
            names.library_function(name, LibraryId(id.0));
            entries[id.0 as usize].is_function = true;
        }
        Self { names: Rc::new(names), entries }
    }

    pub(crate) fn ids(&self) -> impl Iterator<Item = ScriptId> {
        (0..).map(ScriptId).take(self.entries.len())
    }

    pub(crate) fn get(&self, id: ScriptId) -> Result<&Rc<Program>, Error> {
        let Entry { script, is_function, program } = &self.entries[id.0 as usize];
        if let Some(program) = program.get() {
            return Ok(program);
        }
        let compiled = if *is_function {
            compile_function(&script.path, &script.source, &self.names)?
        } else {
            compile(&script.path, &script.source, Mode::Reply, &self.names)?
        };
        Ok(program.get_or_init(|| compiled))
    }
}
