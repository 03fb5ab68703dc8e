//! Warns of a Mustache template that doesn't parse, if the script spells out its text or its file.

use super::review::{MAX_STEPS, Review};
use crate::text::mustache::{Parser, SyntaxError};
use rex_core::analysis::Advice;
use rex_core::syntax::ast::{Expr, Node, walk};
use std::collections::HashSet;

pub(super) fn check(review: &mut Review) {
    let mut seen = HashSet::new();
    walk(review.statements, &mut |expr| {
        let is_render = |(function, _): &(String, _)| function == "template.render";
        let Some((_, call)) = expr.first_call().filter(is_render) else { return };
        let arguments = call.arguments();
        for argument in [arguments.first(), arguments.get(2)].into_iter().flatten() {
            let mut pending = vec![(argument, 0)];
            while let Some((value, steps)) = pending.pop() {
                if steps > MAX_STEPS || !seen.insert(std::ptr::from_ref(value).addr()) {
                    continue;
                }
                if let Some(warning) = warning_for(review, value) {
                    review.advise(argument.span(), warning);
                }
                let inner: Vec<&Expr> = match &*value.kind {
                    Node::Or(all) => all.iter().collect(),
                    Node::Object(_) => {
                        value.written_entries().map(|(_, partial)| partial).collect()
                    }
                    _ => review.values_behind(value).unwrap_or_default(),
                };
                pending.extend(inner.into_iter().map(|inner| (inner, steps + 1)));
            }
        }
    });
}

fn warning_for(review: &Review, value: &Expr) -> Option<Advice> {
    let (which, SyntaxError { line, problem }) = match value.as_string() {
        Some(text) => ("this template".into(), parse(text).err()?),
        None => {
            let (_, call) = value.as_call().filter(|(function, _)| function == "fs.read")?;
            let path = call.arguments().first()?.as_string()?;
            let text = review.site.sources.read_file?(path)?;
            (format!("`{path:.200}`"), parse(&text).err()?)
        }
    };
    Some(Advice::warning(format!("line {line} of {which}: {problem}"), "correct the template"))
}

fn parse(text: &str) -> Result<(), SyntaxError> {
    let mut parser = Parser::new(text);
    while parser.next_tag()? {}
    parser.finish().map(drop)
}
