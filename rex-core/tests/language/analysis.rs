//! The checker on generated scripts. Its warnings are tested with the real host, in the worker's crate.

use crate::hosting::host_names;
use crate::properties::{program, token_soup};
use crate::running::eval;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use rex_core::FunctionId;
use rex_core::analysis::{Advice, HostApi, HostRules, InTransaction, Project, Role, Source};
use std::rc::Rc;

struct NoRules;

impl HostRules for NoRules {
    fn is_pure(&self, _: FunctionId) -> bool {
        false
    }

    fn passes_none(&self, _: &str) -> Option<usize> {
        None
    }

    fn in_transaction(&self, _: &str) -> InTransaction {
        InTransaction::Allowed
    }

    fn reliable_variables(&self) -> &[&str] {
        &[]
    }

    fn declarable_variables(&self) -> &[&str] {
        &[]
    }

    fn check_text(&self, _: &str, _: &str) -> Option<Advice> {
        None
    }

    fn advice_for_test(&self, _: &str) -> Option<Advice> {
        None
    }
}

fn project(text: &str) -> Project<'_> {
    let host = Rc::new(HostApi::new(host_names(), "extern db.get(key: string) -> string | none"));
    let source = Source { file: "a.rex", text, role: Role::Task, host };
    Project::new(vec![source], std::iter::empty(), Box::new(NoRules))
}

/// The word that a hover's type has for a value in JSON. Only the outermost type is compared.
fn type_marks(json: &str) -> &'static [&'static str] {
    match json.as_bytes()[0] {
        b'"' => &["string", "\""],
        b'[' => &["["],
        b'{' => &["{"],
        b't' | b'f' => &["boolean"],
        // `nan` is written as `null`.
        b'n' => &["null", "number"],
        _ => &["number", "integer"],
    }
}

proptest! {
    #![proptest_config(Config { cases: 200, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_text_gets_answers_whose_spans_are_in_it(text in prop_oneof![token_soup(), program()], cut: usize, offset: usize) {
        let text = &text[..text.floor_char_boundary(cut % (text.len() * 2 + 1))];
        let (project, offset) = (project(text), offset % (text.len() + 1));
        let mut spans: Vec<_> = project.problems(0, Vec::new()).into_iter().map(|problem| problem.span).collect();
        spans.extend(project.hover(0, offset).map(|hover| hover.span));
        spans.extend(project.completions(0, offset).pop().map(|completion| completion.span));
        spans.extend(project.definitions(0, offset).into_iter().map(|definition| definition.span));
        project.signature_help(0, offset);
        prop_assert!(spans.iter().all(|span| text.get(span.clone()).is_some()), "{spans:?}");
    }

    /// A type that leaves out a value that occurs would lead to false warnings.
    #[test]
    fn an_inferred_type_includes_the_value_that_the_script_gives(text in program()) {
        let text = format!("result = ({text}) result");
        if let Some(value) = eval(&text).ok().filter(|value| value != "none") {
            let code = project(&text).hover(0, text.len()).unwrap().code;
            let is_included = code.ends_with(": unknown") || type_marks(&value).iter().any(|mark| code[8..].contains(mark));
            prop_assert!(is_included, "{value} is not {code}");
        }
    }
}
