//! Keys that a host object doesn't have, such as `res.staus`.

use super::linter::Linter;
use crate::suggest::nearest;
use crate::syntax::ast::{Expr, Node, PathStep, Target, walk};

impl<'a> Linter<'a> {
    pub(super) fn check_fields(&mut self, statements: &'a [Expr<'a>]) {
        walk(statements, &mut |expr| match &*expr.kind {
            Node::Path(base, steps) if let PathStep::Key(key) = &steps[0] => {
                self.check_field(base, key)
            }
            Node::Assign(Target::Key(base, key), ..) | Node::Delete(Target::Key(base, key)) => {
                self.check_field(base, key)
            }
            _ => {}
        });
    }

    fn check_field(&mut self, base: &Expr, key: &Expr) {
        if let Node::Name(owner) = *base.kind
            && let Some(&(_, fields)) = self.context.fields.iter().find(|(name, _)| *name == owner)
            && let Some(global) = self.host_name(owner)
            && let Some(name) = key.as_string()
            && !(fields.contains(&name) || name == "size" || global.member(name).is_some())
        {
            self.warn(key.at, |_| {
                let functions = global.members.iter().map(|(member, _)| &**member);
                let fix = match nearest(name, fields.iter().copied().chain(functions)) {
                    Some(meant) => format!("did you mean `{owner}.{meant}`?"),
                    None => format!("its fields are {}", fields.join(", ")),
                };
                (format!("`{owner}` has no field `{}`", name.escape_debug()), fix)
            });
        }
    }
}
