//! A compiled script.

/// A compiled script. It is immutable, and any number of runs may share it.
#[derive(Debug)]
pub struct Program {
    pub(crate) file: Box<str>,
}

impl Program {
    pub fn file(&self) -> &str {
        &self.file
    }
}
