//! The files in `cases/` hold one case a line: `SOURCE ==> RESULT`. The result is JSON, `none`, or
//! `ERROR` and optionally a part of the message. A `⏎` in the source stands for a newline.

use crate::running::run_in;
use rex_core::{Limits, Mode, Vm};

fn check(cases: &str, mode: Mode) {
    let mut vm = Vm::new(Limits::default());
    let mut wrong = Vec::new();
    for line in cases.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
        let (source, expected) = line.rsplit_once(" ==> ").expect(line);
        vm.reset(Limits::default());
        match (run_in(&mut vm, &source.replace('⏎', "\n"), mode, 0), expected.strip_prefix("ERROR"))
        {
            (Ok(actual), None) if actual == expected => {}
            (Err(error), Some(part)) if error.to_string().contains(part.trim()) => {}
            (Ok(actual), _) => wrong.push(format!("{line}\n    gave {actual:.200}")),
            (Err(error), _) => wrong.push(format!("{line}\n    failed with {error}")),
        }
    }
    assert!(wrong.is_empty(), "{}", wrong.join("\n"));
}

#[test]
fn basic_cases_give_their_results() {
    check(include_str!("cases/basics.txt"), Mode::Eval);
}

#[test]
fn syntax_cases_give_their_results() {
    check(include_str!("cases/syntax.txt"), Mode::Eval);
}

#[test]
fn semantics_cases_give_their_results() {
    check(include_str!("cases/semantics.txt"), Mode::Eval);
}

#[test]
fn built_in_cases_give_their_results() {
    check(include_str!("cases/builtins.txt"), Mode::Eval);
}

#[test]
fn a_reply_is_the_return_value_or_the_latest_offer() {
    check(include_str!("cases/replies.txt"), Mode::Reply);
}

#[test]
fn a_mistake_is_an_error_and_its_correct_neighbour_is_not() {
    check(include_str!("cases/safety.txt"), Mode::Eval);
}
