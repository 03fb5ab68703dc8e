//! `fmt`: gives scripts the standard layout.

use super::target::Target;
use super::terminal::{Palette, counted};
use anyhow::{Context, ensure};
use rex_config::{Overrides, decode_source, encode_source_like};
use rex_editor::format_source;
use rex_project::is_script;
use rex_project::output_file::OutputFile;
use std::collections::BTreeSet;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

#[derive(clap::Args)]
pub(super) struct Options {
    #[command(flatten)]
    target: Target,
    /// Change nothing; list the files that would change, and exit 1 if there are any
    #[arg(long)]
    check: bool,
    /// Format these in place of the project's scripts; - reads standard input and prints the result
    #[arg(value_name = "FILE", conflicts_with = "dir")]
    files: Vec<PathBuf>,
}

pub(super) fn run(options: &Options) -> anyhow::Result<ExitCode> {
    if options.files == [Path::new("-")] {
        return format_standard_input(options.check);
    }
    let files = match options.files.as_slice() {
        [] => project_scripts(&options.target)?,
        named => named.iter().cloned().collect(),
    };
    let here = std::env::current_dir().unwrap_or_default();
    let verb = if options.check { "would change" } else { "formatted" };
    let mut changed = 0;
    let mut failed = 0;
    // One file's error must not keep the others from being formatted.
    for path in &files {
        let name = path.strip_prefix(&here).unwrap_or(path).display().to_string();
        match format_file(path, &name, options.check) {
            Ok(false) => {}
            Ok(true) => {
                changed += 1;
                writeln!(io::stdout(), "{verb} {name}")?;
            }
            Err(error) => {
                failed += 1;
                writeln!(io::stderr(), "{}: {error:#}\n", Palette::of(&io::stderr()).bad("error"))?;
            }
        }
    }
    writeln!(io::stdout(), "{verb} {changed} of {}", counted(files.len(), "script"))?;
    ensure!(failed == 0, "could not format {}", counted(failed, "script"));
    Ok(if options.check && changed > 0 { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

fn format_standard_input(only_check: bool) -> anyhow::Result<ExitCode> {
    let mut original = Vec::new();
    io::stdin().read_to_end(&mut original).context("cannot read standard input")?;
    let formatted = format_bytes("<stdin>", &original)?;
    if !only_check {
        io::stdout().write_all(&formatted)?;
    }
    Ok(if only_check && formatted != original { ExitCode::FAILURE } else { ExitCode::SUCCESS })
}

/// Tells whether the file lacked the standard layout.
fn format_file(path: &Path, name: &str, only_check: bool) -> anyhow::Result<bool> {
    let original = std::fs::read(path).with_context(|| format!("cannot read {name}"))?;
    let formatted = format_bytes(name, &original)?;
    if formatted == original {
        return Ok(false);
    }
    if !only_check {
        let write = || -> anyhow::Result<()> {
            let mut file = OutputFile::create(path)?;
            file.write_all(&formatted)?;
            Ok(file.finish()?)
        };
        write().with_context(|| format!("cannot write {name}"))?;
    }
    Ok(true)
}

/// The result keeps the file's encoding and line ends.
fn format_bytes(name: &str, original: &[u8]) -> anyhow::Result<Vec<u8>> {
    let formatted = format_source(name, &decode_source(name, original)?)?;
    let bytes = encode_source_like(original, &formatted);
    ensure!(
        decode_source(name, &bytes)? == formatted,
        "{name} mixes kinds of line end inside a string; write them as \\r and \\n"
    );
    Ok(bytes)
}

/// Every script in the routes and tests folders of each site, whether or not a route runs it.
fn project_scripts(target: &Target) -> anyhow::Result<BTreeSet<PathBuf>> {
    let mut scripts = BTreeSet::new();
    for source in target.discover(Overrides::default())?.1 {
        let (project, _) = source.open()?;
        let (root, routes) = project.folders().context("a bundle's scripts can't be changed")?;
        for folder in [routes, &root.join("tests")] {
            if folder.is_dir() {
                collect_scripts(folder, &mut scripts)?;
            }
        }
    }
    Ok(scripts)
}

/// Follows no symlink, so that nothing outside the project is rewritten.
fn collect_scripts(folder: &Path, scripts: &mut BTreeSet<PathBuf>) -> anyhow::Result<()> {
    let context = || format!("cannot list {}", folder.display());
    for entry in folder.read_dir().with_context(context)? {
        let entry = entry.with_context(context)?;
        let name = entry.file_name();
        let name = name.to_string_lossy();
        let kind = entry.file_type().with_context(context)?;
        if name.starts_with('.') || matches!(&*name, "node_modules" | "lost+found") {
            continue;
        }
        if kind.is_dir() {
            collect_scripts(&entry.path(), scripts)?;
        } else if kind.is_file() && is_script(&name) {
            scripts.insert(entry.path());
        }
    }
    Ok(())
}
