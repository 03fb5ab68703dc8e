//! A real `redis-server` on a free loopback port, which ends with the test.

use crate::calls::until;
use redis::FromRedisValue;
use rex_store::Location;
use std::net::TcpListener;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use tempfile::TempDir;
use tokio::io::{AsyncReadExt, AsyncWriteExt};

pub(crate) const PASSWORD: &str = "hush-4711";
pub(crate) const DATABASE: u8 = 2;

pub(crate) struct RedisServer {
    pub(crate) port: u16,
    /// The one that [`run`](Self::run) uses.
    database: u8,
    folder: TempDir,
    options: Vec<String>,
    process: Option<Child>,
}

pub(crate) fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

pub(crate) fn url(port: u16, database: u8) -> String {
    format!("redis://:{PASSWORD}@127.0.0.1:{port}/{database}")
}

pub(crate) fn at(url: impl Into<String>, prefix: &str) -> Location {
    Location::Redis { url: url.into().parse().unwrap(), prefix: prefix.into() }
}

/// The rules that the manual gives for a mode.
pub(crate) fn acl_in_manual(mode: &str) -> &'static str {
    let mut lines = include_str!("../../../docs/redis.md").lines();
    lines.find(|line| line.starts_with("# ") && line.contains(mode)).unwrap();
    lines.next().and_then(|line| line.split_once(">PASSWORD ")).unwrap().1
}

impl RedisServer {
    pub(crate) async fn new() -> Self {
        Self::with_options(&[]).await
    }

    pub(crate) async fn with_options(options: &[&str]) -> Self {
        Self::with_config("", options, DATABASE).await
    }

    /// `ANY_PORT` in the config stands for a free port.
    pub(crate) async fn with_config(config: &str, options: &[&str], database: u8) -> Self {
        let options = options.iter().map(|option| option.to_string()).collect();
        let folder = TempDir::new().unwrap();
        let mut server = Self { port: 0, database, folder, options, process: None };
        // Another test may take the port first.
        for _ in 0..5 {
            server.port = free_port();
            let config = config.replace("ANY_PORT", &free_port().to_string());
            std::fs::write(server.file("redis.conf"), config).unwrap();
            if server.try_start().await {
                return server;
            }
        }
        panic!("redis-server did not start: {}", server.log());
    }

    pub(crate) fn file(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) async fn restart(&mut self) {
        self.stop();
        assert!(self.try_start().await, "redis-server did not start: {}", self.log());
    }

    async fn try_start(&mut self) -> bool {
        let log = std::fs::File::create(self.file("log")).unwrap();
        let process = Command::new("redis-server")
            .arg(self.file("redis.conf"))
            .args(["--bind", "127.0.0.1", "--port", &self.port.to_string(), "--save", ""])
            .args(["--requirepass", PASSWORD])
            .args(&self.options)
            .current_dir(&self.folder)
            .stdin(Stdio::null())
            .stdout(log)
            .spawn()
            .expect("these tests need redis-server: install it with `apt install redis-server`");
        self.process = Some(process);
        let mut exited = false;
        until("Redis to start", async || {
            exited = self.process.as_mut().unwrap().try_wait().unwrap().is_some();
            exited || ["Ready to accept", "+monitor"].iter().any(|sign| self.log().contains(sign))
        })
        .await;
        !exited
    }

    fn log(&self) -> String {
        std::fs::read_to_string(self.file("log")).unwrap()
    }

    pub(crate) fn stop(&mut self) {
        if let Some(mut process) = self.process.take() {
            let _ = process.kill();
            let _ = process.wait();
        }
    }

    pub(crate) fn location(&self) -> Location {
        at(url(self.port, DATABASE), "rex:")
    }

    /// Runs a command of space-separated words, as another program would.
    pub(crate) async fn run<T: FromRedisValue>(&self, words: &str) -> T {
        self.send(redis::Cmd::new().arg(words.split(' ').collect::<Vec<_>>())).await
    }

    pub(crate) async fn send<T: FromRedisValue>(&self, command: &redis::Cmd) -> T {
        self.try_send(command).await.unwrap()
    }

    /// The reply or the error, in a form that is good for searching.
    pub(crate) async fn says(&self, words: &str) -> String {
        let mut command = redis::Cmd::new();
        command.arg(words.split(' ').collect::<Vec<_>>());
        format!("{:?}", self.try_send::<redis::Value>(&command).await)
    }

    pub(crate) async fn until_says(&self, words: &str, part: &str) {
        until(part, async || self.says(words).await.contains(part)).await;
    }

    /// Sends a command as it was on the wire, and gives the text of the replies.
    pub(crate) async fn send_raw(&self, command: &str) -> String {
        let mut socket = tokio::net::TcpStream::connect(("127.0.0.1", self.port)).await.unwrap();
        let commands = format!("AUTH {PASSWORD}\r\nSELECT {}\r\n{command}QUIT\r\n", self.database);
        socket.write_all(commands.as_bytes()).await.unwrap();
        let mut replies = String::new();
        socket.read_to_string(&mut replies).await.unwrap();
        replies
    }

    async fn try_send<T: FromRedisValue>(&self, command: &redis::Cmd) -> redis::RedisResult<T> {
        let client = redis::Client::open(url(self.port, self.database))?;
        let config = redis::AsyncConnectionConfig::new()
            .set_connection_timeout(None)
            .set_response_timeout(None);
        let connection = client.get_multiplexed_async_connection_with_config(&config).await;
        command.query_async(&mut connection?).await
    }
}

impl Drop for RedisServer {
    fn drop(&mut self) {
        self.stop();
    }
}
