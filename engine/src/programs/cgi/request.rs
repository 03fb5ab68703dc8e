//! A request, and the variables that describe it to a program (RFC 3875, section 4.1).

use crate::body::Extent;
use crate::entropy::RequestId;
use hyper::header::{CONTENT_LENGTH, CONTENT_TYPE, COOKIE, HeaderName, HeaderValue};
use hyper::http::uri::Authority;
use hyper::{HeaderMap, Method, Uri, Version};
use std::ffi::OsString;
use std::os::unix::ffi::OsStringExt;
use std::time::Instant;

/// Headers that become no `HTTP_*` variable. HTTP clients take `HTTP_PROXY` for their proxy, and
/// the others have variables of their own or concern only the connection.
const WITHHELD: [&str; 7] = [
    "proxy",
    "proxy-authorization",
    "content-length",
    "content-type",
    "host",
    "connection",
    "transfer-encoding",
];

pub struct CgiRequest<'a> {
    /// The program, relative to the routes folder.
    pub file: &'a str,
    /// The part of the decoded path that names the program.
    pub script_name: &'a str,
    /// The rest of the decoded path.
    pub path_info: &'a str,
    pub method: &'a Method,
    pub uri: &'a Uri,
    pub version: Version,
    pub headers: &'a HeaderMap,
    /// With its port, if the client gave one.
    pub host: &'a str,
    /// Whether the client uses HTTPS, to this server or to a trusted proxy.
    pub secure: bool,
    pub client_ip: &'a str,
    pub body: Extent,
    pub deadline: Instant,
    pub site: &'a str,
    pub id: RequestId,
}

impl CgiRequest<'_> {
    pub(super) fn variables(&self) -> Vec<(String, OsString)> {
        let authority = self.host.parse::<Authority>().ok();
        let (scheme, default_port) = if self.secure { ("https", 443) } else { ("http", 80) };
        let port = authority.as_ref().and_then(Authority::port_u16).unwrap_or(default_port);
        let mut variables = Vec::new();
        let mut set = |name: &str, value: &str| variables.push((name.to_owned(), value.into()));
        set("GATEWAY_INTERFACE", "CGI/1.1");
        set("SERVER_SOFTWARE", concat!("rex-supervisor/", env!("CARGO_PKG_VERSION")));
        set("SERVER_PROTOCOL", &format!("{:?}", self.version));
        set("SERVER_NAME", authority.as_ref().map_or("localhost", Authority::host));
        set("SERVER_PORT", &port.to_string());
        set("REMOTE_ADDR", self.client_ip);
        set("REMOTE_HOST", self.client_ip);
        set("REQUEST_METHOD", self.method.as_str());
        set("SCRIPT_NAME", self.script_name.trim_end_matches('/'));
        set("PATH_INFO", self.path_info);
        set("QUERY_STRING", self.uri.query().unwrap_or_default());
        set("HTTP_HOST", self.host);
        // Not in the RFC, but programs expect them.
        set("REQUEST_URI", self.uri.path_and_query().map_or("/", |target| target.as_str()));
        set("REQUEST_SCHEME", scheme);
        // php-cgi runs nothing without this sign that a web server chose the script.
        set("REDIRECT_STATUS", "200");
        if self.secure {
            set("HTTPS", "on");
        }
        if !self.body.is_empty() || self.headers.contains_key(CONTENT_LENGTH) {
            set("CONTENT_LENGTH", &self.body.len().to_string());
        }
        if self.headers.contains_key(CONTENT_TYPE) {
            variables.push(("CONTENT_TYPE".to_owned(), self.header(&CONTENT_TYPE)));
        }
        for name in self.headers.keys().filter(|name| is_passed_on(name.as_str())) {
            let variable = format!("HTTP_{}", name.as_str().to_ascii_uppercase().replace('-', "_"));
            variables.push((variable, self.header(name)));
        }
        variables
    }

    /// All of its lines as one.
    fn header(&self, name: &HeaderName) -> OsString {
        let lines: Vec<_> = self.headers.get_all(name).iter().map(HeaderValue::as_bytes).collect();
        let separator = if name == COOKIE { b"; " } else { b", " };
        OsString::from_vec(lines.join(&separator[..]))
    }
}

/// `x_user` would pass for `x-user`, which middleware or a proxy may have checked.
fn is_passed_on(name: &str) -> bool {
    !WITHHELD.contains(&name)
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-')
}
