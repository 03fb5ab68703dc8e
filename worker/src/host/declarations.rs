//! `rex-serve.rexd`: the table of host names, in Rex's declaration syntax.

use super::environment::Environment;
use super::signature::Signature;
use super::table;
use super::variables::{VARIABLES, Variable, VariableEntry};

const HEADING: &str = "// What rex-supervisor gives to scripts. This file is for editors: the server never reads it.\n\n";

/// The text of `rex-serve.rexd`.
pub fn declarations() -> String {
    text(|_| true, |_| true)
}

/// The part of it that a script sees in one environment, with a more exact type for `params` if given.
pub(crate) fn declarations_for(environment: Environment, params: Option<&str>) -> String {
    let text = text(
        |variable| environment.has_variable(variable),
        |function| environment.has_function(function),
    );
    match params {
        Some(exact) => text.replace(" params: Fields\n", &format!(" params: {exact}\n")),
        None => text,
    }
}

fn text(
    has_variable: impl Fn(Variable) -> bool,
    has_function: impl Fn(&Signature) -> bool,
) -> String {
    let types = table::types().map(|(name, shape)| format!("type {name} = {shape}\n"));
    let variables =
        VARIABLES.iter().filter(|entry| entry.is_global() && has_variable(entry.variable));
    let functions = documented_functions().filter(|signature| has_function(signature));
    let mut text = String::from(HEADING);
    text.extend(types);
    text.extend(variables.map(variable));
    text.extend(functions.map(function));
    text
}

fn documented_functions() -> impl Iterator<Item = &'static Signature> {
    let signatures = table::functions().map(|(_, function)| &function.signature);
    signatures.filter(|signature| !signature.doc.is_empty())
}

fn variable(entry: &VariableEntry) -> String {
    let VariableEntry { name, type_, doc, .. } = entry;
    let declaration = match entry.variable {
        Variable::Req => {
            format!("{name}: {{\n{}}}", VARIABLES.iter().filter_map(key).collect::<String>())
        }
        Variable::Status => format!("mut {name}: {type_}"),
        _ => format!("{name}: {type_}"),
    };
    format!("\n// {doc}\nextern {declaration}\n")
}

fn key(entry: &VariableEntry) -> Option<String> {
    Some(format!("  // {}\n  {}: {}\n", entry.doc, entry.key()?, entry.type_))
}

fn function(function: &Signature) -> String {
    let parameters = function.parameters().map(|(name, type_)| match name.strip_suffix('?') {
        Some(optional) => format!("{optional}: {type_} | none"),
        None => format!("{name}: {type_}"),
    });
    let parameters = parameters.collect::<Vec<_>>().join(", ");
    let result = function.text.split(')').nth(1).unwrap_or_default();
    format!("\n// {}\nextern {}({parameters}){result}\n", function.doc, function.name())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_declarations_compile_and_do_nothing() {
        assert_eq!(crate::eval("rex-serve.rexd", &declarations(), 1000, 0), Ok("none".into()));
    }

    #[test]
    fn the_declarations_mark_what_is_optional_and_hide_faults() {
        let text = declarations();
        assert!(text.contains("extern db.list(prefix: string, options: Page | none) -> [Row]\n"));
        assert!(text.contains("\n  form: Fields\n"));
        assert!(!text.contains("extern fault."));
    }

    #[test]
    fn every_type_that_is_used_is_declared() {
        let uses = (documented_functions().map(|function| function.text))
            .chain(VARIABLES.iter().map(|entry| entry.type_))
            .chain(table::types().map(|(_, shape)| *shape));
        let words = uses.flat_map(|text| text.split(|c: char| !c.is_alphanumeric()));
        for word in words.filter(|word| word.starts_with(char::is_uppercase)) {
            assert!(table::types().any(|(name, _)| *name == word), "{word} is not declared");
        }
    }

    #[test]
    fn the_reference_has_exactly_the_rows_of_the_table() {
        let read = |page| {
            std::fs::read_to_string(format!("{}/../docs/{page}", env!("CARGO_MANIFEST_DIR")))
        };
        let page = read("host.md").unwrap() + &read("library.md").unwrap();
        let tables =
            page.split("\n\n").filter_map(|block| block.strip_prefix("| Name | Meaning |\n"));
        let mut written: Vec<_> = tables.flat_map(|table| table.lines().skip(1)).collect();

        let variables =
            VARIABLES.iter().map(|entry| format!("| `{}` | {} |", entry.name, entry.doc));
        let functions = documented_functions().map(|function| {
            let names: Vec<_> = function.parameters().map(|(name, _)| name).collect();
            format!("| `{}({})` | {} |", function.name(), names.join(", "), function.doc)
        });
        for row in variables.chain(functions) {
            let at = written.iter().position(|line| *line == row);
            written.remove(at.unwrap_or_else(|| panic!("the reference lacks this row:\n{row}")));
        }
        assert_eq!(written, [""; 0], "the reference has rows that the table lacks");
    }
}
