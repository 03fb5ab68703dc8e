//! Assignments, and their values against annotations.

use super::checker::Checker;
use super::declarations::Variable;
use super::mismatch::Wanter;
use super::probe::Subject;
use super::state::StoredKey;
use super::types::{NONE, NUMBER, Origin, Type, UNKNOWN};
use crate::names::GlobalKind;
use crate::place::Span;
use crate::syntax::ast::{Assignment, Expr, Node, Target};
use crate::value::Value;
use std::rc::Rc;

impl Checker<'_> {
    pub(super) fn assignment(
        &mut self,
        expr: &Expr,
        target: &Target,
        assignment: Assignment,
        value: &Expr,
    ) -> Type {
        let (old, new) = match target {
            Target::Variable(name) => {
                let span = expr.at..expr.at + name.len() as u32;
                let old = self.variable(name).value;
                let new = self.new_value(span.clone(), &old, assignment, value);
                if matches!(assignment, Assignment::Plain) && self.variable(name).is_hosts {
                    self.check_integer("", name, value);
                }
                self.assign_variable(name, span, &new, value);
                (old, new)
            }
            Target::Key(container, key) => {
                let subject = self.subject(container);
                let old = self.read_key(&subject, key, false).value;
                let new = self.new_value(expr.at..key.end, &old, assignment, value);
                if self.check_writable(&subject, key.span()) {
                    self.check_store(&subject, key, &new, value);
                }
                if let (Assignment::Plain, Some(owner), Some(name)) =
                    (assignment, subject.host_path(), key.as_string())
                {
                    self.check_integer(owner, name, value);
                }
                self.record_store(&subject, key);
                self.record_absent_entries(&subject, key, &new, value);
                (old, new)
            }
        };
        if matches!(assignment, Assignment::Swap) { old } else { new }
    }

    fn new_value(
        &mut self,
        target: Span,
        old: &Type,
        assignment: Assignment,
        value: &Expr,
    ) -> Type {
        let given = self.expression(value);
        match assignment {
            Assignment::Update(operator) => {
                self.operate(operator, (target, old), (value.span(), &given))
            }
            Assignment::Plain | Assignment::Swap => given,
        }
    }

    fn assign_variable(&mut self, name: &str, span: Span, new: &Type, value: &Expr) {
        let names = &self.around.host.names;
        let kind = names.find(name).map(|id| names.global(id).kind);
        if matches!(kind, Some(GlobalKind::Live(_)))
            && !self.known.state.variables.contains_key(name)
        {
            let wanted = self.around.unassigned(name);
            if is_no_status(new) {
                let message = format!(
                    "`{name}` is the status of the response, so it can't be {}",
                    new.in_words()
                );
                self.warn(span.clone(), message, "give your variable another name".into());
            } else {
                self.check_value(value.span(), new, &wanted, Wanter::HostField(name));
            }
            self.observe(span, name, &wanted, None);
            return self.note_status(name, value);
        }
        if let Some(annotation) = self.annotations.get(&span.start) {
            let declared = Variable { value: annotation.clone(), doc: String::new() };
            self.known.declared.variables.insert(name.into(), declared);
        }
        let Some(wanted) =
            self.known.declared.variables.get(name).map(|declared| declared.value.clone())
        else {
            return self.bind(name, span, new.clone());
        };
        let fits = self.check_value(value.span(), new, &wanted, Wanter::Annotation(name));
        // The annotation gives the contents, and the value tells which of its choices it is.
        let held = match new.known_kinds() {
            _ if !fits || wanted.has(UNKNOWN) => new.clone(),
            Some(_) => wanted.only(new.kinds),
            None => wanted,
        };
        self.bind(name, span, held);
    }

    pub(super) fn bind(&mut self, name: &str, span: Span, value: Type) {
        self.spend(self.known.state.tested.len());
        self.define(name, span.clone());
        self.observe(span, name, &value, None);
        self.known.state.assign(name, value);
    }

    /// A middleware that sets a status of 300 or more is the last of its chain.
    fn note_status(&mut self, name: &str, value: &Expr) {
        if name == "status" {
            self.known.state.has_refused = matches!(*value.kind, Node::Scalar(Value::Int(300..)));
        }
    }

    /// Warns of a write into one of the host's read-only variables, and tells whether it is allowed.
    pub(super) fn check_writable(&mut self, container: &Subject, span: Span) -> bool {
        let Some(path) = container.host_path() else { return true };
        let root = path.split('.').next().unwrap_or_default();
        if !self.around.rules.read_only_variables().contains(&root) {
            return true;
        }
        let message = format!("`{path}` is read-only, so changing it is an error");
        self.warn(span, message, "use a variable of your own, or a copy made with `...`".into());
        false
    }

    /// The host's results are ordinary objects, which a script may fill as it likes. Its variables
    /// are not, and neither is what the project has annotated.
    fn check_store(&mut self, subject: &Subject, key: &Expr, new: &Type, value: &Expr) {
        let ([object], Some(name)) = (subject.value.objects(), key.as_string()) else { return };
        let wanted = object.field(name).map(|field| field.value.clone());
        let Some(wanted) = wanted.or_else(|| object.others.as_ref().map(Type::or_none)) else {
            return;
        };
        let path = format!("{}.{name}", subject.path.as_deref().unwrap_or("…"));
        if subject.is_hosts {
            self.check_value(value.span(), new, &wanted, Wanter::HostField(&path));
            self.note_status(name, value);
        } else if object.origin == Origin::Annotated {
            self.check_value(value.span(), new, &wanted, Wanter::Annotation(&path));
        }
    }

    fn record_store(&mut self, subject: &Subject, key: &Expr) {
        // The host's own objects keep their types, whatever is stored.
        if subject.is_hosts
            && subject.value.objects().iter().any(|object| object.origin == Origin::Host)
        {
            return;
        }
        let target = &subject.value;
        let is_annotated = |name| matches!(target.objects(), [object] if object.origin == Origin::Annotated && object.field(name).is_some());
        match key.as_string() {
            Some(name) => {
                self.known.state.tested.retain(|path, _| path.split('.').all(|part| part != name));
                self.spend(self.known.state.absent_entries.len());
                let may_be_target = |builder| {
                    let objects = target.objects();
                    objects.is_empty()
                        || objects.iter().any(|own| match own.origin {
                            Origin::Built(own) => own == builder,
                            Origin::Annotated | Origin::Host => true,
                        })
                };
                let absent = &mut self.known.state.absent_entries;
                let is_replaced = |key: &str| key.split('.').next() == Some(name);
                absent.retain(|entry| !is_replaced(&entry.key) || !may_be_target(entry.builder));
                if !is_annotated(name) {
                    self.known.stores.record(target, &StoredKey::Named(name.into()));
                }
            }
            None => {
                self.known.state.tested.retain(|path, _| !path.contains('.'));
                self.known.stores.record(target, &StoredKey::AnyKey);
                self.known.stores.record(target, &StoredKey::AnyItem);
            }
        }
    }

    pub(super) fn delete(&mut self, expr: &Expr, target: &Target) -> Type {
        match target {
            Target::Variable(name) => {
                let span = expr.end.saturating_sub(name.len() as u32)..expr.end;
                let old = self.variable(name).value;
                self.observe(span, name, &old, None);
                self.known.state.assign(name, Type::of(NONE));
            }
            Target::Key(container, key) => {
                let subject = self.subject(container);
                self.read_key(&subject, key, false);
                self.check_writable(&subject, key.span());
                self.record_store(&subject, key);
            }
        }
        Type::of(NONE)
    }
}

/// Whether a value that is assigned to `status` shows that the name was meant for something else.
fn is_no_status(value: &Type) -> bool {
    let is_number = |text: &Rc<str>| text.parse::<u16>().is_ok();
    value.known_kinds().is_some() && !value.has(NUMBER) && !value.texts().iter().any(is_number)
}
