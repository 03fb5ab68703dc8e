//! The interpreter's inner loop: the cases that hot code is made of, and none that need the host.

use crate::compare::{may_be_decimals, misorders, order_numbers};
use crate::error::Fault;
use crate::heap::{Heap, cost};
use crate::names::GlobalId;
use crate::op::{Op, Reg};
use crate::program::{Program, Tag};
use crate::syntax::ast::{Comparison, Operator};
use crate::tag::TagValues;
use crate::value::{Str, Value};
use Value::{Float, Int};

/// Where a program has got to, as indices of instructions.
#[derive(Clone, Copy, Default)]
pub(super) struct Cursor {
    /// The instruction that was running when the inner loop last stopped. Errors point at it.
    pub(super) current: usize,
    pub(super) next: usize,
}

/// Why the inner loop stopped.
#[derive(PartialEq, Eq)]
pub(super) enum Stop {
    /// The current instruction has not been run.
    Unhandled,
    /// It has been run, and then a collection was due or the slice was over.
    Checkpoint,
}

/// Whether a comparison holds, for two numbers, or for two strings if that is no more work than any
/// other instruction. Gives nothing where it may be an error.
#[inline(never)]
fn holds(heap: &Heap, test: Comparison, a: &Value, b: &Value) -> Option<bool> {
    let ordering = match (*a, *b) {
        (Value::Str(a), Value::Str(b)) if a.len().min(b.len()) <= 32 => {
            if a.is_incomplete() | b.is_incomplete() {
                return None;
            }
            if !test.is_order() {
                return Some(heap.is_same_text(a, b) == (test == Comparison::Equal));
            }
            let is_long = a.len().max(b.len()) > 32;
            let (a, b) = (heap.bytes(a), heap.bytes(b));
            let ordering = a.cmp(b);
            if may_be_decimals(a, b) && (is_long || misorders(a, b, ordering)) {
                return None;
            }
            ordering
        }
        (a, b) => order_numbers(a, b)?,
    };
    Some(test.accepts(ordering))
}

/// Tells whether it has put the template's text in `to`.
#[inline(never)]
fn fill_tag(
    program: &Program,
    registers: &mut [Value],
    heap: &mut Heap,
    tag: u32,
    to: Reg,
) -> Result<bool, Fault> {
    let Tag { prepared, values } = &program.tags[tag as usize];
    let mut text = Str::EMPTY;
    let is_filled = prepared.fill(heap, TagValues { registers, indices: values }, &mut text)?;
    if is_filled {
        registers[to.0 as usize] = Value::Str(text);
    }
    Ok(is_filled)
}

#[inline(never)]
pub(super) fn run(
    program: &Program,
    registers: &mut [Value],
    shadows: &[(GlobalId, Value)],
    heap: &mut Heap,
    cursor: &mut Cursor,
    pause_at: u64,
) -> Result<Stop, Fault> {
    let code = &program.code[..];
    let mut pc = cursor.next;

    macro_rules! reg {
        ($register:expr) => {
            registers[$register.0 as usize]
        };
        ($register:expr, $offset:literal) => {
            registers[$register.0 as usize + $offset]
        };
    }
    macro_rules! stop {
        ($result:expr, $next:expr) => {{
            *cursor = Cursor { current: pc, next: $next };
            return $result;
        }};
    }
    macro_rules! unhandled {
        () => {{
            std::hint::cold_path();
            stop!(Ok(Stop::Unhandled), pc + 1)
        }};
    }
    macro_rules! attempt {
        ($result:expr) => {
            match $result {
                Ok(value) => value,
                Err(fault) => stop!(Err(fault), pc),
            }
        };
    }
    macro_rules! jump {
        ($target:expr) => {{
            pc = $target.0 as usize;
            continue;
        }};
    }
    macro_rules! jump_if {
        ($condition:expr, $target:expr) => {
            if $condition {
                jump!($target)
            }
        };
    }
    // Follows each instruction that may have allocated.
    macro_rules! checkpoint {
        () => {
            checkpoint!(pc + 1)
        };
        ($next:expr) => {
            let meter = &heap.meter;
            if meter.wants_collection() || meter.ticks > pause_at {
                stop!(Ok(Stop::Checkpoint), $next)
            }
        };
    }
    macro_rules! next_pass {
        ($weight:expr, $target:expr) => {{
            let meter = &mut heap.meter;
            meter.ticks += u64::from($weight) * cost::INSTRUCTION;
            if meter.ticks > pause_at {
                stop!(Ok(Stop::Checkpoint), $target.0 as usize)
            }
            jump!($target)
        }};
    }
    macro_rules! integer {
        ($to:expr, $checked:expr) => {
            match $checked {
                Some(n) => reg!($to) = Int(n),
                None => unhandled!(),
            }
        };
    }
    macro_rules! arithmetic {
        ($to:expr, $left:expr, $right:expr, $checked:ident, $operator:tt $(, $other:pat => $then:block)?) => {
            match (&reg!($left), &reg!($right)) {
                (&Int(a), &Int(b)) => integer!($to, a.$checked(b)),
                (&Float(a), &Float(b)) => reg!($to) = Float(a $operator b),
                (&Float(a), &Int(b)) => reg!($to) = Float(a $operator b as f64),
                (&Int(a), &Float(b)) => reg!($to) = Float(a as f64 $operator b),
                $($other => $then,)?
                _ => unhandled!(),
            }
        };
    }

    loop {
        match code[pc] {
            Op::Move { to, from } => reg!(to) = reg!(from),
            Op::Add { to, left, right } => {
                arithmetic!(to, left, right, checked_add, +, (&Value::Str(a), &Value::Str(b)) => {
                    reg!(to) = Value::Str(attempt!(heap.concat(a, b)));
                    checkpoint!();
                })
            }
            Op::Subtract { to, left, right } => arithmetic!(to, left, right, checked_sub, -),
            Op::Multiply { to, left, right } => arithmetic!(to, left, right, checked_mul, *),
            Op::Divide { to, left, right } => match (&reg!(left), &reg!(right)) {
                (&Int(a), &Int(b)) if b > 0 && a % b == 0 => reg!(to) = Int(a / b),
                (&Int(a), &Int(b)) if b > 0 => reg!(to) = Float(a as f64 / b as f64),
                (&Float(a), &Int(b)) if b != 0 => reg!(to) = Float(a / b as f64),
                (&Int(a), &Float(b)) if b != 0.0 => reg!(to) = Float(a as f64 / b),
                (&Float(a), &Float(b)) if b != 0.0 => reg!(to) = Float(a / b),
                _ => unhandled!(),
            },
            Op::Remainder { to, left, right } => match (&reg!(left), &reg!(right)) {
                (&Int(a), &Int(b)) => integer!(to, a.checked_rem(b)),
                _ => unhandled!(),
            },
            Op::AddInt { to, left, right, .. } => match reg!(left) {
                Int(a) => integer!(to, a.checked_add(right.into())),
                Float(a) => reg!(to) = Float(a + f64::from(right)),
                _ => unhandled!(),
            },
            Op::MultiplyInt { to, left, right } => match reg!(left) {
                Int(a) => integer!(to, a.checked_mul(right.into())),
                Float(a) => reg!(to) = Float(a * f64::from(right)),
                _ => unhandled!(),
            },
            Op::RemainderInt { to, left, right } => match reg!(left) {
                Int(a) => integer!(to, a.checked_rem(right.into())),
                _ => unhandled!(),
            },

            Op::Binary { operator, to, left, right } => {
                let (&Int(a), &Int(b)) = (&reg!(left), &reg!(right)) else { unhandled!() };
                reg!(to) = match operator {
                    Operator::BitAnd => Int(a & b),
                    Operator::BitXor => Int(a ^ b),
                    Operator::BitOr => Int(a | b),
                    Operator::Compare(test) if test.accepts_integers(a, b) => Int(a),
                    Operator::Compare(_) => Value::None,
                    _ => unhandled!(),
                };
            }

            Op::Get { to, container, key } => match (&reg!(container), &reg!(key)) {
                (&Value::Object(object), Value::Str(key)) => {
                    reg!(to) = *match heap.sighted_value(object, key) {
                        Some(value) => value,
                        None => attempt!(heap.load(object, *key)),
                    }
                }
                (&Value::Array(array), &Int(index)) => {
                    reg!(to) = heap.items(array).get(index as usize).copied().unwrap_or_default();
                }
                (&Value::Array(array), &Value::Str(key)) if heap.bytes(key) == b"size" => {
                    reg!(to) = Int(heap.items(array).len() as i64);
                }
                (&Value::Str(text), &Value::Str(key)) if heap.bytes(key) == b"size" => {
                    reg!(to) = Int(attempt!(heap.char_count(text)) as i64);
                }
                _ => unhandled!(),
            },
            Op::PickKey { to, container, choices } => {
                let &[short, whole, flag] = program.list(choices) else { unhandled!() };
                let is_header = match reg!(container) {
                    Value::Object(object) => heap.holds_headers(object),
                    Value::Host(object) => program.names.header_objects.contains(&object),
                    _ => false,
                };
                reg!(flag) = if is_header { Value::Bool(true) } else { Value::None };
                reg!(to) = if is_header { reg!(whole) } else { reg!(short) };
            }
            Op::Set { container, key, value } => match (&reg!(container), &reg!(key)) {
                (&Value::Object(object), Value::Str(key)) => {
                    if !reg!(value).is_none()
                        && let Some(place) = heap.sighted_place(object, key)
                    {
                        *place = reg!(value);
                    } else {
                        attempt!(heap.store(object, *key, reg!(value)));
                        checkpoint!();
                    }
                }
                (&Value::Array(array), &Int(index)) => {
                    match attempt!(heap.items_mut(array)).get_mut(index as usize) {
                        Some(item) => *item = reg!(value),
                        None => unhandled!(),
                    }
                }
                _ => unhandled!(),
            },
            Op::Push { to, subject, value } => {
                let Value::Array(array) = reg!(subject) else { unhandled!() };
                attempt!(heap.push(array, reg!(value)));
                reg!(to) = Value::Array(array);
                checkpoint!();
            }
            Op::AddItem { keep_none, array, value } => {
                if let Value::Array(array) = reg!(array)
                    && (keep_none || !reg!(value).is_none())
                {
                    attempt!(heap.push(array, reg!(value)));
                    checkpoint!();
                }
            }
            Op::NewArray { to, items } => {
                let (items, sources) = (program.list(items), &*registers);
                reg!(to) = Value::Array(attempt!(heap.array_of(
                    items.len(),
                    items.iter().map(move |item| sources[item.0 as usize])
                )));
                checkpoint!();
            }
            Op::NewObject { to, pairs } => {
                let ((pairs, _), sources) = (program.list(pairs).as_chunks(), &*registers);
                let entries =
                    pairs.iter().filter_map(move |[key, value]| match sources[key.0 as usize] {
                        Value::Str(key) => Some((key, sources[value.0 as usize])),
                        _ => None,
                    });
                reg!(to) = Value::Object(attempt!(heap.object_of(pairs.len(), entries)));
                checkpoint!();
            }

            Op::Template { to, parts } => {
                let sources = &*registers;
                let parts = program.list(parts).iter().map(move |part| sources[part.0 as usize]);
                let Some(text) = attempt!(heap.simple_template(parts)) else { unhandled!() };
                reg!(to) = Value::Str(text);
                checkpoint!();
            }
            Op::FillTag { global, tag, to, target } => {
                if shadows.iter().all(|(own, _)| *own != global)
                    && attempt!(fill_tag(program, registers, heap, tag, to))
                {
                    checkpoint!(target.0 as usize);
                    jump!(target)
                }
            }

            Op::Jump { target } => jump!(target),
            Op::JumpIfNone { value, target } => jump_if!(reg!(value).is_none(), target),
            Op::JumpIfExists { value, target } => jump_if!(!reg!(value).is_none(), target),
            Op::Test { when, value, target } => match reg!(value) {
                Value::None => jump_if!(!when, target),
                Value::Bool(false) => unhandled!(),
                _ => jump_if!(when, target),
            },
            Op::NoteNone { value, .. } if !reg!(value).is_none() => {}
            Op::CheckSkip { note, .. } if reg!(note).is_none() => {}
            Op::Branch { test, when, left, right, target } => match (&reg!(left), &reg!(right)) {
                (&Int(a), &Int(b)) => jump_if!(test.accepts_integers(a, b) == when, target),
                (a, b) if let Some(holds) = holds(heap, test, a, b) => {
                    jump_if!(holds == when, target)
                }
                _ => unhandled!(),
            },
            Op::BranchInt { test, when, left, right, target } => match reg!(left) {
                Int(a) => jump_if!(test.accepts_integers(a, right.into()) == when, target),
                Float(a) if let Some(ordering) = a.partial_cmp(&right.into()) => {
                    jump_if!(test.accepts(ordering) == when, target)
                }
                _ => unhandled!(),
            },

            Op::Repeat { weight, target } => next_pass!(weight, target),
            Op::NextInRange { weight, state, value, target } => {
                if let [Int(current), Int(last)] = &mut registers[state.0 as usize..][..2]
                    && current != last
                {
                    *current += if current < last { 1 } else { -1 };
                    reg!(value) = Int(*current);
                    next_pass!(weight, target)
                }
            }
            Op::NextItem { weight, state, value, target } => {
                let (&Value::Array(array), &Int(position)) = (&reg!(state), &reg!(state, 1)) else {
                    unhandled!()
                };
                if let Some(&item) = heap.items(array).get(position as usize) {
                    reg!(state, 1) = Int(position + 1);
                    reg!(value) = item;
                    next_pass!(weight, target)
                }
            }
            _ => unhandled!(),
        }
        pc += 1;
    }
}
