//! `template.render`: Mustache over Rex values.

mod lookup;
mod parsed;
mod renderer;

use crate::host::call::HostCall;
use crate::host::function::{Topic, pure};
use parsed::Template;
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
    let template = Template::parse(call.heap, source, "the template")?;
    let partials = call.argument(2).given().map(|partials| call.object(partials)).transpose()?;
    let data = call.argument(1).value;
    renderer::render(call, &template, data, partials)
}
