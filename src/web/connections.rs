//! Bounds how many connections there are, and how long each may dawdle.

use std::{
    cmp::Reverse,
    net::IpAddr,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    time::Duration,
};

use axum::{Router, http::Request};
use hyper::{
    server::conn::http1,
    service::{Service, service_fn},
};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use tokio::{
    io::{AsyncRead, AsyncWrite},
    task::{AbortHandle, JoinSet},
};

use super::stall::Impatient;

pub const MAX_CONNECTIONS: usize = 64;
/// Also how long an idle connection is kept.
pub const HEADER_TIME: Duration = Duration::from_secs(10);
/// Bounds a request's headers, and what waits to be written.
pub const BUFFER_BYTES: usize = 32 * 1024;

/// The other end of a connection. Every request carries it as an extension.
#[derive(Clone)]
pub struct Peer {
    pub address: IpAddr,
    admitted: Arc<AtomicBool>,
}

impl Peer {
    /// Notes that a request on this connection has passed the guard.
    pub fn admit(&self) {
        self.admitted.store(true, Ordering::Relaxed);
    }

    fn is_admitted(&self) -> bool {
        self.admitted.load(Ordering::Relaxed)
    }
}

pub struct Connections {
    service: TowerToHyperService<Router>,
    tasks: JoinSet<()>,
    /// Oldest first.
    open: Vec<(Peer, AbortHandle)>,
}

impl Connections {
    pub fn new(router: Router) -> Self {
        Self { service: TowerToHyperService::new(router), tasks: JoinSet::new(), open: Vec::new() }
    }

    /// Answers the requests on `stream`, in a task that ends with `self` at the latest.
    pub fn serve(&mut self, stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static, address: IpAddr) {
        self.make_room();
        let peer = Peer { address: address.to_canonical(), admitted: Arc::default() };
        let (service, extension) = (self.service.clone(), peer.clone());
        let service = service_fn(move |mut request: Request<_>| {
            request.extensions_mut().insert(extension.clone());
            service.call(request)
        });
        let connection = http1::Builder::new()
            .timer(TokioTimer::new())
            .header_read_timeout(HEADER_TIME)
            .max_buf_size(BUFFER_BYTES)
            .serve_connection(TokioIo::new(Impatient::new(stream)), service);
        let task = self.tasks.spawn(async move {
            if let Err(error) = connection.await {
                tracing::debug!("the HTTP connection from {address} ended: {error}");
            }
        });
        self.open.push((peer, task));
    }

    /// Refusing the newcomer would let whoever hoards connections shut out the health check. So the one to go is,
    /// by preference: one that has not been let in, one of the address that has most, the oldest.
    fn make_room(&mut self) {
        while self.tasks.try_join_next().is_some() {}
        self.open.retain(|(_, task)| !task.is_finished());
        if self.open.len() < MAX_CONNECTIONS {
            return;
        }
        let held_by = |peer: &Peer| self.open.iter().filter(|(other, _)| other.address == peer.address).count();
        let ranked = self.open.iter().enumerate();
        if let Some((index, _)) = ranked.min_by_key(|(_, (peer, _))| (peer.is_admitted(), Reverse(held_by(peer)))) {
            self.open.remove(index).1.abort();
        }
    }
}
