//! What is said about a mistake, and how much it weighs.

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    /// The code may be correct, so this stops nothing.
    Hint,
    Warning,
    /// The project must not load.
    Error,
}

/// What is wrong, and what to write instead.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Advice {
    pub severity: Severity,
    pub message: String,
    pub fix: String,
}

impl Advice {
    pub fn hint(message: impl Into<String>, fix: impl Into<String>) -> Advice {
        Advice { severity: Severity::Hint, message: message.into(), fix: fix.into() }
    }

    pub fn warning(message: impl Into<String>, fix: impl Into<String>) -> Advice {
        Advice { severity: Severity::Warning, ..Advice::hint(message, fix) }
    }

    pub fn refusal(message: impl Into<String>, fix: impl Into<String>) -> Advice {
        Advice { severity: Severity::Error, ..Advice::hint(message, fix) }
    }

    /// Whether a script that has had `earlier` may get this too. Each takes a pass over its source.
    pub fn has_room<'a>(&self, earlier: impl Iterator<Item = &'a Advice>) -> bool {
        earlier.filter(|other| other.severity == self.severity).count() < MAX_OF_A_SEVERITY
    }
}

/// How many hints, warnings or refusals one script gets at most.
pub(crate) const MAX_OF_A_SEVERITY: usize = 100;
