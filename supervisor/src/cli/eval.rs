//! `eval`: runs one program in this process.

use anyhow::{Context, anyhow};
use rex_config::{Server, decode_source};
use std::io::{self, Read, Write};
use std::path::PathBuf;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("program").required(true))]
pub(super) struct Options {
    /// The program's text
    #[arg(short = 'e', value_name = "SOURCE", group = "program", allow_hyphen_values = true)]
    source: Option<String>,
    /// The program's file, or - for standard input
    #[arg(group = "program")]
    file: Option<PathBuf>,
    /// The gas limit; 0 is none
    #[arg(long, value_name = "N", default_value_t = Server::default().gas_limit)]
    gas: u64,
}

pub(super) fn run(options: Options) -> anyhow::Result<()> {
    let (name, bytes) = match options.file {
        None => ("<eval>".to_owned(), options.source.unwrap_or_default().into_bytes()),
        Some(file) if file.as_os_str() == "-" => {
            let mut bytes = Vec::new();
            io::stdin().read_to_end(&mut bytes).context("cannot read standard input")?;
            ("<stdin>".to_owned(), bytes)
        }
        Some(file) => {
            let name = file.display().to_string();
            let bytes = std::fs::read(&file).with_context(|| format!("cannot read {name}"))?;
            (name, bytes)
        }
    };
    let source = decode_source(&name, &bytes)?;
    let value = rex_worker::eval(&name, &source, options.gas, Server::default().memory_limit);
    Ok(writeln!(io::stdout(), "{}", value.map_err(|error| anyhow!("{error:#}"))?)?)
}
