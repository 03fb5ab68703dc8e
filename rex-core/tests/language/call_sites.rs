//! What a host function can learn of the call that reached it.

use rex_core::{
    CallResult, CallSite, Fault, FunctionId, Heap, Host, LibraryId, Limits, Mode, NameId, Names,
    Program, ResultUse, Value, Vm, compile, compile_function,
};
use std::rc::Rc;

/// Records what `look` sees at each call of `f`.
struct Observer<T> {
    library: Vec<Rc<Program>>,
    look: fn(CallSite) -> T,
    seen: Vec<T>,
}

impl<T> Host for Observer<T> {
    fn call(
        &mut self,
        _: &mut Heap,
        _: FunctionId,
        _: &[Value],
        site: CallSite,
    ) -> Result<CallResult, Fault> {
        self.seen.push((self.look)(site));
        Ok(CallResult::Value(Value::Int(1)))
    }

    fn read(&mut self, _: &mut Heap, _: NameId) -> Result<Value, Fault> {
        Ok(Value::None)
    }

    fn library_program(&mut self, function: LibraryId) -> Result<Rc<Program>, Fault> {
        Ok(self.library[function.0 as usize].clone())
    }
}

fn observe<T>(source: &str, look: fn(CallSite) -> T) -> Vec<T> {
    let functions = [("inner", "\n f()"), ("outer", "return lib.inner()")];
    let mut names = Names::default();
    names.function("f", FunctionId(0), 0..=usize::MAX);
    for (id, (name, _)) in (0..).zip(functions) {
        names.library_function(name, LibraryId(id));
    }
    let names = Rc::new(names);
    let library = functions.map(|(name, source)| compile_function(name, source, &names).unwrap());
    let mut host = Observer { library: library.into(), look, seen: Vec::new() };
    let mut vm = Vm::new(Limits::default());
    vm.start(&compile("main", source, Mode::Reply, &names).unwrap());
    vm.run(&mut host, 0).unwrap();
    host.seen
}

#[test]
fn a_result_is_dropped_replied_with_or_used() {
    use ResultUse::{Dropped, Reply, Used};
    let cases: &[(&str, &[ResultUse])] = &[
        ("f() f()", &[Dropped, Reply]),
        ("x = f() f() + 1", &[Used, Used]),
        ("f(f()) 1", &[Used, Dropped]),
        ("when f() do f() end 1", &[Used, Dropped]),
        ("when 1 do f() end x = 1", &[Reply]),
        ("x = when 1 do f() f() end", &[Dropped, Used]),
        ("f() and f() 1", &[Used, Dropped]),
        ("for i in 1..1 do f() end", &[Dropped]),
        ("[f() for i in 1..1]; 1", &[Dropped]),
        ("[f() for i in 1..1]", &[Used]),
        ("x = when 1 do return f() end", &[Reply]),
        ("g = f; g(); 1", &[Dropped]),
        ("lib.outer() x = lib.outer() lib.outer()", &[Dropped, Used, Reply]),
    ];
    for &(source, expected) in cases {
        assert_eq!(observe(source, |site| site.result_use()), expected, "{source}");
    }
}

#[test]
fn a_call_knows_its_place() {
    let place = |site: CallSite| format!("{}:{:?}", site.file(), site.line_and_column());
    assert_eq!(
        observe("\u{feff}f()\r\n'é' f(f())\r\rlib.outer() f()", place),
        ["main:(1, 1)", "main:(2, 7)", "main:(2, 5)", "inner:(2, 2)", "main:(4, 13)"]
    );
}

#[test]
fn only_a_template_makes_a_function_a_tag() {
    let source = r#"f`a` f(["a"]) g = f; g`a${1}` o = {g: f} o.g`` f(`a`)"#;
    assert_eq!(observe(source, |site| site.is_tag()), [true, false, true, true, false]);
}

#[test]
fn keys_are_known_even_when_their_values_are_none() {
    let keys = |site: CallSite| {
        [None, Some("headers")].map(|under| site.written_keys(1, under).collect::<String>())
    };
    let source = "f({x: 1}, {a: none, ...more, headers: {b: none, c: 1}}) o = {a: 1} f(1, o)";
    assert_eq!(observe(source, keys), [["aheaders", "bc"], ["", ""]]);
}
