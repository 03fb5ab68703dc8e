use super::{OutOfSteps, ParsedPattern, Pattern, Search};
use regex_automata::nfa::thompson::pikevm::PikeVM;
use std::ops::Range;

fn compiled(text: &str) -> Option<Pattern> {
    ParsedPattern::new(text).ok()?.compile().ok()
}

fn all_groups(pattern: &Pattern, text: &str) -> Vec<Vec<Option<Range<usize>>>> {
    let mut search = Search::new(pattern);
    let mut matches = Vec::new();
    while search.next(text, usize::MAX).unwrap().is_some() {
        matches.push((0..pattern.group_count()).map(|index| search.group(index)).collect());
    }
    matches
}

#[test]
fn random_patterns_match_as_they_do_in_the_regex_crate() {
    let pieces: Vec<_> = r"a b é . [ab] [^a] ( ( ) ) (?: | * + ? *? +? {2} {0,2} ^ $ \b (?m) (?i)"
        .split(' ')
        .collect();
    let mut random = fastrand::Rng::with_seed(1);
    let mut compared = 0;
    for _ in 0..4000 {
        let source: String =
            (0..random.usize(..7)).map(|_| pieces[random.usize(..pieces.len())]).collect();
        let Some(pattern) = compiled(&source) else { continue };
        let reference = PikeVM::new_from_nfa(pattern.automaton.clone()).unwrap();
        let mut cache = reference.create_cache();
        for _ in 0..4 {
            let characters = ['a', 'a', 'b', 'A', 'é', ' ', '\n'];
            let text: String =
                (0..random.usize(..8)).map(|_| characters[random.usize(..7)]).collect();
            let expected: Vec<Vec<_>> = reference
                .captures_iter(&mut cache, &text)
                .map(|groups| groups.iter().map(|group| group.map(|span| span.range())).collect())
                .collect();
            assert_eq!(all_groups(&pattern, &text), expected, "{source:?} on {text:?}");
            compared += 1;
        }
    }
    assert!(compared > 4000, "only {compared} cases had a valid pattern");
}

#[test]
fn steps_grow_in_proportion_to_the_text() {
    let pattern = compiled("(a+)+$").unwrap();
    let steps = |length: usize| {
        let mut search = Search::new(&pattern);
        assert_eq!(search.next(&format!("{}!", "a".repeat(length)), usize::MAX), Ok(None));
        search.steps()
    };
    assert!(steps(10_000) <= steps(1000) * 11);
}

#[test]
fn a_search_stops_at_its_limit() {
    let pattern = compiled("a*b").unwrap();
    let mut search = Search::new(&pattern);
    assert_eq!(search.next(&"a".repeat(10_000), 100), Err(OutOfSteps));
    assert!(search.steps() < 120);
}
