//! `routes`: the route table.

use super::target::Target;
use super::terminal::print_table;
use crate::routes::Route;
use crate::site::Draft;
use hyper::Method;
use rex_config::Overrides;
use std::io::{self, Write};

pub(super) fn run(target: &Target) -> anyhow::Result<()> {
    for blueprint in target.discover(Overrides::default())?.1 {
        let draft = Draft::read(&blueprint)?;
        draft.ensure_sound()?;
        if !blueprint.name().is_empty() {
            writeln!(io::stdout(), "\nsite {}", blueprint.name())?;
        }
        let row = |route: &Route| {
            let methods = match route.only_method() {
                None => "any",
                Some(&Method::GET) => "GET, HEAD",
                Some(method) => method.as_str(),
            };
            let chain =
                route.middleware().iter().map(|script| &*draft.script_files[script.0 as usize]);
            let chain = chain.collect::<Vec<&str>>().join(" > ");
            [route.pattern.clone(), methods.to_owned(), route.file.clone(), chain]
        };
        let rows: Vec<_> = draft.routes.all().into_iter().map(row).collect();
        print_table(["URL", "METHODS", "FILE", "MIDDLEWARE"], &rows)?;
    }
    Ok(())
}
