//! JSON's shortcuts give what the plain way would.

use crate::hosting::Run;
use crate::objects::COLLECT;
use crate::plain_json;
use crate::running::{eval, print};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::{Config, RngSeed};
use rex_core::{Limits, MAX_DEPTH, NoHost, Step, Value, Vm, json};

fn reprinted(text: &str) -> String {
    let mut vm = Vm::new(Limits::default());
    let value = json::parse_str(vm.heap_mut(), text).unwrap();
    print(&mut vm, &mut NoHost, value).unwrap()
}

/// The value of `text` as a string of the heap. A request's body is pinned.
fn parsed(vm: &mut Vm, text: &str, is_pinned: bool) -> Value {
    let heap = vm.heap_mut();
    let source = if is_pinned { heap.shared_string(text.into()) } else { heap.string(text) };
    let Ok(Value::Str(source)) = source else { panic!("{source:?}") };
    if is_pinned {
        heap.pin(Value::Str(source));
    }
    json::parse(heap, source).unwrap()
}

/// Documents that are mostly compact, with values on both sides of each bound of the quick ways.
fn varied_document() -> impl Strategy<Value = String> {
    const ODD: &[&str] = &[
        "true",
        "false",
        "null",
        "-0",
        "0.0",
        "1.50",
        "1e3",
        "1.5E-2",
        "1e999",
        "0.000001",
        "0.0000009",
        "999999999999999999",
        "9223372036854775807",
        "9223372036854775808",
        "0.30000000000000004",
        "9007199254740.993",
        "900719925474099.3",
        r#""\/""#,
        r#""\u00e9\u0001""#,
        r#""a\n\"\\""#,
    ];
    const KEYS: &[&str] = &[
        "a",
        "b",
        "",
        "\\u0061",
        "\\n",
        "é",
        "twelve_bytes",
        "twelve_bytes1",
        "twelve_bytes2",
        "twenty-eight bytes of a key.",
        "twenty-eight bytes of a key.1",
        "twenty-eight bytes of a key.2",
    ];
    let number = r"-?(0|[1-9][0-9]{0,3}|[1-9][0-9]{12,19})(\.[0-9]{1,3}|\.[0-9]{12,16})?";
    let string = "\"([a!# é😀]{0,9}|[a-c]{20,36}|[a-c]{60,68}|[a-c]{124,132})\"";
    let scalar = prop_oneof![number, string, select(ODD).prop_map(String::from)];
    let gap = || prop_oneof![30 => Just(""), 1 => Just(" "), 1 => Just("\n\t")];
    scalar.prop_recursive(3, 32, 4, move |inner| {
        let entries = prop::collection::vec((select(KEYS), gap(), gap(), inner), 0..5);
        (entries, 0..3).prop_map(|(entries, kind)| {
            let parts = entries.iter().map(|(key, before, after, value)| match kind {
                0 => format!("{before}{value}{after}"),
                _ => format!("\"{key}\":{before}{value}{after}"),
            });
            let inside = parts.collect::<Vec<_>>().join(",");
            if kind == 0 { format!("[{inside}]") } else { format!("{{{inside}}}") }
        })
    })
}

/// Checks documents that one run parses in turn, each in every way.
fn check_against_the_plain_way(texts: &[String]) -> Result<(), TestCaseError> {
    let mut vm = Vm::new(Limits::default());
    for text in texts {
        let expected = plain_json::rewritten(text).unwrap_or("none".into());
        let outside = json::parse_str(vm.heap_mut(), text).unwrap();
        for value in [outside, parsed(&mut vm, text, false), parsed(&mut vm, text, true)] {
            prop_assert_eq!(&print(&mut vm, &mut NoHost, value).unwrap(), &expected, "{}", text);
            // What is written may be a copy of the text, which says nothing of the values.
            let is_same = rex_core::equal(vm.heap_mut(), &mut NoHost, value, outside).unwrap();
            prop_assert!(is_same, "{}", text);
        }
    }
    Ok(())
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
    fn every_way_to_parse_and_write_agrees_with_the_plain_one(a in varied_document(), b in varied_document()) {
        let all = format!("[{a},{a},{b},{a},{b}]");
        check_against_the_plain_way(&[a.clone(), b, a, all])?;
    }

    #[test]
    fn so_they_do_where_one_character_differs_from_an_earlier_document(
        text in varied_document(),
        edits in prop::collection::vec((any::<Index>(), 0..2usize, r#"[\]\[{}",:\\01.eE a\x00\x1f-]?"#), 6),
    ) {
        let edited = edits.iter().map(|(at, removed, added)| {
            let start = text.floor_char_boundary(at.index(text.len()));
            let mut edited = text.clone();
            edited.replace_range(start..text.ceil_char_boundary(start + removed), added);
            edited
        });
        check_against_the_plain_way(&[text.clone()].into_iter().chain(edited).collect::<Vec<_>>())?;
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

#[test]
fn a_change_anywhere_in_a_parsed_value_is_written() {
    for (change, expected) in [
        ("p.a.0.n = 2", r#"{"a":[{"n":2},[1]]}"#),
        ("p.a.0.n p.a.0.n += 1", r#"{"a":[{"n":2},[1]]}"#),
        ("p.a.0.m = 2", r#"{"a":[{"n":1,"m":2},[1]]}"#),
        ("delete p.a.0.n", r#"{"a":[{},[1]]}"#),
        ("p.a.1.push(2)", r#"{"a":[{"n":1},[1,2]]}"#),
        ("p.a.1.pop()", r#"{"a":[{"n":1},[]]}"#),
        ("p.a.1.0 = 2", r#"{"a":[{"n":1},[2]]}"#),
    ] {
        for (before, after) in [("", ""), (COLLECT, ""), ("", COLLECT)] {
            let parse = r#"p = json.parse('{"a":[{"n":1},[1]]}')"#;
            let source = format!("{parse}; {before}; {change}; {after}; p");
            assert_eq!(Run::new().eval(&source), expected, "{source}");
        }
    }
}

#[test]
fn a_parsed_value_is_written_after_its_text_is_freed() {
    for item in ["1", r#""ab""#] {
        let source = format!(
            r#"p = [json.parse(`{{"a":[{item},${{n}}]}}`) for n in 1..2] {COLLECT} reused = [`other text ${{n}}` for n in 1..9] p"#
        );
        assert_eq!(Run::new().eval(&source), format!(r#"[{{"a":[{item},1]}},{{"a":[{item},2]}}]"#));
    }
}

#[test]
fn a_parsed_value_counts_towards_the_depth_of_what_is_written() {
    for parsed_depth in [1, 32, 33, MAX_DEPTH] {
        for depth in [MAX_DEPTH, MAX_DEPTH + 1] {
            let mut vm = Vm::new(Limits::default());
            let text = "[".repeat(parsed_depth) + &"]".repeat(parsed_depth);
            let mut value = parsed(&mut vm, &text, true);
            for _ in parsed_depth..depth {
                value = Value::Array(vm.heap_mut().new_array(&[value]).unwrap());
            }
            let written = print(&mut vm, &mut NoHost, value);
            assert_eq!(written.is_ok(), depth == MAX_DEPTH, "{parsed_depth} of {depth}");
        }
    }
}

#[test]
fn a_short_string_of_a_pinned_document_costs_no_more_gas_than_any_other() {
    let gas = |is_pinned| {
        let mut run = Run::new();
        run.begin("s = db.get(1).1 for n in 1..100 do s.slice(1, 5) end s.size").unwrap();
        let text = format!(r#"["{}","one two"]"#, "a".repeat(100_000));
        let value = parsed(&mut run.vm, &text, is_pinned);
        run.vm.resume(Ok(value));
        let step = run.vm.run(&mut run.host, 0).unwrap();
        assert!(matches!(step, Step::Done(Value::Int(7))), "{step:?}");
        run.vm.heap().gas_used()
    };
    assert!(gas(true) <= gas(false));
}

#[test]
fn a_document_that_is_cut_short_pays_for_its_keys() {
    let keys: String = (0..30).map(|n| format!(r#""k{n}":0,"#)).collect();
    let text = format!(r#"{{{keys}"inner":"#).repeat(20);
    let mut vm = Vm::new(Limits::default());
    assert!(json::parse_str(vm.heap_mut(), &text).unwrap().is_none());
    assert!(vm.heap().gas_used() >= (text.len() / 32 + 30 * 20 / 2) as u64);
}
