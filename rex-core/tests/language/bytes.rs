//! The bytes value.

use crate::hosting::{MAKE_GARBAGE, Run};
use rex_core::{Limits, Value};
use std::rc::Rc;

const SETUP: &str = "b = bytes.from-hex('00ff10fb') t = bytes.from-text('é!');";

#[test]
fn each_operation_gives_its_result() {
    for (source, expected) in [
        ("[b.size b.0 b.1 b.4 b.(-1) b.other t.size t.0]", "[4,0,255,null,null,null,3,195]"),
        (
            "[b.hex() b.base64() b.base64url() b.text() t.text()]",
            r#"["00ff10fb","AP8Q+w==","AP8Q-w",null,"é!"]"#,
        ),
        ("[b `${b}` [b].join()]", r#"["AP8Q+w==","AP8Q+w==","AP8Q+w=="]"#),
        (
            "[b.slice(1, 3).hex() b.slice(3).hex() b.slice(9).size t.slice(1).text()]",
            r#"["ff10","fb",0,null]"#,
        ),
        ("(t.slice(0, 1) + t.slice(1)).text()", r#""é!""#),
        (
            "c = b + t d = b + b; [c.hex() d.hex() b.hex()]",
            r#"["00ff10fbc3a921","00ff10fb00ff10fb","00ff10fb"]"#,
        ),
        ("c = b + b (c + c).slice(6, 10).hex()", r#""10fb00ff""#),
        ("[b + none, t == 'é!', b == t]", "[null,null,null]"),
        ("[t == bytes.from-hex('c3a921'), b != t, [b t].indexOf(t)]", r#"["w6kh","AP8Q+w==",1]"#),
        (
            "[isBytes(b).size isBytes('a') isString(b) isArray(b) isObject(b)]",
            "[4,null,null,null,null]",
        ),
        ("[x.size for x in [[] t 'a' b].sort()]", "[1,4,3,0]"),
    ] {
        assert_eq!(Run::new().eval(&format!("{SETUP} {source}")), expected, "{source}");
    }
}

#[test]
fn bytes_cannot_be_changed_and_have_no_other_methods() {
    for (source, part) in [
        ("b.0 = 1", "can't store in bytes"),
        ("b.trim()", "no function `trim`"),
        ("'a'.hex()", "no function `hex`"),
    ] {
        let error = Run::new().eval(&format!("{SETUP} {source}"));
        assert!(error.contains(part), "{source}: {error}");
    }
}

#[test]
fn bytes_outlive_collections_and_garbage_bytes_are_freed() {
    let mut run = Run::new();
    run.vm.reset(Limits { gas: 0, memory: 1 << 20 });
    let source = format!(
        "{SETUP} text = bytes.from-text(`built ${{1}}`) short = b + t big = bytes.from-text((1..9999).join())
        parts = [(short + big).slice(7, 9) for i in 1..200] {MAKE_GARBAGE}; [text.text() short.hex() parts.199.text()]"
    );
    assert_eq!(run.eval(&source), r#"["built 1","00ff10fbc3a921","1,"]"#);
    assert!(run.eval("while 1 do b += b end").contains("out of memory"));
}

#[test]
fn growing_is_linear_and_other_work_is_charged_by_size() {
    let gas = |source: &str| {
        let mut run = Run::new();
        run.eval(&format!("{SETUP} {source}; 0"));
        run.vm.heap().gas_used()
    };
    assert!(gas("for i in 1..20000 do b += t end") < gas("for i in 1..2000 do b += t end") * 11);
    let big = "for i in 1..14 do b += b end;";
    for work in ["b.hex()", "b.base64()", "b.text()", "b == b", "t + b", "`${b}`", "b.slice(40000)"]
    {
        assert!(gas(&format!("{big} x = {work}")) > gas(&format!("{big} 0")) + 50, "{work}");
    }
}

#[test]
fn borrowed_bytes_are_not_counted_as_memory() {
    let mut run = Run::new();
    let heap = run.vm.heap_mut();
    let data = Rc::new(vec![7u8; 1 << 20]);
    let Ok(Value::Bytes(view)) = heap.borrowed_bytes(data.clone(), 5..1 << 20) else { panic!() };
    assert_eq!(heap.byte_slice(view), &data[5..]);
    assert!(heap.memory_used() < 100);
    assert!(heap.borrowed_bytes(data, 0..2 << 20).is_err());
}
