//! The types of names, literals and comprehensions.

use super::checker::{Checker, address};
use super::probe::Subject;
use super::types::{
    ARRAY, FALSE, FRACTION, Field, INTEGER, NONE, NULL, OBJECT, Origin, TRUE, Type, UNKNOWN,
};
use crate::place::Span;
use crate::syntax::ast::{Entry, Expr, Item, Node};
use crate::value::Value;

/// How many items of an array literal are kept apart, so that each can be checked.
const LISTED_ITEMS: usize = 32;
/// How many keys of an object literal are followed.
const LISTED_FIELDS: usize = 256;

impl Checker<'_> {
    pub(super) fn expression(&mut self, expr: &Expr) -> Type {
        if !self.spend(1) {
            return Type::UNKNOWN;
        }
        self.nesting += 1;
        let value = self.node(expr);
        self.nesting -= 1;
        value
    }

    fn node(&mut self, expr: &Expr) -> Type {
        let origin = Origin::Built(address(expr));
        match &*expr.kind {
            Node::Scalar(value) => scalar(*value),
            Node::String(text) => Type::text(text),
            Node::Name(name) => self.name(expr, name).value,
            Node::Template(parts) => self.template(parts),
            Node::Array(items) | Node::LiteralParts(items) => self.array(origin, items),
            Node::Object(entries) => self.object(origin, entries),
            Node::ArrayComprehension(header, items) => {
                let item = self.each_pass(header, &mut |checker| checker.last_item(items));
                Type::array(origin, Vec::new(), Some(item.only(!NONE)))
            }
            Node::ObjectComprehension(header, entries) => {
                self.each_pass(header, &mut |checker| checker.object(origin, entries));
                Type::object(origin, Vec::new(), Some(Type::UNKNOWN))
            }
            Node::Path(base, steps) => self.path(base, steps).value,
            Node::Negate(operand) => self.negate(expr, operand),
            Node::Not(operand) => self.flip(expr, operand),
            Node::Chain(first, operations) => self.chain(first, operations),
            Node::And(_) | Node::Or(_) => self.short_circuit(expr),
            Node::Assign(target, assignment, value) => {
                self.assignment(expr, target, *assignment, value)
            }
            Node::Delete(target) => self.delete(expr, target),
            Node::Sequence(all) => self.block(all),
            Node::Conditional(branches, otherwise) => {
                self.conditional(branches, otherwise, Checker::block)
            }
            Node::Loop(header, body) => {
                self.each_pass(header, &mut |checker| checker.block(body)).or_none()
            }
            Node::Break | Node::Continue => self.leave_pass(matches!(*expr.kind, Node::Break)),
            Node::Return(value) => self.return_value(value.as_ref()),
            Node::DashedKey(_) | Node::Missing => Type::UNKNOWN,
        }
    }

    pub(super) fn block(&mut self, statements: &[Expr]) -> Type {
        statements.iter().fold(Type::of(NONE), |_, statement| self.expression(statement))
    }

    fn template(&mut self, parts: &[Expr]) -> Type {
        let mut gap = None;
        for part in parts {
            let value = self.expression(part);
            // A secret that is unset is named when the server starts, and a script often knows more
            // of what a function or the host's own fields gave than their types say.
            let may_be_missing = value.has(NONE | NULL)
                && !value.has(UNKNOWN)
                && value.source().is_none()
                && part.is_plain_path()
                && part.leading_names().first() != Some(&"secrets");
            let own = if may_be_missing { Some(self.quote(&part.span())) } else { value.gap() };
            gap = gap.or(own.map(str::to_owned));
        }
        Type::template(gap.as_deref())
    }

    /// Gives a hint if a string may have a gap, where that is an error.
    pub(super) fn check_complete(&mut self, span: Span, value: &Type) {
        if let Some(gap) = value.gap() {
            let message = format!(
                "this is an error when `{gap}` is none, since a template puts it in this string"
            );
            self.hint(span, message, format!("test `{gap}` first, or give it a default with `or`"));
        }
    }

    pub(super) fn name(&mut self, expr: &Expr, name: &str) -> Subject {
        let subject = self.variable(name);
        self.observe(expr.span(), name, &subject.value, None);
        subject
    }

    pub(super) fn variable(&self, name: &str) -> Subject {
        let path = Some(name.to_owned());
        if let Some(value) = self.known.state.variables.get(name) {
            return Subject { value: value.clone(), path, is_hosts: false };
        }
        let is_hosts = self.around.host.names.find(name).is_some();
        let value = match self.known.declared.variables.get(name) {
            Some(declared) => declared.value.clone(),
            None if is_hosts => self.around.unassigned(name),
            // It is none, which has a warning of its own if nothing ever assigns it.
            None => Type::UNKNOWN,
        };
        Subject { value: self.known.state.narrowed(name, value), path, is_hosts }
    }

    fn array(&mut self, origin: Origin, items: &[Item]) -> Type {
        let (mut listed, mut others) = (Vec::new(), None::<Type>);
        for item in items {
            let value = self.item(item);
            if !item.spread && others.is_none() && listed.len() < LISTED_ITEMS {
                listed.push(Field::new("", value, item.value.span()));
            } else {
                others = Some(others.unwrap_or_default().join(&value));
            }
        }
        Type::array(origin, listed, others)
    }

    /// The type of what an item adds to its array.
    fn item(&mut self, item: &Item) -> Type {
        let value = self.expression(&item.value);
        if !item.spread {
            return value;
        }
        self.check_spread(&item.value, &value, &Type::of(ARRAY));
        self.items_of(&value)
    }

    fn last_item(&mut self, items: &[Item]) -> Type {
        items.iter().fold(Type::NEVER, |_, item| self.item(item))
    }

    fn check_spread(&mut self, expr: &Expr, value: &Type, into: &Type) {
        if value.known_kinds().is_some_and(|kinds| kinds & (into.kinds | NULL) == 0) {
            let message = format!("{} can't be spread into {}", value.in_words(), into.in_words());
            self.warn(expr.span(), message, "remove the `...`".into());
        }
    }

    fn object(&mut self, origin: Origin, entries: &[Entry]) -> Type {
        let (mut fields, mut is_open) = (Vec::<Field>::new(), false);
        for entry in entries {
            match entry {
                Entry::Statement(statement) => {
                    self.expression(statement);
                }
                Entry::Pair(key, value) => {
                    let (name, value) = (self.expression(key), self.expression(value));
                    match name.as_text().filter(|_| fields.len() < LISTED_FIELDS) {
                        Some(name) => {
                            fields.retain(|field| *field.key != *name);
                            fields.push(Field::new(name, value, key.span()));
                        }
                        None => {
                            forget_values(&mut fields);
                            is_open = true;
                        }
                    }
                }
                Entry::Spread(from) => {
                    let value = self.expression(from);
                    self.check_spread(from, &value, &Type::of(OBJECT));
                    if !self.spread_fields(&value, &mut fields) {
                        forget_values(&mut fields);
                        is_open = true;
                    }
                }
            }
        }
        Type::object(origin, fields, is_open.then_some(Type::UNKNOWN))
    }

    /// Copies the fields of an object that is fully known, and tells whether it is one.
    fn spread_fields(&self, from: &Type, fields: &mut Vec<Field>) -> bool {
        let [object] = from.objects() else { return false };
        let is_known = from.kinds == OBJECT
            && matches!(object.origin, Origin::Built(_))
            && object.others.is_none()
            && !self.known.stores.changed_any_key(object);
        if !is_known {
            return false;
        }
        for field in &object.fields {
            match fields.iter_mut().find(|own| own.key == field.key) {
                Some(own) if field.value.has(NONE | UNKNOWN) => {
                    own.value = own.value.join(&field.value.only(!NONE))
                }
                Some(own) => *own = field.clone(),
                None => fields.push(field.clone()),
            }
        }
        true
    }
}

/// After a key that isn't known, any earlier value may have been replaced.
fn forget_values(fields: &mut [Field]) {
    for field in fields {
        field.value = Type::UNKNOWN;
    }
}

fn scalar(value: Value) -> Type {
    Type::of(match value {
        Value::None => NONE,
        Value::Null => NULL,
        Value::Bool(true) => TRUE,
        Value::Bool(false) => FALSE,
        _ if value.as_integer().is_some() => INTEGER,
        _ => FRACTION,
    })
}
