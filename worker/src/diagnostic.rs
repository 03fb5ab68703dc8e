//! Errors of the language, in the form in which they cross to the supervisor.

use rex_core::Place;
use rex_protocol::Diagnostic;

pub(crate) fn diagnostic(place: Place, message: String) -> Diagnostic {
    let Place { file, line, column, excerpt } = place;
    Diagnostic { file, line, column, message, excerpt }
}
