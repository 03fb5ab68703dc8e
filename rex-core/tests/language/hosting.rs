//! Chains of scripts, and the host's names, objects and calls.

use crate::running::print;
use rex_core::{
    CallResult, CallSite, Error, Fault, FunctionId, Heap, Host, HostId, LibraryId, Limits, Mode,
    NameId, Names, ObjectId, Program, Step, Str, Value, Vm, compile, compile_function, json,
};
use std::rc::Rc;

const ECHO: FunctionId = FunctionId(0);
const RAW: FunctionId = FunctionId(1);
const PARSE: FunctionId = FunctionId(2);
const WAIT: FunctionId = FunctionId(3);
const HALT: FunctionId = FunctionId(4);
const FROM_TEXT: FunctionId = FunctionId(5);
const FROM_HEX: FunctionId = FunctionId(6);
const FETCH: FunctionId = FunctionId(7);
pub(crate) const IS_PURE: [bool; 8] = [true, true, true, false, false, true, true, false];
const CONFIG: NameId = NameId(0);
const STATUS: NameId = NameId(1);
const OBJECT: NameId = NameId(2);

pub(crate) fn names() -> Rc<Names> {
    Rc::new(host_names())
}

pub(crate) fn host_names() -> Names {
    let mut names = Names::default();
    names.function("html", ECHO, 1..=usize::MAX);
    names.function("html.raw", RAW, 1..=1);
    names.function("json.parse", PARSE, 1..=1);
    names.function("db.get", WAIT, 1..=1);
    names.function("db.set", WAIT, 2..=3);
    names.function("res.abort", HALT, 1..=2);
    names.function("req.accepts", WAIT, 1..=1);
    for name in ["config", "body", "method", "params"] {
        names.value(name, CONFIG);
    }
    for name in ["headers", "res", "req"] {
        names.value(name, OBJECT);
    }
    names.live("status", STATUS);
    names.function("bytes.from-text", FROM_TEXT, 1..=1);
    names.function("bytes.from-hex", FROM_HEX, 1..=1);
    names.function("kv.get", ECHO, 1..=1);
    names.function("http.fetch", FETCH, 0..=1);
    names.header_object(HostId(0));
    names
}

/// Has one object, whose keys are in any letter case and whose values are integers.
#[derive(Default)]
pub(crate) struct TestHost {
    library: Vec<Rc<Program>>,
    entries: Vec<(String, i64)>,
    status: i64,
    config_reads: usize,
}

impl Host for TestHost {
    fn call(
        &mut self,
        heap: &mut Heap,
        function: FunctionId,
        arguments: &[Value],
        _: CallSite,
    ) -> Result<CallResult, Fault> {
        Ok(match (function, arguments) {
            (ECHO, _) => CallResult::Value(Value::Array(heap.new_array(arguments)?)),
            (RAW, [Value::Str(s)]) => CallResult::Value(Value::Str(s.marked_safe())),
            (PARSE, [Value::Str(s)]) => CallResult::Value(json::parse(heap, *s)?),
            (FROM_TEXT, [Value::Str(s)]) => CallResult::Value(heap.text_as_bytes(*s)),
            (FROM_HEX, [Value::Str(s)]) => {
                CallResult::Value(heap.owned_bytes(hex::decode(heap.str(*s)).unwrap())?)
            }
            (FETCH, [Value::Null]) => CallResult::Value(heap.failed_fetch()),
            (FETCH, _) => {
                let (result, headers) = (heap.new_object()?, heap.new_object()?);
                heap.mark_as_headers(headers);
                heap.set(result, "headers", Value::Object(headers))?;
                let bytes = heap.new_bytes(b"ok")?;
                heap.set_hidden(result, "bytes", bytes)?;
                CallResult::Value(Value::Object(result))
            }
            (WAIT, _) => CallResult::Suspend,
            (HALT, _) => CallResult::Halt,
            _ => return Err(Fault::runtime("wrong argument")),
        })
    }

    fn read(&mut self, heap: &mut Heap, name: NameId) -> Result<Value, Fault> {
        match name {
            STATUS => Ok(Value::Int(self.status)),
            OBJECT => Ok(Value::Host(HostId(0))),
            _ => {
                self.config_reads += 1;
                json::parse_str(heap, r#"{"list": [{"n": 1}]}"#)
                    .inspect(|&value| heap.freeze(value))
            }
        }
    }

    fn assign(&mut self, _: &mut Heap, _: NameId, value: Value) -> Result<(), Fault> {
        self.status = value.as_integer().ok_or_else(|| Fault::runtime("bad status"))?;
        Ok(())
    }

    fn get(&mut self, heap: &mut Heap, _: HostId, key: Str) -> Result<Value, Fault> {
        let found = self.entries.iter().find(|(own, _)| own.eq_ignore_ascii_case(heap.str(key)));
        Ok(found.map_or(Value::None, |&(_, n)| Value::Int(n)))
    }

    fn set(&mut self, heap: &mut Heap, _: HostId, key: Str, value: Value) -> Result<(), Fault> {
        let key = heap.str(key).to_lowercase();
        self.entries.retain(|(own, _)| *own != key);
        self.entries.extend(value.as_integer().map(|n| (key, n)));
        Ok(())
    }

    fn library_program(&mut self, function: LibraryId) -> Result<Rc<Program>, Fault> {
        Ok(self.library[function.0 as usize].clone())
    }

    fn snapshot(&mut self, heap: &mut Heap, _: HostId) -> Result<ObjectId, Fault> {
        let object = heap.new_object()?;
        self.entries.iter().try_for_each(|(key, n)| heap.set(object, key, Value::Int(*n)))?;
        Ok(object)
    }
}

pub(crate) struct Run {
    pub(crate) vm: Vm,
    pub(crate) host: TestHost,
    names: Rc<Names>,
}

impl Run {
    pub(crate) fn new() -> Run {
        Run::with_library(&[])
    }

    /// Each function is a name and its source. They are compiled with a table of their own.
    pub(crate) fn with_library(functions: &[(&str, &str)]) -> Run {
        let [mut names, mut own_names] = [host_names(), host_names()];
        own_names.value("only-in-functions", CONFIG);
        for (id, (name, _)) in (0..).map(LibraryId).zip(functions) {
            names.library_function(name, id);
            own_names.library_function(name, id);
        }
        let own_names = Rc::new(own_names);
        let compiled = |(name, source): &(&str, &str)| {
            compile_function(&format!("{name}.rex"), source, &own_names).unwrap()
        };
        let host =
            TestHost { library: functions.iter().map(compiled).collect(), ..TestHost::default() };
        Run { vm: Vm::new(Limits::default()), host, names: Rc::new(names) }
    }

    pub(crate) fn begin(&mut self, source: &str) -> Result<Step, Error> {
        self.vm.start(&compile("host.rex", source, Mode::Eval, &self.names)?);
        self.vm.run(&mut self.host, 0)
    }

    pub(crate) fn eval(&mut self, source: &str) -> String {
        match self.begin(source) {
            Ok(Step::Done(value)) => print(&mut self.vm, &mut self.host, value).unwrap(),
            Ok(step) => panic!("{step:?}"),
            Err(error) => error.to_string(),
        }
    }
}

pub(crate) const MAKE_GARBAGE: &str = "for i in 1..20000 do junk = [`junk ${i}`] end";

#[test]
fn variables_pass_down_the_chain_even_past_a_script_that_ignores_them() {
    let mut run = Run::new();
    run.eval("a = 'constant' b = [`built ${1}`] c = 1 gone = 1");
    run.eval(&format!("c += 1 delete gone {MAKE_GARBAGE}"));
    assert_eq!(run.eval("[a b c gone]"), r#"["constant",["built 1"],2,null]"#);
    run.vm.clear_variables();
    assert_eq!(run.eval("c"), "none");
}

#[test]
fn a_chain_shares_one_gas_budget() {
    let mut run = Run::new();
    run.vm.reset(Limits { gas: 1500, memory: 0 });
    assert_eq!(run.eval("for i in 1..1000 do i end"), "1000");
    assert!(run.eval("for i in 1..1000 do i end").contains("out of gas"));
}

#[test]
fn a_host_variable_is_built_once_and_only_if_read() {
    let mut run = Run::new();
    run.eval("when none do config end");
    assert_eq!(run.host.config_reads, 0);
    run.eval(&format!("config.list {MAKE_GARBAGE}"));
    assert_eq!((run.eval("config.list.0.n").as_str(), run.host.config_reads), ("1", 1));
}

#[test]
fn assigning_a_host_name_shadows_it_for_the_rest_of_the_run() {
    let mut run = Run::new();
    run.eval("config = 1 db = {get: html} delete headers for body in [7] do end");
    assert_eq!(run.eval("[config db.get(2) headers body]"), "[1,[2],null,7]");
    run.vm.reset(Limits::default());
    assert_eq!(run.eval("config.list.size"), "1");
}

#[test]
fn a_live_name_goes_to_the_host_each_time() {
    let mut run = Run::new();
    assert_eq!(run.eval("status = 400 status += 4 status := 500"), "404");
    assert_eq!(run.host.status, 500);
    assert_eq!(run.eval("1\nstatus = 'x'"), "host.rex:2:1: bad status");
}

#[test]
fn a_frozen_value_refuses_every_write_but_its_copy_does_not() {
    let writes = "config.x = 1|delete config.list|config.list.push(1)|config.list.pop()|config.list.0 = 1|\
        config.list.1 = 1|for v in config.list do v.n = 2 end|db.get = 1";
    for write in writes.split('|') {
        assert!(Run::new().eval(write).contains("read-only"), "{write}");
    }
    assert_eq!(
        Run::new().eval("c = {...config} c.x = 1 [c.x config.list.reverse().push(2).size]"),
        "[1,2]"
    );
}

#[test]
fn a_host_object_acts_as_an_object() {
    let mut run = Run::new();
    run.eval("headers.A = 1 headers.b = 2 headers.c = 3 headers.a += 1 delete headers.C");
    let source = "[headers.B, [k for k of headers], {...headers}, headers == {a: 2 b: 2} and 1, isObject(headers), `${headers}`]";
    assert_eq!(
        run.eval(source),
        r#"[2,["b","a"],{"b":2,"a":2},1,{"b":2,"a":2},"{\"b\":2,\"a\":2}"]"#
    );
}

#[test]
fn functions_are_values_and_a_tag_gets_parts_then_values() {
    let mut run = Run::new();
    assert_eq!(run.eval("html`a${1}${2}b\\n`"), r#"[["a","","b\n"],1,2]"#);
    assert_eq!(run.eval("o = {tag: html} o.tag``"), r#"[[""]]"#);
    assert_eq!(
        run.eval("h = html j = json p = json.parse [h.raw('a') j.parse('1') p('2')]"),
        r#"["a",1,2]"#
    );
}

#[test]
fn the_safe_mark_survives_storage_but_not_change() {
    for (source, safe) in [
        ("[html.raw('<b>')].0", true),
        ("html.raw('<b>') + ''", false),
        ("html.raw('<b>').trim()", false),
    ] {
        assert!(
            matches!(Run::new().begin(source), Ok(Step::Done(Value::Str(s))) if s.is_safe() == safe),
            "{source}"
        );
    }
}

#[test]
fn a_suspended_call_resumes_with_a_value_or_fails_in_its_place() {
    let mut run = Run::new();
    assert!(matches!(run.begin("a = 1 + db.get('k')\n  db.get(a)"), Ok(Step::Call)));
    assert_eq!(run.vm.place().to_string(), "host.rex:1:9");
    run.vm.resume(Ok(Value::Int(2)));
    assert!(matches!(run.vm.run(&mut run.host, 0), Ok(Step::Call)));
    run.vm.resume(Err(Fault::runtime("it is down")));
    assert_eq!(run.vm.run(&mut run.host, 0).unwrap_err().to_string(), "host.rex:2:3: it is down");
    assert_eq!(run.eval("a"), "3");
}

#[test]
fn a_halt_skips_the_rest() {
    let mut run = Run::new();
    assert!(matches!(run.begin("res.abort(403) status = 1"), Ok(Step::Halt)));
    assert_eq!(run.host.status, 0);
}

#[test]
fn a_pinned_value_outlives_collections() {
    let mut run = Run::new();
    let value = run.vm.heap_mut().shared_string("kept by the host".into()).unwrap();
    run.vm.heap_mut().pin(value);
    run.eval(MAKE_GARBAGE);
    assert_eq!(run.vm.heap().as_str(value), Some("kept by the host"));
}

#[test]
fn json_parses_strictly() {
    let parse = |text: &str| {
        Run::new().eval(&format!("json.parse('{}' + ' ')", text.replace('\\', "\\\\")))
    };
    let text = r#"{"b":[9223372036854775807,-1.5,true,null],"a":"é\n\"","":{}}"#;
    assert_eq!(parse(text), text);
    assert_eq!(parse("\u{feff} [ 1E2 , \"\\ud83d\\ude00\" ] "), r#"[100,"😀"]"#);
    for bad in [
        "", "01", "1.", "-", "+1", "1e", "[1,]", "[1 2]", "{a:1}", "{\"a\"}", "nul", "1 1",
        "\"\n\"", "\"\\q\"", "\"a",
    ] {
        assert_eq!(parse(bad), "none", "{bad}");
    }
}

#[test]
fn an_error_names_the_namespace_that_lacks_a_function() {
    assert_eq!(
        Run::new().eval("db.ste(1)"),
        "host.rex:1:4: `db` has no function `ste`; did you mean `db.set`?"
    );
    assert_eq!(
        Run::new().eval("db.push(1)"),
        "host.rex:1:4: `db` has no function `push`; use one of db.get, db.set"
    );
    assert_eq!(
        Run::new().eval("db = {} db.ste(1)"),
        "host.rex:1:12: an object has no function `ste`"
    );
}

#[test]
fn an_error_of_a_host_function_names_the_argument_that_was_none() {
    assert_eq!(
        Run::new().eval("json.parse(config.text)"),
        "host.rex:1:1: wrong argument; `config.text` is none"
    );
}
