//! Asks one address whether anything is there, and what it is.

use std::time::Duration;

use tokio::time::sleep;
use tracing::{Level, instrument::WithSubscriber, subscriber::NoSubscriber};

use super::{BUS, PortError, plan};
use crate::{
    bus::{Failure, Line, Request, Slave, Span, Table},
    driver::{Evidence, Unproven},
    engine::{BusSettings, DeviceSettings},
};

/// Any reply will do, and Modbus has a slave refuse what it lacks. So one read per address finds every vendor.
const KNOCK: Span = Span::new(Table::Holding, 2, 1);
/// How often a read is sent to an address that has shown life.
const TRIES: usize = 3;
/// Exceptions 05 and 06 ask for patience.
const BUSY: [Failure; 2] = [Failure::Exception(5), Failure::Exception(6)];
const BUSY_PAUSE: Duration = Duration::from_millis(500);

pub struct Prober {
    bus: BusSettings,
    line: Line,
}

impl Prober {
    pub fn new(bus: BusSettings) -> Self {
        Self { line: Line::new(bus.line.clone()), bus }
    }

    /// Gives `slave` back if something answers there, set up as it must be asked.
    pub async fn knock(&mut self, mut slave: Slave) -> Result<Option<Slave>, PortError> {
        for _ in 0..TRIES {
            let (as_zero, spoiled) = (self.errors(&["address_zero"]), self.spoiled_replies());
            if matches!(self.read(&slave, KNOCK).await?, Ok(_) | Err(Failure::Exception(_))) {
                return Ok(Some(slave));
            } else if self.errors(&["address_zero"]) > as_zero {
                slave.replies_as_zero = true;
            } else if self.spoiled_replies() == spoiled {
                break;
            }
        }
        Ok(None)
    }

    /// Listens on for `grace`, and says whether anything that was heard so far may have been a late reply.
    pub async fn has_heard_latecomers(&mut self, grace: Duration) -> Result<bool, PortError> {
        sleep(grace).await;
        self.ready().await?;
        Ok(self.errors(&["stray"]) > 0 || self.has_heard_garbage())
    }

    pub fn has_heard_garbage(&self) -> bool {
        self.spoiled_replies() > 0
    }

    /// `None` unless exactly one vendor recognises the device.
    pub async fn identify(&mut self, slave: Slave) -> Result<Option<DeviceSettings>, PortError> {
        let Slave { address, replies_as_zero, .. } = slave;
        let slave = Slave { replies_as_zero, ..plan::patient_slave(&self.bus, address, plan::candidates(address)) };
        let mut evidence = Evidence { replies_as_zero, ..Evidence::default() };
        let mut matches = Vec::new();
        for vendor in plan::candidates(address) {
            let mut verdict = (vendor.identify)(&evidence);
            while let Err(Unproven::Wants(span)) = verdict {
                evidence.answers.insert(span, self.insist(&slave, span).await?);
                verdict = (vendor.identify)(&evidence);
            }
            matches
                .extend(verdict.map(|options| DeviceSettings { options, ..DeviceSettings::new(BUS, vendor, address) }));
        }
        // The next request may be for another vendor's address, and must still keep this one's silence.
        sleep(slave.silence).await;
        Ok(matches.pop().filter(|_| matches.is_empty()))
    }

    async fn insist(&mut self, slave: &Slave, span: Span) -> Result<Result<Vec<u16>, Failure>, PortError> {
        for _ in 1..TRIES {
            match self.read(slave, span).await? {
                Err(failure) if BUSY.contains(&failure) => sleep(BUSY_PAUSE).await,
                answer @ (Ok(_) | Err(Failure::Exception(_))) => return Ok(answer),
                Err(_) => {}
            }
        }
        self.read(slave, span).await
    }

    async fn ready(&mut self) -> Result<(), PortError> {
        let ready = self.line.ready().await;
        ready.map_err(|failure| PortError(self.line.stats().lock().problem.clone().unwrap_or(failure.to_string())))
    }

    async fn read(&mut self, slave: &Slave, span: Span) -> Result<Result<Vec<u16>, Failure>, PortError> {
        self.ready().await?;
        let request = Request::Read(span);
        let answer = self.line.transact(slave, &request);
        // Silence is the usual answer here, and the line would warn of it.
        Ok(if tracing::enabled!(Level::DEBUG) {
            answer.await
        } else {
            answer.with_subscriber(NoSubscriber::new()).await
        })
    }

    /// Also counts a lost connection, after which the request is worth repeating.
    fn spoiled_replies(&self) -> u64 {
        self.errors(&["crc", "garbage", "mismatch", "foreign", "port"])
    }

    fn errors(&self, kinds: &[&str]) -> u64 {
        let stats = self.line.stats();
        let stats = stats.lock();
        kinds.iter().filter_map(|kind| stats.errors.get(kind)).sum()
    }
}
