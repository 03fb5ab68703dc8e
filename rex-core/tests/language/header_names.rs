//! Header names in which a digit follows a dash.

use crate::hosting::Run;

const SETUP: &str = "h = http.fetch().headers o = {n: 5, x: 100} i = 2 xs = [7 8 9]
    h.x-sig-256 = 'sha=ab' h.x-2fa = 'code' h.x-1-id = 'abc' h.x-a-1 = ['p' 'q'] h.x-1-end = 'e';";

fn gives(cases: &[(&str, &str)]) {
    for (source, expected) in cases {
        assert_eq!(Run::new().eval(&format!("{SETUP} {source}")), *expected, "{source}");
    }
}

#[test]
fn on_headers_it_is_one_key() {
    gives(&[
        ("h.x-sig-256", r#""sha=ab""#),
        ("[h.x-2fa h.x-1-id h.x-1-end h.x-other-1]", r#"["code","abc","e",null]"#),
        ("'<' + h.x-sig-256 + '>'", r#""<sha=ab>""#),
        ("when 'sha=ab' == h.x-sig-256 and h.x-sig-256 == 'sha=ab' do 1 end", "1"),
        ("h.x-sig-256.slice(4).upper()", r#""AB""#),
        (
            "[h.x-1-id.upper() h.x-1-id.size * 2 + 1 h.x-a-1.1 h.x-a-1.0.upper()]",
            r#"["ABC",7,"q","P"]"#,
        ),
        ("h.x-1-id.slice(o.n-4) + h.x-1-id.slice(h.x-1-id.size - 1)", r#""bcc""#),
        ("[h.x-absent-256 * 2, h.x-absent-256 - 1]", "[null,null]"),
        ("h.x-sig-256 += 'c' `${[h].0.x-sig-256}`", r#""sha=abc""#),
        ("delete h.x-sig-256 h.x-sig-256", "none"),
        ("res.x-a-1 = 4; [headers.X-A-1 {...headers}]", r#"[4,{"x-a-1":4}]"#),
        ("[each.n-1 for each in [o {n: 1} h]]", "[4,0]"),
    ]);
}

#[test]
fn it_works_as_an_objects_key() {
    gives(&[("{x-sig-256: 1, x-2fa : 2, end-1: 3}", r#"{"x-sig-256":1,"x-2fa":2,"end-1":3}"#)]);
}

#[test]
fn elsewhere_it_still_subtracts() {
    gives(&[
        ("[o.n-1 o.n-1-i o.n-1-o.x o.n-1*2 2*o.n-1 o.x - o.n-1 (-o.n-1)]", "[4,2,-96,3,9,94,-6]"),
        ("[o.n-1.5 o.n-1e1 o.n-0x2 o.n-1e-1 i-1]", "[3.5,-5,3,4.9,1]"),
        ("[xs.(xs.size-1) [n for n in 0..xs.size-1] o.n-1..3]", "[9,[0,1,2],[4,3]]"),
        ("o.n-1 = 50 o.n-1", "4"),
        ("i = o.n-1-i i", "2"),
        ("delete o.n-1 o", r#"{"x":100}"#),
        ("when o.n-1 == 4 do o.n-1 end", "4"),
    ]);
}

#[test]
fn nested_keys_compile_in_reasonable_time() {
    let source = format!("{}1{}", "o.n-1*(".repeat(100), ")".repeat(100));
    gives(&[(&source, "1")]);
}
