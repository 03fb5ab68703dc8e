//! Gas, memory, depth and size.

use crate::running::{eval, eval_under, run_in};
use rex_core::{ErrorKind, Limits, MAX_DEPTH, Mode, NoHost, Vm, json};

const SMALL_HEAP: Limits = Limits { gas: 0, memory: 1 << 20 };

fn gas_of(source: &str) -> u64 {
    let mut vm = Vm::new(Limits { gas: 0, ..Limits::default() });
    run_in(&mut vm, source, Mode::Eval, 0).unwrap();
    vm.heap().gas_used()
}

fn on_small_stack(work: impl FnOnce() + Send + 'static) {
    std::thread::Builder::new().stack_size(2 << 20).spawn(work).unwrap().join().unwrap();
}

#[test]
fn a_pass_costs_one_unit() {
    for header in ["for i in 1..1000 do", "while n < 1000 do"] {
        let gas = gas_of(&format!("n = 0 {header} n += 1 end"));
        assert!((1000..1005).contains(&gas), "{header}: {gas}");
    }
}

#[test]
fn a_long_body_costs_more_than_a_short_one() {
    for statements in [1600, 80_000] {
        let gas = gas_of(&format!("n = 0 for i in 1..10 do {} end", "n += 1 ".repeat(statements)));
        assert!(gas >= 10 * statements as u64 / 16, "{gas}");
    }
}

#[test]
fn finding_a_long_key_costs_gas_even_if_it_is_the_very_string_that_was_stored() {
    let gas = |lookups: u64| {
        gas_of(&format!(
            "k = 'x' for i in 1..16 do k += k end o = {{}} o.(k) = 1 for i in 1..{lookups} do n = o.(k) end"
        ))
    };
    assert!(gas(101) - gas(1) > 100 * 10);
}

#[test]
fn every_endless_loop_runs_out_of_gas() {
    for source in
        ["while 1 do end", "while 1 do continue end", "for i in 0..1e18 do end", "[none while 1]"]
    {
        let error = eval_under(Limits { gas: 1000, memory: 0 }, source).unwrap_err();
        assert_eq!(
            (error.kind, &*error.message),
            (ErrorKind::OutOfGas, "out of gas: the limit is 1000 units")
        );
    }
}

#[test]
fn work_on_large_data_is_charged_by_size() {
    let setup =
        "a = 1..4096 b = 1..4096 s = a.join() t = b.join() u = `é${s}` o = {(i): i for i in a} ";
    let base = gas_of(&format!("{setup} 0"));
    let operations = "a + b|[...a]|{...o}|a == b|o == o|s == t|s < t|a.join()|a.indexOf(0)|a.slice(1)|a.sort()|a.reverse()|\
        s.split()|s.upper()|s.trim()|s.contains(`x`)|s.replace(`x`, `y`)|s.starts-with(t)|`x` + s|`${a}`|1..4096|u.size|\
        u.9000|o.(s)|for v in a do break end|for v in o do break end";
    for operation in operations.split('|') {
        assert!(gas_of(&format!("{setup} x = {operation} 0")) > base + 50, "{operation}");
    }
}

#[test]
fn growing_and_reading_in_a_loop_is_linear() {
    let bodies = [
        r#"s += "abcdefgh""#,
        r#"o.s += "abcdefgh""#,
        r#"s = s + "abcd" + "efgh""#,
        "s = `${s}abcdefgh${i % 9}`",
        r#"s += "abcdefgh" s.size s.(i) s.slice(i, i + 2)"#,
        r#"s += "abcédefg" s.size s.(i) s.slice(i, i + 2)"#,
        "a.push(i)",
        "a.(a.size) = i",
        "o.(i + 100000) = i",
        "o.(i + 100000) = i when i % 2 == 0 do delete o.(i / 2 + 100000) end",
    ];
    for body in bodies {
        let gas = |count| {
            gas_of(&format!(r#"s = "" a = [] o = {{s: ""}} for i in 1..{count} do {body} end 0"#))
        };
        assert!(gas(20_000) < gas(2000) * 11, "{body}");
    }
}

#[test]
fn live_data_over_the_cap_is_an_error() {
    let hogs = [
        r#"s = "x" while 1 do s += s end"#,
        r#"s = "" while 1 do s += "0123456789" end"#,
        "a = [] while 1 do a.push(1) end",
        "a = [] while 1 do a = [a] end",
        "o = {} for i in 0..1e18 do o.(i) = i end",
        "0..1e12",
        r#"s = (1..999).join() s.replace-all("", s)"#,
        "s = (1..999).join() (1..999).join(s)",
        "a = [(1..99).join()] for i in 1..60 do a = [a a] end `${a}`",
    ];
    for source in hogs {
        let error = eval_under(SMALL_HEAP, source).unwrap_err();
        assert_eq!(
            (error.kind, &*error.message),
            (ErrorKind::OutOfMemory, "out of memory: the limit is 1 MB")
        );
    }
}

#[test]
fn garbage_does_not_count_and_survivors_are_intact() {
    let source = "kept = {} for i in 1..30000 do
        a = [`item ${i}`] o = {a: a} a.push(o)
        when i % 10000 == 0 do kept.(`key ${i}`) = a.0 end
    end kept";
    let kept = r#"{"key 10000":"item 10000","key 20000":"item 20000","key 30000":"item 30000"}"#;
    assert_eq!(eval_under(SMALL_HEAP, source).unwrap(), kept);
}

#[test]
fn a_short_string_does_not_keep_a_long_one_alive() {
    for keep in ["short", "long.slice(5, 15)"] {
        let source = format!(
            "big = (1..9999).join() [short = `n${{i}}` long = short + big {keep} for i in 1..200].size"
        );
        assert_eq!(eval_under(SMALL_HEAP, &source).unwrap(), "200");
    }
}

#[test]
fn reset_frees_everything_and_the_next_run_costs_the_same() {
    let source = "a = [] for i in 1..20000 do a = [a `${i}`] end a.push(a) 0";
    let mut vm = Vm::new(Limits::default());
    let mut accounts = || {
        run_in(&mut vm, source, Mode::Eval, 0).unwrap();
        let used = (vm.heap().gas_used(), vm.heap().memory_used());
        vm.reset(Limits::default());
        assert_eq!((vm.heap().gas_used(), vm.heap().memory_used()), (0, 0));
        used
    };
    assert_eq!(accounts(), accounts());
}

#[test]
fn nesting_works_up_to_the_limit_and_is_an_error_past_it() {
    let shapes = [
        ("[", "]"),
        ("(", ")"),
        ("{a: ", "}"),
        ("~", ""),
        ("-(", ")"),
        ("`${", "}`"),
        ("isArray(", ")"),
        ("a.(", ")"),
        ("a.b.c(", ").d"),
        ("when 1 do x = ", " end"),
        ("when ", " do end"),
        ("for i in 1..1 do ", " end"),
        ("[i for i in ", "]"),
        ("{k: ", " for i in 1..1}"),
        ("x = a or 1 and 1 | 1 ^ 1 & 1 == 1 .. 1 + 1 * -a.b({...", "})"),
        ("when x = a or 1 and 1 | 1 ^ 1 & 1 == 1 .. 1 + 1 * -", " do end.a"),
    ];
    on_small_stack(move || {
        for (open, close) in shapes {
            let levels = if open.contains("({") { 2 } else { 1 };
            let nested =
                |depth: usize| format!("{}none{}", open.repeat(depth), close.repeat(depth));
            eval(&nested(MAX_DEPTH / levels)).unwrap_or_else(|error| panic!("{open}: {error}"));
            crate::lint::warnings(&nested(MAX_DEPTH / levels));
            for depth in [MAX_DEPTH / levels + 1, 5000] {
                assert!(
                    eval(&nested(depth)).unwrap_err().message.contains("nested more than 256"),
                    "{open}"
                );
            }
        }
        for open in ["a = ", "return ", "1 or return ", "delete ", "x: [", "type T = {a: "] {
            assert_eq!(
                eval(&format!("{}1", open.repeat(5000))).unwrap_err().kind,
                ErrorKind::Compile
            );
        }
    });
}

#[test]
fn deep_values_are_errors_to_print_compare_or_parse() {
    on_small_stack(|| {
        let build = |depth| format!("a = b = 0 for i in 1..{depth} do a = [a] b = [b] end ");
        for action in ["a", "a == b and 1"] {
            assert!(eval(&(build(MAX_DEPTH) + action)).is_ok());
            assert!(
                eval(&(build(MAX_DEPTH + 1) + action)).unwrap_err().message.contains("256 levels")
            );
        }
        let mut vm = Vm::new(Limits::default());
        let mut parse =
            |depth| json::parse_str(vm.heap_mut(), &("[".repeat(depth) + &"]".repeat(depth)));
        assert!(!parse(MAX_DEPTH).unwrap().is_none());
        assert!(parse(MAX_DEPTH + 1).is_err());
    });
}

#[test]
fn long_flat_chains_are_not_nesting() {
    on_small_stack(|| {
        let chain = |separator: &str, part: fn(usize) -> String| {
            (1..=20_000).map(part).collect::<Vec<_>>().join(separator)
        };
        let sources = [
            chain(" + ", |_| "1".into()),
            chain(" and ", |n| n.to_string()),
            chain(" or ", |n| format!("{n} == 20000")),
            chain("; ", |n| format!("v{n} = {n}")),
            format!("x = 20000 {} end", chain(" else ", |n| format!("when x == {n} do {n}"))),
            format!("[].{}.size", chain(".", |n| format!("push({n})"))),
            format!("[{}].size", chain(" ", |n| format!("['s{n}']"))),
            format!("{{{}}}.k20000", chain(" ", |n| format!("k{n}: {n}"))),
            format!("`{}`.size", chain("", |_| "${1}".into())),
        ];
        for source in sources {
            assert_eq!(eval(&source).unwrap(), "20000", "{source:.40}");
        }
    });
}

#[test]
fn a_megabyte_of_json_makes_a_round_trip_on_the_default_gas() {
    for item in
        ["1", "[]", "1.5", r#""a""#, r#"{"id":12345,"name":"Ada Lovelace","tags":["x","y"]}"#]
    {
        let text = format!("[{}]", vec![item; (1 << 20) / (item.len() + 1)].join(","));
        let mut vm = Vm::new(Limits::default());
        let value = json::parse_str(vm.heap_mut(), &text).unwrap();
        let mut out = String::new();
        json::write(vm.heap_mut(), &mut NoHost, value, &mut out)
            .unwrap_or_else(|fault| panic!("{item}: {fault:?}"));
        assert!(out == text, "{item}");
    }
}

#[test]
fn an_excerpt_marks_the_span_among_its_neighbouring_lines() {
    for line_end in ["\n", "\r\n", "\r"] {
        let source = ["\u{feff}0", "1", "", "\t'é' + say_hi(1)", "5", "6"].join(line_end);
        let place = eval(&source).unwrap_err().place;
        assert_eq!((place.line, place.column), (4, 8));
        assert_eq!(place.excerpt, "2 | 1\n3 |\n4 | \t'é' + say_hi(1)\n  | \t      ^^^^^^\n5 | 5");
    }
}

#[test]
fn an_excerpt_cuts_a_long_line() {
    let place = eval(&format!("{0} ) {0}", "1 ".repeat(500))).unwrap_err().place;
    let (line, marker) = place.excerpt.split_once('\n').unwrap();
    assert_eq!(
        (place.column, line.chars().count(), line.chars().nth(marker.len() - 1)),
        (1002, 166, Some(')'))
    );
}

#[test]
fn characters_that_editors_leave_are_accepted_or_named() {
    assert_eq!(eval("\u{feff}1\u{a0}+\u{2009}2 // a\r\u{feff}+ 3\u{c}\r\n\u{1a}").unwrap(), "6");
    for (source, part) in [
        ("a\u{200b} = 1", "invisible"),
        ("3 – 1", "looks like `-`"),
        ("“a”", "straight quotes"),
        ("1\0 \0", "UTF-16"),
        ("f（1）", "full-width"),
        ("[…a]", "three dots"),
    ] {
        assert!(eval(source).unwrap_err().message.contains(part), "{source}");
    }
}
