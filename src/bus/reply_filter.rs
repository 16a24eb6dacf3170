//! Says what speaks against a reply that fits its request. What to do about that is for `reader` to decide.

use std::collections::BTreeMap;

use tokio::time::Instant;

use super::{
    Request, Slave,
    fence::Fence,
    frame::{Frame, Shape},
    gateway_cache::Pace,
    recent_replies::{Duplicate, Fingerprint, RecentReplies},
    reception::MatchedReply,
    second_master::SecondMaster,
    trouble::Trouble,
    variants::SentReads,
};

/// What one slave has been sent, what it has sent, and what it may still send.
#[derive(Debug, Default)]
pub struct SlaveHistory {
    pub fence: Fence,
    pub recent: RecentReplies,
    pub trouble: Trouble,
    pub sent: SentReads,
    pub pace: Pace,
    /// Its last request but one was a write.
    pub follows_write: bool,
    was_written: bool,
    replies_as_zero: bool,
}

/// The reasons to doubt a reply.
#[derive(Clone, Copy, Debug)]
pub struct Doubts {
    /// It equals the slave's last reply, to another request, or a reply that is still owed would look the same.
    pub out_of_order: bool,
    /// That, or it equals a reply of a moment ago.
    pub out_of_step: bool,
    /// It equals a reply of the last minute.
    pub look_alike: bool,
    /// It is out of step, and follows a reply of its own shape. So the gateway may be answering each request with the
    /// reply to the one before.
    pub may_be_one_behind: bool,
    /// There have been strays lately, or a reply was lost. Of an outage, only lost replies of this shape count.
    pub troubled: bool,
    /// There have been strays lately.
    pub strays: bool,
    /// Strays or a lost reply have had this reply's shape.
    pub shape_is_about: bool,
}

impl Doubts {
    pub fn or(self, other: Self) -> Self {
        Self {
            out_of_order: self.out_of_order || other.out_of_order,
            out_of_step: self.out_of_step || other.out_of_step,
            look_alike: self.look_alike || other.look_alike,
            may_be_one_behind: self.may_be_one_behind || other.may_be_one_behind,
            troubled: self.troubled || other.troubled,
            strays: self.strays || other.strays,
            shape_is_about: self.shape_is_about || other.shape_is_about,
        }
    }
}

/// The history of every slave that has been addressed.
#[derive(Debug, Default)]
pub struct ReplyFilter {
    slaves: BTreeMap<u8, SlaveHistory>,
    pub second_master: SecondMaster,
    /// The last request got no reply. One stray may be that reply, with a wrong address or length.
    is_owed_a_frame: bool,
}

impl ReplyFilter {
    pub fn of(&mut self, slave: &Slave) -> &mut SlaveHistory {
        let history = self.slaves.entry(slave.address).or_default();
        history.replies_as_zero = slave.replies_as_zero;
        history
    }

    /// Notes how any request has ended, a fence too.
    pub fn note_exchange(&mut self, slave: &Slave, request: &Request, is_answered: bool) {
        self.is_owed_a_frame = !is_answered;
        let history = self.of(slave);
        history.follows_write = std::mem::replace(&mut history.was_written, request.read().is_none());
        if is_answered {
            history.trouble.note_answer();
        } else {
            history.trouble.note_loss(Shape::of(request));
        }
    }

    /// A second master may address any slave next, so its replies cast doubt on all.
    pub fn has_strays(&mut self, slave: &Slave) -> bool {
        self.of(slave).trouble.has_strays() || self.second_master.is_suspected()
    }

    /// A stray shows that its sender is out of step, so it must be fenced before its next request. But no fence stops
    /// another master's replies.
    pub fn note_stray(&mut self, frame: &Frame, now: Instant) {
        let fingerprint = Fingerprint::of(&frame.pdu);
        let is_shared = self.second_master.is_present();
        let mut is_explained = false;
        // The reply to a request of an earlier run can come while we have heard little else.
        let mut is_proof = self.slaves.values().any(|history| history.recent.is_well_known());
        for (&address, history) in &mut self.slaves {
            is_proof &= !history.trouble.has_lost_any() && !history.trouble.has_strays();
            if address == frame.address || (frame.address == 0 && history.replies_as_zero) {
                is_explained = is_explained
                    || history.recent.was_just_received(fingerprint, now)
                    || history.trouble.account_for(frame);
                is_proof &= !history.recent.was_seen(fingerprint);
                history.recent.record(frame, None, now);
                history.trouble.note_stray(frame);
                if !is_shared {
                    history.fence.require();
                }
            }
        }
        if !is_explained && !std::mem::take(&mut self.is_owed_a_frame) {
            self.second_master.note_reply(is_proof);
        }
    }

    /// Records `reply`, which began at `began`, and says whether it could be another request's.
    ///
    /// For example, the read of unit 2 gets the very bytes that the read of unit 1 got: either the two are in the same
    /// state, or the gateway has sent one reply twice.
    pub fn examine(&mut self, slave: &Slave, request: &Request, reply: &MatchedReply, began: Instant) -> Doubts {
        let (shape, read, frame) = (Shape::of(request), request.read(), &reply.frame);
        let fingerprint = Fingerprint::of(&frame.pdu);
        let strays = self.has_strays(slave);

        // Slaves that all reply as address 0 can be taken for each other, and no fence orders their replies.
        let (mut out_of_step, mut look_alike, mut troubled) = (false, false, strays);
        for (&address, other) in self.slaves.iter().filter(|_| frame.address == 0) {
            if other.replies_as_zero && address != slave.address {
                out_of_step |= other.fence.could_answer_another(frame, None)
                    || other.recent.duplicate(fingerprint, None, began).is_some();
                look_alike |= other.recent.was_seen(fingerprint);
                troubled |= other.trouble.has_lost_any();
            }
        }

        let SlaveHistory { fence, recent, trouble, .. } = self.of(slave);
        let duplicate = recent.duplicate(fingerprint, read, began);
        let out_of_order = fence.could_answer_another(frame, read) || duplicate == Some(Duplicate::Previous);
        out_of_step |= out_of_order || duplicate.is_some();
        let may_be_one_behind = out_of_step && !recent.ends_with_other_shape(shape);
        look_alike |= recent.was_seen(fingerprint);
        let shape_is_about = trouble.concerns(shape);
        troubled |= trouble.has_lost_any() || shape_is_about;

        if out_of_step || fence.could_be_late(frame) {
            fence.may_be_behind(shape, read);
        } else {
            fence.caught_up();
        }
        if duplicate.is_some() && !read.is_some_and(|span| recent.is_unchanged(span, Fingerprint::of(&reply.content))) {
            trouble.note_displaced(shape);
        }
        recent.record(frame, read, Instant::now());
        Doubts { out_of_order, out_of_step, look_alike, may_be_one_behind, troubled, strays, shape_is_about }
    }
}
