//! `template.render`: Mustache over Rex values.

mod lookup;
mod parsed;
mod renderer;

use crate::host::call::HostCall;
use crate::host::function::{Topic, pure};
use crate::text::mustache::{Dialect, Node};
use parsed::{ParseFailure, Template};
use rex_core::{Fault, Value};

#[rustfmt::skip]
pub(crate) static TOPIC: Topic = Topic {
    types: &[],
    functions: &[
        pure(render, "template.render(text: string, data?: unknown, partials?: {*: string | none}) -> string",
            "Fills a Mustache template. `partials` has the text of each partial and parent, by name.").passes_none(0),
    ],
};

fn render(call: &mut HostCall) -> Result<Value, Fault> {
    let source = call.argument(0).string()?;
    let partials = call.argument(2).given();
    let template = match Template::parse(call.heap, source, Dialect::Full) {
        // With no partials to inherit from, a `{{$price}}` that is never closed is a plain name. No
        // template that has such a tag is valid in both dialects.
        Err(failure @ ParseFailure::Syntax(_)) if partials.is_none() => {
            Template::parse(call.heap, source, Dialect::WithoutInheritance).or(Err(failure))
        }
        parsed => parsed,
    };
    let template = template.map_err(|failure| failure.into_fault("the template"))?;
    // Only a template that uses partials reads them: a released script may pass anything there.
    let uses_partials = template.nodes.iter().any(|node| matches!(node, Node::Include(_)));
    let partials = partials.filter(|_| uses_partials).map(|own| call.object(own)).transpose()?;
    let data = call.argument(1).value;
    renderer::render(call, &template, data, partials)
}
