//! The API behind the proxy: where it is, which protocol it gets, and how to reach it.

mod addresses;
mod check;
pub(crate) mod http1;
pub(crate) mod http2;
pub(crate) mod pool;

use std::io;
use std::time::Duration;

use atgate_settings::{Upstream as Place, UpstreamTls};
use pingora_core::protocols::l4::ext;
use pingora_core::protocols::{ALPN, Stream};
use tokio::sync::Mutex;
use tokio::time::{Instant, timeout};

pub(crate) use addresses::{Addresses, REFRESH_INTERVAL};
pub use check::check_upstream;

use crate::error::RunError;
use crate::message::{Failure, Fault, Kind};
use crate::tls::Trust;
use crate::transport::{KEEPALIVE, Socket};

/// How long an unused connection is kept. It is below the shortest common server default
/// (gunicorn's 2 s), so a POST does not race the upstream's close.
const POOL_IDLE: Duration = Duration::from_secs(1);

/// Room for large cookies and policies, which the client may well accept.
const MAX_RESPONSE_HEAD_BYTES: usize = 1024 * 1024;

/// How long a request waits for an HTTP/2 connection that another is opening, before it opens its own.
const SHARED_CONNECT_WAIT: Duration = Duration::from_secs(1);

/// One `upstream` setting, ready for use.
pub(crate) struct Upstream {
    place: Place,
    pub(crate) addresses: Addresses,
    trust: Option<Trust>,
    /// Held while an HTTP/2 connection opens, so that a burst of requests does not open one each.
    connecting: Mutex<()>,
}

/// A way to send one request.
pub(crate) enum Link {
    Http1(Stream),
    Http2(http2::pool::Lease),
}

impl Upstream {
    pub(crate) fn new(place: &Place, tls: &UpstreamTls) -> Result<Self, RunError> {
        let (endpoint, trust) = match place {
            Place::Unix(_) => (None, None),
            Place::Http(endpoint) | Place::H2c(endpoint) => (Some(endpoint), None),
            Place::Https(endpoint) => (Some(endpoint), Some(Trust::new(&endpoint.host, tls)?)),
        };
        Ok(Self {
            place: place.clone(),
            addresses: Addresses::new(endpoint),
            trust,
            connecting: Mutex::new(()),
        })
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        self.place == other.place && self.trust == other.trust
    }

    pub(crate) fn is_secure(&self) -> bool {
        self.trust.is_some()
    }

    /// Changes when pooled connections lead to the wrong place. No two upstreams share a value.
    pub(crate) fn epoch(&self) -> u64 {
        self.addresses.epoch()
    }

    /// The `Host` for a request that came with none.
    pub(crate) fn authority(&self) -> String {
        match &self.place {
            Place::Unix(_) => "localhost".into(),
            Place::Http(at) | Place::Https(at) | Place::H2c(at) if at.host.contains(':') => {
                format!("[{}]:{}", at.host, at.port)
            }
            Place::Http(at) | Place::Https(at) | Place::H2c(at) => {
                format!("{}:{}", at.host, at.port)
            }
        }
    }

    /// Whether such a request goes as HTTP/2. Over TLS the upstream may still decline.
    pub(crate) fn wants_http2(&self, kind: Kind) -> bool {
        match (&self.place, kind) {
            (Place::Http(_), _) | (_, Kind::WebSocket) => false,
            (Place::H2c(_), _) | (_, Kind::Grpc) => true,
            (_, Kind::Plain) => false,
        }
    }

    /// A connection that this worker already has.
    pub(crate) fn pooled(&self, kind: Kind, now: Instant) -> Option<Link> {
        match self.wants_http2(kind) {
            true => http2::pool::take(self.epoch()).map(Link::Http2),
            false => pool::take(self.epoch(), now).map(Link::Http1),
        }
    }

    /// Opens a connection, trying the next address when one fails. `limit` is for each try.
    pub(crate) async fn connect(&self, kind: Kind, limit: Duration) -> Result<Link, Failure> {
        let wants_http2 = self.wants_http2(kind);
        let mut _turn = None;
        if wants_http2 {
            _turn = timeout(SHARED_CONNECT_WAIT.min(limit), self.connecting.lock())
                .await
                .ok();
            if let Some(lease) = http2::pool::take(self.epoch()) {
                return Ok(Link::Http2(lease));
            }
        }
        if let Place::Unix(path) = &self.place {
            let opening = async {
                let socket = ext::connect_uds(path)
                    .await
                    .map_err(|it| unreachable(&it))?;
                self.open(Socket::Unix(socket), wants_http2).await
            };
            return within(limit, opening).await;
        }
        let mut tries = 0;
        loop {
            let address =
                self.addresses
                    .current(limit)
                    .await
                    .map_err(|cause| match cause.kind() {
                        io::ErrorKind::TimedOut => Failure::new(Fault::UpstreamTimeout, cause),
                        _ => Failure::upstream(cause),
                    })?;
            let opening = async {
                let socket = ext::connect(&address, None)
                    .await
                    .map_err(|it| unreachable(&it))?;
                socket.set_nodelay(true).map_err(Failure::upstream)?;
                let options = socket2::SockRef::from(&socket);
                (options.set_tcp_keepalive(&KEEPALIVE)).map_err(Failure::upstream)?;
                self.open(Socket::Tcp(socket), wants_http2).await
            };
            tries += 1;
            match within(limit, opening).await {
                Err(_) if self.addresses.failed(address, tries) => {}
                outcome => return outcome,
            }
        }
    }

    /// Does the handshakes on a new connection.
    async fn open(&self, plain: Socket, wants_http2: bool) -> Result<Link, Failure> {
        let (stream, is_http2): (Stream, _) = match &self.trust {
            None => (Box::new(plain), wants_http2),
            Some(trust) => {
                let stream = Box::pin(trust.connect(plain, wants_http2)).await?;
                let is_http2 = stream.selected_alpn_proto() == Some(ALPN::H2);
                (stream, is_http2)
            }
        };
        match is_http2 {
            true => Box::pin(http2::pool::handshake(stream, self.epoch()))
                .await
                .map(Link::Http2),
            false => Ok(Link::Http1(stream)),
        }
    }
}

async fn within(
    limit: Duration,
    opening: impl Future<Output = Result<Link, Failure>>,
) -> Result<Link, Failure> {
    let late = |_| {
        Failure::new(
            Fault::UpstreamTimeout,
            "no connection within timeouts.connect",
        )
    };
    timeout(limit, opening).await.map_err(late)?
}

fn unreachable(error: &pingora_core::Error) -> Failure {
    let fault = match error.etype() {
        pingora_core::ConnectTimedout => Fault::UpstreamTimeout,
        _ => Fault::UpstreamFailed,
    };
    Failure::new(fault, error.root_cause())
}
