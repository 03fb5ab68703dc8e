//! Reads the cells of a row, which PostgreSQL sends in its binary formats.

use bytes::Buf;
use rex_sql::{Kind as ScriptKind, Value};
use std::error::Error;
use std::fmt::Write;
use tokio_postgres::types::{FromSql, Kind, Type};

/// PostgreSQL counts time from the year 2000.
pub(super) const EPOCH_MS: i64 = 946_684_800_000;
pub(super) const DAY_MS: i64 = 86_400_000;

/// A cell as it came.
pub(super) struct Raw<'a>(pub(super) &'a [u8]);

impl<'a> FromSql<'a> for Raw<'a> {
    fn from_sql(_: &Type, bytes: &'a [u8]) -> Result<Self, Box<dyn Error + Sync + Send>> {
        Ok(Self(bytes))
    }

    fn accepts(_: &Type) -> bool {
        true
    }
}

/// What a script gets for a column of this type. `None` if it can't be read.
pub(super) fn kind_of(kind: &Type) -> Option<ScriptKind> {
    Some(match (kind, kind.kind()) {
        (_, Kind::Domain(base)) => kind_of(base)?,
        (_, Kind::Array(item)) => {
            kind_of(item).filter(|it| *it != ScriptKind::Bytes).map(|_| ScriptKind::Json)?
        }
        (&Type::BOOL, _) => ScriptKind::Boolean,
        (&Type::INT2 | &Type::INT4 | &Type::INT8 | &Type::OID, _)
        | (
            &Type::TIMESTAMP | &Type::TIMESTAMPTZ | &Type::DATE | &Type::TIME | &Type::INTERVAL,
            _,
        ) => ScriptKind::Integer,
        (&Type::FLOAT4 | &Type::FLOAT8, _) => ScriptKind::Number,
        (&Type::BYTEA, _) => ScriptKind::Bytes,
        (&Type::JSON | &Type::JSONB, _) => ScriptKind::Json,
        (&Type::VOID, _) => ScriptKind::Unknown,
        (
            &Type::UUID | &Type::NUMERIC | &Type::INET | &Type::CIDR | &Type::XML | &Type::CHAR,
            _,
        )
        | (_, Kind::Enum(_)) => ScriptKind::Text,
        _ if <&str>::accepts(kind) && !["ltree", "lquery", "ltxtquery"].contains(&kind.name()) => {
            ScriptKind::Text
        }
        _ => return None,
    })
}

/// `None` if it is malformed, or of a type that [`kind_of`] doesn't know. A value that must be
/// spelled out is put in `spelled`.
pub(super) fn read<'a>(
    kind: &Type,
    mut bytes: &'a [u8],
    spelled: &'a mut String,
) -> Option<Value<'a>> {
    spelled.clear();
    Some(match (kind, kind.kind()) {
        (_, Kind::Domain(base)) => read(base, bytes, spelled)?,
        (_, Kind::Array(item)) => {
            let dimensions = bytes.try_get_u32().ok()?;
            // Whether it has nulls, and its items' type. Then each dimension's length and first index.
            bytes.try_get_u64().ok()?;
            let lengths = (0..dimensions).map(|_| Some((bytes.try_get_u64().ok()? >> 32) as usize));
            let lengths: Vec<_> = lengths.collect::<Option<_>>()?;
            spell_array(
                item,
                if lengths.is_empty() { &[0] } else { &lengths },
                &mut bytes,
                spelled,
            )?;
            Value::Json(spelled)
        }
        (&Type::VOID, _) => Value::Null,
        (&Type::BOOL, _) => Value::Boolean(bytes == [1]),
        (&Type::INT2, _) => Value::Integer(bytes.try_get_i16().ok()?.into()),
        (&Type::INT4, _) => Value::Integer(bytes.try_get_i32().ok()?.into()),
        (&Type::INT8, _) => Value::Integer(bytes.try_get_i64().ok()?),
        (&Type::OID, _) => Value::Integer(bytes.try_get_u32().ok()?.into()),
        // Widened as it is, 0.1 would be 0.10000000149.
        (&Type::FLOAT4, _) => Value::Number(bytes.try_get_f32().ok()?.to_string().parse().ok()?),
        (&Type::FLOAT8, _) => Value::Number(bytes.try_get_f64().ok()?),
        (&Type::TIMESTAMP | &Type::TIMESTAMPTZ, _) => {
            Value::Integer(bytes.try_get_i64().ok()?.div_euclid(1000) + EPOCH_MS)
        }
        (&Type::DATE, _) => {
            Value::Integer(i64::from(bytes.try_get_i32().ok()?) * DAY_MS + EPOCH_MS)
        }
        (&Type::TIME, _) => Value::Integer(bytes.try_get_i64().ok()? / 1000),
        (&Type::INTERVAL, _) => {
            let ms = bytes.try_get_i64().ok()? / 1000;
            let (days, months) = (bytes.try_get_i32().ok()?, bytes.try_get_i32().ok()?);
            Value::Integer(ms + (i64::from(days) + 30 * i64::from(months)) * DAY_MS)
        }
        (&Type::BYTEA, _) => Value::Bytes(bytes),
        (&Type::JSON, _) => Value::Json(str::from_utf8(bytes).ok()?),
        (&Type::JSONB, _) => Value::Json(str::from_utf8(bytes.strip_prefix(&[1])?).ok()?),
        (&Type::UUID, _) => {
            write!(spelled, "{:032x}", bytes.try_get_u128().ok()?).ok()?;
            [20, 16, 12, 8].into_iter().for_each(|at| spelled.insert(at, '-'));
            Value::Text(spelled)
        }
        (&Type::NUMERIC, _) => {
            spell_numeric(bytes, spelled)?;
            Value::Text(spelled)
        }
        (&Type::INET | &Type::CIDR, _) => {
            let address = std::net::IpAddr::from_sql(&Type::INET, bytes).ok()?;
            let (bits, all_bits) = (*bytes.get(1)?, 8 * bytes.get(3)?);
            let is_host = bits == all_bits && *kind == Type::INET;
            *spelled = if is_host { address.to_string() } else { format!("{address}/{bits}") };
            Value::Text(spelled)
        }
        _ => Value::Text(str::from_utf8(bytes).ok()?),
    })
}

/// As JSON.
fn spell_array(item: &Type, lengths: &[usize], bytes: &mut &[u8], out: &mut String) -> Option<()> {
    let Some((length, inner)) = lengths.split_first() else {
        let mut spelled = String::new();
        let value = match usize::try_from(bytes.try_get_i32().ok()?) {
            Ok(size) => read(item, bytes.split_off(..size)?, &mut spelled)?,
            Err(_negative) => Value::Null,
        };
        let json = match value {
            Value::Boolean(is_true) => is_true.into(),
            Value::Integer(integer) => integer.into(),
            Value::Number(number) => number.into(),
            Value::Text(text) => text.into(),
            Value::Json(json) => return out.write_str(json).ok(),
            Value::Null | Value::Bytes(_) => serde_json::Value::Null,
        };
        return write!(out, "{json}").ok();
    };
    out.push('[');
    for index in 0..*length {
        out.push_str(if index > 0 { "," } else { "" });
        spell_array(item, inner, bytes, out)?;
    }
    out.write_str("]").ok()
}

/// Its digits are in base 10,000. The first has the place `weight`, where the ones have 0.
fn spell_numeric(mut bytes: &[u8], out: &mut String) -> Option<()> {
    let _count = bytes.try_get_u16().ok()?;
    let weight = i32::from(bytes.try_get_i16().ok()?);
    match bytes.try_get_u16().ok()? {
        0 => {}
        0x4000 => out.push('-'),
        0xD000 => return out.write_str("Infinity").ok(),
        0xF000 => return out.write_str("-Infinity").ok(),
        _ => return out.write_str("NaN").ok(),
    }
    let decimals = bytes.try_get_u16().ok()?;
    let digit = |place: i32| {
        let at = usize::try_from(weight - place).ok();
        at.and_then(|at| bytes.get(2 * at..)?.try_get_u16().ok()).unwrap_or(0)
    };
    write!(out, "{}", digit(weight.max(0))).ok()?;
    (0..weight).rev().try_for_each(|place| write!(out, "{:04}", digit(place))).ok()?;
    if decimals > 0 {
        out.push('.');
        let end = out.len() + usize::from(decimals);
        (1..=decimals.div_ceil(4))
            .try_for_each(|n| write!(out, "{:04}", digit(-i32::from(n))))
            .ok()?;
        out.truncate(end);
    }
    Some(())
}
