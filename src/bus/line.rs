//! The master's end of one line.

use std::{
    io,
    sync::Arc,
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;
use tokio::time::{Instant, timeout, timeout_at};

use super::{
    Exchange, Expiry, Failure, LineSettings, LineStats, Outcome, Reading, Request, Slave, Span, Stake, Table,
    WantedRead, codec,
    frame::{RTU_OVERHEAD, Shape},
    gateway_cache::{GatewayCache, Timing},
    monitor::Monitor,
    observation::Observation,
    provisional::{Allowance, Provisional},
    reader::Reader,
    recent_replies::DUPLICATE_WINDOW,
    reception::{MatchedReply, ReceiveError},
    reply_filter::{Doubts, ReplyFilter, SlaveHistory},
    trouble::LONGEST_DELAY,
    wire::{Outgoing, Wire},
};
use crate::problems::Problems;

/// The most fences before one request. A second is needed if the first had to be repeated, or a stray follows it.
const MOST_FENCES: usize = 3;
const LISTENING_MARGIN: Duration = Duration::from_millis(10);
/// For each of four reads: a fence, two more readings, and the listening after them.
const TURNS_FOR_CHECKS: u32 = 16;
const LONGEST_CHECKS: Duration = Duration::from_secs(10);

/// A reply that fits its request, and what is known about it.
pub(super) struct Attempt {
    /// The values, or an exception code.
    pub content: Result<Vec<u16>, u8>,
    pub doubts: Doubts,
    pub timing: Timing,
    /// It may be the reply to the request before, held up by a duplicate that changed nothing and so was believed.
    pub began_early: bool,
    /// How many strays the slave had sent before the request.
    pub strays_before: u64,
}

/// Owns a port, and runs one transaction at a time on it.
pub struct Line {
    settings: LineSettings,
    wire: Wire,
    filter: ReplyFilter,
    pub(super) cache: GatewayCache,
    pub(super) allowance: Allowance,
    /// The function of the latest provisional reading, and until when its request's own reply may come.
    awaited: Option<(u8, Instant)>,
    /// All strays, failed exchanges and lost ports so far.
    disturbances: u64,
    /// The strays since `take_strays`.
    strays: u64,
    /// Why the latest exchange got no reply.
    last_error: Option<ReceiveError>,
    /// That of the request under way, if it has one.
    expiry: Option<Expiry>,
    monitor: Monitor,
    problems: Problems,
}

impl Line {
    /// Opens nothing yet.
    pub fn new(settings: LineSettings) -> Self {
        let problems = Problems::of_bus(&settings.name);
        Self {
            wire: Wire::new(&settings),
            filter: ReplyFilter::default(),
            cache: GatewayCache::new(&settings.endpoint),
            allowance: Allowance::default(),
            awaited: None,
            disturbances: 0,
            strays: 0,
            last_error: None,
            expiry: None,
            monitor: Monitor::new(&settings, &problems),
            problems,
            settings,
        }
    }

    /// The list of this bus's problems, to which the engine adds those of its devices.
    pub fn problems(&self) -> &Problems {
        &self.problems
    }

    pub fn stats(&self) -> Arc<Mutex<LineStats>> {
        Arc::clone(self.monitor.stats())
    }

    /// Says that a device is driven, and will be asked sooner or later.
    pub fn expect(&mut self, address: u8) {
        self.monitor.expect(address);
    }

    /// The time-out that the slave's own replies need at present. That is its usual one, unless it is slow.
    pub fn reply_timeout(&self, slave: &Slave) -> Duration {
        self.monitor.reply_timeout(slave)
    }

    /// Drops what has been learnt of a device that is no longer driven, and its problems.
    pub fn forget(&mut self, address: u8) {
        self.monitor.forget(address);
    }

    /// Waits until a request may be sent: the port is open and the required silence has passed. Cancel-safe.
    ///
    /// With a closed port this waits out the back-off, tries once, and gives `PortClosed` if that fails.
    pub async fn ready(&mut self) -> Result<(), Failure> {
        self.monitor.review();
        self.report_problems();
        if self.wait_for_silence(Duration::ZERO).await.is_ok() {
            return Ok(());
        }
        let opened = self.wire.open(&self.settings).await;
        self.monitor.note_opening(opened);
        self.wait_for_silence(Duration::ZERO).await
    }

    /// Sends `request`, after a fence if the slave needs one. A read gives one value per address (bits as 0 or 1),
    /// a write none. A read whose reply is in doubt is sent again; a write never is. Not cancel-safe.
    pub async fn transact(&mut self, slave: &Slave, request: &Request) -> Result<Vec<u16>, Failure> {
        if !self.wire.transport.is_open() {
            return Err(Failure::PortClosed);
        }
        let Some(span) = request.read() else { return self.write(slave, request).await };
        self.read(slave, &WantedRead::raw(span)).await?.into_values()
    }

    /// Reads from a device that the bridge drives. What it may send instead of the wanted read is up to `reader`. Not
    /// cancel-safe.
    pub async fn read(&mut self, slave: &Slave, wanted: &WantedRead) -> Result<Reading, Failure> {
        if !self.wire.transport.is_open() {
            return Err(Failure::PortClosed);
        }
        if wanted.span.table == Table::Diagnostic {
            return self.read_diagnostics(slave, wanted).await;
        }
        let result = Reader::new(self, slave, wanted).read().await;
        let is_final = matches!(result, Ok(Reading::Fresh(_) | Reading::Cached(_) | Reading::Later));
        if is_final && wanted.stake != Stake::Command && self.monitor.tuning.begin_trial(slave) {
            // The same read once more, after a shorter silence. Only the tuning is told how that ends.
            self.attempt(slave, &Request::Read(wanted.span)).await.ok();
            self.monitor.tuning.end_trial();
        }
        result
    }

    /// Gives the values of a provisional reading if nothing has disturbed the line since, and otherwise `Later`.
    pub async fn prove(&mut self, reading: Provisional) -> Reading {
        self.listen_until(reading.own_reply_by).await;
        if self.disturbances == reading.disturbances {
            return Reading::Fresh(reading.values);
        }
        // Trouble of another slave could spoil every proof, so second readings are allowed again.
        self.allowance = Allowance::default();
        Reading::Later
    }

    /// How much longer than usual the few reads before a write take at present, because they are checked.
    pub fn time_for_checks(&mut self, slave: &Slave) -> Duration {
        let trouble = &self.history(slave).trouble;
        let is_lossy = trouble.has_lost_any() || trouble.is_owed_any();
        if !is_lossy && !self.cache.is_found() && !self.has_strays(slave) {
            return Duration::ZERO;
        }
        // Twice as many requests lose twice as many replies.
        let for_losses = if is_lossy { 2 * self.monitor.tuning.timeout(slave) } else { Duration::ZERO };
        (self.history(slave).pace.slowest * TURNS_FOR_CHECKS + for_losses).min(LONGEST_CHECKS)
    }

    /// Each sub-function takes a request. No gateway keeps those in a cache, and they cannot be varied.
    async fn read_diagnostics(&mut self, slave: &Slave, wanted: &WantedRead) -> Result<Reading, Failure> {
        let mut values = Vec::new();
        for sub_function in wanted.span.addresses() {
            let one = WantedRead::raw(Span::new(Table::Diagnostic, sub_function, 1));
            values.extend(Reader::new(self, slave, &one).read().await?.into_values()?);
        }
        Ok(Reading::Fresh(values))
    }

    /// Like `transact`, but a write is not sent once `expiry` has passed, as it may behind a fence.
    pub async fn transact_before(
        &mut self,
        expiry: Expiry,
        slave: &Slave,
        request: &Request,
    ) -> Result<Vec<u16>, Failure> {
        self.expiry = Some(expiry);
        let result = self.transact(slave, request).await;
        self.expiry = None;
        result
    }

    /// Like `transact`, but tells what was heard instead of a reply. Not cancel-safe.
    pub async fn raw_request(&mut self, slave: &Slave, request: &Request) -> Outcome {
        self.monitor.is_raw = true;
        let result = self.transact(slave, request).await;
        self.monitor.is_raw = false;
        let outcome = match result {
            Ok(values) => Outcome::Answered(values),
            Err(Failure::Exception(code)) => Outcome::Exception(code),
            Err(Failure::PortClosed | Failure::NotSent | Failure::OutOfStep | Failure::Expired) => Outcome::NotSent,
            Err(Failure::NoReply) => match self.last_error {
                Some(ReceiveError::Timeout | ReceiveError::Gateway) => Outcome::Silent,
                Some(ReceiveError::AddressZero) => Outcome::FromAddressZero,
                _ => Outcome::Spoiled,
            },
        };
        tracing::debug!(bus = self.settings.name, slave = slave.address, ?request, ?outcome, "raw request");
        outcome
    }

    /// `Strays` if any have come since the last call, and otherwise `Silent`. `ready` takes in what is waiting.
    pub fn take_strays(&mut self) -> Outcome {
        match std::mem::take(&mut self.strays) {
            0 => Outcome::Silent,
            count => Outcome::Strays(count),
        }
    }

    /// Why the port is not open, after `ready` has failed.
    pub fn problem(&self) -> String {
        self.monitor.stats().lock().problem.clone().unwrap_or_else(|| Failure::PortClosed.to_string())
    }

    /// Asks whether an offline slave is back, with one fence at the normal time-out. A slave that refuses the fence
    /// is alive, and gives its exception.
    pub async fn probe(&mut self, slave: &Slave) -> Result<(), Failure> {
        if !self.wire.transport.is_open() {
            return Err(Failure::PortClosed);
        }
        self.fence(slave, None).await
    }

    /// A write's reply repeats the write, so only an exception can be another request's. If it may be, the write may
    /// have landed.
    async fn write(&mut self, slave: &Slave, request: &Request) -> Result<Vec<u16>, Failure> {
        let Attempt { content, doubts, timing, strays_before, .. } = self.attempt(slave, request).await?;
        let Err(code) = content else {
            self.cache.note_write(timing.took, &mut self.filter.of(slave).pace);
            return Ok(Vec::new());
        };
        if doubts.strays {
            self.listen_for_own_reply(slave).await;
        }
        let has_rival = self.history(slave).trouble.has_stray_since(strays_before, Shape::of(request));
        if (doubts.out_of_step || has_rival) && self.is_defended() {
            self.history(slave).fence.require();
            return Err(Failure::NoReply);
        }
        Err(Failure::Exception(code))
    }

    /// Sends a request once, after a fence if one is needed.
    pub(super) async fn attempt(&mut self, slave: &Slave, request: &Request) -> Result<Attempt, Failure> {
        let (shape, read) = (Shape::of(request), request.read());
        // Whether the port could be opened again is for `ready` to find out.
        let unsent = |failure| if failure == Failure::PortClosed { Failure::NotSent } else { failure };
        self.fence_if_needed(slave, request).await.map_err(unsent)?;
        if read.is_none() && self.expiry.is_some_and(Expiry::has_passed) {
            return Err(Failure::Expired);
        }
        let history = self.filter.of(slave);
        history.recent.forget_written(request);
        let strays_before = history.trouble.stray_count();
        let rest = read.map(|span| history.sent.note(span)).unwrap_or_default();

        let sent = Instant::now();
        let outgoing = Outgoing { slave, request, timeout: slave.timeout, listen_past_exception: false };
        let reply = self.exchange(&outgoing).await.inspect_err(|_| self.filter.of(slave).fence.missed(shape, read))?;
        let took = sent.elapsed();
        self.wire.transport.worked();
        self.collect_first_strays(reply.strays_before);
        let doubts = self.filter.examine(slave, request, &reply, self.start_of(&reply));
        self.collect_strays();

        let timing = Timing { took, rest, on_wire: self.settings.format.wire_time(shape.rtu_length()) };
        let began_early = self.filter.of(slave).pace.began_early(timing);
        if reply.content.is_ok() && read.is_some_and(|span| span.table != Table::Diagnostic) {
            let pace = &mut self.filter.of(slave).pace;
            // How fast a cache answers says nothing of how long to listen for the slave.
            if !self.cache.has_answered(timing) {
                pace.note(timing, doubts.troubled || self.cache.is_found());
            }
            self.cache.note_read(timing, pace, doubts.troubled);
        }
        Ok(Attempt { content: reply.content, doubts, timing, began_early, strays_before })
    }

    pub(super) fn history(&mut self, slave: &Slave) -> &mut SlaveHistory {
        self.filter.of(slave)
    }

    pub(super) fn cache_and_history(&mut self, slave: &Slave) -> (&mut GatewayCache, &mut SlaveHistory) {
        (&mut self.cache, self.filter.of(slave))
    }

    pub(super) fn has_strays(&mut self, slave: &Slave) -> bool {
        self.filter.has_strays(slave)
    }

    /// Takes in strays for `time`, and until the line is silent. A port that is lost meanwhile fails the next request.
    pub(super) async fn listen(&mut self, time: Duration) {
        if !time.is_zero() {
            timeout(time, self.wait_for_silence(time)).await.ok();
        }
        self.wait_for_silence(Duration::ZERO).await.ok();
    }

    /// Like `listen`, but waits for silence only if a frame has begun.
    pub(super) async fn listen_until(&mut self, end: Instant) {
        // No such silence comes before `end`, so this takes in bytes until then.
        timeout_at(end, self.wait_for_silence(LONGEST_DELAY)).await.ok();
        self.collect_strays();
        if self.wire.has_pending_bytes() {
            self.wait_for_silence(Duration::ZERO).await.ok();
        }
    }

    /// The reply that has just ended came at about the right time. So if it was a duplicate, the request's own reply
    /// is the next frame. This gives the time by which that should have ended.
    pub(super) fn own_reply_by(&mut self, slave: &Slave, timing: Timing) -> Instant {
        Instant::now() + self.history(slave).pace.leeway(timing) + self.settings.format.frame_silence() + timing.on_wire
    }

    pub(super) fn make_provisional(&mut self, read: Span, values: Vec<u16>, own_reply_by: Instant) -> Provisional {
        self.awaited = Some((Shape::of_read(read).function, own_reply_by));
        Provisional { values, own_reply_by, disturbances: self.disturbances }
    }

    /// The reply that a provisional reading waits for could pass for the reply to a request with the same function.
    /// `None` stands for any.
    async fn listen_before(&mut self, function: Option<u8>) {
        if let Some((_, end)) = self.awaited.take_if(|(awaited, _)| function.is_none_or(|next| next == *awaited)) {
            self.listen_until(end).await;
        }
    }

    /// If the last reply was another's, the request's own follows within the time that this slave takes.
    pub(super) async fn listen_for_own_reply(&mut self, slave: &Slave) {
        let slowest = self.history(slave).pace.slowest;
        self.listen(slowest.min(self.monitor.tuning.timeout(slave)) + LISTENING_MARGIN).await;
    }

    pub(super) fn report_problems(&self) {
        let found = [self.filter.second_master.problem(), self.cache.problem()];
        self.problems.report("replies", found.into_iter().flatten().collect());
    }

    /// When a reply that has just ended began.
    fn start_of(&self, reply: &MatchedReply) -> Instant {
        let now = Instant::now();
        let length = self.settings.format.wire_time(reply.frame.pdu.len() + RTU_OVERHEAD);
        now.checked_sub(length).unwrap_or(now)
    }

    /// Keeps the silence, and fences until no old reply can be taken for the reply to `request`.
    async fn fence_if_needed(&mut self, slave: &Slave, request: &Request) -> Result<(), Failure> {
        let shape = Shape::of(request);
        let read = request.read();
        self.listen_before(Some(shape.function)).await;
        // A duplicate of an earlier exception would make a write look refused although it has landed.
        if read.is_none() && self.filter.of(slave).recent.refused_lately(shape.function, Instant::now()) {
            self.wait_for_silence(DUPLICATE_WINDOW).await?;
        }
        for fences in 0..=MOST_FENCES {
            self.wait_for_silence(self.monitor.tuning.silence(slave)).await?;
            // The reply to functions 05, 06 and 08 can equal the request, so it must be known whether the adapter
            // echoes. One fence is sent to find out. If that leaves it open, the first copy counts as the echo.
            let echo_in_doubt =
                fences == 0 && self.wire.echo.expected().is_none() && matches!(shape.function, 0x05 | 0x06 | 0x08);
            let out_of_step = self.is_defended() && self.filter.of(slave).fence.is_needed_before(shape, read);
            if slave.fences.is_empty() || !(out_of_step || echo_in_doubt) {
                return Ok(());
            }
            if fences < MOST_FENCES {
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
        self.listen_before(None).await;
        loop {
            self.wait_for_silence(self.monitor.tuning.silence(slave)).await.or(Err(Failure::NotSent))?;
            let fence = &mut self.filter.of(slave).fence;
            let span = fence.begin(&slave.fences, next).ok_or(Failure::NotSent)?;
            let timeout = if next.is_some() { fence.timeout(slave.timeout) } else { slave.timeout };
            let repeated = fence.is_repeated();
            let listen_past_exception = fence.expects_old_exception();
            let request = Request::Read(span);
            self.filter.of(slave).sent.note(span);
            let reply = self.exchange(&Outgoing { slave, request: &request, timeout, listen_past_exception }).await;
            if let Ok(reply) = &reply {
                self.collect_first_strays(reply.strays_before);
                self.filter.of(slave).recent.record(&reply.frame, Some(span), Instant::now());
            }
            // Strays are noted before the fence passes, so that they do not call for another.
            self.collect_strays();
            let reply = reply?;
            // A gateway that is stuck one reply behind still answers every repeated fence, and needs a new connection.
            if !repeated {
                self.wire.transport.worked();
            }
            let history = self.filter.of(slave);
            match reply.content {
                Ok(_) => {
                    history.fence.answered();
                    return Ok(());
                }
                Err(code) if history.fence.refused() => return Err(Failure::Exception(code)),
                Err(_) => {}
            }
        }
    }

    /// One request on the wire, with its bookkeeping.
    async fn exchange(&mut self, outgoing: &Outgoing<'_>) -> Result<MatchedReply, Failure> {
        let pdu = codec::encode(outgoing.request).ok_or(Failure::NotSent)?;
        self.last_error = None;
        let at = SystemTime::now();
        let sent = Instant::now();
        let Outgoing { slave, request, .. } = *outgoing;
        let timeout = outgoing.timeout.max(self.monitor.tuning.timeout(slave));
        let heard = self.wire.exchange(&Outgoing { timeout, ..*outgoing }, pdu).await;
        let content = match &heard {
            Ok(Ok(reply)) => reply.content.clone().map_err(Failure::Exception),
            _ => Err(Failure::NoReply),
        };
        tracing::trace!(bus = self.settings.name, slave = slave.address, ?request, reply = ?content);
        let seen = Observation::new(outgoing, timeout, self.wire.last_id, sent, &heard);
        let cause = seen.ending.cause();
        let exchange = Exchange {
            at,
            slave: slave.address,
            request: request.clone(),
            reply: content,
            cause,
            took: sent.elapsed(),
        };
        if self.wire.echo.expected() == Some(true) {
            self.monitor.note_echo();
        }
        self.monitor.note_exchange(&seen, exchange, self.wire.silence(Duration::ZERO));
        self.filter.note_exchange(slave, request, matches!(heard, Ok(Ok(_))));
        match heard {
            Ok(Ok(reply)) => return Ok(reply),
            Ok(Err(error)) => self.note_error(error, sent),
            Err(error) => self.lose_port(&error),
        }
        Err(Failure::NoReply)
    }

    /// Cancel-safe.
    async fn wait_for_silence(&mut self, at_least: Duration) -> Result<(), Failure> {
        if !self.wire.transport.is_open() {
            return Err(Failure::PortClosed);
        }
        let waited = self.wire.wait_for_silence(at_least).await;
        self.collect_strays();
        waited.map_err(|error| {
            self.lose_port(&error);
            Failure::PortClosed
        })
    }

    fn collect_strays(&mut self) {
        self.collect_first_strays(usize::MAX);
    }

    fn collect_first_strays(&mut self, count: usize) {
        for frame in self.wire.strays.drain(..count.min(self.wire.strays.len())) {
            self.monitor.note_stray(&frame);
            self.strays += 1;
            self.disturbances += 1;
            self.filter.note_stray(&frame, Instant::now());
        }
    }

    fn note_error(&mut self, error: ReceiveError, sent: Instant) {
        self.disturbances += 1;
        self.last_error = Some(error);
        if error == ReceiveError::Gateway {
            self.wire.transport.worked();
        } else if self.wire.transport.is_stuck_after_failure(sent) || self.wire.lost_framing {
            // The figures go on showing a connection, unless `ready` cannot make a new one.
            tracing::debug!(bus = self.settings.name, "no usable replies; trying a new connection");
            self.wire.transport.close();
        }
    }

    fn lose_port(&mut self, error: &io::Error) {
        self.disturbances += 1;
        self.wire.transport.close();
        self.monitor.note_port_lost(error);
    }

    /// Always true, except in the tests that show what happens without fences and the reply filter.
    pub(super) fn is_defended(&self) -> bool {
        #[cfg(test)]
        if let super::Endpoint::Simulated(connector) = &self.settings.endpoint {
            return !connector.disables_late_reply_defence();
        }
        true
    }
}
