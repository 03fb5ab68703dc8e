//! `status`, `reload` and `upgrade`: clients of a running server's admin listener.

use super::WrongUsage;
use super::target::{Target, default_admin_address};
use super::terminal::print_table;
use anyhow::{Context, bail};
use bytes::Bytes;
use http_body_util::{BodyExt, Empty};
use hyper::{Method, Request, header};
use hyper_util::rt::TokioIo;
use interprocess::local_socket::tokio::Stream;
use interprocess::local_socket::traits::tokio::Stream as _;
use interprocess::local_socket::{GenericFilePath, ToFsName};
use rex_config::Overrides;
use rex_engine::pool::PoolStatus;
use serde_json::Value;
use std::io::{self, Write};
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;

/// Longer than the server gives a reload or an upgrade.
const TIMEOUT: Duration = Duration::from_secs(120);

#[derive(clap::Args)]
pub(super) struct Options {
    #[command(flatten)]
    target: Target,
    /// The server's admin listener, which may be unix:PATH [default: the project's [admin] listen]
    #[arg(long, value_name = "HOST:PORT", value_parser = Overrides::parse_admin)]
    admin: Option<String>,
}

pub(super) async fn status(options: &Options) -> anyhow::Result<()> {
    let mut status = ask(options, Method::GET, "/status").await?;
    let Value::Object(sites) = status["sites"].take() else { return print_pool(status) };
    for (name, pool) in sites {
        writeln!(io::stdout(), "\nsite {name}")?;
        print_pool(pool)?;
    }
    Ok(())
}

fn print_pool(status: Value) -> anyhow::Result<()> {
    let PoolStatus { generation, workers, restarts, replays, queued, .. } =
        serde_json::from_value(status)?;
    let restarts: Vec<String> =
        restarts.iter().map(|(cause, count)| format!("{cause} {count}")).collect();
    let restarts = restarts.join(", ");
    writeln!(
        io::stdout(),
        "generation {generation}, queued {queued}, replays {replays}\nrestarts: {restarts}\n"
    )?;
    let rows: Vec<_> = (workers.into_iter())
        .map(|it| {
            [
                it.pid.to_string(),
                format!("{:?}", it.state).to_lowercase(),
                it.generation.to_string(),
                it.in_flight.to_string(),
            ]
        })
        .collect();
    Ok(print_table(["PID", "STATE", "GENERATION", "IN FLIGHT"], &rows)?)
}

pub(super) async fn reload(options: &Options) -> anyhow::Result<()> {
    let answer = ask(options, Method::POST, "/reload").await?;
    match answer["cause"].as_str() {
        None => Ok(writeln!(io::stdout(), "reloaded: generation {}", answer["generation"])?),
        Some(cause) => bail!("{cause}"),
    }
}

pub(super) async fn upgrade(options: &Options) -> anyhow::Result<()> {
    let answer = ask(options, Method::POST, "/upgrade").await?;
    match answer["cause"].as_str() {
        None => Ok(writeln!(io::stdout(), "upgraded: pid {}", answer["pid"])?),
        Some(cause) => bail!("the upgrade failed, and the old supervisor serves on: {cause}"),
    }
}

fn admin_address(options: &Options) -> anyhow::Result<String> {
    if let Some(address) = &options.admin {
        return Ok(address.clone());
    }
    let (project, _) = options.target.discover(Overrides::default())?;
    let address = project.config.admin.listen.or(default_admin_address()?);
    let advice = "give --admin HOST:PORT, or set [admin] listen in rex-serve.toml";
    Ok(address.ok_or_else(|| WrongUsage(advice.to_owned()))?)
}

async fn ask(options: &Options, method: Method, path: &str) -> anyhow::Result<Value> {
    let address = admin_address(options)?;
    let request = Request::builder().method(method).uri(path);
    let asking = async {
        match rex_config::unix_path(&address) {
            Some(socket) => {
                let stream = Stream::connect(socket.to_fs_name::<GenericFilePath>()?).await?;
                exchange(stream, request.header(header::HOST, "localhost")).await
            }
            None => {
                let stream = TcpStream::connect(&address).await?;
                exchange(stream, request.header(header::HOST, &address)).await
            }
        }
    };
    let answer =
        tokio::time::timeout(TIMEOUT, asking).await.unwrap_or_else(|late| Err(late.into()));
    answer.with_context(|| format!("no admin listener at {address}"))
}

async fn exchange(
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    request: hyper::http::request::Builder,
) -> anyhow::Result<Value> {
    let (mut sender, connection) =
        hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    tokio::spawn(connection);
    let response = sender.send_request(request.body(Empty::<Bytes>::new())?).await?;
    let status = response.status();
    anyhow::ensure!(
        matches!(status.as_u16(), 200 | 422 | 500),
        "it answered {status}; is that the public port?"
    );
    let answer: Value = serde_json::from_slice(&response.into_body().collect().await?.to_bytes())?;
    let is_admins = answer["generation"].is_u64() || answer["pid"].is_u64();
    anyhow::ensure!(is_admins || answer["cause"].is_string(), "it answered {answer}");
    Ok(answer)
}
