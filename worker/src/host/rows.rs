//! Turns the rows of a SQL statement into an array of objects.

use rex_core::{Fault, Heap, Value, json};
use rex_sql::Rows;

pub(super) fn array_of(heap: &mut Heap, rows: &Rows) -> Result<Value, Fault> {
    let names = rows.columns().iter().map(|name| heap.new_str(name));
    let names = names.collect::<Result<Vec<_>, _>>()?;
    let array = heap.new_array(&[])?;
    let mut values = rows.values().peekable();
    let mut entries = Vec::with_capacity(names.len());
    while values.peek().is_some() && !names.is_empty() {
        for (&name, value) in names.iter().zip(&mut values) {
            let value = match value {
                rex_sql::Value::Null => continue,
                rex_sql::Value::Boolean(is_true) => Value::Bool(is_true),
                rex_sql::Value::Integer(integer) => Value::Int(integer),
                rex_sql::Value::Number(number) => Value::Float(number),
                rex_sql::Value::Text(text) => heap.string(text)?,
                rex_sql::Value::Bytes(bytes) => heap.new_bytes(bytes)?,
                // SQLite lets a JSON column hold any text, such as a string that was a parameter.
                rex_sql::Value::Json(text) => match json::parse_str(heap, text)? {
                    Value::None => heap.string(text)?,
                    value => value,
                },
            };
            entries.push((name, value));
        }
        // A statement's columns have distinct names.
        let row = heap.object_of(entries.len(), entries.drain(..))?;
        heap.push(array, Value::Object(row))?;
    }
    Ok(Value::Array(array))
}
