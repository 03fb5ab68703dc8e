//! A project's scripts, checked along their chains and into the library.

use super::checker::{Checker, Forwarded, Library, MAX_NESTING, Summary, Surroundings};
use super::declarations::{Declarations, FileSpan, Function, Resolver, leading_comment};
use super::host::{HostApi, HostRules};
use super::probe::Probe;
use super::state::{Inherited, State, Stores, Transaction};
use super::types::{Origin, Type};
use crate::lint::{self};
use crate::names::LIBRARY;
use crate::syntax::ast::Expr;
use crate::syntax::declared::{Declared, ParameterSyntax};
use crate::syntax::{Script, parse_leniently};
use std::cell::{OnceCell, RefCell};
use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::rc::Rc;

/// What a script is for.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Role {
    /// Its reply is used.
    Handler,
    /// Its reply is used only if it also sets the status.
    Middleware,
    /// Nothing reads its reply.
    Task,
    /// A library function, with its name below `lib`, such as `text.slug`.
    Function(String),
    /// A `.rexd` file. It describes the project's types and variables.
    Declarations,
}

#[derive(Clone)]
pub struct Source<'a> {
    pub file: &'a str,
    pub text: &'a str,
    pub role: Role,
    pub host: Rc<HostApi>,
}

/// A set of scripts. Each is parsed and checked only when something asks about it.
pub struct Project<'a> {
    pub(super) sources: Vec<Source<'a>>,
    /// For each script, each list of scripts that can run before it.
    predecessors: Vec<BTreeSet<Vec<usize>>>,
    pub(super) rules: Box<dyn HostRules + 'a>,
    pub(super) built_ins: Declarations,
    /// By their names below `lib`.
    pub(super) functions: BTreeMap<String, usize>,
    parsed: Vec<OnceCell<Script<'a>>>,
    declared: OnceCell<Inherited>,
    /// What each list of scripts leaves to the next.
    inherited: RefCell<HashMap<Vec<usize>, Rc<Inherited>>>,
    summaries: RefCell<HashMap<(usize, Transaction), Rc<Summary>>>,
}

impl<'a> Project<'a> {
    /// A chain lists scripts that share their variables, by index, in the order that they run.
    pub fn new(
        sources: Vec<Source<'a>>,
        chains: impl Iterator<Item = Vec<usize>>,
        rules: Box<dyn HostRules + 'a>,
    ) -> Project<'a> {
        let mut predecessors = vec![BTreeSet::new(); sources.len()];
        for chain in chains.filter(|chain| chain.iter().all(|&script| script < sources.len())) {
            for (position, &script) in chain.iter().enumerate() {
                predecessors[script].insert(chain[..position].to_vec());
            }
        }
        let functions =
            sources.iter().enumerate().filter_map(|(index, source)| match &source.role {
                Role::Function(name) => Some((name.clone(), index)),
                _ => None,
            });
        Project {
            predecessors,
            rules,
            built_ins: Declarations::of_host(include_str!("builtins.rexd")),
            functions: functions.collect(),
            parsed: sources.iter().map(|_| OnceCell::new()).collect(),
            declared: OnceCell::new(),
            inherited: RefCell::default(),
            summaries: RefCell::default(),
            sources,
        }
    }

    pub fn files(&self) -> impl Iterator<Item = &'a str> {
        self.sources.iter().map(|source| source.file)
    }

    /// A script's tree. One that has a syntax error has no statements.
    pub fn statements(&self, index: usize) -> &[Expr<'a>] {
        let script = self.script(index);
        if script.errors.is_empty() { &script.statements } else { &[] }
    }

    pub(super) fn script(&self, index: usize) -> &Script<'a> {
        self.parsed[index].get_or_init(|| parse_leniently(self.sources[index].text))
    }

    /// What the project's `.rexd` files say.
    fn declared(&self) -> &Inherited {
        self.declared.get_or_init(|| {
            let files = (0..self.sources.len())
                .filter(|&index| self.sources[index].role == Role::Declarations);
            let parts =
                |index: usize| (self.sources[index].text, &self.script(index).declarations[..]);
            let mut known = Inherited {
                state: State { is_reached: true, ..State::default() },
                ..Inherited::default()
            };
            let outer =
                files.clone().take(1).map(|index| &self.sources[index].host.declarations).collect();
            let mut resolver = Resolver::new(Origin::Annotated, files.clone().map(parts), outer);
            for index in files {
                self.declare(
                    index,
                    self.script(index),
                    self.sources[index].text,
                    &mut resolver,
                    &mut known,
                );
            }
            known
        })
    }

    /// Adds a script's `type` and `extern` lines. They can't change what the host's names are, since
    /// a project may hold an old copy of the host's own declarations.
    fn declare(
        &self,
        index: usize,
        script: &Script,
        text: &str,
        resolver: &mut Resolver,
        known: &mut Inherited,
    ) {
        let source = &self.sources[index];
        let mut own = Declarations::default();
        own.add(resolver, text, &script.declarations);
        let is_copy =
            own.functions.keys().any(|name| source.host.declarations.functions.contains_key(name));
        own.types.retain(|name, _| !(is_copy && source.host.declarations.types.contains_key(name)));
        known.declared.types.extend(own.types);
        for declaration in
            script.declarations.iter().filter(|own| matches!(own.kind, Declared::Variable(_)))
        {
            let Some(variable) = own.variables.remove(declaration.name) else { continue };
            let root = declaration.name.split('.').next().unwrap_or_default();
            let is_parameter = matches!(source.role, Role::Function(_)) && root == declaration.name;
            let is_hosts = !is_parameter && source.host.names.find(root).is_some();
            let says_more = root != declaration.name
                || variable.value.objects().iter().any(|own| !own.fields.is_empty());
            if is_hosts && !(says_more && self.rules.declarable_variables().contains(&root)) {
                continue;
            }
            if is_parameter {
                known.state.assign(root, variable.value.clone());
            }
            if !is_hosts {
                let place =
                    FileSpan { file: source.file.into(), span: declaration.name_span.clone() };
                known.definitions.entry(declaration.name.into()).or_default().push(place);
            }
            known.declared.variables.insert(declaration.name.into(), variable);
        }
    }

    /// What is known before a script, whichever of its chains it is in.
    pub(super) fn start_of(&self, index: usize) -> Inherited {
        let source = &self.sources[index];
        let mut lists = self.predecessors[index].iter();
        let mut start = lists
            .next()
            .map_or_else(|| self.declared().clone(), |first| (*self.after(first)).clone());
        for other in lists.map(|list| self.after(list)) {
            let around = self.surroundings(index, source.text);
            start.state.merge(other.state.clone(), &|name| around.unassigned(name));
            start.stores.extend(&other.stores);
            start.definitions.extend(other.definitions.clone());
            start.fairly_tested.extend(other.fairly_tested.iter().cloned());
            start.is_incomplete |= other.is_incomplete;
        }
        if let Role::Function(_) = source.role {
            // A function has variables of its own, whatever the project declares for its routes.
            let is_hosts = |name: &str| {
                source.host.names.find(name.split('.').next().unwrap_or_default()).is_some()
            };
            start.declared.variables.retain(|name, _| is_hosts(name));
            start.definitions.clear();
        }
        start.state.is_reached = true;
        start.state.has_refused = false;
        start
    }

    fn after(&self, scripts: &[usize]) -> Rc<Inherited> {
        let mut known = Rc::new(self.declared().clone());
        for (position, &index) in scripts.iter().enumerate() {
            let cached = self.inherited.borrow().get(&scripts[..=position]).cloned();
            known = cached.unwrap_or_else(|| {
                let script = self.script(index);
                let mut start = (*known).clone();
                start.state.is_reached = true;
                start.drops_refusals = true;
                let mut end =
                    self.check(index, script, self.sources[index].text, start, None, 0).known;
                end.drops_refusals = false;
                // What the checker didn't reach is assigned all the same.
                for name in lint::assigned_in(&script.statements) {
                    end.definitions.entry(name.into()).or_default();
                }
                let end = Rc::new(end);
                self.inherited.borrow_mut().insert(scripts[..=position].to_vec(), end.clone());
                end
            });
        }
        known
    }

    fn surroundings<'s>(&'s self, index: usize, text: &'s str) -> Surroundings<'s> {
        let Source { file, host, .. } = &self.sources[index];
        Surroundings {
            file,
            source: text,
            host,
            rules: &*self.rules,
            built_ins: &self.built_ins,
            library: self,
        }
    }

    /// Follows `script`, which is the parse of `text`: the source at `index`, or an edit of it.
    pub(super) fn check<'s>(
        &'s self,
        index: usize,
        script: &Script,
        text: &'s str,
        mut known: Inherited,
        probe: Option<Probe>,
        nesting: usize,
    ) -> Checker<'s> {
        let mut annotations = HashMap::new();
        if !script.declarations.is_empty() || !script.annotations.is_empty() {
            let earlier = known.declared.clone();
            let outer = vec![&earlier, &self.sources[index].host.declarations];
            let mut resolver =
                Resolver::new(Origin::Annotated, [(text, &script.declarations[..])], outer);
            self.declare(index, script, text, &mut resolver, &mut known);
            annotations.extend(
                script.annotations.iter().map(|(&at, syntax)| (at, resolver.resolve(text, syntax))),
            );
        }
        let mut checker = Checker::new(self.surroundings(index, text), known);
        checker.annotations = annotations;
        checker.probe = probe;
        checker.nesting = nesting;
        checker.script(&script.statements);
        checker
    }

    fn signature(&self, index: usize, name: &str, result: Type) -> Rc<Function> {
        let (source, script) = (&self.sources[index], self.script(index));
        let outer = vec![&self.declared().declared, &source.host.declarations];
        let mut resolver =
            Resolver::new(Origin::Annotated, [(source.text, &script.declarations[..])], outer);
        let parameters = script.declarations.iter().filter_map(|own| {
            let syntax = ParameterSyntax {
                name: own.name,
                is_rest: false,
                accepts: Some(own.as_parameter()?.clone()),
            };
            Some(resolver.parameter(source.text, &syntax))
        });
        Rc::new(Function {
            name: format!("{LIBRARY}.{name}"),
            parameters: parameters.collect(),
            written_result: result.as_code(),
            result,
            doc: leading_comment(source.text),
        })
    }
}

impl Library for Project<'_> {
    fn summary(&self, name: &str, transaction: Transaction, nesting: usize) -> Option<Rc<Summary>> {
        let index = *self.functions.get(name)?;
        if let Some(known) = self.summaries.borrow().get(&(index, transaction)) {
            return Some(known.clone());
        }
        // This stands in while the function is followed, for a call of itself.
        let unknown = Rc::new(Summary {
            function: self.signature(index, name, Type::UNKNOWN),
            stores: Stores::default(),
            transaction: Transaction::MaybeOpen,
            forbidden_call: None,
            has_outside_effect: false,
            forwarded: Forwarded::new(),
        });
        let script = self.script(index);
        if nesting > MAX_NESTING / 2 || !script.errors.is_empty() {
            return Some(unknown);
        }
        self.summaries.borrow_mut().insert((index, transaction), unknown.clone());
        let mut start = self.start_of(index);
        start.state.transaction = transaction;
        let checker = self.check(index, script, self.sources[index].text, start, None, nesting + 1);
        if checker.known.is_incomplete {
            return Some(unknown);
        }
        let summary = Rc::new(Summary {
            function: self.signature(index, name, checker.result),
            stores: checker.known.stores,
            transaction: checker.known.state.transaction,
            forbidden_call: checker.forbidden_call,
            has_outside_effect: checker.has_outside_effect,
            forwarded: checker.forwarded,
        });
        self.summaries.borrow_mut().insert((index, transaction), summary.clone());
        Some(summary)
    }
}
