//! Where a scheduler listens.

use std::time::Duration;

use datafusion::common::{Result, plan_datafusion_err, plan_err};

/// The scheduler's port when an address gives none.
pub const DEFAULT_PORT: u16 = 50050;
/// A scheduler that takes longer than this to answer is taken to be down. It is a round value that makes a wrong
/// address fail soon.
pub const CONNECT_TIME: Duration = Duration::from_secs(3);

/// The host and port on which a scheduler listens.
#[derive(Debug, Clone)]
pub struct Address {
    pub host: String,
    pub port: u16,
}

impl std::fmt::Display for Address {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

impl Address {
    /// Takes `host`, `host:port`, or either after `http://` or `df://`, and checks that something listens there.
    pub fn reach(text: &str) -> Result<Self> {
        // The text is not repeated, as what is wrong with it may be a password.
        let wrong = || {
            plan_datafusion_err!(
                "give the scheduler as HOST:PORT, such as localhost:{DEFAULT_PORT}, without TLS or credentials"
            )
        };
        let rest = ["http://", "df://"].iter().find_map(|scheme| text.strip_prefix(scheme)).unwrap_or(text);
        let url = url::Url::parse(&format!("df://{rest}")).map_err(|_| wrong())?;
        if rest.contains("://") || url.has_authority() && url.authority().contains('@') || url.path().len() > 1 {
            return Err(wrong());
        }
        let address = Self { host: url.host_str().ok_or_else(wrong)?.into(), port: url.port().unwrap_or(DEFAULT_PORT) };
        address.check().map(|()| address)
    }

    /// Checks that something accepts a TCP connection at this address.
    pub fn check(&self) -> Result<()> {
        let connect = |places: std::vec::IntoIter<_>| {
            let tries = places.map(|place| std::net::TcpStream::connect_timeout(&place, CONNECT_TIME).map(drop));
            tries.reduce(std::io::Result::or).unwrap_or_else(|| Err(std::io::ErrorKind::NotFound.into()))
        };
        std::net::ToSocketAddrs::to_socket_addrs(&self.to_string()).and_then(connect).or_else(|error| {
            plan_err!(
                "cannot reach a scheduler at {self} ({error}); check the address, or start one with perennial scheduler"
            )
        })
    }

    /// The address as the `http://` URL that Ballista's client takes.
    pub fn url(&self) -> String {
        format!("http://{self}")
    }
}
