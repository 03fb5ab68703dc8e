//! `check`: everything that can be known to be wrong without running the project.

use super::target::Target;
use super::terminal::{Palette, counted};
use rex_config::Overrides;
use rex_editor::{SiteScripts, Unprepared};
use rex_project::PendingRelease;
use rex_project::SiteSource;
use rex_worker::{Finding, Severity};
use serde::Serialize;
use std::collections::BTreeMap;
use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

#[derive(clap::Args)]
pub(super) struct Options {
    #[command(flatten)]
    target: Target,
    /// The database that SQL is checked against [default: the project's]
    #[arg(long)]
    db: Option<String>,
    /// Exit 1 on a warning too
    #[arg(long)]
    strict: bool,
    /// json is one document, for other programs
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
    hints: usize,
    scripts: usize,
    /// The files of the CGI routes, and those that scripts give to `exec.run`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    programs: Vec<String>,
    diagnostics: Vec<Entry>,
    /// Whether a site that sets `[routes] strict` has a warning, and so would not load.
    #[serde(skip)]
    fails_strict_site: bool,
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
    /// For the terminal: with its place and the source around it.
    #[serde(skip)]
    text: String,
}

pub(super) fn run(options: &Options) -> anyhow::Result<ExitCode> {
    let mut report = Report::default();
    let db = super::serve::parse_db(options.db.as_deref())?;
    match options.target.discover(Overrides { db, ..Overrides::default() }) {
        Ok((_, sites)) => {
            report = Report::of(&sites);
            for site in &sites {
                // A check must work where the database can't be reached, as on a build machine.
                for jobs in super::block_on(super::jobs::stranded(site)).unwrap_or_default() {
                    report.add_message(site.name(), Severity::Warning, None, jobs.to_string());
                }
            }
        }
        Err(error) if error.is::<super::WrongUsage>() => return Err(error),
        Err(error) => report.add_message("", Severity::Error, None, format!("{error:#}")),
    }
    match options.format {
        Format::Text => report.print(io::stdout())?,
        Format::Json => writeln!(io::stdout(), "{}", serde_json::to_string_pretty(&report)?)?,
    }
    let passes = report.passes() && !(options.strict && report.warnings > 0);
    Ok(if passes { ExitCode::SUCCESS } else { ExitCode::FAILURE })
}

impl Report {
    pub(super) fn of(sites: &[SiteSource]) -> Self {
        let mut report = Self::default();
        for site in sites {
            if let Err(error) = report.examine(site) {
                report.add_message(site.name(), Severity::Error, None, format!("{error:#}"));
            }
        }
        report
    }

    /// Whether the project has no error, and would load.
    pub(super) fn passes(&self) -> bool {
        self.errors == 0 && !self.fails_strict_site
    }

    fn examine(&mut self, source: &SiteSource) -> anyhow::Result<()> {
        let site = source.name();
        let pending = PendingRelease::read(source)?;
        let config = &pending.project.config;
        if let Err(error) = config.db.validate() {
            self.add_message(site, Severity::Error, None, error.to_string());
        }
        if let Err(problem) = pending.project.blob_place()
            && let Some(user) = rex_worker::facts(&pending.setup).first_to_use_blobs()
        {
            let file = &pending.setup.scripts[user.0 as usize].path;
            let message = format!("{file} uses blobs: {problem}");
            self.add_message(site, Severity::Error, Some(file.clone()), message);
        }
        for flaw in &pending.flaws {
            let file = pending.project.shown_path(flaw.file());
            self.add_message(site, Severity::Error, Some(file), flaw.to_string());
        }
        let earlier_warnings = self.warnings;
        for notice in pending.notices() {
            self.add_message(site, Severity::Warning, Some(notice.file), notice.message);
        }
        let code = SiteScripts::read(source, &pending, super::sql::prepare)?;
        self.scripts += code.scripts.len() + code.tests.len();
        let findings = code.analyse(Some(&pending), |analysis| analysis.findings());
        let is_test = |file: &str| code.tests.iter().any(|test| test.path == file);
        let (in_tests, in_site) = findings.into_iter().partition(|it| is_test(&it.diagnostic.file));
        self.add_findings(site, in_site);
        match code.schema.as_ref().and_then(|schema| schema.problem()) {
            Some(Unprepared::Refused(cause)) => {
                self.add_message(site, Severity::Error, None, cause)
            }
            Some(Unprepared::Unreachable(cause)) => {
                self.add_message(
                    site,
                    Severity::Hint,
                    None,
                    format!("SQL was not checked: {cause}"),
                );
            }
            None => {}
        }
        // A load looks no further than this, so the warnings below refuse nothing.
        self.fails_strict_site |= config.routes.strict && self.warnings > earlier_warnings;

        self.examine_programs(site, &pending, &code);
        self.add_findings(site, in_tests);
        Ok(())
    }

    fn examine_programs(&mut self, site: &str, pending: &PendingRelease, code: &SiteScripts) {
        let project = &pending.project;
        if project.config.ignores_own_exec_enabled() {
            let message = "exec.enabled has no effect in a site's own file, so programs are off and \
                           .cgi files are served as they are; set it in the server's file";
            self.add_message(site, Severity::Warning, None, message.into());
        }
        if !project.config.exec.enabled {
            for script in code.running_programs() {
                let message = format!(
                    "{} calls `exec.run`, which is an error while programs are off; set \
                     `enabled = true` under [exec] in the server's config",
                    script.path
                );
                self.add_message(site, Severity::Warning, Some(script.path.clone()), message);
            }
            return;
        }
        // Each as messages spell it, with the path that finds it.
        let mut programs = BTreeMap::new();
        for route in pending.routes.all().into_iter().filter(|route| route.is_program()) {
            programs.insert(project.shown_path(&route.file), route.file.as_str());
        }
        let run_by_scripts = code.programs_run();
        programs.extend(run_by_scripts.iter().map(|path| (path.clone(), path.as_str())));
        for (file, path) in programs {
            if let Some(problem) = rex_engine::programs::problem(project, path) {
                let message = format!("{file} {problem}");
                self.add_message(site, Severity::Warning, Some(file.clone()), message);
            }
            self.programs.push(if site.is_empty() { file } else { format!("{site}: {file}") });
        }
    }

    /// Adds something that has no place in a script.
    fn add_message(&mut self, site: &str, severity: Severity, file: Option<String>, text: String) {
        self.add(site, severity, Entry { file, message: text.clone(), text, ..Entry::default() });
    }

    fn add_findings(&mut self, site: &str, findings: Vec<Finding>) {
        for Finding { severity, diagnostic, .. } in findings {
            let entry = Entry {
                text: format!("{diagnostic:#}"),
                file: Some(diagnostic.file),
                line: Some(diagnostic.line),
                column: Some(diagnostic.column),
                message: diagnostic.message,
                ..Entry::default()
            };
            self.add(site, severity, entry);
        }
    }

    fn add(&mut self, site: &str, severity: Severity, entry: Entry) {
        let (severity, count) = match severity {
            Severity::Error => ("error", &mut self.errors),
            Severity::Warning => ("warning", &mut self.warnings),
            Severity::Hint => ("hint", &mut self.hints),
        };
        *count += 1;
        self.diagnostics.push(Entry { severity, site: site.to_owned(), ..entry });
    }

    pub(super) fn print(&self, mut out: impl Write + IsTerminal) -> io::Result<()> {
        let palette = Palette::of(&out);
        for Entry { severity, site, text, .. } in &self.diagnostics {
            let paint = if *severity == "error" { Palette::bad } else { Palette::doubtful };
            let site = if site.is_empty() { String::new() } else { format!("site {site:?}: ") };
            let text = palette.mark_excerpts(text, paint);
            writeln!(out, "{}: {site}{text}\n", paint(palette, severity))?;
        }
        for program in &self.programs {
            writeln!(out, "program: {program}")?;
        }
        let scripts = counted(self.scripts, "script");
        let hints = match self.hints {
            0 => String::new(),
            count => format!(", with {}", counted(count, "hint")),
        };
        if self.errors + self.warnings == 0 {
            return writeln!(out, "{}: checked {scripts}{hints}", palette.good("ok"));
        }
        let errors = counted(self.errors, "error");
        let warnings = counted(self.warnings, "warning");
        writeln!(out, "{errors} and {warnings} in {scripts}{hints}")?;
        if self.fails_strict_site {
            writeln!(out, "[routes] strict = true, so a warning keeps the project from loading")?;
        }
        Ok(())
    }
}
