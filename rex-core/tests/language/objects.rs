//! Objects keep their own entries, whatever they share and wherever they are moved.

use crate::hosting::Run;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

/// Allocates enough for a collection to follow.
pub(crate) const COLLECT: &str = "junk = 1..20000; junk = none";

const OBJECTS: usize = 3;

/// Each key's number, and its value.
type Entries = Vec<(usize, usize)>;

fn as_json(entries: &Entries) -> String {
    let parts: Vec<_> = entries.iter().map(|(key, value)| format!("\"k{key}\":{value}")).collect();
    format!("{{{}}}", parts.join(","))
}

fn store(entries: &mut Entries, key: usize, value: usize) {
    match entries.iter_mut().find(|(own, _)| *own == key) {
        Some(entry) => entry.1 = value,
        None => entries.push((key, value)),
    }
}

proptest! {
    #![proptest_config(Config { cases: 150, rng_seed: RngSeed::Fixed(7), failure_persistence: None, ..Config::default() })]

    #[test]
    fn objects_behave_as_lists_of_entries(
        steps in prop::collection::vec((0..16, 0..OBJECTS, 0..OBJECTS, prop_oneof![5 => 0..4usize, 1 => 30..36usize]), 1..50),
    ) {
        let mut objects = vec![Entries::new(); OBJECTS];
        let (mut source, mut read) = (String::from("o0 = {}; o1 = {}; o2 = {}; read = []"), Vec::new());
        for (value, (kind, this, other, key)) in steps.into_iter().enumerate() {
            let others = objects[other].clone();
            let entries = &mut objects[this];
            let statement = match kind {
                0..4 => {
                    *entries = (0..=key).map(|key| (key, value * 100 + key)).collect();
                    let text = as_json(entries);
                    if kind == 0 { format!("o{this} = {text}") } else { format!("o{this} = json.parse('{text}')") }
                }
                4..7 => {
                    store(entries, key, value);
                    if kind == 4 { format!("o{this}.(`k${{{key}}}`) = {value}") } else { format!("o{this}.k{key} = {value}") }
                }
                7 | 8 => {
                    entries.retain(|&(own, _)| own != key);
                    format!("delete o{this}.k{key}")
                }
                9 => {
                    entries.retain(|&(own, _)| own < 10);
                    format!("for n in 10..40 do delete o{this}.(`k${{n}}`) end")
                }
                10 => {
                    others.into_iter().for_each(|(key, value)| store(entries, key, value));
                    format!("o{this} = {{...o{this}, ...o{other}}}")
                }
                11 => COLLECT.into(),
                _ => {
                    let found = entries.iter().find(|&&(own, _)| own == key);
                    read.push(found.map_or("null".into(), |(_, value)| value.to_string()));
                    format!("read.push(o{this}.k{key} or null)")
                }
            };
            source += &format!("; {statement}");
        }
        let all: Vec<_> = objects.iter().map(as_json).collect();
        let expected = format!("[{},[{}]]", all.join(","), read.join(","));
        prop_assert_eq!(Run::new().eval(&format!("{source}; [o0, o1, o2, read]")), expected, "{}", source);
    }
}

#[test]
fn a_key_is_found_after_an_earlier_one_is_removed() {
    assert_eq!(
        Run::new().eval("o = {a: 1, b: 2, c: 3} first = o.b delete o.a; [first, o.b]"),
        "[2,2]"
    );
}
