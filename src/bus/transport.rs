//! Opens a port, and opens it again with back-off when it is lost.

use std::{io, time::Duration};

use futures_util::future::BoxFuture;
use tokio::{
    net::TcpStream,
    time::{Instant, sleep_until, timeout},
};
use tokio_serial::{SerialStream, StopBits};

use super::{Endpoint, LineFormat, Parity, Port};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);
const FIRST_RETRY: Duration = Duration::from_millis(250);
const LONGEST_RETRY: Duration = Duration::from_secs(5);

/// A socket is replaced after this many failures in a row, if they also outlast its patience.
const STUCK_FAILURES: u32 = 3;
const FIRST_PATIENCE: Duration = Duration::from_secs(3);
const LONGEST_PATIENCE: Duration = Duration::from_secs(30);
const PATIENCE_LASTS: Duration = Duration::from_secs(600);

type Opening = BoxFuture<'static, io::Result<Box<dyn Port>>>;

pub struct Transport {
    endpoint: Endpoint,
    format: LineFormat,
    port: Option<Box<dyn Port>>,
    /// Kept here, so that a caller who is often cancelled still gets through.
    opening: Option<Opening>,
    next_attempt: Instant,
    retry: Duration,
    /// When the failures in a row began, and their number.
    failing: Option<(Instant, u32)>,
    patience: Duration,
    last_stuck: Instant,
}

impl Transport {
    pub fn new(endpoint: Endpoint, format: LineFormat) -> Self {
        Self {
            endpoint,
            format,
            port: None,
            opening: None,
            next_attempt: Instant::now(),
            retry: FIRST_RETRY,
            failing: None,
            patience: FIRST_PATIENCE,
            last_stuck: Instant::now(),
        }
    }

    pub fn is_open(&self) -> bool {
        self.port.is_some()
    }

    pub fn port(&mut self) -> io::Result<&mut Box<dyn Port>> {
        self.port.as_mut().ok_or_else(|| io::ErrorKind::NotConnected.into())
    }

    /// Waits out the back-off and tries once. Cancel-safe.
    pub async fn open(&mut self) -> io::Result<()> {
        if self.opening.is_none() && self.next_attempt > Instant::now() {
            sleep_until(self.next_attempt).await;
        }
        let opening = self.opening.get_or_insert_with(|| {
            self.next_attempt = Instant::now() + self.retry;
            self.retry = (self.retry * 2).min(LONGEST_RETRY);
            Box::pin(open(self.endpoint.clone(), self.format))
        });
        let opened = opening.await;
        self.opening = None;
        self.port = Some(opened?);
        Ok(())
    }

    /// A USB adapter whose descriptor is still held comes back under another name.
    pub fn close(&mut self) {
        self.port = None;
        self.failing = None;
    }

    /// A reply has come in step with its request. Only this resets the back-off: opening proves little.
    pub fn worked(&mut self) {
        self.next_attempt = Instant::now();
        self.retry = FIRST_RETRY;
        self.failing = None;
        if self.last_stuck.elapsed() >= PATIENCE_LASTS {
            self.patience = FIRST_PATIENCE;
        }
    }

    /// Counts a failed request, and says whether to try a new connection. Dead slaves look the same as a dead
    /// socket, so each new connection is given longer than the last.
    pub fn is_stuck_after_failure(&mut self, sent: Instant) -> bool {
        let (since, count) = self.failing.get_or_insert((sent, 0));
        *count = count.saturating_add(1);
        let is_socket = !matches!(self.endpoint, Endpoint::Serial(_));
        let stuck = is_socket && *count >= STUCK_FAILURES && since.elapsed() >= self.patience;
        if stuck {
            self.last_stuck = Instant::now();
            self.patience = (self.patience * 2).min(LONGEST_PATIENCE);
        }
        stuck
    }
}

async fn open(endpoint: Endpoint, format: LineFormat) -> io::Result<Box<dyn Port>> {
    match endpoint {
        Endpoint::Serial(path) => Ok(Box::new(open_serial(&path, format)?)),
        Endpoint::Tcp(address) | Endpoint::RtuOverTcp(address) => {
            let socket =
                timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await.or(Err(io::ErrorKind::TimedOut))??;
            socket.set_nodelay(true)?;
            Ok(Box::new(socket))
        }
        Endpoint::Simulated(connector) => connector.open(format).await,
    }
}

fn open_serial(path: &str, format: LineFormat) -> io::Result<SerialStream> {
    let parity = match format.parity {
        Parity::None => tokio_serial::Parity::None,
        Parity::Even => tokio_serial::Parity::Even,
        Parity::Odd => tokio_serial::Parity::Odd,
    };
    let stop_bits = if format.stop_bits == 2 { StopBits::Two } else { StopBits::One };
    // The builder's default takes the port exclusively, with both TIOCEXCL and flock.
    let builder = tokio_serial::new(path, format.baud).parity(parity).stop_bits(stop_bits);
    SerialStream::open(&builder).map_err(|error| match error.kind {
        // tokio-serial's name for a port that someone else holds.
        tokio_serial::ErrorKind::NoDevice => io::ErrorKind::ResourceBusy.into(),
        _ => error.into(),
    })
}
