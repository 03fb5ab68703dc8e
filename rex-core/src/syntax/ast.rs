//! The syntax tree.
//!
//! Chains (`a + b + …`, `a.b().c()`, `else when`) are flat lists, so the tree is only as deep as the
//! source is nested and it is safe to recurse over it.

use crate::place::Span;
use crate::value::Value;
use std::hint::select_unpredictable;

#[derive(Debug)]
pub struct Expr<'s> {
    /// The byte offset where it starts.
    pub at: u32,
    pub end: u32,
    /// Whether evaluating it may assign a variable.
    pub assigns: bool,
    pub kind: Box<Node<'s>>,
}

#[derive(Debug)]
pub enum Node<'s> {
    /// A value that needs no heap.
    Scalar(Value),
    String(String),
    Name(&'s str),
    Template(Vec<Expr<'s>>),
    Array(Vec<Item<'s>>),
    /// The array of strings that a template's tag gets first.
    LiteralParts(Vec<Item<'s>>),
    Object(Vec<Entry<'s>>),
    /// Runs the body on each pass and collects its last item.
    ArrayComprehension(LoopHeader<'s>, Vec<Item<'s>>),
    ObjectComprehension(LoopHeader<'s>, Vec<Entry<'s>>),
    Path(Expr<'s>, Vec<PathStep<'s>>),
    Negate(Expr<'s>),
    Not(Expr<'s>),
    /// Operators applied from left to right.
    Chain(Expr<'s>, Vec<Operation<'s>>),
    And(Vec<Expr<'s>>),
    Or(Vec<Expr<'s>>),
    Assign(Target<'s>, Assignment, Expr<'s>),
    Delete(Target<'s>),
    Sequence(Vec<Expr<'s>>),
    /// The branches and the `else` block.
    Conditional(Vec<Branch<'s>>, Vec<Expr<'s>>),
    Loop(LoopHeader<'s>, Vec<Expr<'s>>),
    Break,
    Continue,
    Return(Option<Expr<'s>>),
    /// Only ever the key of a [`PathStep::Key`] or a [`Target::Key`].
    DashedKey(DashedKey<'s>),
    /// An expression or key that a script with a syntax error lacks.
    Missing,
}

/// The key in `a.b-1`: `b`, from which 1 is then subtracted, or `b-1` if `a` holds headers.
#[derive(Debug)]
pub struct DashedKey<'s> {
    pub short: &'s str,
    pub whole: &'s str,
    /// What is applied to the header, and would otherwise be part of what is subtracted.
    pub steps: Vec<PathStep<'s>>,
    pub operations: Vec<Operation<'s>>,
}

#[derive(Debug)]
pub struct Item<'s> {
    pub spread: bool,
    pub value: Expr<'s>,
}

#[derive(Debug)]
pub enum Entry<'s> {
    Pair(Expr<'s>, Expr<'s>),
    Spread(Expr<'s>),
    /// An expression before the pair of a comprehension.
    Statement(Expr<'s>),
}

#[derive(Debug)]
pub enum PathStep<'s> {
    Key(Expr<'s>),
    /// `.key(arguments)`
    Method(Expr<'s>, Vec<Expr<'s>>),
    Call(Vec<Expr<'s>>),
}

#[derive(Debug)]
pub struct Operation<'s> {
    pub operator: Operator,
    pub at: u32,
    /// Whether it is a `-` that is skipped if the [`DashedKey`] before it names a header.
    pub joins_key: bool,
    pub right: Expr<'s>,
}

#[derive(Debug)]
pub enum Target<'s> {
    Variable(&'s str),
    /// A container and a key.
    Key(Expr<'s>, Expr<'s>),
}

#[derive(Clone, Copy, Debug)]
pub enum Assignment {
    Plain,
    /// `:=`
    Swap,
    Update(Operator),
}

#[derive(Debug)]
pub struct Branch<'s> {
    /// `when`, not `unless`.
    pub if_exists: bool,
    pub condition: Expr<'s>,
    pub body: Vec<Expr<'s>>,
}

#[derive(Debug)]
pub enum LoopHeader<'s> {
    While(Expr<'s>),
    For { key: Option<&'s str>, value: Option<&'s str>, source: Expr<'s> },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Range,
    Compare(Comparison),
    BitAnd,
    BitXor,
    BitOr,
}

/// Each is the set of orderings for which it holds: 1 for less, 2 for equal, 4 for greater.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum Comparison {
    Less = 1,
    Equal = 2,
    LessOrEqual = 3,
    Greater = 4,
    NotEqual = 5,
    GreaterOrEqual = 6,
}

impl Operator {
    pub fn symbol(self) -> &'static str {
        match self {
            Operator::Add => "+",
            Operator::Subtract => "-",
            Operator::Multiply => "*",
            Operator::Divide => "/",
            Operator::Remainder => "%",
            Operator::Range => "..",
            Operator::BitAnd => "&",
            Operator::BitXor => "^",
            Operator::BitOr => "|",
            Operator::Compare(Comparison::Less) => "<",
            Operator::Compare(Comparison::LessOrEqual) => "<=",
            Operator::Compare(Comparison::Greater) => ">",
            Operator::Compare(Comparison::GreaterOrEqual) => ">=",
            Operator::Compare(Comparison::Equal) => "==",
            Operator::Compare(Comparison::NotEqual) => "!=",
        }
    }
}

impl Comparison {
    /// Whether it asks which comes first, and not whether the two are equal.
    #[inline]
    pub fn is_order(self) -> bool {
        !matches!(self, Comparison::Equal | Comparison::NotEqual)
    }

    #[inline]
    pub fn accepts(self, ordering: std::cmp::Ordering) -> bool {
        self as u8 >> (ordering as i8 + 1) & 1 != 0
    }

    #[inline]
    pub fn accepts_integers(self, a: i64, b: i64) -> bool {
        let ordering = select_unpredictable(a < b, 1, select_unpredictable(a == b, 2, 4));
        self as u8 & ordering != 0
    }
}

impl<'s> Expr<'s> {
    pub fn new(span: Span, node: Node<'s>) -> Expr<'s> {
        let mut assigns = node.assigned().next().is_some();
        node.each_child(&mut |child| assigns |= child.assigns);
        if let Node::DashedKey(key) = &node {
            assigns |= key.steps.iter().flat_map(PathStep::operands).any(|operand| operand.assigns);
            assigns |= key.operations.iter().any(|operation| operation.right.assigns);
        }
        Expr { at: span.start, end: span.end, assigns, kind: Box::new(node) }
    }

    pub fn span(&self) -> Span {
        self.at..self.end
    }

    /// Whether it is a name, or a name and then keys.
    pub fn is_plain_path(&self) -> bool {
        match &*self.kind {
            Node::Name(_) => true,
            Node::Path(base, steps) => base.is_plain_path() && steps.iter().all(PathStep::is_key),
            _ => false,
        }
    }

    /// Whether it is a name, or a path that ends in a key and not in a call.
    pub fn is_read(&self) -> bool {
        match &*self.kind {
            Node::Name(_) => true,
            Node::Path(_, steps) => steps.last().is_some_and(PathStep::is_key),
            _ => false,
        }
    }

    /// Whether a condition that is this expression is an error when it gives `false`.
    pub fn rejects_false(&self) -> bool {
        let Node::Path(base, steps) = &*self.kind else { return self.is_read() };
        let calls_library = matches!(*base.kind, Node::Name("lib"))
            && steps.iter().filter(|step| !step.is_key()).count() == 1;
        self.is_read() || calls_library
    }

    /// The name that a path starts with, and the keys after it, up to a call or a computed key.
    pub fn leading_names(&self) -> Vec<&str> {
        let (base, steps) = match &*self.kind {
            Node::Path(base, steps) => (base, &steps[..]),
            _ => (self, &[][..]),
        };
        let Node::Name(name) = *base.kind else { return Vec::new() };
        let mut names = vec![name];
        for step in steps {
            let (PathStep::Key(key) | PathStep::Method(key, _)) = step else { break };
            match &*key.kind {
                Node::String(key) => names.push(key),
                Node::DashedKey(key) => names.push(key.short),
                _ => break,
            }
            if !step.is_key() {
                break;
            }
        }
        names
    }

    /// The function, such as `db.get`, that a path starts by calling, and that call.
    pub fn first_call(&self) -> Option<(String, &PathStep<'s>)> {
        let Node::Path(_, steps) = &*self.kind else { return None };
        let position = steps.iter().position(|step| !step.is_key())?;
        let (call, names) = (&steps[position], self.leading_names());
        let spelled = position + 1 + usize::from(matches!(call, PathStep::Method(..)));
        (names.len() == spelled).then(|| (names.join("."), call))
    }

    /// The same, if nothing follows the call.
    pub fn as_call(&self) -> Option<(String, &PathStep<'s>)> {
        let Node::Path(_, steps) = &*self.kind else { return None };
        self.first_call()
            .filter(|(_, call)| steps.last().is_some_and(|last| std::ptr::eq(last, *call)))
    }

    /// Whether it or any part of it is `wanted`.
    pub fn contains(&self, wanted: impl Fn(&Expr) -> bool) -> bool {
        let mut found = false;
        walk(std::slice::from_ref(self), &mut |part| found |= wanted(part));
        found
    }

    /// Whether it is `none`, `null` or `""`.
    pub fn is_nothing(&self) -> bool {
        matches!(*self.kind, Node::Scalar(Value::None | Value::Null))
            || self.as_string() == Some("")
    }

    pub fn as_integer(&self) -> Option<i64> {
        if let Node::Scalar(Value::Int(n)) = *self.kind { Some(n) } else { None }
    }

    /// The value of an integer literal that fits in an instruction.
    pub fn as_small_integer(&self) -> Option<i32> {
        self.as_integer()?.try_into().ok()
    }

    /// The entries of an object literal whose keys are spelled out.
    pub fn written_entries(&self) -> impl Iterator<Item = (&str, &Expr<'s>)> {
        let entries = if let Node::Object(entries) = &*self.kind { &entries[..] } else { &[] };
        entries.iter().filter_map(|entry| match entry {
            Entry::Pair(key, value) => Some((key.as_string()?, value)),
            _ => None,
        })
    }

    pub fn as_string(&self) -> Option<&str> {
        match &*self.kind {
            Node::String(text) => Some(text),
            _ => None,
        }
    }
}

impl<'s> Node<'s> {
    /// The variables that this node itself assigns or deletes.
    pub fn assigned(&self) -> impl Iterator<Item = &'s str> {
        let names = match self {
            Node::Assign(Target::Variable(name), ..) | Node::Delete(Target::Variable(name)) => {
                [Some(*name), None]
            }
            Node::Loop(header, _)
            | Node::ArrayComprehension(header, _)
            | Node::ObjectComprehension(header, _) => match *header {
                LoopHeader::For { key, value, .. } => [key, value],
                LoopHeader::While(_) => [None, None],
            },
            _ => [None, None],
        };
        names.into_iter().flatten()
    }

    /// The header of a loop or a comprehension.
    pub fn loop_header(&self) -> Option<&LoopHeader<'s>> {
        match self {
            Node::Loop(header, _)
            | Node::ArrayComprehension(header, _)
            | Node::ObjectComprehension(header, _) => Some(header),
            _ => None,
        }
    }

    pub fn each_child<'a>(&'a self, visit: &mut dyn FnMut(&'a Expr<'s>)) {
        match self {
            Node::Negate(first) | Node::Not(first) | Node::Return(Some(first)) => visit(first),
            Node::Path(first, _) | Node::Chain(first, _) => visit(first),
            Node::Assign(Target::Key(container, key), ..)
            | Node::Delete(Target::Key(container, key)) => {
                visit(container);
                visit(key);
            }
            Node::Loop(header, _)
            | Node::ArrayComprehension(header, _)
            | Node::ObjectComprehension(header, _) => visit(header.expression()),
            _ => {}
        }
        match self {
            Node::Template(all)
            | Node::And(all)
            | Node::Or(all)
            | Node::Sequence(all)
            | Node::Loop(_, all) => {
                all.iter().for_each(visit);
            }
            Node::Array(items) | Node::LiteralParts(items) | Node::ArrayComprehension(_, items) => {
                items.iter().for_each(|item| visit(&item.value))
            }
            Node::Object(entries) | Node::ObjectComprehension(_, entries) => {
                entries.iter().for_each(|entry| match entry {
                    Entry::Pair(key, value) => [key, value].into_iter().for_each(&mut *visit),
                    Entry::Spread(value) | Entry::Statement(value) => visit(value),
                });
            }
            Node::Path(_, steps) => steps.iter().flat_map(PathStep::operands).for_each(visit),
            Node::Chain(_, operations) => {
                operations.iter().for_each(|operation| visit(&operation.right))
            }
            Node::Assign(_, _, value) => visit(value),
            Node::Conditional(branches, otherwise) => {
                let parts =
                    |branch: &'a Branch<'s>| std::iter::once(&branch.condition).chain(&branch.body);
                branches.iter().flat_map(parts).chain(otherwise).for_each(visit);
            }
            _ => {}
        }
    }
}

impl<'s> PathStep<'s> {
    pub fn is_key(&self) -> bool {
        matches!(self, PathStep::Key(_))
    }

    pub fn arguments(&self) -> &[Expr<'s>] {
        match self {
            PathStep::Key(_) => &[],
            PathStep::Method(_, arguments) | PathStep::Call(arguments) => arguments,
        }
    }

    /// The literal parts of a tagged template.
    pub fn literal_parts(&self) -> Option<&[Item<'s>]> {
        match &*self.arguments().first()?.kind {
            Node::LiteralParts(parts) => Some(parts),
            _ => None,
        }
    }

    /// The key, if any, and then the arguments.
    pub fn operands(&self) -> impl Iterator<Item = &Expr<'s>> + Clone {
        let (key, arguments) = match self {
            PathStep::Key(key) => (Some(key), &[][..]),
            PathStep::Method(key, arguments) => (Some(key), &arguments[..]),
            PathStep::Call(arguments) => (None, &arguments[..]),
        };
        key.into_iter().chain(arguments)
    }
}

impl<'s> LoopHeader<'s> {
    /// The condition, or what is walked.
    pub fn expression(&self) -> &Expr<'s> {
        let (LoopHeader::While(expr) | LoopHeader::For { source: expr, .. }) = self;
        expr
    }
}

/// Whether a statement of a block sets the reply whichever way it goes.
pub fn always_replies(block: &[Expr], index: usize) -> bool {
    let any = |block: &[Expr]| (0..block.len()).any(|index| always_replies(block, index));
    match &*block[index].kind {
        Node::Return(_) => true,
        Node::Conditional(branches, otherwise) => {
            any(otherwise) && branches.iter().all(|branch| any(&branch.body))
        }
        Node::Assign(..) | Node::Delete(_) | Node::Loop(..) => false,
        _ => index + 1 == block.len(),
    }
}

/// Visits every expression in the order of the text, each before its parts.
pub fn walk<'a, 's>(all: &'a [Expr<'s>], visit: &mut dyn FnMut(&'a Expr<'s>)) {
    let mut pending: Vec<_> = all.iter().rev().collect();
    while let Some(expr) = pending.pop() {
        visit(expr);
        let first_child = pending.len();
        expr.kind.each_child(&mut |child| pending.push(child));
        pending[first_child..].reverse();
    }
}
