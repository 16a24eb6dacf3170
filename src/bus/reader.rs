//! One read, sent as often as it takes to get a reply that can be believed.
//!
//! | The first reply | Then |
//! |---|---|
//! | says what is known, and no command rests on it | It is believed. |
//! | is a change, after any trouble | It is read again. |
//! | is a change, and equals a reply of the last minute | It is read again. The line is listened to instead for a command, for a slow first reading, and when there are too many: see `provisional`. |
//! | is a change or serves a command, and came too soon | The line is listened to. |
//! | serves a command, while strays or a lost reply of its shape are about | It is read again. |
//! | comes from a gateway's cache | It is read again, unless it says what is known and no command rests on it. |
//!
//! Listening helps because the request's own reply follows one that took its place, and is then seen as a stray.
//! After trouble the further readings use a `Variant`, and two readings must agree. Among strays a change may take
//! three: see `has_enough_agreement`.

use std::time::Duration;

use tokio::time::Instant;

use super::{
    Failure, Line, Reading, Request, Slave, Span, Stake, WantedRead,
    frame::Shape,
    gateway_cache::{PROOFS, Pair, Timing},
    line::Attempt,
    recent_replies::{DUPLICATE_WINDOW, Fingerprint},
    reply_filter::Doubts,
    trouble::Trouble,
    variants::{LONGEST_CACHE_LIFE, Variant},
};

/// A read is given up after so many tries.
const MOST_TRIES: usize = 8;
/// Checks take turns among so many variants, so that the duplicates of one check cannot pass another.
const VARIANTS_IN_TURN: usize = 4;
/// Between two readings past a cache, once half of the variants are used up.
const SPARING_PAUSE: Duration = Duration::from_secs(1);
/// Like units give equal first readings. Where a reply takes this long, reading each twice would hold up the start.
const SLOW_REPLY: Duration = Duration::from_millis(500);

/// What one variant gave for the wanted addresses.
struct Sample {
    variant: Variant,
    content: Result<Vec<u16>, u8>,
    doubts: Doubts,
    /// Of its fastest part.
    timing: Timing,
    began_early: bool,
    /// A part took much longer than this slave does. Its own reply may have been lost, and another's have come instead.
    is_late: bool,
    strays_before: u64,
}

impl Sample {
    /// Whether another frame has come since its request that fits as well.
    fn has_rival(&self, trouble: &Trouble) -> bool {
        self.variant.reads().any(|read| trouble.has_stray_since(self.strays_before, Shape::of_read(read)))
    }

    /// Whether it may back another reading.
    fn counts(&self, trouble: &Trouble) -> bool {
        let is_suspect = self.doubts.strays && (self.is_late || self.doubts.out_of_order);
        !is_suspect && !self.has_rival(trouble)
    }
}

enum Belief {
    Believed,
    /// Believed unless the line is disturbed until then.
    Provisional {
        own_reply_by: Instant,
    },
    Doubted,
}

pub struct Reader<'a> {
    line: &'a mut Line,
    slave: &'a Slave,
    wanted: &'a WantedRead,
    /// Those that were not believed.
    doubted: Vec<Sample>,
    /// All that have been sent, whatever came of them. Their own replies may still come.
    sent: Vec<Variant>,
    has_lost_one: bool,
}

impl<'a> Reader<'a> {
    pub fn new(line: &'a mut Line, slave: &'a Slave, wanted: &'a WantedRead) -> Self {
        Self { line, slave, wanted, doubted: Vec::new(), sent: Vec::new(), has_lost_one: false }
    }

    pub async fn read(mut self) -> Result<Reading, Failure> {
        let plain = Variant::plain(self.wanted.span);
        let mut variant = plain;
        if self.wanted.stake == Stake::Command && self.can_get_past_cache() {
            let Some(unused) = self.variant_past_cache(true) else { return Ok(Reading::Later) };
            variant = unused;
        }
        for tries in 0..MOST_TRIES {
            match self.sample(variant).await {
                Ok(Some(sample)) => {
                    if let Some(reading) = self.evaluate(sample).await? {
                        return Ok(reading);
                    }
                }
                Ok(None) => {}
                Err(failure) if tries == 0 => return Err(failure),
                // The slave has just answered, so one loss is no reason to throw its reply away.
                Err(_) if !self.has_lost_one => self.has_lost_one = true,
                Err(_) => break,
            }
            variant = if self.can_get_past_cache() {
                let Some(unused) = self.variant_past_cache(tries == 0 && variant == plain) else {
                    return Ok(Reading::Later);
                };
                unused
            } else {
                self.variant_for_check().await
            };
        }
        if !self.doubted.is_empty() {
            self.line.history(self.slave).fence.require();
        }
        if self.can_get_past_cache() && !self.has_lost_one { Ok(Reading::Later) } else { Err(Failure::NoReply) }
    }

    /// Sends a variant. `None` if the slave refuses it, which need not be true of the wanted addresses.
    async fn sample(&mut self, variant: Variant) -> Result<Option<Sample>, Failure> {
        let span = self.wanted.span;
        let mut sample: Option<Sample> = None;
        self.sent.push(variant);
        for read in variant.reads() {
            let attempt = self.line.attempt(self.slave, &Request::Read(read)).await;
            let has_failed = match &attempt {
                Ok(Attempt { content: Err(code @ 1..=3), .. }) => !self.has_seen(&Err(*code)),
                // Some devices meet an unknown address with silence. Behind a cache, each variant is too valuable.
                Err(Failure::NoReply) => !span.covers(read) && !self.line.cache.is_found(),
                _ => false,
            };
            if has_failed && read != span {
                self.line.history(self.slave).sent.note_failed(read);
                return attempt.map(|_| None);
            }
            let Attempt { content, doubts, timing, began_early, strays_before } = attempt?;
            let before = usize::from(span.start.saturating_sub(read.start));
            let content = content.map(|values| values.into_iter().skip(before).take(span.count.into()).collect());
            let is_late = self.line.history(self.slave).pace.is_late(timing);
            sample = Some(match sample {
                None => Sample { variant, content, doubts, timing, began_early, is_late, strays_before },
                Some(head) => Sample {
                    content: head.content.and_then(|head| Ok([head, content?].concat())),
                    doubts: head.doubts.or(doubts),
                    began_early: head.began_early || began_early,
                    is_late: head.is_late || is_late,
                    timing: Timing {
                        took: head.timing.took.min(timing.took),
                        rest: head.timing.rest.min(timing.rest),
                        ..timing
                    },
                    ..head
                },
            });
        }
        Ok(sample)
    }

    fn has_seen(&self, content: &Result<Vec<u16>, u8>) -> bool {
        self.doubted.iter().any(|earlier| earlier.content == *content)
    }

    /// The outcome of the whole read, or `None` if it takes another sample.
    async fn evaluate(&mut self, sample: Sample) -> Result<Option<Reading>, Failure> {
        let is_driven = self.wanted.stake != Stake::Raw && sample.content.is_ok();
        if is_driven {
            self.try_cache_if_due(&sample).await;
        }
        let is_cached = is_driven && self.line.cache.has_answered(sample.timing);
        if is_cached && self.can_get_past_cache() {
            return Ok(match (self.wanted.stake, self.is_change(&sample)) {
                (Stake::State, false) => sample.content.ok().map(Reading::Cached),
                (Stake::StateAndCommand, false) => Some(Reading::Later),
                _ => None,
            });
        }
        let span = self.wanted.span;
        match self.assess(&sample).await {
            Belief::Doubted => {
                self.doubted.push(sample);
                Ok(None)
            }
            Belief::Provisional { own_reply_by } => {
                self.line.history(self.slave).recent.forget(span);
                let values = sample.content.map_err(Failure::Exception)?;
                Ok(Some(Reading::Provisional(self.line.make_provisional(span, values, own_reply_by))))
            }
            Belief::Believed => {
                self.line.history(self.slave).recent.accept(span, Fingerprint::of(&sample.content));
                let values = sample.content.map_err(Failure::Exception)?;
                Ok(Some(if is_cached { Reading::Cached(values) } else { Reading::Fresh(values) }))
            }
        }
    }

    async fn assess(&mut self, sample: &Sample) -> Belief {
        if !self.line.is_defended() {
            Belief::Believed
        } else if self.doubted.is_empty() {
            self.assess_first(sample).await
        } else if self.believes_further(sample).await {
            Belief::Believed
        } else {
            Belief::Doubted
        }
    }

    fn is_change(&mut self, sample: &Sample) -> bool {
        match &sample.content {
            Ok(values) if self.wanted.stake != Stake::Raw => self.wanted.known.as_ref() != Some(values),
            content => !self.line.history(self.slave).recent.is_unchanged(self.wanted.span, Fingerprint::of(content)),
        }
    }

    /// Whether nothing but zeros is known of these addresses, so that a poll has nothing to compare with.
    fn is_first_reading(&self) -> bool {
        self.wanted.stake != Stake::Raw && self.wanted.known.iter().flatten().all(|value| *value == 0)
    }

    fn serves_command(&self) -> bool {
        matches!(self.wanted.stake, Stake::Command | Stake::StateAndCommand)
    }

    /// What to make of a first reply.
    async fn assess_first(&mut self, sample: &Sample) -> Belief {
        let (doubts, is_change, serves_command) = (sample.doubts, self.is_change(sample), self.serves_command());
        if !is_change && !serves_command {
            return Belief::Believed;
        }
        if (serves_command && (doubts.strays || doubts.shape_is_about))
            || (is_change && self.choose_second_reading(sample))
        {
            return Belief::Doubted;
        }
        let history = self.line.history(self.slave);
        let is_early = history.pace.is_early(sample.timing.took) || (sample.began_early && sample.content.is_ok());
        let follows_write = history.follows_write;
        if is_early && !self.line.cache.is_found() {
            self.line.listen_for_own_reply(self.slave).await;
        } else if is_change && (doubts.look_alike || doubts.out_of_step) {
            let own_reply_by = self.line.own_reply_by(self.slave, sample.timing);
            if self.is_only_shown(sample) && !self.has_strays_since(sample) && !self.line.cache.is_found() {
                return Belief::Provisional { own_reply_by };
            }
            self.line.listen_until(own_reply_by).await;
        }
        if !follows_write && self.wanted.stake != Stake::Raw {
            // The next request has to wait for this silence anyway. A result need not.
            self.line.listen(Duration::ZERO).await;
        }
        if self.has_strays_since(sample) { Belief::Doubted } else { Belief::Believed }
    }

    /// Whether these are values on which nothing rests but the state.
    fn is_only_shown(&self, sample: &Sample) -> bool {
        self.wanted.stake == Stake::State && sample.content.is_ok()
    }

    fn has_strays_since(&mut self, sample: &Sample) -> bool {
        self.line.history(self.slave).trouble.stray_count() != sample.strays_before
    }

    /// Decides whether a change is read again, and charges the allowance where listening would do as well.
    fn choose_second_reading(&mut self, sample: &Sample) -> bool {
        let doubts = sample.doubts;
        if doubts.troubled || doubts.may_be_one_behind {
            return true;
        }
        if self.serves_command() || (self.is_first_reading() && sample.timing.took >= SLOW_REPLY) {
            return doubts.out_of_step;
        }
        if !doubts.look_alike && !doubts.out_of_step {
            return false;
        }
        // It may take a fence as well.
        !self.is_only_shown(sample) || self.line.allowance.take(2 * sample.timing.took, Instant::now())
    }

    /// Whether a further reply can be believed.
    async fn believes_further(&mut self, sample: &Sample) -> bool {
        if !self.is_change(sample) && !self.serves_command() {
            return true;
        }
        if !self.has_seen(&sample.content) {
            return self.is_running_value(sample).await;
        }
        let has_other_shape = self
            .doubted
            .iter()
            .any(|earlier| earlier.content == sample.content && differ_in_shape(earlier.variant, sample.variant));
        let Doubts { troubled, strays, look_alike, shape_is_about, .. } = sample.doubts;
        if troubled && (!has_other_shape || look_alike || shape_is_about || sample.content.is_err()) {
            self.line.listen_for_own_reply(self.slave).await;
        }
        // A raw request is never varied, so a fence or a pause has come between its readings instead.
        if strays && self.wanted.stake != Stake::Raw && self.is_change(sample) {
            return self.has_enough_agreement(sample);
        }
        !sample.has_rival(&self.line.history(self.slave).trouble)
    }

    /// A counter or a meter never reads the same twice. Its third reading is believed if nothing speaks against it, or
    /// against the two before: had one been another request's reply, ours would have turned up as a stray.
    async fn is_running_value(&mut self, sample: &Sample) -> bool {
        // After two equal readings the value is not running, and one that differs is more likely another request's.
        let has_moved = matches!(&self.doubted[..], [.., first, second] if first.content != second.content);
        if !has_moved || sample.doubts.look_alike || sample.doubts.out_of_step || self.has_lost_one {
            return false;
        }
        self.line.listen_for_own_reply(self.slave).await;
        let trouble = &self.line.history(self.slave).trouble;
        self.doubted.iter().rev().take(2).chain([sample]).all(|sample| sample.counts(trouble))
    }

    /// Whether enough readings say what `sample` says, on a line with strays.
    ///
    /// Two need not be enough. The check of unit 1 gives two equal readings of two lengths, and a gateway that repeats
    /// both, or a second master that sends both requests, can deliver them while unit 2 is checked. So one of two must
    /// be a reply that has not been heard before, of a length that no stray has had. Otherwise it takes three.
    fn has_enough_agreement(&mut self, sample: &Sample) -> bool {
        let trouble = &self.line.history(self.slave).trouble;
        let all = self.doubted.iter().chain([sample]);
        let agreeing: Vec<_> = all.filter(|other| other.content == sample.content && other.counts(trouble)).collect();
        let is_new = |other: &&Sample| !other.doubts.look_alike && !other.doubts.shape_is_about;
        agreeing.len() >= if agreeing.iter().any(is_new) { 2 } else { 3 }
    }

    fn variants(&mut self) -> Vec<Variant> {
        if self.wanted.stake == Stake::Raw {
            return Vec::new();
        }
        self.line.history(self.slave).sent.variants(self.wanted.span, self.wanted.room)
    }

    /// Chooses how to check a reply that is in doubt, and prepares the line for that.
    async fn variant_for_check(&mut self) -> Variant {
        let plain = Variant::plain(self.wanted.span);
        let Some(last) = self.doubted.last() else { return plain };
        let (last_variant, last_doubts) = (last.variant, last.doubts);
        let has_strays = self.line.has_strays(self.slave);
        // On a clean line the doubt comes from two units with equal values, and the same request will do.
        if last_doubts.troubled || has_strays || self.doubted.len() > 1 {
            let mut variants = self.variants();
            variants.retain(|variant| self.sent.iter().all(|earlier| differ_in_shape(*earlier, *variant)));
            let history = self.line.history(self.slave);
            let is_about =
                |variant: &Variant| variant.reads().any(|read| history.trouble.concerns(Shape::of_read(read)));
            variants.sort_by_cached_key(|variant| (variant.reads().count(), is_about(variant)));
            let in_turn = variants.into_iter().take(VARIANTS_IN_TURN);
            let cheapest = in_turn.min_by_key(|variant| {
                (variant.reads().count(), is_about(variant), LONGEST_CACHE_LIFE - history.sent.rest(*variant))
            });
            if let Some(variant) = cheapest {
                return variant;
            }
        }
        // After one duplicate the slave is at most one reply behind, and both that reply and the next answer this same
        // read. So only that case can do without a fence.
        if last_doubts.out_of_order || self.doubted.len() > 1 || last_variant != plain {
            self.line.history(self.slave).fence.require();
        }
        // On a line with strays, a second duplicate could pass for the second reading, so wait until none can come.
        if has_strays {
            self.line.listen(DUPLICATE_WINDOW).await;
        }
        plain
    }

    fn can_get_past_cache(&mut self) -> bool {
        self.line.cache.is_found() && !self.variants().is_empty()
    }

    /// The variant that has rested longest, if the cache will have dropped it. Before a reading is begun, some are
    /// kept back: polls leave half of them to commands, and commands then slow down.
    fn variant_past_cache(&mut self, is_first: bool) -> Option<Variant> {
        let (variants, life) = (self.variants(), self.line.cache.life());
        let takes_two = self.line.has_strays(self.slave) || self.line.history(self.slave).trouble.has_lost_any();
        let sent = &mut self.line.history(self.slave).sent;
        let rested = variants.iter().filter(|variant| sent.rest(**variant) >= life).count();
        // A reading that cannot be checked is thrown away, and so would be each variant as soon as it has rested.
        if is_first && takes_two && rested < variants.len().min(2) {
            return None;
        }
        if is_first && rested * 2 <= variants.len() {
            let is_too_soon = sent.was_varied_within(self.wanted.span, SPARING_PAUSE);
            if self.wanted.stake != Stake::Command || is_too_soon {
                return None;
            }
        }
        sent.note_varied(self.wanted.span);
        let is_distinct = |variant| !takes_two || self.sent.iter().all(|earlier| differ_in_shape(*earlier, variant));
        let usable = variants.into_iter().filter(|variant| sent.rest(*variant) >= life && is_distinct(*variant));
        usable.min_by_key(|variant| (variant.reads().count(), LONGEST_CACHE_LIFE - sent.rest(*variant)))
    }

    /// Makes a trial for a gateway's cache, if this reply calls for one.
    async fn try_cache_if_due(&mut self, sample: &Sample) {
        let (slave, is_for_command) = (self.slave, self.serves_command());
        let (cache, history) = self.line.cache_and_history(slave);
        if !cache.wants_trial(sample.timing, &history.pace, is_for_command) {
            return;
        }
        cache.begin_trial();
        let mut reads = trial_reads(self.wanted, slave);
        reads.retain(|read| history.sent.rest(Variant::plain(*read)) >= cache.rest_for_trial());
        reads.sort_by_key(|read| LONGEST_CACHE_LIFE - history.sent.rest(Variant::plain(*read)));
        let mut pairs = Vec::<Pair>::new();
        // One pair may go wrong, as when the network delays its second reply.
        for read in reads.into_iter().take(PROOFS + 1) {
            let Ok(first) = self.line.attempt(slave, &Request::Read(read)).await else { return };
            // A cache may keep a request for longer than was thought.
            let may_be_kept = first.timing.rest < LONGEST_CACHE_LIFE && self.line.cache.has_answered(first.timing);
            if first.content.is_err() || may_be_kept {
                continue;
            }
            let Ok(second) = self.line.attempt(slave, &Request::Read(read)).await else { return };
            pairs.push(Pair { first: first.timing.took, second: second.timing.took });
            let proofs = pairs.iter().filter(|pair| pair.shows_cache()).count();
            if proofs == PROOFS || pairs.len() - proofs == 2 {
                break;
            }
        }
        let (cache, history) = self.line.cache_and_history(slave);
        cache.end_trial(&pairs, sample.timing.took, &mut history.pace, sample.doubts.troubled);
        self.line.report_problems();
    }
}

fn differ_in_shape(a: Variant, b: Variant) -> bool {
    a.reads().all(|a| b.reads().all(|b| Shape::of_read(a) != Shape::of_read(b)))
}

/// Reads that the slave is known to answer. They are short, so that no other read is much faster without a cache.
fn trial_reads(wanted: &WantedRead, slave: &Slave) -> Vec<Span> {
    let answered = wanted.span;
    let mut reads = slave.fences.clone();
    let parts = answered.addresses().take(16).flat_map(|at| [1, 2].map(|count| Span::new(answered.table, at, count)));
    reads.extend(parts.filter(|part| wanted.room.may_split && part.count < answered.count && answered.covers(*part)));
    reads.sort();
    reads.dedup();
    reads
}
