//! What the driver knows that no register holds. Decoders and write procedures share it.

use std::{
    sync::Arc,
    time::{Duration, SystemTime},
};

use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use tokio::time::Instant;

use super::budget::{self, Budget};
use crate::{
    model::UnitId,
    store::{Store, Urgency},
};

const COMMANDS: &str = "daikin_commands";
const LATCHES: &str = "daikin_locks";
const FILTER_RESETS: &str = "daikin_filter_resets";

/// More than 0.5 s between two writes to one register (2.3.2), counted from the reply to the first.
const SPACING: Duration = Duration::from_millis(505);
/// How often the budgets that are shown catch up with their refill.
const REVIEW: Duration = Duration::from_secs(600);

/// Locks or a forced-off that the bridge has set, and must keep up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Latch {
    pub word: u16,
    /// Those of `map::governed` that have been so ever since the word was written. On any other it has lapsed.
    pub holds_on: u64,
}

/// A latch as it is stored. Ids get swapped and reused, and a lock must never be set on another unit than its own.
#[derive(Serialize, Deserialize)]
struct PlacedLatch {
    word: u16,
    holds_on: u64,
    place: String,
}

struct Account {
    id: UnitId,
    budget: Budget,
    latch: Option<Latch>,
    /// Its write may have landed, and the register has not shown it.
    attempted_latch: Option<Latch>,
    resetting_filter: bool,
}

struct Books {
    /// One for each slot.
    accounts: Vec<Account>,
    /// Holding registers that were written lately, with when they may be written again.
    spaced: Vec<(u16, Instant)>,
    revision: u64,
    review_at: Instant,
}

#[derive(Clone)]
pub struct Ledger {
    books: Arc<Mutex<Books>>,
    store: Store,
    gateway: Arc<str>,
    opened: (SystemTime, Instant),
}

impl Ledger {
    /// `gateway` is where the interface is, and `ids` are those of its slots.
    pub fn open(store: Store, gateway: &str, ids: impl Iterator<Item = UnitId>) -> Self {
        let account = |(slot, id): (usize, UnitId)| Account {
            budget: store.get(COMMANDS, &id).unwrap_or_default(),
            latch: stored_latch(&store, &id, &place(gateway, slot)),
            attempted_latch: None,
            resetting_filter: store.get(FILTER_RESETS, &id).unwrap_or_default(),
            id,
        };
        let accounts = ids.enumerate().map(account).collect();
        let books = Books { accounts, spaced: Vec::new(), revision: 0, review_at: Instant::now() + REVIEW };
        let opened = (SystemTime::now(), Instant::now());
        Self { books: Arc::new(Mutex::new(books)), store, gateway: gateway.into(), opened }
    }

    /// Seconds since 1970. It follows a system clock that is set forward, as on a board without a battery.
    fn now(&self) -> u64 {
        let now = SystemTime::now().max(self.opened.0 + self.opened.1.elapsed());
        now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs()
    }

    fn account<T: Default>(&self, slot: usize, visit: impl FnOnce(&mut Account) -> T) -> T {
        self.books.lock().accounts.get_mut(slot).map(visit).unwrap_or_default()
    }

    pub fn revision(&self) -> u64 {
        let (mut books, now) = (self.books.lock(), Instant::now());
        if now >= books.review_at {
            books.review_at = now + REVIEW;
            books.revision += 1;
        }
        books.revision
    }

    pub fn commands_left(&self, slot: usize) -> u64 {
        self.account(slot, |account| account.budget.left(self.now()))
    }

    pub fn commands_last_year(&self, slot: usize) -> u64 {
        self.account(slot, |account| account.budget.last_year(self.now()))
    }

    /// How long it will be until `commands` are left.
    pub fn wait_for(&self, slot: usize, commands: u64) -> Duration {
        Duration::from_secs(self.account(slot, |account| account.budget.wait_for(commands, self.now())))
    }

    /// Counts a write that changed one of a unit's registers.
    pub fn count(&self, slot: usize) {
        let now = self.now();
        self.account(slot, |Account { id, budget, .. }| {
            budget.spend(now);
            self.store.put(COMMANDS, id, budget, Urgency::Soon);
            if [budget::LOW - 1, budget::RESERVE].contains(&budget.left(now)) {
                let left = budget.left(now);
                tracing::warn!(unit = %id, left, "Daikin allows 7000 commands a year: look for a runaway automation");
            }
        });
        self.books.lock().revision += 1;
    }

    /// How long it is until `address` may be written.
    pub fn spacing(&self, address: u16) -> Duration {
        let until = self.books.lock().spaced.iter().find(|(known, _)| *known == address).map(|(_, until)| *until);
        until.map_or(Duration::ZERO, |until| until.saturating_duration_since(Instant::now()))
    }

    pub fn start_spacing(&self, address: u16) {
        let (mut books, now) = (self.books.lock(), Instant::now());
        books.spaced.retain(|(known, until)| *known != address && *until > now);
        books.spaced.push((address, now + SPACING));
    }

    pub fn latch(&self, slot: usize) -> Option<Latch> {
        self.account(slot, |account| account.latch)
    }

    /// A latch of zero needs no keeping up, and is forgotten.
    pub fn set_latch(&self, slot: usize, latch: Latch) {
        self.account(slot, |account| {
            let latch = Some(latch).filter(|latch| latch.word != 0);
            if account.latch != latch {
                account.latch = latch;
                let place = place(&self.gateway, slot);
                let placed = latch.map(|Latch { word, holds_on }| PlacedLatch { word, holds_on, place });
                self.keep(LATCHES, &account.id, placed);
            }
        });
    }

    /// Notes a latch whose write may have landed, or that no write is in doubt.
    pub fn attempt_latch(&self, slot: usize, latch: Option<Latch>) {
        self.account(slot, |account| {
            let kept = account.latch.map_or(0, |kept| kept.word);
            account.attempted_latch = latch.filter(|latch| latch.word != kept);
        });
    }

    /// Keeps up the attempted latch once its register `holds` it: restoring the one before would undo a command.
    pub fn settle_latch(&self, slot: usize, holds: u16) {
        let landed = self.account(slot, |account| account.attempted_latch.take_if(|latch| latch.word == holds));
        landed.into_iter().for_each(|latch| self.set_latch(slot, latch));
    }

    pub fn give_up_latch(&self, slot: usize, why: &str) {
        if let Some(id) = self.account(slot, |account| account.latch.take().map(|_| account.id.clone())) {
            forget_latch(&self.store, &id, why);
        }
    }

    pub fn is_resetting_filter(&self, slot: usize) -> bool {
        self.account(slot, |account| account.resetting_filter)
    }

    /// Returns once it is on disk, so that a reset that is cut short is finished after a restart.
    pub async fn set_resetting_filter(&self, slot: usize, resetting: bool) {
        self.account(slot, |account| {
            account.resetting_filter = resetting;
            self.keep(FILTER_RESETS, &account.id, resetting.then_some(true));
        });
        self.store.saved().await;
    }

    fn keep(&self, section: &str, id: &str, record: Option<impl Serialize>) {
        match record {
            Some(record) => self.store.put(section, id, &record, Urgency::Now),
            None => self.store.remove(section, id),
        }
    }
}

fn place(gateway: &str, slot: usize) -> String {
    if slot == 0 { gateway.to_owned() } else { format!("{gateway}/{}", super::unit_address(slot)) }
}

fn stored_latch(store: &Store, id: &str, here: &str) -> Option<Latch> {
    let PlacedLatch { word, holds_on, place } = store.get(LATCHES, id)?;
    if place != here {
        forget_latch(store, id, &format!("they were set at {place}, and this id is now at {here}"));
    }
    (place == here).then_some(Latch { word, holds_on })
}

fn forget_latch(store: &Store, id: &str, why: &str) {
    tracing::warn!(unit = id, "locks and forced-off are no longer restored, because {why}: set them again if wanted");
    store.remove(LATCHES, id);
}
