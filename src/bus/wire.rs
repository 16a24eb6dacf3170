//! The timing of one exchange: keep the silence, send, and listen.

use std::{collections::BTreeMap, io, time::Duration};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    time::{Instant, sleep_until, timeout},
};

use super::{
    Endpoint, LineFormat, LineSettings, Request, Slave,
    echo::Echo,
    frame::{Frame, Framing, RTU_OVERHEAD, Shape},
    parser::{ExpectedReply, FrameParser, Parsed},
    reception::{MatchedReply, ReceiveError, Reception},
    timer::Timer,
    transport::Transport,
};

/// The longest pause inside a frame that is waited for after trouble. USB adapters hold bytes back for 16 ms.
const LONGEST_PAUSE_IN_FRAME: Duration = Duration::from_millis(30);
/// A line that never falls silent is listened to for the time of so many bytes, and then the request is sent anyway.
const LONGEST_NOISE: usize = 512;
const KEPT_STRAYS: usize = 512;
/// No wait takes in more bytes than this, however fast they come.
const MOST_BYTES_PER_WAIT: usize = 4096;
/// So many bytes of noise may have been an echo.
const DAMAGED_ECHO: usize = 6;

/// A request on its way out.
pub struct Outgoing<'a> {
    pub slave: &'a Slave,
    pub request: &'a Request,
    pub timeout: Duration,
    /// An exception may be an old one, so listen on for a proper reply.
    pub listen_past_exception: bool,
}

pub struct Wire {
    pub transport: Transport,
    pub echo: Echo,
    /// Frames that answered nothing, for the line to collect.
    pub strays: Vec<Frame>,
    /// A Modbus TCP stream has lost its frame boundaries.
    pub lost_framing: bool,
    framing: Framing,
    format: LineFormat,
    gap: Duration,
    parser: FrameParser,
    timer: Timer,
    /// The transaction id of the latest request.
    pub last_id: u16,
    /// When the line was last in use, and the silence that its last user needs.
    last_activity: Instant,
    required_silence: Duration,
    slave_silences: BTreeMap<u8, Duration>,
    /// When to stop waiting for a line that does not fall silent.
    send_anyway_at: Option<Instant>,
}

impl Wire {
    pub fn new(settings: &LineSettings) -> Self {
        let framing = if matches!(settings.endpoint, Endpoint::Tcp(_)) { Framing::Tcp } else { Framing::Rtu };
        Self {
            transport: Transport::new(settings),
            echo: Echo::new(settings.echo),
            strays: Vec::new(),
            lost_framing: false,
            framing,
            format: settings.format,
            gap: settings.gap.unwrap_or_default(),
            parser: FrameParser::new(framing),
            timer: Timer::default(),
            last_id: 0,
            last_activity: Instant::now(),
            required_silence: Duration::ZERO,
            slave_silences: BTreeMap::new(),
            send_anyway_at: None,
        }
    }

    /// Waits out the back-off and tries once. Cancel-safe.
    pub async fn open(&mut self, settings: &LineSettings) -> io::Result<()> {
        self.transport.open().await?;
        // It may be another adapter, and someone may be in the middle of a frame.
        self.echo = Echo::new(settings.echo);
        self.parser = FrameParser::new(self.framing);
        self.lost_framing = false;
        self.last_activity = self.last_activity.max(Instant::now());
        if !matches!(settings.endpoint, Endpoint::Simulated(_)) {
            self.timer = Timer::precise();
        }
        Ok(())
    }

    /// The silence before a request, where the next slave or the caller asks for `at_least`.
    pub fn silence(&self, at_least: Duration) -> Duration {
        self.format.frame_silence().max(self.required_silence).max(at_least) + self.gap
    }

    /// Whether bytes have come that make no whole frame yet.
    pub fn has_pending_bytes(&self) -> bool {
        self.parser.pending() > 0
    }

    /// Takes in whatever comes until the line has been silent for long enough. Cancel-safe.
    pub async fn wait_for_silence(&mut self, at_least: Duration) -> io::Result<()> {
        let mut buffer = [0; 256];
        let mut taken = 0;
        while taken < MOST_BYTES_PER_WAIT {
            // One or two bytes are a glitch of the line driver; more are likely the head of a frame.
            let unfinished = if self.parser.pending() > 2 { LONGEST_PAUSE_IN_FRAME } else { Duration::ZERO };
            let silence = self.silence(at_least.max(unfinished));
            let send_anyway = self.send_anyway_at.map(|at| at + silence);
            if send_anyway.is_some_and(|at| at <= Instant::now() && at < self.last_activity + silence) {
                break;
            }
            let count = tokio::select! {
                biased;
                count = read(&mut self.transport, &mut buffer) => count?,
                () = self.timer.until(self.last_activity + silence) => {
                    self.send_anyway_at = None;
                    break;
                }
            };
            taken += count;
            self.last_activity = self.last_activity.max(Instant::now());
            self.send_anyway_at.get_or_insert(self.last_activity + self.format.wire_time(LONGEST_NOISE));
            let found = self.parser.push(buffer.get(..count).unwrap_or_default());
            self.keep_strays(found);
        }
        let found = self.parser.finish();
        self.keep_strays(found);
        Ok(())
    }

    /// Sends `pdu` at once, and listens for its reply.
    pub async fn exchange(
        &mut self,
        outgoing: &Outgoing<'_>,
        pdu: Vec<u8>,
    ) -> io::Result<Result<MatchedReply, ReceiveError>> {
        let Outgoing { slave, request, .. } = *outgoing;
        if self.framing == Framing::Tcp {
            self.last_id = self.last_id.wrapping_add(1);
        }
        let sending = self.format.wire_time(pdu.len() + RTU_OVERHEAD);
        let frame = Frame { id: self.last_id, address: slave.address, pdu };
        let bytes = frame.to_bytes(self.framing);
        let expected =
            ExpectedReply { address: slave.address, or_zero: slave.replies_as_zero, shape: Shape::of(request) };
        self.slave_silences.insert(slave.address, slave.silence);
        self.required_silence = slave.silence;
        self.send_anyway_at = None;

        // No flush, which would block the thread until the last bit is out.
        timeout(outgoing.timeout, self.transport.port()?.write_all(&bytes))
            .await
            .or(Err(io::ErrorKind::TimedOut))??;
        let sent = Instant::now();
        self.last_activity = sent + sending;
        self.parser.expect(bytes, expected);

        let mut reception = Reception::new(request, frame, expected);
        let replying = self.format.wire_time(expected.shape.rtu_length());
        let listened = self.listen(outgoing, &mut reception, sending, replying).await;
        for frame in std::mem::take(&mut reception.strays) {
            self.keep_stray(frame);
        }
        listened?;

        self.learn_echo(&reception);
        let Some(reply) = reception.reply else {
            self.required_silence = self.required_silence.max(LONGEST_PAUSE_IN_FRAME);
            return Ok(Err(reception.error));
        };
        if reply.content.is_ok() {
            self.echo.observe_pace(sent.elapsed() >= sending + replying);
        }
        // A reply shows that the request is out, whatever the baud rate suggests.
        self.last_activity = Instant::now();
        Ok(Ok(reply))
    }

    /// Fills `reception` until it has a reply, or none can come any more. `sending` and `replying` are the wire times of
    /// the request and of its reply.
    async fn listen(
        &mut self,
        outgoing: &Outgoing<'_>,
        reception: &mut Reception<'_>,
        sending: Duration,
        replying: Duration,
    ) -> io::Result<()> {
        let sent = Instant::now();
        let deadline = sent + sending + replying + outgoing.timeout;
        let mut buffer = [0; 256];
        let mut taken = 0;
        let mut held_exception = None;
        while reception.reply.is_none() && reception.error != ReceiveError::Gateway && taken < MOST_BYTES_PER_WAIT {
            // After a damaged reply, wait only for the rest of it. But while an echo is due, that may be what was
            // damaged, and the reply may still come.
            let damaged =
                reception.error == ReceiveError::Crc && (reception.echoed || self.echo.expected() != Some(true));
            let until = if damaged { deadline.min(self.last_activity + LONGEST_PAUSE_IN_FRAME) } else { deadline };
            let count = tokio::select! {
                biased;
                count = read(&mut self.transport, &mut buffer) => count?,
                () = sleep_until(until) => break,
            };
            taken += count;
            self.last_activity = self.last_activity.max(Instant::now());
            let found = self.parser.push(buffer.get(..count).unwrap_or_default());
            if self.has_bytes_after_tcp_reply(&found) {
                self.lost_framing = true;
                reception.take(Parsed::Noise(count), false);
                break;
            }
            let is_echo = self.echo.is_first_copy_an_echo(sent.elapsed() < sending + replying / 2);
            for found in found {
                reception.take(found, is_echo);
                if outgoing.listen_past_exception
                    && reception.reply.as_ref().is_some_and(|reply| reply.content.is_err())
                {
                    reception.strays.extend(held_exception.take().map(|reply: MatchedReply| reply.frame));
                    held_exception = reception.reply.take();
                }
            }
        }
        if reception.reply.is_none() {
            // If an echo is due and has not come whole, the bytes that are left are its head, even if they make a frame.
            let cut_echo = !reception.echoed && self.echo.expected() == Some(true);
            self.lost_framing |= self.framing == Framing::Tcp && self.parser.pending() > 0;
            for parsed in self.parser.finish() {
                reception.take(parsed, true);
            }
            if cut_echo || self.lost_framing {
                reception.reject_reply();
            }
        }
        // If nothing better has come, the exception was the reply after all.
        match reception.reply {
            None => reception.reply = held_exception,
            Some(_) => reception.strays.extend(held_exception.map(|reply| reply.frame)),
        }
        Ok(())
    }

    /// Modbus TCP has no CRC. If a reply is cut short, the head of the next frame fills it up, and the only sign of
    /// that is the bytes that are left over.
    fn has_bytes_after_tcp_reply(&self, found: &[Parsed]) -> bool {
        let is_reply = |parsed: &Parsed| matches!(parsed, Parsed::Frame(frame) if frame.id == self.last_id);
        let left_over = self.parser.pending() > 0 || matches!(found.last(), Some(Parsed::Noise(_)));
        self.framing == Framing::Tcp && left_over && found.iter().any(is_reply)
    }

    /// Notes whether the adapter echoes, if this exchange shows it.
    fn learn_echo(&mut self, reception: &Reception<'_>) {
        let conclusive = match (reception.echoed, reception.reply.is_some()) {
            (true, true) => true,
            (false, false) => false,
            // One copy of a request that is its own reply may have been either.
            _ if reception.echo_looks_like_reply() => false,
            (true, false) => true,
            (false, true) => reception.noise < DAMAGED_ECHO,
        };
        if conclusive {
            self.echo.observe(reception.echoed);
        }
    }

    fn keep_strays(&mut self, found: Vec<Parsed>) {
        for found in found {
            if let Parsed::Frame(frame) = found {
                self.keep_stray(frame);
            }
        }
    }

    fn keep_stray(&mut self, frame: Frame) {
        let silence = self.slave_silences.get(&frame.address).copied().unwrap_or_default();
        self.required_silence = self.required_silence.max(silence);
        if self.strays.len() < KEPT_STRAYS {
            self.strays.push(frame);
        }
    }
}

/// A port whose other end has gone reads as empty for ever.
async fn read(transport: &mut Transport, buffer: &mut [u8]) -> io::Result<usize> {
    match transport.port()?.read(buffer).await? {
        0 => Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the other end has gone")),
        count => Ok(count),
    }
}
