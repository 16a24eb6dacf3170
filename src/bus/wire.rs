//! The timing of one transaction: keep the silence, send, and listen.

use std::{collections::BTreeMap, io, time::Duration};

use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    time::{Instant, sleep_until, timeout},
};

use super::{
    Endpoint, LineFormat, LineSettings, Request, Slave,
    echo::Echo,
    frame::{Frame, Framing, Shape},
    reception::{Fault, Reception, Reply},
    scanner::{Awaited, Found, Scanner},
    timer::Timer,
    transport::Transport,
};

/// The longest pause inside a frame that is waited for after trouble. USB adapters hold bytes back for 16 ms.
const BETWEEN_PIECES: Duration = Duration::from_millis(30);
/// A line that never falls silent is listened to for the time of so many bytes, and then talked over.
const BABBLE: usize = 512;
/// No wait takes in more bytes than this, however fast they come.
const FLOOD: usize = 4096;
/// So many bytes of noise may have been an echo.
const DAMAGED_ECHO: usize = 6;

/// A request on its way out.
pub struct Call<'a> {
    pub slave: &'a Slave,
    pub request: &'a Request,
    pub timeout: Duration,
    /// An exception may be an old one, so listen on for a proper reply.
    pub outwait_exception: bool,
}

pub struct Wire {
    pub transport: Transport,
    pub echo: Echo,
    /// Frames that answered nothing, for the line to collect.
    pub strays: Vec<Frame>,
    /// A Modbus TCP stream has lost its frame boundaries.
    pub out_of_step: bool,
    framing: Framing,
    format: LineFormat,
    gap: Duration,
    scanner: Scanner,
    timer: Timer,
    last_id: u16,
    /// When the line was last in use, and the silence that its last user needs.
    last_sound: Instant,
    owed_silence: Duration,
    slave_silences: BTreeMap<u8, Duration>,
    /// When to stop waiting for a line that does not fall silent.
    talk_over_at: Option<Instant>,
}

impl Wire {
    pub fn new(settings: &LineSettings) -> Self {
        let framing = if matches!(settings.endpoint, Endpoint::Tcp(_)) { Framing::Tcp } else { Framing::Rtu };
        Self {
            transport: Transport::new(settings.endpoint.clone(), settings.format),
            echo: Echo::new(settings.echo),
            strays: Vec::new(),
            out_of_step: false,
            framing,
            format: settings.format,
            gap: settings.gap,
            scanner: Scanner::new(framing),
            timer: Timer::default(),
            last_id: 0,
            last_sound: Instant::now(),
            owed_silence: Duration::ZERO,
            slave_silences: BTreeMap::new(),
            talk_over_at: None,
        }
    }

    /// Waits out the back-off and tries once. Cancel-safe.
    pub async fn open(&mut self, settings: &LineSettings) -> io::Result<()> {
        self.transport.open().await?;
        // It may be another adapter, and someone may be in the middle of a frame.
        self.echo = Echo::new(settings.echo);
        self.scanner = Scanner::new(self.framing);
        self.out_of_step = false;
        self.last_sound = self.last_sound.max(Instant::now());
        if !matches!(settings.endpoint, Endpoint::Simulated(_)) {
            self.timer = Timer::precise();
        }
        Ok(())
    }

    /// The silence before a request, where the next slave or the caller asks for `at_least`.
    pub fn silence(&self, at_least: Duration) -> Duration {
        self.format.frame_silence().max(self.owed_silence).max(at_least) + self.gap
    }

    /// Takes in whatever comes until the line has been silent for long enough. Cancel-safe.
    pub async fn settle(&mut self, at_least: Duration) -> io::Result<()> {
        let mut buffer = [0; 256];
        let mut taken = 0;
        while taken < FLOOD {
            // One or two bytes are a glitch of the line driver; more are likely the head of a frame.
            let unfinished = if self.scanner.pending() > 2 { BETWEEN_PIECES } else { Duration::ZERO };
            let silence = self.silence(at_least.max(unfinished));
            let talk_over = self.talk_over_at.map(|at| at + silence);
            if talk_over.is_some_and(|at| at <= Instant::now() && at < self.last_sound + silence) {
                break;
            }
            let count = tokio::select! {
                biased;
                count = read(&mut self.transport, &mut buffer) => count?,
                () = self.timer.until(self.last_sound + silence) => {
                    self.talk_over_at = None;
                    break;
                }
            };
            taken += count;
            self.last_sound = self.last_sound.max(Instant::now());
            self.talk_over_at.get_or_insert(self.last_sound + self.format.wire_time(BABBLE));
            let found = self.scanner.push(buffer.get(..count).unwrap_or_default());
            self.discard(found);
        }
        let found = self.scanner.finish();
        self.discard(found);
        Ok(())
    }

    /// Sends `pdu` at once, and listens for its reply.
    pub async fn exchange(&mut self, call: &Call<'_>, pdu: Vec<u8>) -> io::Result<Result<Reply, Fault>> {
        let Call { slave, request, .. } = *call;
        if self.framing == Framing::Tcp {
            self.last_id = self.last_id.wrapping_add(1);
        }
        let sending = self.format.wire_time(pdu.len() + 3);
        let frame = Frame { id: self.last_id, address: slave.address, pdu };
        let bytes = frame.to_bytes(self.framing);
        let awaited = Awaited { address: slave.address, or_zero: slave.replies_as_zero, shape: Shape::of(request) };
        self.slave_silences.insert(slave.address, slave.silence);
        self.owed_silence = slave.silence;
        self.talk_over_at = None;

        // No flush, which would block the thread until the last bit is out.
        timeout(call.timeout, self.transport.port()?.write_all(&bytes)).await.or(Err(io::ErrorKind::TimedOut))??;
        let sent = Instant::now();
        self.last_sound = sent + sending;
        self.scanner.expect(bytes, awaited);

        let mut reception = Reception::new(request, frame, awaited);
        let replying = self.format.wire_time(awaited.shape.rtu_length());
        let listened = self.listen(call, &mut reception, sending, replying).await;
        std::mem::take(&mut reception.strays).into_iter().for_each(|frame| self.keep_stray(frame));
        listened?;

        self.learn_echo(&reception);
        let Some(reply) = reception.reply else {
            self.owed_silence = self.owed_silence.max(BETWEEN_PIECES);
            return Ok(Err(reception.fault));
        };
        if reply.content.is_ok() {
            self.echo.observe_pace(sent.elapsed() >= sending + replying);
        }
        // A reply shows that the request is out, whatever the baud rate suggests.
        self.last_sound = Instant::now();
        Ok(Ok(reply))
    }

    async fn listen(
        &mut self,
        call: &Call<'_>,
        reception: &mut Reception<'_>,
        sending: Duration,
        replying: Duration,
    ) -> io::Result<()> {
        let sent = Instant::now();
        let deadline = sent + sending + replying + call.timeout;
        let mut buffer = [0; 256];
        let mut taken = 0;
        let mut outwaited = None;
        while reception.reply.is_none() && reception.fault != Fault::Gateway && taken < FLOOD {
            // What was damaged may have been the echo, with the reply still to come.
            let damaged = reception.fault == Fault::Crc && (reception.echoed || self.echo.expected() != Some(true));
            let until = if damaged { deadline.min(self.last_sound + BETWEEN_PIECES) } else { deadline };
            let count = tokio::select! {
                biased;
                count = read(&mut self.transport, &mut buffer) => count?,
                () = sleep_until(until) => break,
            };
            taken += count;
            self.last_sound = self.last_sound.max(Instant::now());
            let found = self.scanner.push(buffer.get(..count).unwrap_or_default());
            // With no CRC, bytes left over are the only sign that a cut frame was filled up from the next one.
            if self.framing == Framing::Tcp
                && !found.is_empty()
                && (self.scanner.pending() > 0 || matches!(found.last(), Some(Found::Noise(_))))
                && found.iter().any(|found| matches!(found, Found::Frame(frame) if frame.id == self.last_id))
            {
                self.out_of_step = true;
                reception.take(Found::Noise(count), false);
                break;
            }
            let is_echo = self.echo.claims_first_copy(sent.elapsed() < sending + replying / 2);
            for found in found {
                reception.take(found, is_echo);
                if call.outwait_exception && reception.reply.as_ref().is_some_and(|reply| reply.content.is_err()) {
                    reception.strays.extend(outwaited.take().map(|reply: Reply| reply.frame));
                    outwaited = reception.reply.take();
                }
            }
        }
        if reception.reply.is_none() {
            // On an echoing line, what was held back as the head of the echo is just that.
            let cut_echo = !reception.echoed && self.echo.expected() == Some(true);
            self.out_of_step |= self.framing == Framing::Tcp && self.scanner.pending() > 0;
            self.scanner.finish().into_iter().for_each(|found| reception.take(found, true));
            if cut_echo || self.out_of_step {
                reception.set_aside();
            }
        }
        match reception.reply {
            None => reception.reply = outwaited,
            Some(_) => reception.strays.extend(outwaited.map(|reply| reply.frame)),
        }
        Ok(())
    }

    fn learn_echo(&mut self, reception: &Reception<'_>) {
        let conclusive = match (reception.echoed, reception.reply.is_some()) {
            (true, true) => true,
            (false, false) => false,
            // One copy of a request that is its own reply may have been either.
            _ if reception.is_own_reply() => false,
            (echoed, _) => echoed || reception.noise < DAMAGED_ECHO,
        };
        if conclusive {
            self.echo.observe(reception.echoed);
        }
    }

    fn discard(&mut self, found: Vec<Found>) {
        for found in found {
            if let Found::Frame(frame) = found {
                self.keep_stray(frame);
            }
        }
    }

    fn keep_stray(&mut self, frame: Frame) {
        let silence = self.slave_silences.get(&frame.address).copied().unwrap_or_default();
        self.owed_silence = self.owed_silence.max(silence);
        if self.strays.len() < BABBLE {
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
