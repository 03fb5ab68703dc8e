//! An HTTP/1.1 client that sends exactly what it is given, and never retries or follows a redirect.

use super::{PATIENCE, Value};
use socket2::{Domain, Socket, Type};
use std::io::{self, BufRead, BufReader, ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpStream};

#[derive(Clone)]
pub(crate) struct Request {
    address: SocketAddr,
    method: String,
    target: String,
    headers: Vec<(String, String)>,
    body: Vec<u8>,
}

impl Request {
    pub(crate) fn new(address: SocketAddr, method: &str, target: &str) -> Self {
        let (method, target) = (method.to_owned(), target.to_owned());
        Self { address, method, target, headers: Vec::new(), body: Vec::new() }
    }

    pub(crate) fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.to_owned(), value.to_owned()));
        self
    }

    pub(crate) fn body(mut self, body: impl AsRef<[u8]>) -> Self {
        self.body = body.as_ref().to_vec();
        let length = self.body.len().to_string();
        self.header("content-length", &length)
    }

    pub(crate) fn json(self, value: &Value) -> Self {
        self.header("content-type", "application/json").body(value.to_string())
    }

    /// Sends the request on a new connection, and reads the whole answer.
    #[track_caller]
    pub(crate) fn send(&self) -> Response {
        match self.try_send() {
            Ok(response) => response,
            Err(error) => panic!("{} {}: {error}", self.method, self.target),
        }
    }

    pub(crate) fn try_send(&self) -> io::Result<Response> {
        Connection::open(self.address)?.exchange(self)
    }

    /// Sends the request, and leaves the answer to be read from the connection.
    pub(crate) fn begin(&self) -> Connection {
        let mut connection = Connection::open(self.address).unwrap();
        connection.write(self.to_bytes());
        connection
    }

    /// Like [`begin`](Self::begin), but the kernel takes little of the answer that is not read.
    pub(crate) fn begin_with_small_buffer(&self) -> Connection {
        let socket = Socket::new(Domain::for_address(self.address), Type::STREAM, None).unwrap();
        socket.set_recv_buffer_size(32 << 10).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.connect(&self.address.into()).unwrap();
        let mut connection = Connection(BufReader::new(TcpStream::from(socket)));
        connection.write(self.to_bytes());
        connection
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut head = format!("{} {} HTTP/1.1\r\n", self.method, self.target);
        if !self.headers.iter().any(|(name, _)| name == "host") {
            head += &format!("host: {}\r\n", self.address);
        }
        for (name, value) in &self.headers {
            head += &format!("{name}: {value}\r\n");
        }
        [head.as_bytes(), b"\r\n", &self.body].concat()
    }
}

#[derive(Clone, Debug)]
pub(crate) struct Response {
    pub(crate) status: u16,
    pub(crate) body: Vec<u8>,
    headers: Vec<(String, String)>,
}

impl Response {
    pub(crate) fn header(&self, name: &str) -> Option<&str> {
        self.headers(name).first().copied()
    }

    pub(crate) fn headers(&self, name: &str) -> Vec<&str> {
        let matching = self.headers.iter().filter(|(it, _)| it.eq_ignore_ascii_case(name));
        matching.map(|(_, value)| value.as_str()).collect()
    }

    pub(crate) fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub(crate) fn json(&self) -> Value {
        let parsed = serde_json::from_slice(&self.body);
        assert!(parsed.is_ok(), "{} with a body that is not JSON: {}", self.status, self.text());
        parsed.unwrap()
    }

    /// Asserts the status.
    #[track_caller]
    pub(crate) fn expect(self, status: u16) -> Self {
        assert_eq!(self.status, status, "{}", self.text());
        self
    }

    /// Asserts status 200, and gives the text.
    #[track_caller]
    pub(crate) fn ok(self) -> String {
        self.expect(200).text()
    }

    /// Asserts that this is the server's own answer for a failure, and gives its request id.
    #[track_caller]
    pub(crate) fn failure(&self, status: u16, error: &str) -> String {
        let body = self.json();
        assert_eq!((self.status, body["error"].as_str()), (status, Some(error)), "{body}");
        assert_eq!(body["ok"], false);
        body["request_id"].as_str().expect("a request id").to_owned()
    }
}

/// One connection, over TCP or anything else.
pub(crate) struct Connection<S = TcpStream>(pub(crate) BufReader<S>);

impl Connection {
    pub(crate) fn open(address: SocketAddr) -> io::Result<Self> {
        let stream = TcpStream::connect_timeout(&address, PATIENCE)?;
        stream.set_read_timeout(Some(PATIENCE))?;
        stream.set_write_timeout(Some(PATIENCE))?;
        stream.set_nodelay(true)?;
        Ok(Self(BufReader::new(stream)))
    }
}

impl<S: Read + Write> Connection<S> {
    #[track_caller]
    pub(crate) fn write(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
    }

    pub(crate) fn exchange(&mut self, request: &Request) -> io::Result<Response> {
        // A server may refuse a request before it has read all of it.
        self.0.get_mut().write_all(&request.to_bytes()).ok();
        if request.method == "HEAD" { self.head() } else { self.response() }
    }

    /// Reads one whole answer. A body that is cut short is an error.
    pub(crate) fn response(&mut self) -> io::Result<Response> {
        let mut response = self.head()?;
        if response.header("transfer-encoding") == Some("chunked") {
            while let Some(chunk) = self.chunk()? {
                response.body.extend(chunk);
            }
        } else if matches!(response.status, 100..200 | 204 | 304) {
            return Ok(response);
        } else if let Some(length) = response.header("content-length") {
            response.body = self.bytes(length.parse().map_err(io::Error::other)?)?;
        } else {
            self.0.read_to_end(&mut response.body)?;
        }
        Ok(response)
    }

    /// Reads the status and headers of an answer.
    pub(crate) fn head(&mut self) -> io::Result<Response> {
        let line = self.line()?;
        let status = line.strip_prefix("HTTP/1.").and_then(|it| it.get(2..5)?.parse().ok());
        let status = status.ok_or_else(|| io::Error::other(format!("no status in {line:?}")))?;
        let mut headers = Vec::new();
        while let Some((name, value)) = self.line()?.split_once(':') {
            headers.push((name.to_owned(), value.trim().to_owned()));
        }
        Ok(Response { status, headers, body: Vec::new() })
    }

    /// The next chunk of a body, or `None` at its clean end.
    pub(crate) fn chunk(&mut self) -> io::Result<Option<Vec<u8>>> {
        let size = usize::from_str_radix(&self.line()?, 16).map_err(io::Error::other)?;
        let chunk = self.bytes(size)?;
        self.line()?;
        Ok((size > 0).then_some(chunk))
    }

    /// Reads chunks until their text holds `part`, and gives that text.
    #[track_caller]
    pub(crate) fn chunks_until(&mut self, part: &str) -> String {
        let mut text = String::new();
        while !text.contains(part) {
            match self.chunk() {
                Ok(Some(chunk)) => text += &String::from_utf8_lossy(&chunk),
                end => panic!("the stream ended with {end:?} before {part:?}, after {text:?}"),
            }
        }
        text
    }

    /// Waits until the server closes the connection, and gives what it sent before that.
    #[track_caller]
    pub(crate) fn until_closed(&mut self) -> Vec<u8> {
        let mut rest = Vec::new();
        if let Err(error) = self.0.read_to_end(&mut rest) {
            assert_ne!(error.kind(), ErrorKind::WouldBlock, "the connection stayed open");
        }
        rest
    }

    fn line(&mut self) -> io::Result<String> {
        let mut line = String::new();
        self.0.read_line(&mut line)?;
        line.strip_suffix("\r\n").map(str::to_owned).ok_or(ErrorKind::UnexpectedEof.into())
    }

    pub(crate) fn bytes(&mut self, length: usize) -> io::Result<Vec<u8>> {
        let mut bytes = vec![0; length];
        self.0.read_exact(&mut bytes).map(|()| bytes)
    }
}
