//! The resumable VM.
//!
//! [`fast`] runs the common cases of the common instructions. Whatever it stops at is run by
//! [`execute`], which knows every case; garbage is collected and slices end between instructions.

mod calls;
mod compare;
mod execute;
mod fast;
mod navigate;
mod operators;
mod variables;
mod walk;

pub use compare::equal;
pub(crate) use compare::order_numbers;
pub(crate) use navigate::field;

use crate::heap::cost;
use crate::op::Reg;
use crate::{Error, ErrorKind, Fault, Heap, Host, Limits, Place, Program, Value};
use execute::{Flow, Machine};
use std::rc::Rc;
use variables::Variables;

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
    program: Option<Rc<Program>>,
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

/// Indices of instructions.
#[derive(Clone, Copy, Default)]
struct Cursor {
    /// The one that was running when the VM last stopped to look around.
    current: usize,
    next: usize,
}

/// How many elements a reusable buffer keeps room for from one run to the next.
const KEPT_CAPACITY: usize = 1024;

impl Vm {
    pub fn new(limits: Limits) -> Vm {
        Vm {
            heap: Heap::new(limits),
            variables: Variables::default(),
            program: None,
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
        self.arguments.clear();
        self.arguments.shrink_to(KEPT_CAPACITY);
    }

    /// Forgets all variables but keeps the heap and the gas used, to begin another chain in the run.
    pub fn clear_variables(&mut self) {
        self.variables.clear();
        self.program = None;
        self.state = State::Idle;
    }

    /// Makes `program` the next of the chain. It sees the variables that earlier ones left.
    pub fn start(&mut self, program: &Rc<Program>) {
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
            (State::Ready, Some(program)) => self.interpret(&program, host, slice),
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
        program: &Program,
        host: &mut dyn Host,
        slice: u64,
    ) -> Result<Step, Fault> {
        let meter = &self.heap.meter;
        let slice = if slice == 0 { u64::MAX } else { slice.saturating_mul(cost::GAS) };
        let pause_at = meter.ticks.saturating_add(slice).min(meter.tick_limit);
        loop {
            let registers = &mut self.variables.registers[..];
            if fast::run(program, registers, &mut self.heap, &mut self.cursor, pause_at)?
                == fast::Stop::Unhandled
            {
                self.heap.meter.spend(cost::SLOW_INSTRUCTION)?;
                let Vm { heap, variables, arguments, text, .. } = self;
                let mut machine = Machine { program, heap, host, variables, arguments, text };
                match machine.execute(program.code[self.cursor.current])? {
                    Flow::Next => {}
                    Flow::Jump(target) => self.cursor.next = target.0 as usize,
                    Flow::Return(value) => return Ok(Step::Done(value)),
                    Flow::Halt => return Ok(Step::Halt),
                    Flow::Suspend(to) => {
                        self.state = State::Waiting(to);
                        return Ok(Step::Call);
                    }
                }
            }
            self.collect_if_due()?;
            if self.heap.meter.ticks > pause_at {
                self.heap.meter.spend(0)?;
                self.state = State::Ready;
                return Ok(Step::Yield);
            }
        }
    }

    #[inline]
    fn collect_if_due(&mut self) -> Result<(), Fault> {
        match &self.program {
            Some(program) if self.heap.meter.wants_collection() => self
                .heap
                .collect(self.variables.roots(program.sites[self.cursor.current].first_dead)),
            _ => Ok(()),
        }
    }

    /// Answers the call that suspended the script. The next [`Vm::run`] reports a fault at that call.
    /// This counts as running: values that the host holds and has not pinned may be freed.
    pub fn resume(&mut self, answer: Result<Value, Fault>) {
        if let State::Waiting(to) = self.state {
            let resumed = answer.and_then(|value| {
                self.variables.registers[to.0 as usize] = value;
                self.collect_if_due()
            });
            self.state = resumed.map_or_else(State::Failed, |()| State::Ready);
        }
    }

    pub fn heap(&self) -> &Heap {
        &self.heap
    }

    pub fn heap_mut(&mut self) -> &mut Heap {
        &mut self.heap
    }

    /// The program that was started last.
    pub fn program(&self) -> Option<&Rc<Program>> {
        self.program.as_ref()
    }

    /// Where the script is waiting, paused or ended. It takes time in proportion to the source.
    pub fn place(&self) -> Place {
        self.program.as_ref().map_or_else(Place::default, |program| {
            Place::locate(&program.file, &program.source, program.sites[self.cursor.current].at)
        })
    }

    /// A fault as an error at [`Vm::place`], such as one met while writing the reply.
    pub fn error(&self, fault: Fault) -> Error {
        let Limits { gas, memory } = self.heap.meter.limits;
        let (kind, message) = match fault {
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
        Error { kind, message, place: self.place() }
    }
}
