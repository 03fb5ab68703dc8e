//! Writes the `[config]` table as JSON, keeping the order of its keys.

use crate::document::{Document, Node};
use crate::error::ConfigError;
use toml::de::DeValue;

/// What scripts read as `config`.
pub(crate) fn script_config(document: &Document<'_>) -> Result<String, ConfigError> {
    match document.get("config") {
        Some(table) => to_json(document, table),
        None => Ok("{}".into()),
    }
}

/// The TOML parser caps nesting, which bounds this recursion.
fn to_json(document: &Document<'_>, node: &Node<'_>) -> Result<String, ConfigError> {
    let quoted = |text: &str| serde_json::Value::from(text).to_string();
    let out_of_range = || document.error(node.span(), "this number is out of range for scripts");
    Ok(match node.get_ref() {
        DeValue::String(text) => quoted(text),
        DeValue::Datetime(moment) => quoted(&moment.to_string()),
        DeValue::Boolean(value) => value.to_string(),
        DeValue::Integer(digits) => {
            let number = i64::from_str_radix(digits.as_str(), digits.radix());
            number.map_err(|_| out_of_range())?.to_string()
        }
        DeValue::Float(digits) => {
            let number = digits.as_str().parse().ok().and_then(serde_json::Number::from_f64);
            number.ok_or_else(out_of_range)?.to_string()
        }
        DeValue::Array(items) => {
            let items = items.iter().map(|item| to_json(document, item));
            format!("[{}]", items.collect::<Result<Vec<_>, _>>()?.join(","))
        }
        DeValue::Table(entries) => {
            let mut members = Vec::new();
            for (key, value) in entries {
                members.push(format!("{}:{}", quoted(key.get_ref()), to_json(document, value)?));
            }
            format!("{{{}}}", members.join(","))
        }
    })
}
