//! YAML front matter as Rex values, by YAML 1.2's core schema, with merge keys.
//!
//! An alias is another reference to the same value and not a copy, so a small text that names a
//! huge value builds nothing huge. Whatever later walks that value pays for its steps.

use super::Unreadable;
use crate::host::fields::check_depth;
use rex_core::{Fault, Heap, ObjectId, Value};
use std::collections::HashMap;
use yaml_rust2::Yaml;
use yaml_rust2::parser::{Event, Parser, Tag};
use yaml_rust2::scanner::TScalarStyle;

const MERGE_KEY: &str = "<<";

struct Reader<'a> {
    parser: Parser<std::str::Chars<'a>>,
    heap: &'a mut Heap,
    /// A value is added when it is complete, so none can hold itself.
    anchors: HashMap<usize, Value>,
    /// That of the latest event.
    line: usize,
}

/// The first document of `text`.
pub(super) fn parse(heap: &mut Heap, text: &str) -> Result<Value, Unreadable> {
    Reader { parser: Parser::new_from_str(text), heap, anchors: HashMap::new(), line: 1 }.document()
}

impl Reader<'_> {
    fn next(&mut self) -> Result<Event, Unreadable> {
        let (event, place) = self.parser.next_token().map_err(|error| Unreadable::Mistake {
            line: error.marker().line(),
            problem: format!(
                "{}; put a value that has `: ` or other marks in quotes",
                error.info()
            ),
        })?;
        self.line = place.line();
        Ok(event)
    }

    fn mistake(&self, problem: &str) -> Unreadable {
        Unreadable::Mistake { line: self.line, problem: problem.into() }
    }

    fn document(&mut self) -> Result<Value, Unreadable> {
        let mut event = self.next()?;
        while matches!(event, Event::StreamStart | Event::DocumentStart) {
            event = self.next()?;
        }
        let value = self.value(event, 0)?;
        while !matches!(self.next()?, Event::StreamEnd) {}
        Ok(value)
    }

    fn value(&mut self, event: Event, depth: usize) -> Result<Value, Unreadable> {
        check_depth(depth)?;
        let (value, anchor) = match event {
            Event::Alias(anchor) => {
                let value = self.anchors.get(&anchor).copied();
                return value.ok_or_else(|| self.mistake("a value can't hold itself"));
            }
            Event::Scalar(text, style, anchor, tag) => (self.scalar(text, style, tag)?, anchor),
            Event::SequenceStart(anchor, _) => (self.sequence(depth)?, anchor),
            Event::MappingStart(anchor, _) => (self.mapping(depth)?, anchor),
            _ => return Err(self.mistake("a value is missing")),
        };
        if anchor != 0 {
            self.anchors.insert(anchor, value);
        }
        Ok(value)
    }

    fn scalar(
        &mut self,
        text: String,
        style: TScalarStyle,
        tag: Option<Tag>,
    ) -> Result<Value, Fault> {
        if style != TScalarStyle::Plain || tag.is_some_and(|tag| tag.suffix == "str") {
            return self.heap.owned_string(text);
        }
        Ok(match Yaml::from_str(&text) {
            Yaml::Null => Value::Null,
            _ if matches!(&*text, "Null" | "NULL") => Value::Null,
            Yaml::Boolean(value) => Value::Bool(value),
            Yaml::Integer(number) => Value::Int(number),
            other => match other.as_f64() {
                Some(number) => Value::Float(number),
                None => self.heap.owned_string(text)?,
            },
        })
    }

    fn sequence(&mut self, depth: usize) -> Result<Value, Unreadable> {
        let array = self.heap.new_array(&[])?;
        loop {
            let item = match self.next()? {
                Event::SequenceEnd => return Ok(Value::Array(array)),
                event => self.value(event, depth + 1)?,
            };
            self.heap.push(array, item)?;
        }
    }

    fn mapping(&mut self, depth: usize) -> Result<Value, Unreadable> {
        let object = self.heap.new_object()?;
        loop {
            // A key stays as it is written, even if it spells a number.
            let (key, style) = match self.next()? {
                Event::MappingEnd => return Ok(Value::Object(object)),
                Event::Scalar(key, style, ..) => (key, style),
                _ => return Err(self.mistake("a key must be text; put a value with `{` in quotes")),
            };
            let event = self.next()?;
            let value = self.value(event, depth + 1)?;
            match value {
                _ if key != MERGE_KEY || style != TScalarStyle::Plain => {
                    self.heap.set(object, &key, value)?
                }
                Value::Array(sources) => {
                    for index in 0..self.heap.items(sources).len() {
                        self.merge(object, self.heap.items(sources)[index])?;
                    }
                }
                source => self.merge(object, source)?,
            }
        }
    }

    /// Adds the entries of `source` whose keys `object` lacks.
    fn merge(&mut self, object: ObjectId, source: Value) -> Result<(), Unreadable> {
        let Value::Object(source) = source else {
            return Err(self.mistake("`<<` takes a mapping, or a list of them"));
        };
        self.heap.charge(1)?;
        let mut position = 0;
        while let Some((key, value)) = self.heap.next_entry(source, &mut position) {
            self.heap.charge_bytes(key.len() + 16)?;
            if self.heap.get(object, self.heap.str(key)).is_none() {
                self.heap.store(object, key, value)?;
            }
        }
        Ok(())
    }
}
