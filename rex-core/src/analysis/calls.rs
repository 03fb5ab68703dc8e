//! Calls of the host's functions and of the library: their arguments, results and effects.

use super::always_passes::COLUMN;
use super::checker::Checker;
use super::declarations::{Function, built_in};
use super::host::{InTransaction, KeyAccess};
use super::mismatch::Wanter;
use super::probe::Subject;
use super::state::Transaction;
use super::types::{BOOLEAN, Field, NONE, Origin, Type, UNKNOWN};
use crate::names::LIBRARY;
use crate::place::Span;
use crate::suggest::count_arguments;
use crate::syntax::ast::{Entry, Expr, Node};
use std::rc::Rc;

const FORBIDDEN_FIX: &str = "move it before `db.begin()` or after `db.commit()`";

impl Checker<'_> {
    /// `f(arguments)`, where `callee` is the span of `f`.
    pub(super) fn direct_call(
        &mut self,
        subject: &Subject,
        callee: Span,
        arguments: &[Expr],
    ) -> Type {
        let name = subject.host_path().unwrap_or_default();
        if let (Some(tested), Some(function)) =
            (self.type_test(name), self.around.built_ins.functions.get(name))
        {
            let given = self.checked_arguments(function, callee, arguments, false);
            return given.first().map_or(Type::NEVER, |value| value.only(tested)).or_none();
        }
        if let Some(function) = self.around.host.declarations.functions.get(name) {
            return self.host_call(function, callee, arguments);
        }
        let given = self.arguments(arguments);
        self.unknown_call(&given)
    }

    /// `subject.key(arguments)`, where the path starts at `at`.
    pub(super) fn method_call(
        &mut self,
        subject: &Subject,
        at: u32,
        key: &Expr,
        arguments: &[Expr],
    ) -> Type {
        let Some(name) = key.as_string() else {
            self.expression(key);
            let given = self.arguments(arguments);
            return self.unknown_call(&given);
        };
        self.observe(key.span(), name, &Type::UNKNOWN, Some(subject));
        if let Some(owner) = subject.host_path() {
            let path = format!("{owner}.{name}");
            if let Some(function) = self.around.host.declarations.functions.get(path.as_str()) {
                return self.host_call(function, at..key.end, arguments);
            }
            if let Some((LIBRARY, name)) = path.split_once('.') {
                return self.library_call(name, at..key.end, arguments);
            }
        }
        if matches!(name, "push" | "pop") {
            self.check_writable(subject, at..key.end);
        }
        self.built_in_call(subject, key, name, arguments)
    }

    pub(super) fn arguments(&mut self, arguments: &[Expr]) -> Vec<Type> {
        arguments.iter().map(|argument| self.expression(argument)).collect()
    }

    /// A function that is reached through a variable may be any.
    pub(super) fn unknown_call(&mut self, given: &[Type]) -> Type {
        if self.known.state.transaction == Transaction::Open {
            self.known.state.transaction = Transaction::MaybeOpen;
        }
        given.iter().for_each(|value| self.known.stores.record_everywhere(value));
        Type::UNKNOWN
    }

    /// Gives the arguments' types, after checking each against its parameter. The linter counts them.
    pub(super) fn checked_arguments(
        &mut self,
        function: &Rc<Function>,
        callee: Span,
        arguments: &[Expr],
        is_hosts: bool,
    ) -> Vec<Type> {
        let given = self.arguments(arguments);
        if let Some(probe) = self.probe.as_mut().filter(|probe| probe.offset == callee.end) {
            probe.call = Some((function.clone(), arguments.iter().map(Expr::span).collect()));
        }
        for (index, (argument, value)) in arguments.iter().zip(&given).enumerate() {
            let Some(parameter) = function.parameter(index) else { break };
            let wanter =
                Wanter::Parameter { function: &function.name, name: &parameter.name, is_hosts };
            self.check_value(argument.span(), value, &parameter.accepts, wanter);
            self.observe_options(argument, &parameter.accepts);
        }
        given
    }

    fn observe_options(&mut self, argument: &Expr, wanted: &Type) {
        let (Some(probe), Node::Object(entries)) = (&mut self.probe, &*argument.kind) else {
            return;
        };
        let is_at_key = entries.iter().any(|entry| match entry {
            Entry::Pair(key, _) | Entry::Statement(key) => probe.touches(&key.span()),
            Entry::Spread(_) => false,
        });
        if is_at_key {
            probe.options = Some(wanted.clone());
        }
    }

    fn host_call(&mut self, function: &Rc<Function>, callee: Span, arguments: &[Expr]) -> Type {
        let (name, rules) = (&*function.name, self.around.rules);
        let given = self.checked_arguments(function, callee.clone(), arguments, true);
        if let Some(advice) =
            given.first().and_then(|first| rules.check_text(name, first.as_text()?))
        {
            self.advise(arguments[0].span(), advice);
        }
        for (index, (argument, value)) in arguments.iter().zip(&given).enumerate() {
            if let Some(parameter) = function.parameter(index) {
                self.check_literals(name, parameter, argument, value);
            }
            if let Some((_, option)) =
                rules.option_with_written_entries().filter(|own| own.0 == name)
                && index > 0
            {
                self.check_entries((argument, value), Some(option), true);
            }
        }
        if let Some((first, value)) = arguments.first().zip(given.first()) {
            self.follow_key(name, first, value);
            if rules.needs_complete_text(name) {
                self.check_complete(first.span(), value);
            }
        }
        if let Some(advice) = self.around.host.misplaced.get(name) {
            self.advise(callee.clone(), advice.clone());
        }
        self.follow_transaction(name, callee);
        if function.result.kinds == 0 {
            self.leave();
            return Type::NEVER;
        }
        if let Some(rows) = arguments.first().and_then(|parts| self.rows_of(name, parts)) {
            return rows;
        }
        // `{bytes: true}` turns the strings of a result into bytes.
        let takes_bytes = |index| {
            function.parameter(index).is_some_and(|own| {
                own.accepts.objects().iter().any(|options| options.field("bytes").is_some())
            })
        };
        let asks_for_bytes = given.iter().enumerate().any(|(index, options)| {
            takes_bytes(index) && self.field(options, "bytes").kinds & !NONE != 0
        });
        let result = if asks_for_bytes {
            Type::UNKNOWN.none_with(&function.result)
        } else {
            function.result.clone()
        };
        let result = if result.has(UNKNOWN) { result } else { result.given_by(name) };
        match rules.passes_none(name).and_then(|index| given.get(index)) {
            Some(passed) => result.none_with(passed),
            None => result,
        }
    }

    /// The script may change the rows, so they count as built by it.
    fn rows_of(&self, tag: &str, parts: &Expr) -> Option<Type> {
        let Node::LiteralParts(items) = &*parts.kind else { return None };
        let texts = items.iter().map(|item| Some(item.value.as_string()?.to_owned()));
        let fields = self.around.rules.rows_of(tag, &texts.collect::<Option<Vec<_>>>()?)?;
        let fields = fields.iter().map(|field| {
            let value = built_in(field.type_name);
            // A boolean with a source is taken never to be `false`.
            let value = if value.has(BOOLEAN | UNKNOWN) { value } else { value.given_by(COLUMN) };
            Field::new(
                &field.key,
                if field.may_be_none { value.or_none() } else { value },
                parts.span(),
            )
        });
        let origin = |expr: &Expr| Origin::Built(super::checker::address(expr));
        let row = Type::object(origin(&items.first()?.value), fields.collect(), None);
        Some(Type::array(origin(parts), Vec::new(), Some(row)).given_by(tag))
    }

    /// Gives a hint for a write that may undo another request's, as [`super::stale_reads`] tells.
    fn follow_key(&mut self, function: &str, key: &Expr, value: &Type) {
        let Some(access) = self.around.rules.key_access(function) else { return };
        let text = value.as_text().map(|text| format!("{text:?}"));
        let spelling = text.as_deref().unwrap_or(self.text_of(&key.span()));
        let reads = &mut self.known.state.reads;
        if access == KeyAccess::Read {
            reads.read(spelling);
        } else if let Some(effect) = reads.write(spelling) {
            let message = format!(
                "`{effect}` ends the transaction in which this key was read, so this write can undo \
                 another request's"
            );
            let fix = "use `db.cas` with the value that was read, or read the key again first";
            self.hint(key.span(), message, fix.into());
        }
    }

    fn outside_effect(&mut self, function: &str) {
        self.has_outside_effect |= self.known.state.is_reached;
        self.known.state.reads.effect(function);
    }

    fn follow_transaction(&mut self, function: &str, callee: Span) {
        let is_open = self.known.state.transaction == Transaction::Open;
        match self.around.rules.in_transaction(function) {
            InTransaction::Allowed => {}
            InTransaction::Ends => self.known.state.transaction = Transaction::Closed,
            InTransaction::Begins if is_open => {
                let message =
                    format!("a transaction is already open here, so `{function}` is an error");
                self.forbid(
                    function,
                    callee,
                    message,
                    "remove it, or end the first with `db.commit()`",
                );
            }
            InTransaction::Begins => self.known.state.transaction = Transaction::Open,
            InTransaction::Forbidden if is_open => {
                let message =
                    format!("`{function}` can't be taken back, so it is an error in a transaction");
                self.forbid(function, callee, message, FORBIDDEN_FIX);
            }
            InTransaction::Forbidden => self.outside_effect(function),
        }
    }

    fn forbid(&mut self, function: &str, callee: Span, message: String, fix: &str) {
        if self.known.state.is_reached {
            self.forbidden_call.get_or_insert_with(|| function.into());
        }
        self.warn(callee, message, fix.into());
    }

    fn library_call(&mut self, name: &str, callee: Span, arguments: &[Expr]) -> Type {
        let Some(signature) = self.around.library.summary(name, Transaction::Closed, self.nesting)
        else {
            let (message, fix) = self.around.host.names.missing_library_function(name);
            self.warn(callee, message, fix);
            let given = self.arguments(arguments);
            return self.unknown_call(&given);
        };
        let function = &signature.function;
        let given = self.checked_arguments(function, callee.clone(), arguments, false);
        self.check_library_count(function, callee.clone(), arguments.len());

        let transaction = self.known.state.transaction;
        let summary = self
            .around
            .library
            .summary(name, transaction, self.nesting)
            .unwrap_or(signature.clone());
        if let Some(inner) =
            summary.forbidden_call.as_deref().filter(|_| transaction == Transaction::Open)
        {
            let message =
                format!("`{}` calls `{inner}`, which is an error in a transaction", function.name);
            self.forbid(inner, callee, message, FORBIDDEN_FIX);
        }
        self.known.state.transaction = summary.transaction;
        if summary.has_outside_effect {
            self.outside_effect(&function.name);
        }
        for (variable, option) in &summary.forwarded {
            let index = function.parameters.iter().position(|own| *own.name == **variable);
            if let Some(argument) =
                index.and_then(|index| arguments.get(index).zip(given.get(index)))
            {
                self.check_entries(argument, *option, false);
            }
        }
        self.spend(summary.stores.count());
        self.known.stores.extend(&summary.stores);
        given.iter().for_each(|value| self.known.stores.record_everywhere(value));
        if function.result.kinds == 0 {
            self.leave();
        }
        function.result.clone()
    }

    fn check_library_count(&mut self, function: &Function, callee: Span, count: usize) {
        let (name, most) = (&function.name, function.parameters.len());
        if count > most {
            let message = format!("`{name}` takes {}, but is given {count}", count_arguments(most));
            let fix = format!(
                "remove {}, or add an `extern` line to its file",
                count_arguments(count - most)
            );
            self.warn(callee, message, fix);
        } else if let Some(needed) =
            function.parameters[count..].iter().find(|own| !own.accepts.has(NONE | UNKNOWN))
        {
            let message = format!("`{name}` is given no `{}`", needed.name);
            self.warn(
                callee,
                message,
                format!("pass {}, or add `| none` to its type", needed.accepts.in_words()),
            );
        }
    }
}
