//! Does what a page of the manual tells its reader to do.

use super::{repository, shell};
use crate::docs::fences;
use crate::harness::{Project, Server};

/// The sections of a page in `docs/`, each starting with its heading's text.
pub(super) fn sections(page: &str) -> Vec<String> {
    let text = std::fs::read_to_string(repository().join("docs").join(page)).unwrap();
    text.split("\n## ").skip(1).map(str::to_owned).collect()
}

/// Saves each listing that starts with a file's name in a comment.
pub(super) fn save_listings(section: &str, project: &Project) {
    for (language, comment) in [("rex", "// "), ("js", "// "), ("toml", "# "), ("sql", "-- ")] {
        for listing in fences(section, language) {
            let first_line = listing.text.lines().next().unwrap_or_default();
            if let Some(file) = first_line.strip_prefix(comment) {
                project.write(file, &listing.text);
            }
        }
    }
}

/// Types the commands of each terminal session, and asserts that they print what it shows. Gives
/// the number of sessions.
#[track_caller]
pub(super) fn run_sessions(section: &str, server: &Server) -> usize {
    let sessions = fences(section, "console");
    for session in &sessions {
        let (typed, shown): (Vec<_>, Vec<_>) =
            session.text.lines().partition(|line| line.starts_with("$ "));
        let commands: Vec<_> = typed.iter().map(|line| &line[2..]).collect();
        // Where the reader sleeps, a test waits for the key that the session goes on to show.
        let lookup = commands.iter().find(|it| it.starts_with("rex-supervisor db get"));
        let wait = format!(
            "until found=$({} 2>&1) || ((SECONDS > 50)); do sleep 0.05; done",
            lookup.unwrap_or(&"false")
        );
        let printed = shell(server, &commands.join("\n").replace("sleep 1", &wait));
        assert_eq!(printed.replace(['\r', '\n'], ""), shown.concat(), "{}", session.text);
    }
    sessions.len()
}
