//! The `sql` tag and its pieces. Only a template's literal text becomes SQL, and every value in it a
//! bound parameter.

use crate::host::argument::Argument;
use crate::host::call::HostCall;
use crate::host::function::{Topic, effect, pure};
use crate::host::gas::charge_bulk;
use rex_core::{Fault, Heap, Str, Value};
use rex_protocol::{Call, SqlCall};
use rex_sql::{MAX_PARAMETERS, StatementBuilder};
use std::collections::HashSet;

/// A piece is an object with its encoding under this hidden key. No script can make a hidden key, so
/// nothing from a client can pass for a piece.
const PIECE_KEY: &str = "encoded-sql";
/// A statement travels in one frame, and is kept until its transaction ends.
const MAX_BYTES: usize = 16 << 20;

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[("SqlPart", "{}")],
    functions: &[
        effect(run, "sql(parts: [string], ...values: unknown) -> [unknown]",
            "A template tag that runs one statement, and gives its rows as objects. Each value is a bound parameter, or a piece."),
        pure(part, "sql.part(parts: [string], ...values: unknown) -> SqlPart",
            "A template tag that makes a piece, with its parameters, to put into a statement."),
        pure(join, "sql.join(parts: [SqlPart | none], separator?: SqlPart) -> SqlPart",
            "The pieces in a row, leaving out `none`. The separator is a piece, and a space by default."),
        pure(list, "sql.list(values: [unknown]) -> SqlPart",
            "`(…, …)`, for `in`. Nothing is in an empty list."),
        pure(rows, "sql.rows(objects: [unknown]) -> SqlPart",
            "`(a, b) values (…), (…)`, for an insert. It has every key of any object, and NULL where one lacks it."),
    ],
};

fn run(call: &mut HostCall) -> Result<Value, Fault> {
    let statement = template(call)?.finish();
    call.ask(Call::Sql(SqlCall::Query(statement)))
}

fn part(call: &mut HostCall) -> Result<Value, Fault> {
    let built = template(call)?;
    piece(call.heap, &built)
}

fn template(call: &mut HostCall) -> Result<StatementBuilder, Fault> {
    let (Value::Array(parts), true) = (call.argument(0).value, call.site.is_tag()) else {
        return Err(Fault::runtime(format!(
            "only a template's own text can be SQL; write {}`… where id = ${{id}}`",
            call.signature.name()
        )));
    };
    let mut built = StatementBuilder::default();
    for index in 0..call.heap.items(parts).len() {
        let text = call.argument(0).item(call.heap.items(parts)[index]).string()?;
        charge_bulk(call.heap, text.len())?;
        built.sql(call.heap.str(text));
        match call.arguments.get(index + 1) {
            Some(&value) if add_piece(call.heap, &mut built, value)? => {}
            Some(&value) => add_parameter(call, &mut built, value)?,
            None => {}
        }
    }
    Ok(built)
}

fn join(call: &mut HostCall) -> Result<Value, Fault> {
    let (parts, separator) = (call.items(call.argument(0), usize::MAX)?, call.argument(1));
    let mut built = StatementBuilder::default();
    let mut add = |built: &mut StatementBuilder, argument: Argument| {
        let is_piece = add_piece(call.heap, built, argument.value)?;
        if is_piece { Ok(()) } else { Err(argument.must_be("a piece, such as sql.part`, `")) }
    };
    for (index, part) in parts.into_iter().filter(|part| !part.value.is_none()).enumerate() {
        if index > 0 {
            // Also around a separator, so that sql.part`and` can't run into its neighbours.
            built.sql(" ");
            if let Some(separator) = separator.given() {
                add(&mut built, separator)?;
                built.sql(" ");
            }
        }
        add(&mut built, part)?;
    }
    piece(call.heap, &built)
}

fn list(call: &mut HostCall) -> Result<Value, Fault> {
    let values = call.items(call.argument(0), MAX_PARAMETERS)?;
    let mut built = StatementBuilder::default();
    if values.is_empty() {
        built.empty_list();
    } else {
        add_tuple(call, &mut built, values.iter().map(|item| item.value))?;
    }
    piece(call.heap, &built)
}

fn rows(call: &mut HostCall) -> Result<Value, Fault> {
    let all = call.argument(0);
    let items = call.items(all, usize::MAX)?;
    let objects = items.into_iter().map(|item| call.object(item)).collect::<Result<Vec<_>, _>>()?;
    let (mut names, mut seen) = (Vec::<Str>::new(), HashSet::new());
    for &object in &objects {
        call.heap.charge(call.heap.key_count(object) as u64)?;
        for (key, _) in call.heap.entries(object) {
            if !seen.contains(call.heap.str(key)) {
                seen.insert(call.heap.str(key).to_owned());
                names.push(key);
            }
        }
    }
    if names.is_empty() {
        return Err(all.error("has no values, and SQL can't insert nothing; test its size first"));
    }
    let most = MAX_PARAMETERS / names.len();
    if objects.len() > most {
        return Err(all.error(&format!(
            "needs over {MAX_PARAMETERS} parameters; insert batches of at most {most} rows"
        )));
    }
    let mut built = StatementBuilder::default();
    for (index, &name) in names.iter().enumerate() {
        built.sql(if index == 0 { "(" } else { "," }).name(call.heap.str(name));
    }
    let mut values = Vec::with_capacity(names.len());
    for (index, object) in objects.into_iter().enumerate() {
        built.sql(if index == 0 { ") values " } else { "," });
        values.extend(names.iter().map(|&name| call.heap.get(object, call.heap.str(name))));
        add_tuple(call, &mut built, values.drain(..))?;
    }
    piece(call.heap, &built)
}

fn add_tuple(
    call: &mut HostCall,
    built: &mut StatementBuilder,
    values: impl Iterator<Item = Value>,
) -> Result<(), Fault> {
    for (index, value) in values.enumerate() {
        built.sql(if index == 0 { "(" } else { "," });
        if !add_piece(call.heap, built, value)? {
            add_parameter(call, built, value)?;
        }
    }
    built.sql(")");
    Ok(())
}

fn add_parameter(
    call: &mut HostCall,
    built: &mut StatementBuilder,
    value: Value,
) -> Result<(), Fault> {
    // As with a key: all who lack the value would match the same rows.
    if value.is_incomplete() {
        return Err(Fault::incomplete("a parameter"));
    }
    let (json, before) = (value_as_json(call, value)?, built.encoded().len());
    built.parameter(match value {
        Value::None | Value::Null => rex_sql::Value::Null,
        Value::Bool(is_true) => rex_sql::Value::Boolean(is_true),
        Value::Int(integer) => rex_sql::Value::Integer(integer),
        Value::Float(number) if number.is_finite() => rex_sql::Value::Number(number),
        Value::Float(number) => return Err(Fault::runtime(format!("a parameter is {number}"))),
        Value::Str(text) => rex_sql::Value::Text(call.heap.str(text)),
        Value::Bytes(bytes) => rex_sql::Value::Bytes(call.heap.byte_slice(bytes)),
        Value::Array(_) | Value::Object(_) | Value::Host(_) => rex_sql::Value::Json(&json),
        Value::Function(_) => return Err(Fault::runtime("a parameter is a function; call it")),
    });
    account(call.heap, built, before)
}

/// Empty, unless the value is an array or an object.
fn value_as_json(call: &mut HostCall, value: Value) -> Result<String, Fault> {
    match value {
        Value::Array(array)
            if call.heap.items(array).iter().any(|&item| encoding(call.heap, item).is_some()) =>
        {
            Err(Fault::runtime(
                "a parameter is an array of pieces; put them together with sql.join",
            ))
        }
        _ if call.is_upload(value) => Err(Fault::runtime(
            "a parameter is an upload, which would be sent without its content; give its `.bytes`",
        )),
        Value::Array(_) | Value::Object(_) | Value::Host(_) => call.json(value),
        _ => Ok(String::new()),
    }
}

/// Gives `false` if the value is no piece.
fn add_piece(heap: &mut Heap, built: &mut StatementBuilder, value: Value) -> Result<bool, Fault> {
    let before = built.encoded().len();
    let Some(encoded) = encoding(heap, value) else { return Ok(false) };
    built.piece(encoded);
    account(heap, built, before).map(|()| true)
}

fn encoding(heap: &Heap, value: Value) -> Option<&[u8]> {
    let Value::Object(object) = value else { return None };
    // With no entries, the key can only be a hidden one.
    (heap.key_count(object) == 0).then(|| heap.as_bytes(heap.get(object, PIECE_KEY)))?
}

/// Charges for what was added since the statement had `before` bytes.
fn account(heap: &mut Heap, built: &StatementBuilder, before: usize) -> Result<(), Fault> {
    let bytes = built.encoded().len();
    if bytes > MAX_BYTES {
        return Err(Fault::runtime("the statement is over 16 MiB; send its values in batches"));
    }
    heap.charge(1)?;
    charge_bulk(heap, bytes - before)?;
    heap.reserve(bytes)
}

fn piece(heap: &mut Heap, built: &StatementBuilder) -> Result<Value, Fault> {
    let (object, encoded) = (heap.new_object()?, heap.new_bytes(built.encoded())?);
    heap.set_hidden(object, PIECE_KEY, encoded)?;
    Ok(Value::Object(object))
}
