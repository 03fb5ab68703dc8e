//! What the host's own rules see of a script and its project. They need no types, so they hold for
//! a script of any size.

use super::outline::{Assignments, Callers};
use super::sources::{ScriptKind, Sources};
use rex_core::Span;
use rex_core::analysis::{Advice, Project};
use rex_core::syntax::ast::{Expr, Node, Target};
use rex_core::syntax::refusal::{Ending, Refusal};
use std::cell::OnceCell;
use std::collections::HashMap;

/// How many variables or functions a value is followed through.
pub(super) const MAX_STEPS: usize = 4;

/// The scripts under the routes folder. Their indices are those of [`Sources::scripts`].
pub(super) struct Site<'t> {
    pub(super) sources: Sources<'t>,
    trees: Box<dyn Fn(usize) -> &'t [Expr<'t>] + 't>,
    /// By their paths, such as `lib.text.slug`.
    pub(super) library: HashMap<String, usize>,
    /// Each with its folder, up to and including the last slash.
    middleware: Vec<(&'t str, Assignments<'t>)>,
    sets_status: OnceCell<Vec<bool>>,
}

impl<'t> Site<'t> {
    pub(super) fn new(sources: Sources<'t>, project: &'t Project) -> Self {
        let mut site =
            Self { sources, trees: Box::new(|it| project.statements(it)), ..Self::empty() };
        for (index, script) in sources.scripts.iter().enumerate() {
            match sources.kind_of(script) {
                ScriptKind::Library(path) => {
                    site.library.insert(format!("lib.{}", path.replace('/', ".")), index);
                }
                ScriptKind::Middleware => {
                    let assigned = Assignments::of(project.statements(index));
                    site.middleware.push((folder_of(&script.path), assigned));
                }
                _ => {}
            }
        }
        site
    }

    pub(super) fn empty() -> Self {
        Self {
            sources: Sources::default(),
            trees: Box::new(|_| &[]),
            library: HashMap::new(),
            middleware: Vec::new(),
            sets_status: OnceCell::new(),
        }
    }

    pub(super) fn trees(&self) -> Vec<&'t [Expr<'t>]> {
        (0..self.sources.scripts.len()).map(&self.trees).collect()
    }

    /// The statements of a function such as `lib.text.slug`.
    pub(super) fn function(&self, path: &str) -> Option<&'t [Expr<'t>]> {
        self.library.get(path).map(|&index| (self.trees)(index))
    }

    pub(super) fn has_middleware_beside(&self, file: &str) -> bool {
        self.middleware.iter().any(|(folder, _)| *folder == folder_of(file))
    }

    /// Whether evaluating an expression may set the response's status.
    pub(super) fn may_set_status(&self, expr: &Expr) -> bool {
        let through_library = |index: usize| {
            self.sets_status.get_or_init(|| {
                let trees = self.trees();
                let own = |it: usize| trees[it].iter().any(|line| line.contains(assigns_status));
                Callers::of(&trees, &self.library).spread(own)
            })[index]
        };
        expr.contains(|part| {
            let function = part.first_call().and_then(|(path, _)| self.library.get(&path));
            assigns_status(part) || function.is_some_and(|&index| through_library(index))
        })
    }

    /// How a block is sure to end, itself or in a function that it calls.
    pub(super) fn ending_of(&self, block: &[Expr]) -> Option<Ending> {
        let Refusal { mut ending, mut functions } = Refusal::of(block);
        for _ in 0..MAX_STEPS {
            functions.sort_unstable();
            functions.dedup();
            for path in std::mem::take(&mut functions) {
                let inner = self.function(&path).map(Refusal::of).unwrap_or_default();
                ending = ending.max(inner.ending);
                functions.extend(inner.functions);
            }
        }
        ending
    }
}

/// Any variable may hold `res`, but no status is a string.
fn assigns_status(expr: &Expr) -> bool {
    match &*expr.kind {
        Node::Assign(Target::Variable(name), ..) => *name == "status",
        Node::Assign(Target::Key(_, key), _, value) => {
            key.as_string() == Some("status") && value.as_string().is_none()
        }
        _ => false,
    }
}

fn folder_of(file: &str) -> &str {
    &file[..file.rfind('/').map_or(0, |slash| slash + 1)]
}

/// One script, and the advice that it has been given so far.
pub(super) struct Review<'r, 't> {
    pub(super) site: &'r Site<'t>,
    pub(super) statements: &'t [Expr<'t>],
    assigned: Assignments<'t>,
    /// Those of the middleware that runs before it.
    inherited: Vec<&'r Assignments<'t>>,
    pub(super) found: Vec<(Span, Advice)>,
}

impl<'r, 't> Review<'r, 't> {
    /// `route_file` is its path, if middleware can run before it.
    pub(super) fn new(
        site: &'r Site<'t>,
        statements: &'t [Expr<'t>],
        route_file: Option<&str>,
    ) -> Self {
        let is_above = |folder: &str| {
            route_file.is_some_and(|file| {
                file.strip_prefix(folder).is_some_and(|rest| rest != "_middleware.rex")
            })
        };
        let above = site.middleware.iter().filter(|(folder, _)| is_above(folder));
        let inherited = above.map(|(_, assigned)| assigned).collect();
        Self {
            site,
            statements,
            assigned: Assignments::of(statements),
            inherited,
            found: Vec::new(),
        }
    }

    pub(super) fn advise(&mut self, span: Span, advice: Advice) {
        self.found.push((span, advice));
    }

    /// Every value that a variable is given, here or by the middleware above.
    fn values_of(&self, name: &str) -> impl Iterator<Item = Option<&'t Expr<'t>>> {
        let all = self.inherited.iter().copied().chain([&self.assigned]);
        all.flat_map(move |assigned| assigned.to(name).iter().copied())
    }

    /// Whether a name is still the host's.
    pub(super) fn is_hosts(&self, name: &str) -> bool {
        self.values_of(name).next().is_none()
    }

    /// The values that `expr` can have, if it is a variable and they are few and all written out.
    pub(super) fn values_behind(&self, expr: &Expr) -> Option<Vec<&'t Expr<'t>>> {
        const MAX_VALUES: usize = 8;
        let Node::Name(name) = *expr.kind else { return None };
        let values: Vec<_> = self.values_of(name).take(MAX_VALUES + 1).collect::<Option<_>>()?;
        (1..=MAX_VALUES).contains(&values.len()).then_some(values)
    }

    /// Whether `expr` is `wanted`, or is a variable that is given nothing else.
    pub(super) fn is_always(&self, expr: &Expr, wanted: impl Fn(&Expr) -> bool) -> bool {
        wanted(expr) || self.values_behind(expr).is_some_and(|all| all.into_iter().all(wanted))
    }
}
