//! CSV. The input is read as a file, and is also written as a cell of one.
#![no_main]

use serde_json::json;

fn eval(source: &str) -> Option<String> {
    rex_worker::eval("fuzz.rex", source, 200_000, 16 << 20).ok()
}

libfuzzer_sys::fuzz_target!(|input: &str| {
    eval(&format!("csv.parse({})", json!(input)));
    eval(&format!("csv.parse({}, {{header: false, skip: 1}})", json!(input)));

    // The letter keeps the cell from being a formula or an empty row.
    let cell = format!("x{}", input.replace(['\r', '\0', '\u{fffd}'], ""));
    let rows = json!([{"a": cell, "b": cell}]);
    let back = eval(&format!("csv.parse(csv.format({rows}))")).expect("what is written parses");
    assert_eq!(serde_json::from_str::<serde_json::Value>(&back).unwrap(), rows);
});
