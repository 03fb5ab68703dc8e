//! A real `redis-server` on a free loopback port, which ends with the test.

use crate::calls::until;
use redis::FromRedisValue;
use rex_store::Location;
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use tempfile::TempDir;

pub(crate) const PASSWORD: &str = "hush-4711";
pub(crate) const DATABASE: u8 = 2;

pub(crate) struct RedisServer {
    pub(crate) port: u16,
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
    Location::Redis { url: url.into(), prefix: prefix.into() }
}

impl RedisServer {
    pub(crate) async fn new() -> Self {
        Self::with_options(&[]).await
    }

    pub(crate) async fn with_options(options: &[&str]) -> Self {
        let options = options.iter().map(|option| option.to_string()).collect();
        let mut server = Self { port: 0, folder: TempDir::new().unwrap(), options, process: None };
        // Another test may take the port first.
        for _ in 0..5 {
            server.port = free_port();
            if server.try_start().await {
                return server;
            }
        }
        panic!("redis-server did not start: {}", server.log());
    }

    pub(crate) async fn restart(&mut self) {
        self.stop();
        assert!(self.try_start().await, "redis-server did not start: {}", self.log());
    }

    async fn try_start(&mut self) -> bool {
        let log = std::fs::File::create(self.folder.path().join("log")).unwrap();
        let process = Command::new("redis-server")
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
            exited || self.log().contains("Ready to accept")
        })
        .await;
        !exited
    }

    fn log(&self) -> String {
        std::fs::read_to_string(self.folder.path().join("log")).unwrap()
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
        let client = redis::Client::open(url(self.port, DATABASE)).unwrap();
        let config = redis::AsyncConnectionConfig::new()
            .set_connection_timeout(None)
            .set_response_timeout(None);
        let connection = client.get_multiplexed_async_connection_with_config(&config).await;
        command.query_async(&mut connection.unwrap()).await.unwrap()
    }
}

impl Drop for RedisServer {
    fn drop(&mut self) {
        self.stop();
    }
}
