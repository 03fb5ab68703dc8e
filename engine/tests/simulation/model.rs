//! A database that runs one transaction at a time. The real one is serializable if each transaction
//! has read, and writes, what it would here at the moment of its commit.

use crate::program::{LARGE_BYTES, LARGE_KEY, ROW_PREFIX, Step};
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::sync::Arc;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Model(BTreeMap<String, Arc<str>>);

impl Model {
    pub(crate) fn put(&mut self, key: &str, value: Option<&str>) {
        match value {
            Some(value) => self.0.insert(key.to_owned(), value.into()),
            None => self.0.remove(key),
        };
    }

    fn get(&self, key: &str) -> Option<&str> {
        self.0.get(key).map(|value| &**value)
    }

    /// The first key at which the two differ.
    pub(crate) fn difference(&self, other: &Self) -> Option<String> {
        let key =
            self.0.keys().chain(other.0.keys()).find(|key| self.get(key) != other.get(key))?;
        Some(format!("{key} is {:.80?}, and not {:.80?}", self.get(key), other.get(key)))
    }

    fn add(&mut self, key: &str, amount: i64) -> i64 {
        let sum = self.get(key).map_or(0, |text| text.parse().unwrap()) + amount;
        self.put(key, Some(&sum.to_string()));
        sum
    }

    /// Gives the key or prefix that the step reads, and what the script then sees. `tag` is what it
    /// writes.
    pub(crate) fn take_step(&mut self, step: &Step, tag: &str) -> Option<(&'static str, Value)> {
        let read = |model: &Self, key| Some((key, json!(model.get(key))));
        let before = match *step {
            Step::Get(key)
            | Step::Bump(key)
            | Step::Append(key)
            | Step::Swap(key)
            | Step::Take(key) => read(self, key),
            Step::Large => Some((LARGE_KEY, json!(self.get(LARGE_KEY).map(str::len)))),
            Step::List => {
                let rows = self.0.iter().filter(|(key, _)| key.starts_with(ROW_PREFIX));
                Some((ROW_PREFIX, rows.map(|(key, value)| json!([key, **value])).collect()))
            }
            _ => None,
        };
        match *step {
            Step::Incr(key) => return Some((key, self.add(key, 2).into())),
            Step::Bump(key) => _ = self.add(key, 1),
            Step::Add(key) => _ = self.add(key, 3),
            Step::Append(key) => {
                let mut items: Vec<&str> =
                    serde_json::from_str(self.get(key).unwrap_or("[]")).unwrap();
                items.push(tag);
                let kept = json!(items[items.len().saturating_sub(3)..]).to_string();
                self.put(key, Some(&kept));
            }
            Step::Swap(key) | Step::Set(key) => self.put(key, Some(tag)),
            Step::Delete(key) | Step::Take(key) => self.put(key, None),
            Step::Large => self.put(LARGE_KEY, Some(&"x".repeat(LARGE_BYTES))),
            _ => {}
        }
        before
    }
}
