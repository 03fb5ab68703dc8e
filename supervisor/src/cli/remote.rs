//! `status` and `reload`: clients of a running server's admin listener.

use super::WrongUsage;
use super::target::Target;
use super::terminal::print_table;
use crate::pool::PoolStatus;
use anyhow::{Context, bail};
use bytes::Bytes;
use http_body_util::{BodyExt, Empty};
use hyper::{Method, Request, header};
use hyper_util::rt::TokioIo;
use rex_config::Overrides;
use serde_json::Value;
use std::io::{self, Write};
use std::time::Duration;
use tokio::net::TcpStream;

const TIMEOUT: Duration = Duration::from_secs(60);

#[derive(clap::Args)]
pub(super) struct Options {
    #[command(flatten)]
    target: Target,
    /// The server's admin listener [default: the project's [admin] listen]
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
    let PoolStatus { generation, workers, restarts, replays, queued } =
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

async fn ask(options: &Options, method: Method, path: &str) -> anyhow::Result<Value> {
    let address = match &options.admin {
        Some(address) => address.clone(),
        None => options.target.discover(Overrides::default())?.0.config.admin.listen.ok_or_else(
            || {
                WrongUsage(
                    "give --admin HOST:PORT, or set [admin] listen in rex-serve.toml".to_owned(),
                )
            },
        )?,
    };
    let exchange = async {
        let stream = TokioIo::new(TcpStream::connect(&address).await?);
        let (mut sender, connection) = hyper::client::conn::http1::handshake(stream).await?;
        tokio::spawn(connection);
        let request = Request::builder().method(method).uri(path).header(header::HOST, &address);
        let response = sender.send_request(request.body(Empty::<Bytes>::new())?).await?;
        let status = response.status();
        anyhow::ensure!(
            matches!(status.as_u16(), 200 | 422),
            "it answered {status}; is that the public port?"
        );
        let answer: Value =
            serde_json::from_slice(&response.into_body().collect().await?.to_bytes())?;
        anyhow::ensure!(
            answer["generation"].is_u64() || answer["cause"].is_string(),
            "it answered {answer}"
        );
        Ok(answer)
    };
    let answer =
        tokio::time::timeout(TIMEOUT, exchange).await.unwrap_or_else(|late| Err(late.into()));
    answer.with_context(|| format!("no admin listener at {address}"))
}
