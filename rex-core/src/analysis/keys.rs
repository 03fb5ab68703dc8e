//! Paths, the types of keys and items, and keys that a value can't have.

use super::checker::Checker;
use super::probe::Subject;
use super::types::{
    ARRAY, BYTES, Container, FUNCTION, INTEGER, NONE, OBJECT, Origin, STRING, Type, UNKNOWN,
};
use crate::method::Method;
use crate::place::Span;
use crate::suggest::nearest;
use crate::syntax::ast::{DashedKey, Expr, Node, PathStep};
use crate::value::Value;

/// The kinds that have a `size` and items.
const SIZED: u16 = STRING | ARRAY | BYTES;
/// A longer path is not spelled out, so it is not narrowed by tests.
const MAX_PATH_BYTES: usize = 200;

impl Checker<'_> {
    pub(super) fn subject(&mut self, expr: &Expr) -> Subject {
        match &*expr.kind {
            Node::Name(name) => self.name(expr, name),
            Node::Path(base, steps)
                if expr.is_plain_path() && matches!(*base.kind, Node::Name(_)) =>
            {
                self.path(base, steps)
            }
            _ => Subject::of(self.expression(expr)),
        }
    }

    pub(super) fn path(&mut self, base: &Expr, steps: &[PathStep]) -> Subject {
        let subject = self.subject(base);
        self.steps(subject, base.span(), steps)
    }

    fn steps(&mut self, mut subject: Subject, base: Span, steps: &[PathStep]) -> Subject {
        for step in steps {
            if !self.spend(1) {
                return Subject::of(Type::UNKNOWN);
            }
            subject = match step {
                PathStep::Key(key) => self.read_key(&subject, key, true),
                PathStep::Method(key, arguments) => {
                    Subject::of(self.method_call(&subject, base.start, key, arguments))
                }
                PathStep::Call(arguments) => {
                    Subject::of(self.direct_call(&subject, base.clone(), arguments))
                }
            };
        }
        subject
    }

    /// `must_exist` is unset for a key that is about to be stored.
    pub(super) fn read_key(&mut self, subject: &Subject, key: &Expr, must_exist: bool) -> Subject {
        match &*key.kind {
            Node::String(name) => self.named_key(subject, name, key.span(), must_exist),
            Node::DashedKey(dashed) => self.dashed_key(subject, dashed, key.span(), must_exist),
            _ => {
                let index = self.expression(key);
                Subject::of(self.computed_key(&subject.value, key, &index))
            }
        }
    }

    fn named_key(
        &mut self,
        subject: &Subject,
        name: &str,
        span: Span,
        must_exist: bool,
    ) -> Subject {
        let path = subject.path.as_ref().map(|path| format!("{path}.{name}"));
        let path = path.filter(|path| path.len() <= MAX_PATH_BYTES);
        let declared = path.as_deref().and_then(|path| self.known.declared.variables.get(path));
        let is_function = subject.is_hosts
            && path
                .as_deref()
                .is_some_and(|path| self.around.host.declarations.functions.contains_key(path));
        let mut value = match declared {
            Some(declared) => declared.value.clone(),
            None if is_function => Type::of(FUNCTION),
            // What a script has parsed or been given may lack any key.
            None if subject.value.has(UNKNOWN) && !subject.is_hosts => Type::UNKNOWN.or_none(),
            None => self.field(&subject.value, name),
        };
        if value.kinds & !NONE == 0 && must_exist {
            self.check_missing_key(subject, name, span.clone());
        }
        if let Some(path) = &path {
            value = self.known.state.narrowed(path, value);
        }
        self.observe(span, name, &value, Some(subject));
        Subject { value, path, is_hosts: subject.is_hosts }
    }

    pub(super) fn field(&self, container: &Type, name: &str) -> Type {
        if container.has(UNKNOWN | FUNCTION)
            || (container.has(OBJECT) && container.objects().is_empty())
        {
            return Type::UNKNOWN.none_with(container);
        }
        let mut value = Type::of(container.kinds & NONE);
        if container.has(SIZED) && name == "size" {
            value = value.join(&Type::of(INTEGER));
        } else if container.kinds & !OBJECT != 0 {
            value = value.or_none();
        }
        let is_reliable = container
            .source()
            .is_some_and(|own| self.around.rules.reliable_variables().contains(&own));
        for object in container.objects() {
            value = value.join(&match (object.field(name), &object.others) {
                _ if self.known.stores.changed_key(object, name) => Type::UNKNOWN,
                (Some(field), _) if object.origin == Origin::Host => field.value.given_by(name),
                (Some(field), _) => field.value.clone(),
                (None, Some(others)) if is_reliable || others.has(UNKNOWN) => others.clone(),
                (None, Some(others)) => others.or_none(),
                (None, None) => Type::of(NONE),
            });
        }
        value
    }

    /// An index is taken to be in range, since most are.
    fn computed_key(&self, container: &Type, key: &Expr, index: &Type) -> Type {
        if let Some(name) = index.as_text() {
            return self.field(container, name);
        }
        if let (Node::Scalar(Value::Int(at)), [array], ARRAY) =
            (&*key.kind, container.arrays(), container.kinds)
            && let Some(item) = array.fields.get(*at as usize)
            && !self.known.stores.changed_items(array)
        {
            return item.value.clone();
        }
        // A computed string may be `size`.
        if container.has(SIZED) && index.has(STRING) {
            return Type::UNKNOWN;
        }
        let mut value = self.items_of(container).join(&self.values_of(container));
        if container.has(STRING) {
            value = value.join(&Type::of(STRING));
        }
        if container.has(BYTES) {
            value = value.join(&Type::of(INTEGER));
        }
        if value.kinds == 0 || (container.has(OBJECT) && !value.has(UNKNOWN)) {
            value.or_none()
        } else {
            value.none_with(container)
        }
    }

    /// What the items may be, if the value is an array.
    pub(super) fn items_of(&self, value: &Type) -> Type {
        contents(value.has(UNKNOWN | ARRAY), value.arrays(), |array| {
            self.known.stores.changed_items(array)
        })
    }

    /// What the values may be, if the value is an object.
    pub(super) fn values_of(&self, value: &Type) -> Type {
        let is_unknown = |object: &Container| {
            // An annotation need not list every key.
            let may_have_more = object.origin == Origin::Annotated && object.others.is_none();
            may_have_more || self.known.stores.changed_any_key(object)
        };
        contents(value.has(UNKNOWN | OBJECT), value.objects(), is_unknown).only(!NONE)
    }

    fn dashed_key(
        &mut self,
        subject: &Subject,
        key: &DashedKey,
        span: Span,
        must_exist: bool,
    ) -> Subject {
        let value = &subject.value;
        let cannot_be_headers = |object: &Container| {
            matches!(object.origin, Origin::Built(_)) || object.others.is_none()
        };
        let is_header = match value.source() {
            Some("headers") => Some(true),
            _ if value.has(UNKNOWN) || (value.has(OBJECT) && value.objects().is_empty()) => None,
            Some(_) => Some(false),
            None => value.objects().iter().all(|object| cannot_be_headers(object)).then_some(false),
        };
        let read = match is_header {
            Some(true) if key.operations.is_empty() => {
                let header = self.named_key(subject, key.whole, span.clone(), must_exist);
                self.steps(header, span, &key.steps)
            }
            Some(false) => self.named_key(subject, key.short, span, must_exist),
            _ => Subject::of(Type::UNKNOWN),
        };
        self.read_header = is_header;
        read
    }

    /// Warns of a key that is always `none`, if that is unlikely to be meant.
    fn check_missing_key(&mut self, subject: &Subject, name: &str, span: Span) {
        let value = &subject.value;
        let objects = value.objects();
        if value.known_kinds().is_none()
            || objects.iter().any(|object| object.field(name).is_some() || object.others.is_some())
        {
            return;
        }
        let keys = || objects.iter().flat_map(|object| &object.fields).map(|field| &*field.key);
        let is_count = matches!(name, "length" | "len" | "count" | "size")
            || nearest(name, ["size"].into_iter()).is_some();
        let is_own = objects.iter().any(|object| matches!(object.origin, Origin::Built(_)));
        let fix = match nearest(name, keys()) {
            Some(meant) => match &subject.path {
                Some(path) => format!("did you mean `{path}.{meant}`?"),
                None => format!("did you mean `{meant}`?"),
            },
            None if is_count && value.has(SIZED) => "write `.size`".into(),
            None if name == "size" || name == "length" => {
                "to count an object's keys, write `[k for k of object].size`".into()
            }
            None if Method::named(name).is_some() && value.has(SIZED) => {
                format!("to call the method, write `{name}()`")
            }
            // A script may well ask for a key that one of its own objects happens to lack.
            None if is_own => return,
            None if !objects.is_empty() => {
                format!("its fields are {}", keys().collect::<Vec<_>>().join(", "))
            }
            None if value.has(STRING) => {
                "if the text is JSON, read it with `json.parse(…)` first".into()
            }
            None if value.has(ARRAY) => format!("take an item first, as in `.0.{name:.60}`"),
            None if value.has(NONE) || subject.path.is_some() => return,
            None => "only objects have fields".into(),
        };
        let owner = match &subject.path {
            Some(path) if value.has(OBJECT) => format!("`{path}`"),
            _ => value.in_words(),
        };
        let earlier_warnings = self.warnings.len();
        self.warn(
            span.clone(),
            format!("{owner} has no field `{:.60}`", name.escape_debug().to_string()),
            fix,
        );
        if is_own && self.warnings.len() > earlier_warnings {
            self.missing_keys.push((span, name.into()));
        }
    }

    /// A key that the script goes on to store is no slip, as in `cart.items = cart.items or []`.
    pub(super) fn excuse_stored_keys(&mut self) {
        for (span, key) in std::mem::take(&mut self.missing_keys) {
            if self.known.stores.has_key(&key) {
                self.warnings.retain(|(own, _)| *own != span);
            }
        }
    }
}

fn contents(
    may_be_one: bool,
    containers: &[std::rc::Rc<Container>],
    is_unknown: impl Fn(&Container) -> bool,
) -> Type {
    if may_be_one && (containers.is_empty() || containers.iter().any(|own| is_unknown(own))) {
        return Type::UNKNOWN;
    }
    containers.iter().fold(Type::NEVER, |joined, own| joined.join(&own.contents()))
}
