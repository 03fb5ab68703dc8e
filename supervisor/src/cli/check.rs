//! `check`: everything that can be known to be wrong without running the project.

use super::target::Target;
use super::terminal::{Palette, counted};
use crate::site::{Blueprint, Draft, Flaw};
use rex_config::Overrides;
use rex_protocol::ScriptId;
use rex_worker::{Finding, Severity};
use serde::Serialize;
use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

#[derive(clap::Args)]
pub(super) struct Options {
    #[command(flatten)]
    target: Target,
    /// json is one document, for editors
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

#[derive(Default, Serialize)]
pub(super) struct Report {
    errors: usize,
    warnings: usize,
    scripts: usize,
    diagnostics: Vec<Entry>,
}

#[derive(Default, Serialize)]
struct Entry {
    severity: &'static str,
    #[serde(skip_serializing_if = "String::is_empty")]
    site: String,
    file: Option<String>,
    line: Option<u32>,
    column: Option<u32>,
    message: String,
    #[serde(skip)]
    text: String,
}

pub(super) fn run(options: &Options) -> anyhow::Result<ExitCode> {
    let mut report = Report::default();
    match options.target.discover(Overrides::default()) {
        Ok((_, sites)) => report = Report::of(&sites),
        Err(error) if error.is::<super::WrongUsage>() => return Err(error),
        Err(error) => report.add_error("", None, format!("{error:#}")),
    }
    match options.format {
        Format::Text => report.print(io::stdout())?,
        Format::Json => writeln!(io::stdout(), "{}", serde_json::to_string_pretty(&report)?)?,
    }
    Ok(if report.passes() { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

impl Report {
    pub(super) fn of(sites: &[Blueprint]) -> Self {
        let mut report = Self::default();
        sites.iter().for_each(|site| report.examine(site));
        report
    }

    pub(super) fn passes(&self) -> bool {
        self.errors == 0
    }

    fn examine(&mut self, blueprint: &Blueprint) {
        let site = blueprint.name();
        let draft = match Draft::read(blueprint) {
            Ok(draft) => draft,
            Err(error) => return self.add_error(site, None, format!("{error:#}")),
        };
        for flaw in &draft.flaws {
            let file = match flaw {
                Flaw::Route(error) => error.file(),
                Flaw::Unreadable { file, .. } => file,
            };
            self.add_error(site, Some(draft.project.shown_path(file)), flaw.to_string());
        }
        let findings = rex_worker::check(&draft.setup.scripts, &draft.routes.chains(), false);
        self.add_findings(site, draft.setup.scripts.len(), findings);
        match draft.project.test_scripts() {
            Ok(tests) => {
                let alone: Vec<_> =
                    (0..tests.len() as u32).map(|test| vec![ScriptId(test)]).collect();
                self.add_findings(site, tests.len(), rex_worker::check(&tests, &alone, true));
            }
            Err(error) => self.add_error(site, None, format!("{error:#}")),
        }
    }

    fn add_error(&mut self, site: &str, file: Option<String>, message: String) {
        self.errors += 1;
        let (site, text) = (site.to_owned(), message.clone());
        self.diagnostics.push(Entry {
            severity: "error",
            site,
            file,
            message,
            text,
            ..Entry::default()
        });
    }

    fn add_findings(&mut self, site: &str, scripts: usize, findings: Vec<Finding>) {
        self.scripts += scripts;
        for Finding { severity, diagnostic } in findings {
            let (severity, count) = match severity {
                Severity::Error => ("error", &mut self.errors),
                Severity::Warning => ("warning", &mut self.warnings),
            };
            *count += 1;
            self.diagnostics.push(Entry {
                severity,
                site: site.to_owned(),
                text: format!("{diagnostic:#}"),
                file: Some(diagnostic.file),
                line: Some(diagnostic.line),
                column: Some(diagnostic.column),
                message: diagnostic.message,
            });
        }
    }

    pub(super) fn print(&self, mut out: impl Write + IsTerminal) -> io::Result<()> {
        let palette = Palette::of(&out);
        for Entry { severity, site, text, .. } in &self.diagnostics {
            let label = if *severity == "error" {
                palette.bad(severity)
            } else {
                palette.doubtful(severity)
            };
            let site = if site.is_empty() { String::new() } else { format!("site {site:?}: ") };
            writeln!(out, "{label}: {site}{text}\n")?;
        }
        let scripts = counted(self.scripts, "script");
        if self.diagnostics.is_empty() {
            return writeln!(out, "{}: checked {scripts}", palette.good("ok"));
        }
        let (errors, warnings) = (counted(self.errors, "error"), counted(self.warnings, "warning"));
        writeln!(out, "{errors} and {warnings} in {scripts}")
    }
}
