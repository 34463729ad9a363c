//! The handoff of an interval, as steps in the logs of the giver and the taker.
//!
//! ```text
//! giver                              taker
//! Begin     Copying                  Offer    then the rows, in chunks
//! Freeze    Frozen: no more writes            then the rows that changed meanwhile
//! Release   Released: nobody owns    Accept   the taker owns the interval
//! Confirm   Accepted                 Settle   the archive has both ranges up to the Accept
//! Close     Closed
//! Finish    the giver drops its rows
//! ```
//!
//! Before Release a new leader aborts, which thaws the interval. After it, any leader can and must
//! go on. Every step names its handoff, so a late or repeated one does nothing.

use serde::{Deserialize, Serialize};

use super::sessions::Sessions;
use super::{Link, Range, Standing};
use crate::clock::Timestamp;
use crate::interval::Interval;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct HandoffId(pub(crate) u64);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Kind {
    /// The upper keys go to a new range.
    Split,
    /// The lower keys go to the predecessor.
    Redistribute,
    /// All keys go to the predecessor.
    Merge,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Phase {
    Copying,
    Frozen,
    Released,
    Accepted(Timestamp),
    Closed(Timestamp),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Giving {
    pub(crate) id: HandoffId,
    pub(crate) kind: Kind,
    pub(crate) to: Link,
    pub(crate) interval: Interval,
    /// What the giver owned when it began.
    pub(crate) before: Interval,
    pub(crate) phase: Phase,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Taking {
    pub(crate) id: HandoffId,
    pub(crate) from: Link,
    pub(crate) interval: Interval,
    /// What the taker owned when it began.
    pub(crate) before: Interval,
    pub(crate) chunks: u64,
    pub(crate) accepted: Option<Timestamp>,
}

/// All that belongs to an interval besides its rows.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Estate {
    floors: [u64; 4],
    sessions: Sessions,
    clock: Timestamp,
    /// For a new range.
    successors: Vec<Link>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) enum Step {
    /// `epoch` is the giver's.
    Begin {
        epoch: u64,
        kind: Kind,
        to: Link,
        interval: Interval,
    },
    Freeze,
    Release,
    Confirm(Timestamp),
    /// Whether the archive has every effect up to the Accept.
    Close {
        unbroken: bool,
    },
    Finish,
    Abort,
    /// `epoch` is the taker's.
    Offer {
        epoch: u64,
        from: Link,
        interval: Interval,
    },
    Accept(Box<Estate>),
    Settle {
        unbroken: bool,
        rebased: Timestamp,
    },
    Cancel,
}

impl Range {
    /// Whether it can begin a handoff, on either side.
    pub(crate) fn is_free(&self) -> bool {
        self.giving.is_none() && self.taking.is_none() && self.litter.is_none()
    }

    pub(crate) fn is_frozen(&self, key: &[u8]) -> bool {
        self.giving.as_ref().is_some_and(|g| g.phase == Phase::Frozen && g.interval.contains(key))
    }

    /// Whether its interval has changed, and the archive has yet to catch up with that.
    pub(crate) fn is_at_seam(&self) -> bool {
        let phase = self.giving.as_ref().map(|giving| giving.phase);
        matches!(phase, Some(Phase::Released | Phase::Accepted(_)))
            || self.taking.as_ref().is_some_and(|taking| taking.accepted.is_some())
    }

    /// `me` is this range's own link.
    pub(crate) fn estate(&self, giving: &Giving, me: Link, d: usize) -> Estate {
        let others = self.successors.iter().filter(|link| link.id != giving.to.id).cloned();
        // A list with fewer than `d` JOINED entries has come round, so the giver follows its end.
        let joined = others.clone().filter(|link| link.standing == Standing::Joined).count();
        Estate {
            floors: self.floors,
            sessions: self.sessions.within(&giving.interval),
            clock: self.clock,
            successors: others.chain((joined < d).then_some(me)).collect(),
        }
    }

    /// Takes a step at the range's current clock. `None` if it does not apply; otherwise the
    /// timestamp at which it took effect.
    pub(crate) fn step(&mut self, id: HandoffId, step: &Step) -> Option<Timestamp> {
        match step {
            Step::Offer { .. } | Step::Accept(_) | Step::Settle { .. } | Step::Cancel => {
                self.take(id, step)
            }
            _ => self.give(id, step).map(|()| self.clock),
        }
    }

    fn give(&mut self, id: HandoffId, step: &Step) -> Option<()> {
        if let Step::Begin { epoch, kind, to, interval } = step {
            (self.is_free() && self.standing == Standing::Joined && *epoch == self.epoch)
                .then_some(())?;
            match kind {
                Kind::Split => self.successors.insert(0, to.clone()),
                Kind::Merge => self.standing = Standing::Leaving,
                Kind::Redistribute => {}
            }
            self.list_version += 1;
            let (to, interval, before) = (to.clone(), interval.clone(), self.interval.clone());
            self.giving =
                Some(Giving { id, kind: *kind, to, interval, before, phase: Phase::Copying });
            return Some(());
        }
        let mut giving = self.giving.clone().filter(|giving| giving.id == id)?;
        giving.phase = match (giving.phase, step) {
            (Phase::Copying, Step::Freeze) => Phase::Frozen,
            (Phase::Frozen, Step::Release) => {
                match (giving.kind, &giving.interval.end) {
                    (Kind::Redistribute, Some(end)) => self.interval.start = end.clone(),
                    _ => self.interval.end = Some(giving.interval.start.clone()),
                }
                self.turn_epoch();
                Phase::Released
            }
            (Phase::Released, &Step::Confirm(at)) => {
                self.clock = self.clock.max(at);
                Phase::Accepted(at)
            }
            (Phase::Accepted(at), &Step::Close { unbroken }) => {
                self.archived = unbroken.then_some(at);
                Phase::Closed(at)
            }
            (Phase::Closed(_), Step::Finish) => {
                match giving.kind {
                    Kind::Merge => self.standing = Standing::Gone,
                    _ => self.litter = Some(giving.interval),
                }
                self.giving = None;
                return Some(());
            }
            (Phase::Copying | Phase::Frozen, Step::Abort) => {
                if giving.kind == Kind::Split {
                    self.successors.retain(|link| link.id != giving.to.id);
                }
                self.standing = Standing::Joined;
                self.giving = None;
                self.list_version += 1;
                return Some(());
            }
            _ => return None,
        };
        self.giving = Some(giving);
        Some(())
    }

    fn take(&mut self, id: HandoffId, step: &Step) -> Option<Timestamp> {
        let joining = self.standing == Standing::Joining;
        let Some(mut taking) = self.taking.clone().filter(|taking| taking.id == id) else {
            let Step::Offer { epoch, from, interval } = step else { return None };
            let adjoins = self.interval.end.as_ref() == Some(&interval.start);
            let able = joining || self.standing == Standing::Joined;
            (self.is_free() && able && adjoins && *epoch == self.epoch).then_some(())?;
            let (from, interval, before) = (from.clone(), interval.clone(), self.interval.clone());
            self.taking = Some(Taking { id, from, interval, before, chunks: 0, accepted: None });
            return Some(self.clock);
        };
        match (taking.accepted, step) {
            (None, Step::Offer { .. }) => {}
            (None, Step::Accept(estate)) => {
                self.clock = self.clock.max(estate.clock.next());
                self.changed = self.clock;
                self.interval.end = taking.interval.end.clone();
                self.raise_floors(estate.floors);
                self.sessions.merge(&estate.sessions);
                if joining {
                    self.standing = Standing::Joined;
                    self.successors = estate.successors.clone();
                }
                self.turn_epoch();
                taking.accepted = Some(self.clock);
                self.taking = Some(taking);
            }
            (Some(at), Step::Accept(_)) => return Some(at),
            (Some(at), &Step::Settle { unbroken, rebased }) => {
                self.archived = unbroken.then_some(at);
                self.rebased = self.rebased.max(rebased);
                self.taking = None;
            }
            (None, Step::Cancel) => {
                if joining {
                    self.standing = Standing::Gone;
                }
                self.litter = Some(taking.interval);
                self.taking = None;
                self.turn_epoch();
            }
            _ => return None,
        }
        Some(self.clock)
    }

    fn turn_epoch(&mut self) {
        self.epoch += 1;
        self.list_version += 1;
    }
}
