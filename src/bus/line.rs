//! The master's end of one line.

use std::{
    io,
    sync::Arc,
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;
use tokio::time::Instant;

use super::{
    Exchange, Failure, LineSettings, LineStats, Request, Slave, Span, Table, codec,
    copies::{COPY_WINDOW, Fingerprint},
    diagnosis::Diagnosis,
    frame::Shape,
    reception::{Fault, Reply},
    trust::Trust,
    wire::{Call, Wire},
};

/// A read is given up when so many replies to it were all in doubt.
const READINGS: usize = 3;
/// One fence can call for a second, if it was repeated or a stray frame follows it. More means trouble.
const FENCES: usize = 3;
/// How long a line counts as bad after a stray frame.
const TROUBLED: Duration = Duration::from_secs(300);

/// Owns a port, and runs one transaction at a time on it.
pub struct Line {
    settings: LineSettings,
    wire: Wire,
    trust: Trust,
    last_stray: Option<Instant>,
    diagnosis: Diagnosis,
    stats: Arc<Mutex<LineStats>>,
}

impl Line {
    /// Opens nothing yet.
    pub fn new(settings: LineSettings) -> Self {
        Self {
            wire: Wire::new(&settings),
            trust: Trust::default(),
            last_stray: None,
            diagnosis: Diagnosis::new(&settings),
            stats: Arc::default(),
            settings,
        }
    }

    pub fn stats(&self) -> Arc<Mutex<LineStats>> {
        Arc::clone(&self.stats)
    }

    /// Waits until a request may be sent: the port is open and the required silence has passed. Cancel-safe.
    ///
    /// With a closed port this waits out the back-off, tries once, and gives `PortClosed` if that fails.
    pub async fn ready(&mut self) -> Result<(), Failure> {
        if self.settle(Duration::ZERO).await.is_ok() {
            return Ok(());
        }
        let problem = self.wire.open(&self.settings).await.err().map(|error| self.diagnosis.cannot_open(&error));
        if problem.is_none() {
            self.diagnosis.opened();
        }
        self.show_port(problem);
        self.settle(Duration::ZERO).await
    }

    /// Sends `request`, after a fence if the slave needs one. A read gives one value per address (bits as 0 or 1),
    /// a write none. A read whose reply is in doubt is sent again; a write never is. Not cancel-safe.
    pub async fn transact(&mut self, slave: &Slave, request: &Request) -> Result<Vec<u16>, Failure> {
        if !self.wire.transport.is_open() {
            return Err(Failure::PortClosed);
        }
        let Some(span) = request.read().filter(|span| span.table == Table::Diagnostic) else {
            return self.ask(slave, request).await;
        };
        let mut values = Vec::new();
        for sub_function in span.addresses() {
            values.extend(self.ask(slave, &Request::Read(Span::new(span.table, sub_function, 1))).await?);
        }
        Ok(values)
    }

    /// Asks whether an offline slave is back, with one fence at the normal time-out. A slave that refuses the fence
    /// is alive, and gives its exception.
    pub async fn probe(&mut self, slave: &Slave) -> Result<(), Failure> {
        if !self.wire.transport.is_open() {
            return Err(Failure::PortClosed);
        }
        self.fence(slave, None).await
    }

    async fn ask(&mut self, slave: &Slave, request: &Request) -> Result<Vec<u16>, Failure> {
        let (shape, read) = (Shape::of(request), request.read());
        let call = Call { slave, request, timeout: slave.timeout, outwait_exception: false };
        let mut doubted = None;
        for _ in 0..READINGS {
            self.clear_the_way(slave, request).await.map_err(|failure| match failure {
                _ if doubted.is_some() => Failure::NoReply,
                // Whether the port could be opened again is for `ready` to find out.
                Failure::PortClosed => Failure::NotSent,
                failure => failure,
            })?;
            self.trust.of(slave).copies.before(request);
            let reply = self.exchange(&call).await.inspect_err(|_| self.trust.of(slave).fence.missed(shape, read))?;
            self.wire.transport.worked();
            let now = Instant::now();
            let began = now.checked_sub(self.settings.format.wire_time(reply.frame.pdu.len() + 3)).unwrap_or(now);
            let believed = self.trust.believes(slave, request, &reply.frame, began, doubted);
            self.collect_strays();
            if believed || !self.is_defended() {
                return reply.content.map_err(Failure::Exception);
            }
            if read.is_none() {
                break;
            }
            doubted = Some(Fingerprint::of(&reply.frame));
            // On a clean line this is just two units with equal values. On a bad one, a second copy could confirm it.
            if self.last_stray.is_some_and(|at| at.elapsed() < TROUBLED) {
                self.settle(COPY_WINDOW).await.or(Err(Failure::NoReply))?;
            }
        }
        Err(Failure::NoReply)
    }

    /// Keeps the silence, and fences until no old reply can be taken for the reply to `request`.
    async fn clear_the_way(&mut self, slave: &Slave, request: &Request) -> Result<(), Failure> {
        let (shape, read) = (Shape::of(request), request.read());
        // A copy of an earlier refusal would make a write look refused although it has landed.
        if read.is_none() && self.trust.of(slave).copies.refused_lately(shape.function, Instant::now()) {
            self.settle(COPY_WINDOW).await?;
        }
        for fences in 0..=FENCES {
            self.settle(slave.silence).await?;
            // A fence also shows whether the adapter echoes. If it does not show it, one copy is taken for an echo.
            let echo_in_doubt =
                fences == 0 && self.wire.echo.expected().is_none() && matches!(shape.function, 0x05 | 0x06 | 0x08);
            let out_of_step = self.is_defended() && self.trust.of(slave).fence.is_needed_before(shape, read);
            if slave.fences.is_empty() || !(out_of_step || echo_in_doubt) {
                return Ok(());
            }
            if fences < FENCES {
                match self.fence(slave, Some(shape)).await {
                    Ok(()) | Err(Failure::Exception(_)) => {}
                    Err(_) if fences == 0 => return Err(Failure::NotSent),
                    Err(_) => break,
                }
            }
        }
        Err(Failure::OutOfStep)
    }

    /// Tries the fence once, and again only while the slave refuses it. With no `next` request it is a probe.
    async fn fence(&mut self, slave: &Slave, next: Option<Shape>) -> Result<(), Failure> {
        loop {
            self.settle(slave.silence).await.or(Err(Failure::NotSent))?;
            let fence = &mut self.trust.of(slave).fence;
            let span = fence.begin(&slave.fences, next).ok_or(Failure::NotSent)?;
            let timeout = if next.is_some() { fence.timeout(slave.timeout) } else { slave.timeout };
            let (repeated, outwait_exception) = (fence.is_repeated(), fence.expects_old_exception());
            let request = Request::Read(span);
            let reply = self.exchange(&Call { slave, request: &request, timeout, outwait_exception }).await;
            // What came ahead of the fence's reply is what the fence is there to clear.
            self.collect_strays();
            let reply = reply?;
            // A gateway that stays one behind answers only fences that were repeated.
            if !repeated {
                self.wire.transport.worked();
            }
            let record = self.trust.of(slave);
            record.copies.hear(&reply.frame, Some(span), Instant::now());
            match reply.content {
                Ok(_) => {
                    record.fence.answered();
                    return Ok(());
                }
                Err(code) if record.fence.refused() => return Err(Failure::Exception(code)),
                Err(_) => {}
            }
        }
    }

    /// One request on the wire, with its bookkeeping.
    async fn exchange(&mut self, call: &Call<'_>) -> Result<Reply, Failure> {
        let pdu = codec::encode(call.request).ok_or(Failure::NotSent)?;
        let (at, sent) = (SystemTime::now(), Instant::now());
        let heard = self.wire.exchange(call, pdu).await;
        let content = match &heard {
            Ok(Ok(reply)) => reply.content.clone().map_err(Failure::Exception),
            _ => Err(Failure::NoReply),
        };
        tracing::trace!(bus = self.settings.name, slave = call.slave.address, request = ?call.request, reply = ?content);
        let (slave, request) = (call.slave.address, call.request.clone());
        let exchange = Exchange { at, slave, request, reply: content, took: sent.elapsed() };
        self.stats.lock().record(exchange, self.wire.silence(Duration::ZERO));
        if self.wire.echo.expected() == Some(true) {
            self.diagnosis.echoes();
        }
        match heard {
            Ok(Ok(reply)) => {
                self.diagnosis.answered();
                if reply.content.is_err() {
                    self.stats.lock().count_error("exception");
                }
                return Ok(reply);
            }
            Ok(Err(fault)) => self.note_fault(call.slave, fault, sent),
            Err(error) => self.lose_port(&error),
        }
        Err(Failure::NoReply)
    }

    async fn settle(&mut self, at_least: Duration) -> Result<(), Failure> {
        if !self.wire.transport.is_open() {
            return Err(Failure::PortClosed);
        }
        let settled = self.wire.settle(at_least).await;
        self.collect_strays();
        settled.map_err(|error| {
            self.lose_port(&error);
            Failure::PortClosed
        })
    }

    fn collect_strays(&mut self) {
        for frame in self.wire.strays.drain(..) {
            self.stats.lock().count_error("stray");
            self.last_stray = Some(Instant::now());
            self.trust.stray(&frame, Instant::now());
        }
    }

    fn note_fault(&mut self, slave: &Slave, fault: Fault, sent: Instant) {
        self.stats.lock().count_error(fault.kind());
        self.diagnosis.failed(slave, fault);
        if fault == Fault::Gateway {
            self.wire.transport.worked();
        } else if self.wire.transport.is_stuck_after_failure(sent) || self.wire.out_of_step {
            // The figures go on showing a connection, unless `ready` cannot make a new one.
            self.diagnosis.stuck();
            self.wire.transport.close();
        }
    }

    fn lose_port(&mut self, error: &io::Error) {
        self.wire.transport.close();
        let problem = self.diagnosis.lost(error);
        self.show_port(Some(problem));
    }

    fn show_port(&mut self, problem: Option<String>) {
        let mut stats = self.stats.lock();
        if problem.is_some() {
            stats.count_error("port");
        }
        stats.connected = problem.is_none();
        stats.problem = problem;
    }

    fn is_defended(&self) -> bool {
        #[cfg(test)]
        if let super::Endpoint::Simulated(connector) = &self.settings.endpoint {
            return !connector.disables_late_reply_defence();
        }
        true
    }
}
