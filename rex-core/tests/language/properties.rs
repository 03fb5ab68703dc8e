//! Seeded property tests: no text panics, and pausing changes nothing.

use crate::running::{eval, print, run_in};
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::{Config, RngSeed};
use rex_core::tokens::tokenize;
use rex_core::{ErrorKind, Limits, Mode, NoHost, Vm, json};

const LIMITS: Limits = Limits { gas: 3000, memory: 16 << 10 };

fn words(list: &'static str) -> impl Strategy<Value = String> + Clone {
    select(list.split(' ').collect::<Vec<_>>()).prop_map(str::to_owned)
}

pub(crate) fn token_soup() -> impl Strategy<Value = String> {
    let token = words(
        "a b-c .a-1 -2 1 0x 1.5e 'x' \" ` ${ \\ \\u é ( ) [ ] { } . .. ... , : ; := = += == != < - -> + * / /* // ~ & | # \n \
         when unless do else end for in of while break continue return delete and or none type extern mut push",
    );
    prop::collection::vec((token, select(&["", " "][..])), 0..24)
        .prop_map(|tokens| tokens.into_iter().map(|(token, gap)| token + gap).collect())
}

/// Programs that compile. Each `@` of a shape is filled with a smaller expression.
pub(crate) fn program() -> impl Strategy<Value = String> {
    let leaf = words(
        "a b s o i 0 1 2 (-1) 2.5 9223372036854775807 nan none null true '' 'é,a' 'size' [] {}",
    );
    let shapes = "(@ + @)|(@ - @)|(@ * @)|(@ / @)|(@ % @)|(@ .. @)|(@ == @)|(@ != @)|(@ < @)|(@ & @)|(@ and @)|(@ or @)|\
        (-@)|(~@)|(@; @)|(a = @)|(b := @)|(s += `${@}`)|(o.(`${@}`) = @)|(o.k += @)|(delete o.(@))|(@).(@)|(@).size|[@, @]|\
        [...a, @]|{k: @, j: @}|{...o, (`${@}`): @}|`é${@}-${@}`|[@].push(@)|[@, @].sort()|[@, @].sort-by('k')|[@, @].join()|\
        s.slice(i, 3)|s.split(`${@}`)|s.replace-all(`${@}`, s)|a.indexOf(@)|[@ for i, b in @]|{(i): @ for i in 1..30}|\
        (when @ do @ else @ end)|(for i in 1..40 do @ end)|(for b of @ do when @ do continue end (@) end)|\
        (while @ do (@) when @ do break end end)";
    let expression = leaf.prop_recursive(5, 48, 3, move |inner| {
        (select(shapes.split('|').collect::<Vec<_>>()), prop::collection::vec(inner, 3)).prop_map(
            |(shape, parts)| {
                parts.iter().fold(shape.to_owned(), |text, part| text.replacen('@', part, 1))
            },
        )
    });
    prop::collection::vec(expression, 1..4)
        .prop_map(|all| format!("a = [1 'x'] s = 'aé' o = {{k: 1}}; {}", all.join("; ")))
}

fn json_text() -> impl Strategy<Value = String> {
    let scalar = prop_oneof![
        any::<i64>().prop_map(|n| n.to_string()),
        words(r#"null true false 0.1 -2.5e-9 1e300 "" "é😀" "\"\\\n\u0000" "${a}`""#),
    ];
    scalar.prop_recursive(4, 64, 12, |inner| {
        (prop::collection::vec(inner, 0..12), any::<bool>()).prop_map(|(items, as_array)| {
            let pairs: Vec<_> = items
                .iter()
                .enumerate()
                .rev()
                .map(|(key, item)| format!("\"k{key}\":{item}"))
                .collect();
            if as_array {
                format!("[{}]", items.join(","))
            } else {
                format!("{{{}}}", pairs.join(","))
            }
        })
    })
}

proptest! {
    #![proptest_config(Config { cases: 1000, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

    #[test]
    fn any_text_gives_a_result_or_a_placed_error(source in prop_oneof![any::<String>(), token_soup(), token_soup()]) {
        crate::lint::warnings(&source);
        let _ = json::parse_str(Vm::new(LIMITS).heap_mut(), &source);
        if let Err(error) = run_in(&mut Vm::new(LIMITS), &source, Mode::Reply, 0) {
            prop_assert!((1..=source.split(['\n', '\r']).count()).contains(&(error.place.line as usize)));
        }
    }

    #[test]
    fn tokens_cover_any_text_exactly(source in prop_oneof![any::<String>(), token_soup(), token_soup()]) {
        let pieces: Vec<_> = tokenize(&source).map(|token| &source[token.start..token.end]).collect();
        prop_assert!(!pieces.contains(&""));
        prop_assert_eq!(pieces.concat(), source);
    }

    #[test]
    fn slicing_changes_neither_result_nor_gas(source in program(), slice in 1..20u64) {
        let outcome = |slice| {
            let mut vm = Vm::new(LIMITS);
            (run_in(&mut vm, &source, Mode::Eval, slice), vm.heap().gas_used())
        };
        let whole = outcome(0);
        prop_assert!(!whole.0.as_ref().is_err_and(|error| error.kind == ErrorKind::Compile), "{whole:?}");
        prop_assert_eq!(whole, outcome(slice));
    }

    #[test]
    fn collecting_garbage_does_not_change_a_result(source in program()) {
        let under = |memory| run_in(&mut Vm::new(Limits { memory, ..LIMITS }), &source, Mode::Eval, 0);
        if let (Ok(tight), Ok(roomy)) = (under(2000), under(0)) {
            prop_assert_eq!(tight, roomy);
        }
    }

    #[test]
    fn characters_are_found_in_any_order(pieces in prop::collection::vec(("[aé😀]{0,4}", 0..12usize), 1..12)) {
        let (mut text, mut source, mut expected) = (String::new(), String::from("s = '' out = ''"), String::new());
        for (piece, index) in pieces {
            let old_size = text.chars().count();
            text += &piece;
            source += &format!(" old = s s += '{piece}' out += `${{s.size}}${{s.{index}}}${{old.size}}`");
            expected += &format!("{}{}{old_size}", text.chars().count(), text.chars().nth(index).unwrap_or('∅'));
        }
        prop_assert_eq!(eval(&source).unwrap(), format!("\"{expected}\""));
    }

    #[test]
    fn json_gives_itself_as_a_program_and_when_parsed(text in json_text()) {
        let mut vm = Vm::new(Limits::default());
        let parsed = json::parse_str(vm.heap_mut(), &text).unwrap();
        prop_assert_eq!(&print(&mut vm, &mut NoHost, parsed).unwrap(), &text);
        prop_assert_eq!(eval(&text).unwrap(), text);
    }
}
