//! Turns a script's values into parameters of the types that a statement needs.
//!
//! Most go as text, which PostgreSQL reads as it would a literal. So `"7"` works for an integer, and
//! a string works for any type at all.

use super::cells::{DAY_MS, EPOCH_MS};
use bytes::BytesMut;
use rex_sql::Value;
use std::borrow::Cow;
use std::error::Error;
use tokio_postgres::types::{Format, IsNull, Kind, ToSql, Type, to_sql_checked};

/// Finding where a parameter stands reads the statement, so it is done only in one that has few.
const MAX_SOUGHT: usize = 1000;

#[derive(Debug, PartialEq)]
pub(super) enum Bound<'a> {
    Null,
    Text(Cow<'a, [u8]>),
    Binary(Cow<'a, [u8]>),
}

/// `text` is the statement, in which each parameter is `$N `.
pub(super) fn bind<'a>(text: &str, types: &[Type], values: &[Value<'a>]) -> Vec<Bound<'a>> {
    let bind = |(index, (kind, value)): (usize, (&Type, &Value<'a>))| {
        let kind = if let Kind::Domain(base) = kind.kind() { base } else { kind };
        // `/tickets/abc` finds no ticket, as on SQLite, and is no error.
        if values.len() <= MAX_SOUGHT && is_no_value_of(kind, *value) && is_sought(text, index + 1)
        {
            return Bound::Null;
        }
        convert(kind, *value)
    };
    types.iter().zip(values).enumerate().map(bind).collect()
}

fn convert<'a>(kind: &Type, value: Value<'a>) -> Bound<'a> {
    let text = |text: String| Bound::Text(text.into_bytes().into());
    let binary = |bytes: &[u8]| Bound::Binary(bytes.to_vec().into());
    let ms = match value {
        Value::Integer(ms) => Some(ms),
        Value::Number(ms) if ms.is_finite() => Some(ms as i64),
        // A date such as 20261231 is shorter.
        Value::Text(digits) if digits.len() > 8 => digits.parse().ok(),
        _ => None,
    };
    match (kind, ms.map(|ms| ms.saturating_sub(EPOCH_MS)), value) {
        (&Type::TIMESTAMP | &Type::TIMESTAMPTZ, Some(ms), _) => {
            binary(&ms.saturating_mul(1000).to_be_bytes())
        }
        (&Type::DATE, Some(ms), _) => binary(
            &(ms.div_euclid(DAY_MS).clamp(i32::MIN.into(), i32::MAX.into()) as i32).to_be_bytes(),
        ),
        (&Type::INTERVAL, _, Value::Integer(ms)) => text(format!("{ms} ms")),
        (&Type::TIME, _, Value::Integer(ms)) => binary(&ms.saturating_mul(1000).to_be_bytes()),
        (&Type::BYTEA, _, Value::Bytes(bytes)) => Bound::Binary(bytes.into()),
        (&Type::BYTEA, _, Value::Text(bytes) | Value::Json(bytes)) => {
            Bound::Binary(bytes.as_bytes().into())
        }
        (_, _, Value::Null) => Bound::Null,
        (_, _, Value::Boolean(is_true)) => text(is_true.to_string()),
        (_, _, Value::Integer(integer)) => text(integer.to_string()),
        (_, _, Value::Number(number)) => text(number.to_string()),
        (_, _, Value::Bytes(bytes)) => Bound::Text(bytes.into()),
        (_, _, Value::Json(json)) if matches!(kind.kind(), Kind::Array(_)) => {
            serde_json::from_str(json)
                .map_or(Bound::Text(json.as_bytes().into()), |it| text(array_literal(&it)))
        }
        (_, _, Value::Text(plain) | Value::Json(plain)) => Bound::Text(plain.as_bytes().into()),
    }
}

fn array_literal(value: &serde_json::Value) -> String {
    let quoted = |text: &str| format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\""));
    match value {
        serde_json::Value::Null => "NULL".to_owned(),
        serde_json::Value::String(text) => quoted(text),
        serde_json::Value::Array(items) => {
            format!("{{{}}}", Vec::from_iter(items.iter().map(array_literal)).join(","))
        }
        other => quoted(&other.to_string()),
    }
}

/// It knows the types that keys have.
fn is_no_value_of(kind: &Type, value: Value) -> bool {
    let integer = || match value {
        Value::Integer(integer) => Some(integer),
        Value::Number(number) => number.to_string().parse().ok(),
        Value::Text(text) => text.trim().parse().ok(),
        _ => None,
    };
    match (kind, value) {
        (_, Value::Null) => false,
        (&Type::INT2, _) => integer().is_none_or(|it| i16::try_from(it).is_err()),
        (&Type::INT4, _) => integer().is_none_or(|it| i32::try_from(it).is_err()),
        (&Type::INT8, _) => integer().is_none(),
        (&Type::UUID, Value::Text(text)) => {
            let digits = text.trim_matches(['{', '}']).replace('-', "");
            digits.len() != 32 || !digits.bytes().all(|it| it.is_ascii_hexdigit())
        }
        (&Type::TEXT | &Type::VARCHAR, Value::Text(text)) => text.contains('\0'),
        _ => false,
    }
}

/// Whether the parameter follows `=` in a `where`, or is in a list after `in` there.
fn is_sought(text: &str, number: usize) -> bool {
    let Some((before, _)) = text.split_once(&format!("${number} ")) else { return false };
    let before = before.trim_end().to_ascii_lowercase();
    let words =
        || before.rsplit(|it: char| !it.is_alphanumeric() && it != '_').filter(|it| !it.is_empty());
    let is_equal = before.strip_suffix('=').is_some_and(|rest| !rest.ends_with(['<', '>', '!']));
    let mut before_list = words().skip_while(|word| word.parse::<usize>().is_ok());
    let is_listed = before.ends_with(['(', ','])
        && before_list.next() == Some("in")
        && before_list.next() != Some("not");
    (is_equal || is_listed)
        && words().find(|word| ["where", "set", "select"].contains(word)) == Some("where")
}

impl ToSql for Bound<'_> {
    fn to_sql(&self, _: &Type, out: &mut BytesMut) -> Result<IsNull, Box<dyn Error + Sync + Send>> {
        let (Self::Text(bytes) | Self::Binary(bytes)) = self else { return Ok(IsNull::Yes) };
        out.extend_from_slice(bytes);
        Ok(IsNull::No)
    }

    fn accepts(_: &Type) -> bool {
        true
    }

    fn encode_format(&self, _: &Type) -> Format {
        if matches!(self, Self::Binary(_)) { Format::Binary } else { Format::Text }
    }

    to_sql_checked!();
}
