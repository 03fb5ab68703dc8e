//! The command line.

mod authoring;
mod bundle;
mod check;
mod db;
mod eval;
mod service;
mod start_up;
mod testing;

use crate::harness::*;

#[test]
fn help_version_and_completions_are_printed() {
    assert_eq!(
        rex(&["--version"]).success(),
        concat!("rex-supervisor ", env!("CARGO_PKG_VERSION"), "\n")
    );
    assert_contains(&rex(&["--help"]).success(), "Examples:");
    for shell in ["bash", "zsh", "fish"] {
        assert_contains(&rex(&["completions", shell]).success(), "reindex");
    }
}

#[test]
fn wrong_usage_exits_2_with_a_message_and_no_colour() {
    let project = Project::new(&[("routes/index.rex", "1")]);
    for arguments in [
        "--nonsense",
        "nonsense",
        "--workers 0",
        "--port 70000",
        "--admin nonsense",
        "--db mysql://x",
        "eval",
        "eval -e 1 file.rex",
        "eval -e 1 --gas lots",
        "db",
        "db get",
        "db set k",
        "init",
        "bundle",
        "check --format xml",
        "completions nonsense",
        "status",
        "reload",
    ] {
        let outcome = project.rex(&arguments.split(' ').collect::<Vec<_>>());
        assert_eq!(
            (outcome.code, &*outcome.stdout),
            (Some(2), ""),
            "{arguments}: {}",
            outcome.stderr
        );
        assert!(!outcome.stderr.is_empty() && !outcome.stderr.contains('\x1b'), "{arguments}");
    }
}

#[test]
fn likely_slips_of_usage_get_a_hint() {
    assert_contains(&rex(&["serve"]).failure(2), "give no command");
    assert_contains(&rex(&["--dir", ".", "check"]).failure(2), "before its flags");
}

#[test]
fn the_manual_lists_every_command() {
    let manual = crate::examples::repository().join("docs/commands.md");
    let manual = std::fs::read_to_string(manual).unwrap();
    for parent in [&[][..], &["db"], &["jobs"]] {
        let help = rex(&[parent, &["--help"]].concat()).success();
        let list = help.split_once("Commands:\n").unwrap().1.split("\n\n").next().unwrap();
        let names = list.lines().filter_map(|line| line.split_whitespace().next());
        for name in names.filter(|name| *name != "help") {
            assert_contains(&manual, &format!("`{}", [parent, &[name]].concat().join(" ")));
        }
    }
}
