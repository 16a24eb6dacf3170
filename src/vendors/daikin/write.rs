//! Carries out a plan on the line, and the chores that earlier commands leave.

use tokio::time::{Instant, sleep};

use super::{
    capabilities::Capabilities,
    ledger::Ledger,
    map::{self, command, status},
    plan::{Plan, Step},
};
use crate::{
    bus::{Request, Span, Table},
    driver::{CallError, Content, Link, Registers, View},
    model::{Reason, Refusal},
};

/// How often a write is sent while reading shows that it never arrived.
const TRIES: usize = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Chore {
    FinishFilterReset,
    RestoreLatch,
}

pub struct Writer {
    pub slot: usize,
    pub link: Link,
    pub ledger: Ledger,
}

impl Writer {
    /// `None` stands for a plan that could not be made.
    pub async fn run(&self, steps: Option<Vec<Step>>) -> Result<(), Refusal> {
        let unread = "the interface does not give the registers that this command is built from: check its software";
        for step in steps.ok_or_else(|| Refusal::new(Reason::DeviceRefused, unread))? {
            match step {
                Step::Write { address, from, to, points } => self.write(address, from, to, &points).await?,
                Step::AttemptLatch(latch) => self.ledger.attempt_latch(self.slot, Some(latch)),
                Step::RememberLatch(latch) => {
                    self.ledger.attempt_latch(self.slot, None);
                    self.ledger.set_latch(self.slot, latch);
                }
                Step::RememberFilterReset(resetting) => self.ledger.set_resetting_filter(self.slot, resetting).await,
            }
        }
        Ok(())
    }

    /// Later steps build on this one, and it must be counted, so a lost reply is settled by reading the register.
    async fn write(&self, address: u16, from: u16, to: u16, points: &[&'static str]) -> Result<(), CallError> {
        for _ in 0..TRIES {
            sleep(self.ledger.spacing(address)).await;
            let ack = self.link.write(Request::WriteRegister { address, value: to }, points).await;
            self.ledger.start_spacing(address);
            let held = self.link.settle(ack?, Span::new(Table::Holding, address, 1), to).await;
            if held == Ok(from) {
                continue;
            }
            // What may have landed is counted too. Forced-off is no unit's register.
            if self.slot != 0 {
                self.ledger.count(self.slot);
            }
            return if held? == to { Ok(()) } else { Err(CallError::Unreachable) };
        }
        Err(CallError::Unreachable)
    }

    /// The gateway's words are read last: if it is ready then, what came before was no start-up zero.
    pub async fn chore(self, chore: Chore, can: Option<Capabilities>) -> Result<(), Refusal> {
        let (word, status) = match chore {
            Chore::FinishFilterReset => (command::MODE_WORD, Some(status::MODE_WORD)),
            Chore::RestoreLatch => (map::latch(self.slot), None),
        };
        let mut registers = Registers::default();
        for span in status.into_iter().chain([word]).map(|field| field.span(self.slot)).chain([map::GATEWAY]) {
            registers.record(span, self.link.read(span).await?.into_iter().map(Content::Value), Instant::now());
        }
        let view = View { registers: &registers, slot: self.slot };
        let mut plan = Plan::new(view, can, self.ledger.latch(self.slot));
        let planned = match chore {
            Chore::FinishFilterReset if map::reachable(view) != Some(0) => plan.finish_filter_reset(),
            Chore::RestoreLatch if map::governed(view) != Some(0) => plan.restore_latch(),
            _ => return Ok(()),
        };
        self.run(planned.map(|()| plan.steps)).await?;

        let held = self.link.read(word.span(self.slot)).await?;
        if chore == Chore::RestoreLatch && self.ledger.latch(self.slot).is_some_and(|latch| held != [latch.word]) {
            return Err(Refusal::new(Reason::DeviceRefused, "the interface did not keep the lock or forced-off"));
        }
        Ok(())
    }
}
