//! Writes a message of OTLP in either of its encodings. It has only the types that spans need.

use serde::ser::{Serialize, Serializer};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Encoding {
    Protobuf,
    Json,
}

/// Each field has its number, its name in JSON, and its value.
pub(super) type Fields<'a> = Vec<(u8, &'static str, Value<'a>)>;

pub(super) enum Value<'a> {
    Text(&'a str),
    /// `bytes`, which JSON has in hexadecimal.
    Id(&'a [u8]),
    /// An enum, or a `uint32`.
    Small(u32),
    Int64(u64),
    Fixed64(u64),
    Message(Fields<'a>),
    Repeated(Vec<Value<'a>>),
}

const VARINT: u8 = 0;
const FIXED_64: u8 = 1;
const WITH_LENGTH: u8 = 2;

impl Encoding {
    pub(super) fn media_type(self) -> &'static str {
        match self {
            Self::Protobuf => "application/x-protobuf",
            Self::Json => "application/json",
        }
    }

    pub(super) fn encode(self, fields: Fields<'_>) -> Vec<u8> {
        match self {
            Self::Protobuf => protobuf(&fields),
            Self::Json => serde_json::to_vec(&Value::Message(fields)).unwrap_or_default(),
        }
    }
}

fn protobuf(fields: &Fields<'_>) -> Vec<u8> {
    let mut out = Vec::new();
    for (number, _, value) in fields {
        value.write(*number, &mut out);
    }
    out
}

impl Value<'_> {
    fn write(&self, number: u8, out: &mut Vec<u8>) {
        let key = |wire_type: u8| u64::from(number) << 3 | u64::from(wire_type);
        let mut with_length = |bytes: &[u8]| {
            write_varints([key(WITH_LENGTH), bytes.len() as u64], out);
            out.extend_from_slice(bytes);
        };
        match self {
            Self::Text(text) => with_length(text.as_bytes()),
            Self::Id(id) => with_length(id),
            Self::Message(fields) => with_length(&protobuf(fields)),
            Self::Small(value) => write_varints([key(VARINT), u64::from(*value)], out),
            Self::Int64(value) => write_varints([key(VARINT), *value], out),
            Self::Fixed64(value) => {
                write_varints([key(FIXED_64)], out);
                out.extend(value.to_le_bytes());
            }
            Self::Repeated(items) => items.iter().for_each(|item| item.write(number, out)),
        }
    }
}

fn write_varints<const N: usize>(values: [u64; N], out: &mut Vec<u8>) {
    for mut value in values {
        while value >= 0x80 {
            out.push(value as u8 | 0x80);
            value >>= 7;
        }
        out.push(value as u8);
    }
}

impl Serialize for Value<'_> {
    fn serialize<S: Serializer>(&self, json: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Text(text) => json.serialize_str(text),
            Self::Id(id) => json.serialize_str(&hex::encode(id)),
            Self::Small(value) => json.serialize_u32(*value),
            Self::Int64(value) | Self::Fixed64(value) => json.collect_str(value),
            Self::Message(fields) => {
                json.collect_map(fields.iter().map(|(_, name, it)| (name, it)))
            }
            Self::Repeated(items) => json.collect_seq(items),
        }
    }
}
