//! Writes the `[config]` table as JSON, keeping the order of its keys.

use crate::ConfigError;
use crate::reader::{Document, Node, integer};
use toml::de::DeValue;

/// The TOML parser caps nesting, which bounds this recursion.
pub(crate) fn write(
    document: Document<'_>,
    node: &Node<'_>,
    json: &mut String,
) -> Result<(), ConfigError> {
    let quoted = |text: &str| serde_json::Value::from(text).to_string();
    let out_of_range = || document.error(node.span(), "this number is out of range for scripts");
    match node.get_ref() {
        DeValue::String(text) => *json += &quoted(text),
        DeValue::Datetime(moment) => *json += &quoted(&moment.to_string()),
        DeValue::Boolean(switch) => *json += &switch.to_string(),
        DeValue::Integer(digits) => *json += &integer(digits).ok_or_else(out_of_range)?.to_string(),
        DeValue::Float(digits) => {
            let number = digits.as_str().parse().ok().and_then(serde_json::Number::from_f64);
            *json += &number.ok_or_else(out_of_range)?.to_string();
        }
        DeValue::Array(items) => {
            json.push('[');
            for (index, item) in items.iter().enumerate() {
                json.extend((index > 0).then_some(','));
                write(document, item, json)?;
            }
            json.push(']');
        }
        DeValue::Table(entries) => {
            json.push('{');
            for (index, (key, value)) in entries.iter().enumerate() {
                json.extend((index > 0).then_some(','));
                *json += &quoted(key.get_ref());
                json.push(':');
                write(document, value, json)?;
            }
            json.push('}');
        }
    }
    Ok(())
}
