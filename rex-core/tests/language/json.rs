//! JSON's shortcuts give what the plain way would.

use crate::hosting::Run;
use crate::running::{eval, print};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};
use rex_core::{Limits, NoHost, Value, Vm, json};

fn reprinted(text: &str) -> String {
    let mut vm = Vm::new(Limits::default());
    let value = json::parse_str(vm.heap_mut(), text).unwrap();
    print(&mut vm, &mut NoHost, value).unwrap()
}

/// Documents whose objects repeat, reorder and escape a few keys, with any spacing.
fn document() -> impl Strategy<Value = String> {
    let string = r#"([a-cé😀 ]{0,9}|[a-c]{60,140}|[a-c]{0,9}\\[n"\\][a-cé]{0,9})"#
        .prop_map(|text| format!("\"{text}\""));
    let key = select(&["a", "b", "ab", "", "\\u0061", "é", "long_key_one", "long_key_two"][..]);
    prop_oneof![string, "-?[1-9][0-9]{0,3}(\\.[0-9]{1,3})?"].prop_recursive(
        4,
        96,
        8,
        move |inner| {
            let entries = prop::collection::vec(
                (key.clone(), select(&["", "", " ", "\r\n\t"][..]), inner),
                0..8,
            );
            (entries, any::<bool>()).prop_map(|(entries, is_array)| {
                let parts = entries.iter().map(|(key, gap, value)| match is_array {
                    true => format!("{gap}{value}{gap}"),
                    false => format!("{gap}\"{key}\"{gap}:{gap}{value}{gap}"),
                });
                let inside = parts.collect::<Vec<_>>().join(",");
                if is_array { format!("[{inside}]") } else { format!("{{{inside}}}") }
            })
        },
    )
}

proptest! {
    #![proptest_config(Config { cases: 200, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

    /// The compiler reads the same text by other code.
    #[test]
    fn parsing_agrees_with_the_compiler(text in document()) {
        let twice = format!("[{text},{text}]");
        prop_assert_eq!(reprinted(&twice), eval(&twice).unwrap());
    }

    #[test]
    fn a_document_that_is_cut_short_is_none(text in document(), cut in 1..200usize) {
        let whole = format!("[{text}]");
        prop_assert_eq!(reprinted(&whole[..whole.floor_char_boundary(cut.min(whole.len() - 1))]), "none");
    }

    #[test]
    fn numbers_are_read_and_written_as_the_standard_library_does(text in r"-?(0|[1-9][0-9]{0,19})(\.[0-9]{1,9})?") {
        let mut vm = Vm::new(Limits::default());
        match (json::parse_str(vm.heap_mut(), &text).unwrap(), text.parse::<i64>()) {
            (Value::Int(read), Ok(expected)) => prop_assert_eq!(read, expected),
            (Value::Float(read), Err(_)) => {
                prop_assert_eq!(read.to_bits(), text.parse::<f64>().unwrap().to_bits());
                if read.abs() >= 1e-6 {
                    prop_assert_eq!(reprinted(&text), read.to_string());
                }
            }
            (read, _) => prop_assert!(false, "{read:?}"),
        }
    }
}

#[test]
fn an_object_of_any_width_keeps_the_last_of_a_repeated_key() {
    for width in [1, 8, 31, 32, 33, 2000] {
        let entries: String = (0..width).map(|n| format!("\"k{n}\":{n},")).collect();
        let text = format!("{{{entries}\"k0\":7}}");
        let source = format!(
            "[[o.k0, o.k{}, [k for k of o].size] for o in json.parse('[{text},{text}]')]",
            width - 1
        );
        let last = if width == 1 { 7 } else { width - 1 };
        assert_eq!(Run::new().eval(&source), format!("[[7,{last},{width}],[7,{last},{width}]]"));
    }
}

#[test]
fn parsed_strings_that_share_an_allocation_stay_apart() {
    let source = r#"p = json.parse('["é1", "ab", "cd"]') grown = [s + "!" for s in p]; [p grown p.1.size p.0.1]"#;
    assert_eq!(Run::new().eval(source), r#"[["é1","ab","cd"],["é1!","ab!","cd!"],2,"1"]"#);
}

#[test]
fn a_parsed_string_does_not_keep_its_document_alive() {
    let mut run = Run::new();
    run.vm.reset(Limits { gas: 0, memory: 1 << 20 });
    let source =
        r#"pad = (1..9999).join() [json.parse(`["${pad}", "id ${n}"]`).1 for n in 1..100].size"#;
    assert_eq!(run.eval(source), "100");
}

#[test]
fn slots_that_one_vm_gave_back_hold_nothing_for_the_next() {
    let mut first = Run::new();
    first.eval("all = [{k: [`secret ${n}`]} for n in 1..500] 0");
    first.vm.reset(Limits::default());
    let source = "[{} for n in 1..500].499 == {} and [[] for n in 1..500].499 == [] and [`${n}!` for n in 1..500].499";
    assert_eq!(Run::new().eval(source), r#""500!""#);
}
