//! The host as scripts see it. [`table`] declares every name, and an [`Exchange`] serves those
//! names to one run.

mod answer;
mod arguments;
mod declarations;
mod fields;
mod functions;
mod objects;
mod random;
mod request;
mod response;
mod table;

pub(crate) use answer::Question;
pub use declarations::declarations;

use arguments::Invocation;
use objects::Object;
use random::Random;
use response::Response;
use rex_core::{Fault, FunctionId, Heap, Host, HostId, NameId, Names, ObjectId, Str, Value};
use rex_protocol::{Call, Outcome, Purpose, Request, RunId};
use std::rc::Rc;
use table::{FUNCTIONS, Function, Needs, VARIABLES, Variable};

/// Where a script runs, which decides the names that it sees.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Setting {
    /// In `eval`: no request, and effects only say that they are unavailable.
    Alone,
    Serving,
    Testing,
}

impl Setting {
    pub(crate) fn of_project(testing: bool) -> Self {
        if testing { Self::Testing } else { Self::Serving }
    }
}

pub(crate) fn names(setting: Setting) -> Rc<Names> {
    let mut names = Names::default();
    for (id, entry) in (0..).map(NameId).zip(VARIABLES) {
        match entry.variable {
            _ if setting == Setting::Alone || entry.name.starts_with("req.") => {}
            Variable::Status => names.live(entry.name, id),
            _ => names.value(entry.name, id),
        }
    }
    for (id, function) in (0..).map(FunctionId).zip(FUNCTIONS) {
        if function.needs != Needs::Test || setting == Setting::Testing {
            names.function(function.name(), id, function.arity());
        }
        if function.may_give_none() {
            names.may_give_none(id);
        }
    }
    Rc::new(names)
}

/// Whether a function is called only for its result. One that isn't in the table is the language's
/// own, such as `isString`.
pub(crate) fn is_pure(function: FunctionId) -> bool {
    FUNCTIONS.get(usize::from(function.0)).is_none_or(|own| !own.acts)
}

pub(crate) struct Project {
    pub config_json: String,
    pub secrets: Vec<(String, String)>,
}

/// Why a host function stopped the script.
pub(crate) enum Pause {
    Ask(Question, Call),
    End(Outcome),
}

/// One request and the response that its scripts are making.
pub(crate) struct Exchange {
    #[cfg_attr(not(feature = "faults"), expect(dead_code))]
    id: RunId,
    /// Its `now_ms` is the run's clock.
    pub request: Request<'static>,
    pub response: Response,
    pub pause: Option<Pause>,
    /// Absent in `eval`.
    project: Option<Rc<Project>>,
    /// The variables that have been read, pinned. Nothing is built before it is read.
    built: Vec<(Variable, Value)>,
    random: Option<Box<Random>>,
}

impl Exchange {
    pub(crate) fn new(id: RunId, mut request: Request<'static>, project: Rc<Project>) -> Self {
        let status = match request.purpose {
            Purpose::ErrorPage { status, .. } => status,
            Purpose::Handler | Purpose::Middleware => 200,
        };
        let response = Response::new(status, std::mem::take(&mut request.response_headers));
        Self { id, request, response, project: Some(project), ..Self::alone() }
    }

    pub(crate) fn alone() -> Self {
        Self {
            id: RunId(0),
            request: Request::default(),
            response: Response::new(200, Default::default()),
            pause: None,
            project: None,
            built: Vec::new(),
            random: None,
        }
    }

    fn random(&mut self) -> &mut Random {
        self.random.get_or_insert_with(|| Box::new(Random::new(self.request.seed)))
    }
}

impl Host for Exchange {
    fn call(
        &mut self,
        heap: &mut Heap,
        function: FunctionId,
        arguments: &[Value],
    ) -> Result<rex_core::Outcome, Fault> {
        let function = &FUNCTIONS[usize::from(function.0)];
        if function.needs != Needs::Nothing && self.project.is_none() {
            let problem = "works only in a running server; eval has just the pure functions";
            return Err(named(function, Fault::runtime(problem)));
        }
        if function.subject.and_then(|at| arguments.get(at)).is_some_and(|value| value.is_none()) {
            return Ok(rex_core::Outcome::Value(Value::None));
        }
        let mut invocation = Invocation { exchange: self, heap, function, arguments };
        let value = (function.run)(&mut invocation).map_err(|fault| named(function, fault))?;
        Ok(match self.pause {
            None => rex_core::Outcome::Value(value),
            Some(Pause::Ask(..)) => rex_core::Outcome::Suspend,
            Some(Pause::End(_)) => rex_core::Outcome::Halt,
        })
    }

    fn read(&mut self, heap: &mut Heap, name: NameId) -> Result<Value, Fault> {
        self.variable(heap, VARIABLES[usize::from(name.0)].variable)
    }

    /// `status` is the only live name.
    fn assign(&mut self, _: &mut Heap, _: NameId, value: Value) -> Result<(), Fault> {
        self.response.set_status(value)
    }

    fn get(&mut self, heap: &mut Heap, object: HostId, key: Str) -> Result<Value, Fault> {
        self.get_key(heap, Object::from(object), key)
    }

    fn set(
        &mut self,
        heap: &mut Heap,
        object: HostId,
        key: Str,
        value: Value,
    ) -> Result<(), Fault> {
        self.set_key(heap, Object::from(object), key, value)
    }

    fn snapshot(&mut self, heap: &mut Heap, object: HostId) -> Result<ObjectId, Fault> {
        self.entries(heap, Object::from(object))
    }
}

/// Puts the function's name before a runtime error.
fn named(function: &Function, fault: Fault) -> Fault {
    match fault {
        Fault::Runtime(message) => Fault::runtime(format!("{}: {message}", function.name())),
        Fault::OutOfGas | Fault::OutOfMemory => fault,
    }
}

/// Charges for bytes that are only copied, validated or searched, several times cheaper than parsing.
fn charge_bulk(heap: &mut Heap, bytes: usize) -> Result<(), Fault> {
    heap.charge_bytes(bytes / 4)
}
