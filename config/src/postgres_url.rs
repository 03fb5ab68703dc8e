//! The URL of a PostgreSQL database, as libpq and hosting providers write it.

use crate::database_url::{Address, ClientTls, Parts, Password, decoded};
use crate::values::one_of;
use std::collections::BTreeMap;
use std::fmt;
use std::net::IpAddr;
use std::path::PathBuf;
use std::str::FromStr;

const FORM: &str = "postgres://[USER[:PASSWORD]@]HOST[:PORT][/DATABASE][?sslmode=verify-full]";

/// The last three have no effect. The store has its own time limits, and always wants the primary.
const PARAMETERS: [&str; 15] = [
    "host",
    "port",
    "user",
    "password",
    "dbname",
    "sslmode",
    "sslrootcert",
    "sslcert",
    "sslkey",
    "channel_binding",
    "application_name",
    "options",
    "connect_timeout",
    "target_session_attrs",
    "sslnegotiation",
];

/// `Display` and `Debug` leave its credentials out.
#[derive(Clone, PartialEq, Eq)]
pub struct PostgresUrl {
    /// Never empty. A host that starts with `/` is the folder of a Unix socket.
    addresses: Vec<Address>,
    password: Option<Password>,
    ssl_mode: Option<SslMode>,
    /// With the user and the database, wherever the URL has them.
    parameters: BTreeMap<String, String>,
}

/// From the weakest to the strongest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SslMode {
    Disable,
    /// Encrypts if the server can.
    Prefer,
    Require,
    /// Also checks who signed the server's certificate.
    VerifyCa,
    /// Also checks that it is for this host.
    VerifyFull,
}

impl PostgresUrl {
    pub fn addresses(&self) -> &[Address] {
        &self.addresses
    }

    pub fn user(&self) -> Option<&str> {
        self.parameter("user")
    }

    pub fn password(&self) -> Option<&Password> {
        self.password.as_ref()
    }

    pub fn database(&self) -> Option<&str> {
        self.parameter("dbname")
    }

    pub fn parameter(&self, name: &str) -> Option<&str> {
        self.parameters.get(name).map(String::as_str)
    }

    /// Whether its traffic stays on this machine.
    pub fn is_local(&self) -> bool {
        self.addresses.iter().all(|Address { host, .. }| {
            host.starts_with('/')
                || host == "localhost"
                || host.parse().is_ok_and(|it: IpAddr| it.is_loopback())
        })
    }

    /// How to secure a connection. The URL's files beat `configured`, and whoever names an authority
    /// wants it checked.
    pub fn tls(&self, configured: &ClientTls) -> (SslMode, ClientTls) {
        let path = |name| self.parameter(name).map(PathBuf::from);
        let named = path("sslrootcert").or(configured.authorities.clone());
        let mode = match (self.ssl_mode, named.is_some()) {
            _ if self.addresses.iter().all(|it| it.host.starts_with('/')) => SslMode::Disable,
            (None | Some(SslMode::Prefer), true) => SslMode::VerifyFull,
            (Some(SslMode::Require), true) => SslMode::VerifyCa,
            (mode, _) => mode.unwrap_or(SslMode::Prefer),
        };
        let identity = path("sslcert").zip(path("sslkey")).or(configured.identity.clone());
        match named {
            // Any public authority signs for anyone, so only the name tells this server from others.
            Some(path) if path.as_os_str() == "system" => {
                (SslMode::VerifyFull, ClientTls { authorities: None, identity })
            }
            authorities => (mode, ClientTls { authorities, identity }),
        }
    }

    /// Whether both URLs lead to the same database, as far as their spelling shows.
    pub(crate) fn shares_database_with(&self, other: &Self) -> bool {
        self.database().or(self.user()) == other.database().or(other.user())
            && Address::any_is_shared(&self.addresses, &other.addresses)
    }

    /// The error repeats no value of the URL but that of `sslmode`.
    fn read(parts: &Parts) -> Result<Self, String> {
        let (user, password) = parts.login()?;
        if parts.fragment.is_some() {
            return Err("percent-encode each #".into());
        }
        let database = Some(decoded(parts.path.trim_matches('/'))?);
        let named = [("user", user), ("dbname", database)].into_iter();
        let mut parameters =
            BTreeMap::from_iter(named.filter_map(|(name, it)| Some((name.to_owned(), it?))));
        for pair in parts.query.split('&').filter(|pair| !pair.is_empty()) {
            let Some((name, value)) = pair.split_once('=').filter(|it| PARAMETERS.contains(&it.0))
            else {
                return Err(format!("after ? it may have only {}", PARAMETERS[..12].join(", ")));
            };
            parameters.insert(name.to_owned(), decoded(value)?);
        }
        parameters.retain(|_, value| !value.is_empty());
        let password = parameters.remove("password").and_then(|it| it.parse().ok()).or(password);
        let port = parameters.get("port").map_or(Ok(5432), |port| port.parse());
        let port = port.map_err(|_| "the port must be a number")?;
        let addresses = match parameters.get("host") {
            Some(host) => vec![Address { host: host.clone(), port }],
            None => parts.addresses(port)?,
        };
        if parameters.contains_key("sslcert") != parameters.contains_key("sslkey") {
            return Err("sslcert and sslkey go together".into());
        }
        let ssl_mode = parameters.get("sslmode").map(|mode| mode.parse()).transpose()?;
        Ok(Self { addresses, password, ssl_mode, parameters })
    }
}

impl FromStr for SslMode {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let modes = [
            ("disable", Self::Disable),
            ("allow", Self::Prefer),
            ("prefer", Self::Prefer),
            ("require", Self::Require),
            ("verify-ca", Self::VerifyCa),
            ("verify-full", Self::VerifyFull),
        ];
        one_of(text, &modes).map_err(|cause| format!("sslmode: {cause}"))
    }
}

impl FromStr for PostgresUrl {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let parts = Parts::of(text);
        if !matches!(parts.scheme, "postgres" | "postgresql") {
            return Err(format!("expected a URL like {FORM}"));
        }
        Self::read(&parts).map_err(|flaw| format!("expected a URL like {FORM}: {flaw}"))
    }
}

impl fmt::Display for PostgresUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let hosts = Vec::from_iter(self.addresses.iter().map(Address::to_string)).join(",");
        write!(f, "postgres://{hosts}/{}", self.database().or(self.user()).unwrap_or_default())
    }
}

impl fmt::Debug for PostgresUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
