//! Refuses values of the `html` tag in places where escaping doesn't keep text from being code.

use super::review::Review;
use rex_core::analysis::Advice;
use rex_core::syntax::ast::{Expr, Node, walk};
use rex_http::html_place::{Place, Scanner};

const RAW_FIX: &str = "if it is your own code, write `html.raw(…)`";

pub(super) fn check(review: &mut Review) {
    walk(review.statements, &mut |expr| {
        let Some((_, call)) = expr.first_call().filter(|(function, _)| function == "html") else {
            return;
        };
        let Some(parts) = call.literal_parts() else { return };
        let (mut page, mut scanner) = (String::new(), Scanner::default());
        for (part, value) in parts.iter().zip(&call.arguments()[1..]) {
            page += part.value.as_string().unwrap_or_default();
            if let Some(refusal) = refusal_for(scanner.place_at_end(&page))
                && !review.is_always(value, is_raw)
            {
                review.advise(value.span(), refusal);
            }
            // In the value's place.
            page.push('x');
        }
    });
}

fn refusal_for(place: Place) -> Option<Advice> {
    let through_data =
        || format!("put it in a quoted `data-` attribute and read it there; {RAW_FIX}");
    let (place, fix) = match place {
        Place::RawText { element: element @ ("script" | "style") } => {
            (format!("inside `<{element}>`"), through_data())
        }
        Place::Value { attribute, .. }
            if attribute.get(..2).is_some_and(|start| start.eq_ignore_ascii_case("on")) =>
        {
            (format!("in the attribute `{attribute:.40}`"), through_data())
        }
        Place::Value { attribute, is_quoted: false, .. } => {
            ("after an unquoted `=`".into(), format!("write `{attribute:.40}=\"…\"`"))
        }
        _ => return None,
    };
    Some(Advice::refusal(format!("a value {place} can run as code, even when it is escaped"), fix))
}

/// Whether it gives `html.raw(…)` or nothing, whichever way it goes.
fn is_raw(value: &Expr) -> bool {
    let ends_raw = |block: &[Expr]| block.last().is_none_or(is_raw);
    match &*value.kind {
        Node::And(all) | Node::Sequence(all) => ends_raw(all),
        Node::Or(all) => all.iter().all(is_raw),
        Node::Conditional(branches, otherwise) => {
            ends_raw(otherwise) && branches.iter().all(|branch| ends_raw(&branch.body))
        }
        _ => value.is_nothing() || value.as_call().is_some_and(|(name, _)| name == "html.raw"),
    }
}
