//! Decides whether a reply that fits a request was really meant for it.

use std::collections::BTreeMap;

use tokio::time::Instant;

use super::{
    Request, Slave,
    copies::{Copies, Fingerprint, Twin},
    fence::Fence,
    frame::{Frame, Shape},
};

#[derive(Debug, Default)]
pub struct Record {
    pub fence: Fence,
    pub copies: Copies,
    replies_as_zero: bool,
}

/// What is known about every slave that has been addressed.
#[derive(Debug, Default)]
pub struct Trust(BTreeMap<u8, Record>);

impl Trust {
    pub fn of(&mut self, slave: &Slave) -> &mut Record {
        let record = self.0.entry(slave.address).or_default();
        record.replies_as_zero = slave.replies_as_zero;
        record
    }

    /// A frame that answers nothing shows that its sender is out of step.
    pub fn stray(&mut self, frame: &Frame, now: Instant) {
        for (&address, record) in &mut self.0 {
            if address == frame.address || (frame.address == 0 && record.replies_as_zero) {
                record.copies.hear(frame, None, now);
                record.fence.call_for();
            }
        }
    }

    /// Whether to believe `reply`, which began at `began`. `doubted` is what the same read gave just before.
    ///
    /// A reply that could be another request's is believed only if it brings no news, or brings the same news twice.
    pub fn believes(
        &mut self,
        slave: &Slave,
        request: &Request,
        reply: &Frame,
        began: Instant,
        doubted: Option<Fingerprint>,
    ) -> bool {
        let (shape, read, print) = (Shape::of(request), request.read(), Fingerprint::of(reply));
        let neighbours = reply.address == 0 && self.could_be_a_neighbours(slave, reply, began);
        let Record { fence, copies, .. } = self.of(slave);
        let twin = copies.twin(print, read, began);
        let out_of_order = fence.owes_another(reply, read) || twin == Some(Twin::Previous);
        let suspect = out_of_order || neighbours || twin.is_some();
        let believed = match read {
            Some(span) => !suspect || copies.is_unchanged(span, print) || doubted == Some(print),
            // A write's reply repeats the write, unless it is an exception.
            None => !suspect || reply.exception().is_none(),
        };

        if suspect || fence.owes(reply) {
            fence.may_be_behind(shape, read);
        } else {
            fence.caught_up();
        }
        // A doubted reply may be another's, and must not pass for this read's own when it comes again.
        copies.hear(reply, read.filter(|_| believed), Instant::now());
        match read {
            Some(span) if believed => copies.trust(span, print),
            // After a mere copy the slave is at most one behind, so the next reply answers this read either way.
            _ if !believed && (out_of_order || doubted.is_some() || read.is_none()) => fence.call_for(),
            _ => {}
        }
        believed
    }

    /// Slaves that all reply as address 0 can be taken for each other, and no fence orders their replies.
    fn could_be_a_neighbours(&self, slave: &Slave, reply: &Frame, began: Instant) -> bool {
        let mut others = self.0.iter().filter(|&(&address, other)| other.replies_as_zero && address != slave.address);
        others.any(|(_, other)| {
            other.fence.owes_another(reply, None) || other.copies.twin(Fingerprint::of(reply), None, began).is_some()
        })
    }
}
