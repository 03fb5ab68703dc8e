//! Checks a project that the supervisor has sent, and asks it about files and routes.

use super::analysis::Analysis;
use super::sources::Sources;
use rex_core::analysis::Severity;
use rex_protocol::{CheckInput, Checked, Found, Lookup};
use std::cell::RefCell;
use std::collections::HashMap;

/// `look_up` is asked each question once. Hints are left to `check` and to editors.
pub fn check_input(input: &CheckInput, look_up: impl FnMut(Lookup) -> Found) -> Checked {
    let asked = RefCell::new((HashMap::new(), look_up));
    let ask = |lookup: Lookup| {
        let (answers, look_up) = &mut *asked.borrow_mut();
        answers.entry(lookup).or_insert_with_key(|lookup| look_up(lookup.clone())).clone()
    };
    let file_exists = |path: &str| ask(Lookup::File(path.into())) != Found::No;
    let route_exists = |path: &str| ask(Lookup::Route(path.into())) != Found::No;
    let read_file = |path: &str| match ask(Lookup::Text(path.into())) {
        Found::Text(text) => Some(text),
        _ => None,
    };
    let describe = |statements| match ask(Lookup::Sql(statements)) {
        Found::Descriptions(all) => Some(all),
        _ => None,
    };
    let analysis = Analysis::new(Sources {
        routes_dir: &input.routes_dir,
        scripts: &input.scripts,
        chains: &input.chains,
        tests: &[],
        declarations: &input.declarations,
        config_json: Some(&input.config_json),
        file_exists: Some(&file_exists),
        read_file: Some(&read_file),
        route_exists: Some(&route_exists),
        describe: Some(&describe),
    });
    let mut checked = Checked { facts: analysis.facts(), ..Checked::default() };
    for finding in analysis.findings() {
        let list = match finding.severity {
            Severity::Error => &mut checked.errors,
            Severity::Warning => &mut checked.warnings,
            Severity::Hint => continue,
        };
        list.push(finding.diagnostic);
    }
    checked
}
