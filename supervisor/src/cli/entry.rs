//! Parses the arguments and runs the command. Exit 1 is an error in the project or program, and 2
//! is wrong usage.

use super::target::Target;
use super::terminal::Palette;
use super::{
    WrongUsage, block_on, bundle, check, db, eval, fmt, init, jobs, remote, replay, routes, serve,
    sql, test, traces,
};
use clap::error::{ContextKind, ContextValue, ErrorKind};
use clap::{CommandFactory, Parser, Subcommand};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

const EXAMPLES: &str = "\
Examples:
  rex-supervisor init blog                         Make a project
  rex-supervisor --dir blog --dev                  Serve it while you edit
  rex-supervisor check --dir blog                  Find mistakes without running it
  rex-supervisor --workers 8 --db redis://cache    Serve the current folder in production
  rex-supervisor eval -e '[n * n for n in 1..5]'   Try the language

Flags beat REX_* environment variables (REX_WORKERS, REX_HOST, REX_PORT or PORT, REX_DB,
REX_ADMIN, REX_QUIET, REX_LOG), which beat rex-serve.toml.";

/// Serves a folder of Rex scripts as a site or an API, in sandboxed, supervised workers.
#[derive(Parser)]
#[command(name = "rex-supervisor", version, after_help = EXAMPLES, args_conflicts_with_subcommands = true)]
struct Cli {
    #[command(subcommand)]
    command: Option<Command>,
    #[command(flatten)]
    serve: serve::Options,
}

#[derive(Subcommand)]
enum Command {
    /// Make a small working project. Overwrites nothing
    Init {
        /// The folder to make it in
        dir: PathBuf,
    },
    /// Report every compile error, route conflict and likely mistake
    Check(check::Options),
    /// Give the project's scripts the standard layout
    Fmt(fmt::Options),
    /// List each URL with its methods, file and middleware
    Routes(Target),
    /// Run the project's tests/**/*.rex against its routes
    Test(test::Options),
    /// Run a program, with the pure host functions, and print its last value
    Eval(eval::Options),
    /// Read and change the project's database, also while it is served
    Db(db::Options),
    /// Apply the project's migrations that have yet to run
    Migrate(db::Database),
    /// List, retry, delete and enqueue the project's background jobs
    Jobs(jobs::Options),
    /// List the traces that failures and slow requests have left, or show one
    Traces(traces::Options),
    /// Run a recorded failure again, against the project's present code and without its effects
    Replay(replay::Options),
    /// Show the workers of a running server
    Status(remote::Options),
    /// Make a running server reload, and wait until it has
    Reload(remote::Options),
    /// Replace a running server with the executable now at its path, and wait until that serves
    Upgrade(remote::Options),
    /// Check the project, and write one executable that serves it
    Bundle {
        #[command(flatten)]
        target: Target,
        /// The executable to write
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
    },
    /// Run the language server, for an editor, on standard input and output
    Lsp {
        /// Some editors pass this. It changes nothing
        #[arg(long, hide = true)]
        stdio: bool,
    },
    /// Print the completion script for a shell
    Completions { shell: clap_complete::Shell },
}

pub(crate) fn main() -> ExitCode {
    let result = run(Cli::try_parse().unwrap_or_else(|error| with_hint(error).exit()));
    crate::operations::logging::flush();
    result.unwrap_or_else(|error| {
        // A reader that has seen enough, as `head` has, is no error.
        if error
            .downcast_ref::<io::Error>()
            .is_some_and(|it| it.kind() == io::ErrorKind::BrokenPipe)
        {
            return ExitCode::SUCCESS;
        }
        let palette = Palette::of(&io::stderr());
        let message = palette.mark_excerpts(&format!("{error:#}"), Palette::bad);
        writeln!(io::stderr(), "{}: {message}", palette.bad("error")).ok();
        ExitCode::from(if error.is::<WrongUsage>() { 2 } else { 1 })
    })
}

/// Explains `rex-supervisor serve`, `rex-supervisor my-site` and `rex-supervisor --dir my-site check`.
fn with_hint(mut error: clap::Error) -> clap::Error {
    let first = std::env::args_os().nth(1).unwrap_or_default();
    let is_command = Cli::command().find_subcommand(&first).is_some();
    let hint = match error.kind() {
        _ if is_command => return error,
        ErrorKind::ArgumentConflict => "put the command before its flags",
        _ if first == "serve" || Path::new(&first).is_dir() => {
            "to serve a project, give no command: rex-supervisor --dir DIR"
        }
        _ => return error,
    };
    error.insert(ContextKind::Suggested, ContextValue::StyledStrs(vec![hint.into()]));
    error
}

fn run(cli: Cli) -> anyhow::Result<ExitCode> {
    match cli.command {
        None => serve::run(cli.serve)?,
        Some(Command::Check(options)) => return check::run(&options),
        Some(Command::Fmt(options)) => return fmt::run(&options),
        Some(Command::Lsp { .. }) => return rex_editor::serve_stdio(sql::prepare),
        Some(Command::Test(options)) => return block_on(test::run(options)),
        Some(Command::Init { dir }) => init::run(&dir)?,
        Some(Command::Routes(target)) => routes::run(&target)?,
        Some(Command::Eval(options)) => eval::run(options)?,
        Some(Command::Db(options)) => block_on(db::run(options))?,
        Some(Command::Migrate(database)) => block_on(sql::migrate(database))?,
        Some(Command::Jobs(options)) => block_on(jobs::run(options))?,
        Some(Command::Traces(options)) => block_on(traces::run(options))?,
        Some(Command::Replay(options)) => return block_on(replay::run(options)),
        Some(Command::Status(options)) => block_on(remote::status(&options))?,
        Some(Command::Reload(options)) => block_on(remote::reload(&options))?,
        Some(Command::Upgrade(options)) => block_on(remote::upgrade(&options))?,
        Some(Command::Bundle { target, output }) => bundle::run(&target, &output)?,
        Some(Command::Completions { shell }) => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "rex-supervisor", &mut script);
            io::stdout().write_all(&script)?;
        }
    }
    Ok(ExitCode::SUCCESS)
}
