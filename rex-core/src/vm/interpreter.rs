//! Starting, running, suspending and resuming scripts.

use super::execute::{Executor, Flow};
use super::fast::{self, Cursor};
use super::foresight::{Foresight, Outlook};
use super::frames::{CallStack, LibraryCall};
use super::messages;
use super::variables::{KEPT_CAPACITY, Scope, Variables};
use crate::call_site::CallSite;
use crate::error::{Error, ErrorKind, Fault};
use crate::heap::{Heap, cost};
use crate::host::Host;
use crate::limits::Limits;
use crate::op::Reg;
use crate::place::Place;
use crate::program::Program;
use crate::value::{FunctionId, LibraryId, Value};
use std::rc::Rc;

/// Why [`Vm::run`] returned.
#[derive(Clone, Copy, Debug)]
pub enum Step {
    /// The script ended with this value. [`Vm::start`] may begin the next one.
    Done(Value),
    /// A host function suspended the script: [`Vm::resume`] it, then run again.
    Call,
    /// The slice is spent: run again.
    Yield,
    /// A host function ended the script.
    Halt,
}

/// Runs a chain of programs that share variables, a heap and one budget. Reuse it with [`Vm::reset`].
pub struct Vm {
    heap: Heap,
    variables: Variables,
    /// The running program: a script of the chain, or a library function.
    program: Option<Rc<Program>>,
    calls: CallStack,
    state: State,
    cursor: Cursor,
    /// Reused for the arguments of each call.
    arguments: Vec<Value>,
    /// Reused for the text of each template.
    text: String,
}

enum State {
    /// There is no script to run.
    Idle,
    Ready,
    /// A call's answer is to go in this register.
    Waiting(Reg),
    Failed(Fault),
}

impl Vm {
    pub fn new(limits: Limits) -> Vm {
        Vm {
            heap: Heap::new(limits),
            variables: Variables::default(),
            program: None,
            calls: CallStack::default(),
            state: State::Idle,
            cursor: Cursor::default(),
            arguments: Vec::new(),
            text: String::new(),
        }
    }

    /// Ends the run and frees all that it held, but for a few small buffers that the next one reuses.
    pub fn reset(&mut self, limits: Limits) {
        self.heap.reset(limits);
        self.clear_variables();
        self.calls.reset();
        self.arguments.clear();
        self.arguments.shrink_to(KEPT_CAPACITY);
    }

    /// Forgets all variables but keeps the heap and the gas used, to begin another chain in the run.
    pub fn clear_variables(&mut self) {
        self.abandon_calls();
        self.variables.clear();
        self.program = None;
        self.state = State::Idle;
    }

    /// Goes back to the chain's script, if it halted or failed inside a library function.
    fn abandon_calls(&mut self) {
        while let Some((caller, _)) = self.calls.leave(Value::None, &mut self.variables) {
            self.program = Some(caller);
        }
    }

    /// Makes `program` the next of the chain. It sees the variables that earlier ones left.
    pub fn start(&mut self, program: &Rc<Program>) {
        self.abandon_calls();
        let previous = self.program.replace(program.clone());
        let constants = self.heap.add_constants(&program.text, program.ascii_len);
        self.variables.enter(previous, program, constants);
        self.cursor = Cursor::default();
        // Code outside loops runs at most once, so it is paid for here.
        let paid = self.heap.meter.spend_each(program.code.len(), cost::INSTRUCTION);
        self.state = paid.map_or_else(State::Failed, |()| State::Ready);
    }

    /// Runs until something happens, or about `slice` more units of gas are used (0 for no pause).
    pub fn run(&mut self, host: &mut dyn Host, slice: u64) -> Result<Step, Error> {
        let step = match (std::mem::replace(&mut self.state, State::Idle), self.program.clone()) {
            (State::Failed(fault), _) => Err(fault),
            (State::Ready, Some(program)) => self.interpret(program, host, slice),
            (State::Waiting(to), _) => {
                self.state = State::Waiting(to);
                Ok(Step::Call)
            }
            _ => Err(Fault::runtime("no script has been started")),
        };
        step.map_err(|fault| self.error(fault))
    }

    fn interpret(
        &mut self,
        mut program: Rc<Program>,
        host: &mut dyn Host,
        slice: u64,
    ) -> Result<Step, Fault> {
        let meter = &self.heap.meter;
        let slice = if slice == 0 { u64::MAX } else { slice.saturating_mul(cost::GAS) };
        let pause_at = meter.ticks.saturating_add(slice).min(meter.tick_limit);
        loop {
            let Scope { registers, shadows } = &mut self.variables.scope;
            let (heap, cursor) = (&mut self.heap, &mut self.cursor);
            let stop = fast::run(&program, registers, shadows, heap, cursor, pause_at)?;
            if stop == fast::Stop::Unhandled {
                self.heap.meter.spend(cost::SLOW_INSTRUCTION)?;
                // Matched where it lies: moving a result that was just written stalls the processor.
                match self.execute(&program, host) {
                    Err(fault) => return Err(self.name_none_operands(fault, &program)),
                    Ok(Flow::Next) => {}
                    Ok(Flow::Jump(target)) => self.cursor.next = target.0 as usize,
                    Ok(Flow::Enter(callee, result)) => {
                        let call = LibraryCall {
                            caller: &program,
                            cursor: self.cursor,
                            callee,
                            arguments: &self.arguments,
                            result,
                        };
                        program =
                            self.calls.enter(call, &mut self.variables, &mut self.heap, host)?;
                        self.program = Some(program.clone());
                        self.cursor = Cursor::default();
                    }
                    Ok(Flow::Return(value)) => {
                        let Some((caller, cursor)) = self.calls.leave(value, &mut self.variables)
                        else {
                            return Ok(Step::Done(value));
                        };
                        program = caller;
                        self.program = Some(program.clone());
                        self.cursor = cursor;
                    }
                    Ok(Flow::Halt) => return Ok(Step::Halt),
                    Ok(Flow::Suspend(to)) => {
                        self.state = State::Waiting(to);
                        return Ok(Step::Call);
                    }
                }
            }
            self.collect_if_due()?;
            if self.heap.meter.ticks > pause_at {
                // This fails if the pause is for the gas limit, and not for the slice.
                self.heap.meter.spend(0)?;
                self.state = State::Ready;
                return Ok(Step::Yield);
            }
        }
    }

    /// Runs the instruction that the inner loop stopped at.
    #[inline]
    fn execute(&mut self, program: &Program, host: &mut dyn Host) -> Result<Flow, Fault> {
        let instruction = self.cursor.current;
        let Vm { heap, variables, arguments, text, calls: callers, .. } = self;
        let mut executor =
            Executor { program, instruction, callers, heap, host, variables, arguments, text };
        executor.execute(program.code[instruction])
    }

    #[cold]
    fn name_none_operands(&self, fault: Fault, program: &Program) -> Fault {
        let registers = &self.variables.scope.registers;
        messages::name_none_operands(fault, program, self.cursor.current, registers)
    }

    #[inline]
    fn collect_if_due(&mut self) -> Result<(), Fault> {
        match &self.program {
            Some(program) if self.heap.meter.wants_collection() => {
                self.variables.scope.wipe_from(program.op_info[self.cursor.current].first_dead);
                self.heap.collect(self.variables.roots().chain(self.calls.roots()))
            }
            _ => Ok(()),
        }
    }

    /// Answers the call that suspended the script. The next [`Vm::run`] reports a fault at that call.
    /// This counts as running: values that the host holds and has not pinned may be freed.
    pub fn resume(&mut self, answer: Result<Value, Fault>) {
        if let State::Waiting(to) = self.state {
            let resumed = answer.and_then(|value| {
                self.variables.scope.registers[to.0 as usize] = value;
                self.collect_if_due()
            });
            self.state = resumed.map_or_else(State::Failed, |()| State::Ready);
        }
    }

    /// The keys that a script which waits for a call is likely to look up next, in order, up to `most`.
    pub fn foresee(&self, outlook: fn(FunctionId) -> Outlook, most: usize) -> Vec<String> {
        let (Some(program), &State::Waiting(awaited)) = (&self.program, &self.state) else {
            return Vec::new();
        };
        Foresight::new(program, &self.heap, &self.variables, outlook, self.cursor.next, awaited)
            .keys(most)
    }

    pub fn heap(&self) -> &Heap {
        &self.heap
    }

    pub fn heap_mut(&mut self) -> &mut Heap {
        &mut self.heap
    }

    /// The program that was started last.
    pub fn program(&self) -> Option<&Rc<Program>> {
        self.calls.frames.first().map(|frame| &frame.program).or(self.program.as_ref())
    }

    /// The library function that is running, if the script is inside one.
    pub fn library_function(&self) -> Option<LibraryId> {
        self.calls.frames.last().map(|frame| frame.callee)
    }

    /// The call that suspended or halted the script. It stays so until the script runs again.
    pub fn call_site(&self) -> Option<CallSite<'_>> {
        Some(CallSite::new(self.program.as_ref()?, self.cursor.current, &self.calls))
    }

    /// Where the script is waiting, paused or ended, which may be in a library function. It takes
    /// time in proportion to the source.
    pub fn place(&self) -> Place {
        let place = |program: &Rc<Program>| messages::place_of(program, self.cursor.current);
        self.program.as_ref().map_or_else(Place::default, place)
    }

    /// A fault as an error at [`Vm::place`], such as one met while writing the reply. Inside a
    /// library function, the message ends with the place of each call that led there.
    pub fn error(&self, fault: Fault) -> Error {
        let Limits { gas, memory } = self.heap.meter.limits;
        let (kind, mut message) = match fault {
            Fault::Runtime(message) => (ErrorKind::Runtime, message.into()),
            Fault::OutOfGas => {
                (ErrorKind::OutOfGas, format!("out of gas: the limit is {gas} units"))
            }
            Fault::OutOfMemory if memory == 0 => (ErrorKind::OutOfMemory, "out of memory".into()),
            Fault::OutOfMemory => {
                let megabytes = memory as f64 / f64::from(1 << 20);
                (ErrorKind::OutOfMemory, format!("out of memory: the limit is {megabytes} MB"))
            }
        };
        messages::add_callers(&mut message, &self.calls.frames);
        Error { kind, message, place: self.place() }
    }
}
