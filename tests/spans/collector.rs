//! A collector on loopback, which reads what it is sent with OpenTelemetry's own schema.

use crate::examples::repository;
use crate::harness::*;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::mpsc;

/// It takes one export at a time, and only while a test asks for one.
pub(super) struct Collector {
    pub(super) address: SocketAddr,
    exports: mpsc::Receiver<Export>,
    spans: Vec<Value>,
}

pub(super) struct Export {
    /// The request line and the headers.
    pub(super) head: String,
    pub(super) body: Vec<u8>,
    connection: TcpStream,
}

impl Collector {
    pub(super) fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let (address, (sender, exports)) = (listener.local_addr().unwrap(), mpsc::channel());
        std::thread::spawn(move || {
            listener
                .incoming()
                .flatten()
                .filter_map(Export::read)
                .try_for_each(|it| sender.send(it))
        });
        Self { address, exports, spans: Vec::new() }
    }

    pub(super) fn next(&self) -> Export {
        self.exports.recv_timeout(PATIENCE).expect("an export")
    }

    /// Takes exports until it has a span of which `field` is `value`.
    pub(super) fn span(&mut self, field: &str, value: impl Into<Value>) -> Value {
        let value = value.into();
        loop {
            if let Some(span) = self.spans.iter().find(|span| span[field] == value) {
                return span.clone();
            }
            let export = self.next().answered("200 OK");
            self.spans.extend(export.spans());
        }
    }

    /// Those that it has taken so far.
    pub(super) fn spans(&self) -> &[Value] {
        &self.spans
    }
}

impl Export {
    fn read(connection: TcpStream) -> Option<Self> {
        let (mut reader, mut head) = (BufReader::new(&connection), String::new());
        while reader.read_line(&mut head).ok()? > 2 {}
        let mut body = vec![0; header(&head, "content-length")?.parse().ok()?];
        reader.read_exact(&mut body).ok()?;
        Some(Self { head, body, connection })
    }

    pub(super) fn answered(mut self, status: &str) -> Self {
        write!(
            self.connection,
            "HTTP/1.1 {status}\r\ncontent-length: 0\r\nconnection: close\r\n\r\n"
        )
        .ok();
        self
    }

    pub(super) fn spans(&self) -> Vec<Value> {
        let python = repository().join("target/otlp/bin/python");
        assert!(python.exists(), "these tests need the decoder that scripts/test installs");
        let folder = Project::new(&[]);
        folder.write("export", &self.body);
        let form =
            ["content-type", "content-encoding"].map(|it| header(&self.head, it).unwrap_or(""));
        let mut decode = command(python);
        decode
            .arg(repository().join("tests/spans/decode.py"))
            .args(form)
            .arg(folder.path("export"));
        serde_json::from_str(&run(&mut decode, "").success()).unwrap()
    }
}

fn header<'a>(head: &'a str, name: &str) -> Option<&'a str> {
    head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
}
