//! A line served to other processes, on a pty or a loopback socket.
//!
//! Each connection has a plain thread, because tokio's timers are only good to a millisecond.

use std::{
    fs::{self, File},
    io::{self, Read, Write},
    net::{SocketAddr, TcpListener, TcpStream},
    os::{fd::AsFd, unix::fs::symlink},
    path::{Path, PathBuf},
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use rustix::{
    event::{PollFd, PollFlags, Timespec},
    fs::{Mode, OFlags},
    pty::{self, OpenptFlags},
    termios::{self, OptionalActions},
};
use tokio::time::Instant;

use super::{Framing, Line, session::Session};

/// How soon a thread notices that its line was unplugged or reset, or that it should stop.
const TICK: Duration = Duration::from_millis(50);
/// A thread that wakes later than this cannot tell when the master sent what it finds.
const STALL: Duration = Duration::from_millis(20);
/// A sleep ends a little late, so the last of the wait for a reply is spent awake.
const WAKE_EARLY: Duration = Duration::from_micros(200);
const MOST_CONNECTIONS: usize = 32;

/// Serves a line until it is dropped.
pub struct Server {
    port: String,
    stop: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Server {
    /// Serves raw RTU on a new pty. `link` is a symlink that stays the same when the pty vanishes and comes back.
    ///
    /// With `strict_baud` the line hears nothing unless the master has set its baud rate. A pty keeps no parity.
    pub fn pty(line: &Line, link: Option<PathBuf>, strict_baud: bool) -> io::Result<Self> {
        let first = Pty::open(link.clone())?;
        let port = link.as_ref().unwrap_or(&first.path).display().to_string();
        let line = line.clone();
        let mut open = Some(first);
        Self::spawn(port, move |stop| {
            let Some(session) = Session::open(&line, Framing::Rtu, false) else {
                open = None;
                thread::sleep(TICK);
                return Ok(());
            };
            let pty = open.take().map_or_else(|| Pty::open(link.clone()), Ok)?;
            let baud = strict_baud.then_some(line.format().baud);
            converse(session, &pty.master, stop, || {
                // A master that is killed would leave the pty locked, because we keep it open.
                termios::ioctl_tiocnxcl(&pty.slave)?;
                baud.map_or(Ok(true), |baud| Ok(termios::tcgetattr(&pty.slave)?.output_speed() == baud))
            })
        })
    }

    /// Serves Modbus TCP or raw RTU. Port 0 takes a free one.
    pub fn socket(line: &Line, address: SocketAddr, framing: Framing) -> io::Result<Self> {
        if !address.ip().is_loopback() {
            return Err(io::Error::new(io::ErrorKind::InvalidInput, "the simulator listens on loopback only"));
        }
        let listener = TcpListener::bind(address)?;
        listener.set_nonblocking(true)?;
        let scheme = if framing == Framing::Tcp { "tcp" } else { "rtu+tcp" };
        let line = line.clone();
        let mut connections: Vec<JoinHandle<()>> = Vec::new();
        Self::spawn(format!("{scheme}://{}", listener.local_addr()?), move |stop| {
            if !readable(&listener, TICK)? {
                return Ok(());
            }
            let (stream, _) = listener.accept()?;
            connections.retain(|thread| !thread.is_finished());
            match Session::open(&line, framing, false).filter(|_| connections.len() < MOST_CONNECTIONS) {
                Some(session) => {
                    stream.set_nodelay(true)?;
                    stream.set_nonblocking(true)?;
                    let stop = Arc::clone(stop);
                    connections.push(thread::Builder::new().spawn(move || {
                        if let Err(error) = converse(session, &stream, &stop, || Ok(true)).and_then(|()| reset(stream))
                        {
                            tracing::debug!("a master left the simulator: {error}");
                        }
                    })?);
                    Ok(())
                }
                None => reset(stream),
            }
        })
    }

    /// Where it listens, as a bus's `port` is written.
    pub fn port(&self) -> &str {
        &self.port
    }

    /// Repeats `turn` on a thread until the server is dropped.
    fn spawn(
        port: String,
        mut turn: impl FnMut(&Arc<AtomicBool>) -> io::Result<()> + Send + 'static,
    ) -> io::Result<Self> {
        let stop = Arc::new(AtomicBool::new(false));
        let (stopped, name) = (Arc::clone(&stop), port.clone());
        let thread = thread::Builder::new().spawn(move || {
            while !stopped.load(Ordering::Relaxed) {
                if let Err(error) = turn(&stopped) {
                    tracing::warn!("cannot serve {name}, trying again: {error}");
                    thread::sleep(Duration::from_secs(1));
                }
            }
        })?;
        Ok(Self { port, stop, thread: Some(thread) })
    }

    /// Stops many servers at once, where dropping them would wait for each in turn.
    pub fn stop_all(servers: Vec<Self>) {
        for server in &servers {
            server.stop.store(true, Ordering::Relaxed);
        }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        if self.thread.take().is_some_and(|thread| thread.join().is_err()) {
            tracing::error!("the thread that served {} failed", self.port);
        }
    }
}

struct Pty {
    master: File,
    /// Held open, so that the pty outlives each Modbus master.
    slave: File,
    path: PathBuf,
    link: Option<PathBuf>,
}

impl Pty {
    fn open(link: Option<PathBuf>) -> io::Result<Self> {
        let master = pty::openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY | OpenptFlags::CLOEXEC)?;
        pty::grantpt(&master)?;
        pty::unlockpt(&master)?;
        rustix::fs::fcntl_setfl(&master, OFlags::NONBLOCK)?;
        let path = PathBuf::from(&*pty::ptsname(&master, Vec::new())?.to_string_lossy());
        let slave = rustix::fs::open(&path, OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC, Mode::empty())?;
        let mut settings = termios::tcgetattr(&slave)?;
        settings.make_raw();
        termios::tcsetattr(&slave, OptionalActions::Now, &settings)?;
        if let Some(link) = &link {
            // Only what a killed simulator may have left behind is replaced.
            if fs::read_link(link).is_ok_and(|target| target.parent() == path.parent()) {
                fs::remove_file(link)?;
            }
            symlink(&path, link)?;
        }
        Ok(Self { master: master.into(), slave: slave.into(), path, link })
    }
}

impl Drop for Pty {
    fn drop(&mut self) {
        let ours = |link: &&Path| fs::read_link(link).is_ok_and(|target| target == self.path);
        if let Some(Err(error)) = self.link.as_deref().filter(ours).map(fs::remove_file) {
            tracing::warn!("cannot remove the link to {}: {error}", self.path.display());
        }
    }
}

/// Serves one connection until its session is closed or `stop` is set. Requests count only while `understood`.
fn converse<S: AsFd>(
    mut session: Session,
    mut stream: &S,
    stop: &AtomicBool,
    understood: impl Fn() -> io::Result<bool>,
) -> io::Result<()>
where
    for<'a> &'a S: Read + Write,
{
    let mut buffer = [0; 512];
    let mut began = Instant::now();
    while !stop.load(Ordering::Relaxed) && !session.is_closed() {
        let until = session.next_due().map_or(began + TICK, |due| (due - WAKE_EARLY).clamp(began, began + TICK));
        let has_input = readable(stream, until - Instant::now())?;
        began = Instant::now();
        let stalled = began > until + STALL;
        if stalled {
            session.excuse(began);
        }
        let understood = understood()?;
        if has_input {
            match stream.read(&mut buffer)? {
                0 => return Err(io::ErrorKind::UnexpectedEof.into()),
                count if understood => session.receive(&buffer[..count], began),
                _ => {}
            }
        }
        while let Some(bytes) = session.take_due(Instant::now()) {
            match stream.write_all(&bytes) {
                // Nobody reads, so it is lost, as on a wire.
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                written => written?,
            }
        }
    }
    Ok(())
}

fn readable(source: impl AsFd, within: Duration) -> io::Result<bool> {
    let within = Timespec::try_from(within).map_err(io::Error::other)?;
    match rustix::event::poll(&mut [PollFd::new(&source, PollFlags::IN)], Some(&within)) {
        Err(rustix::io::Errno::INTR) => Ok(false),
        ready => Ok(ready? > 0),
    }
}

/// Closes a connection with a reset.
fn reset(stream: TcpStream) -> io::Result<()> {
    tokio::net::TcpSocket::from_std_stream(stream).set_zero_linger()
}
