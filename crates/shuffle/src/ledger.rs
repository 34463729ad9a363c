//! The small replicated record that orders a bucket's ticks.
//!
//! Nothing in it depends on the workload but the positions of the choice, which the disks are
//! about to see anyway. Leaders hold no lease: the first choice and the first commit for a tick
//! win, and whoever loses starts again from the disks.

use std::ops::Range;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::error::Error;
use crate::geometry::Geometry;
use crate::limits::PERIODS;

/// The number of a tick, and of the generation that it writes.
pub type Tick = u64;

/// What makes a bucket tick.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Clock {
    /// Ticks while requests wait, and so shows how much work there is.
    OnDemand,
    /// Ticks once in each such period, whatever is asked.
    Steady(Duration),
}

impl Clock {
    /// A steady clock with `rate` ticks a second.
    pub fn steady(rate: f64) -> Result<Clock, Error> {
        match Duration::try_from_secs_f64(rate.recip()) {
            Ok(period) if PERIODS.contains(&period) => Ok(Clock::Steady(period)),
            _ => Err(Error::Invalid(format!(
                "the rate must be from {} to {} ticks a second, not {rate}",
                PERIODS.end().as_secs_f64().recip(),
                PERIODS.start().as_secs_f64().recip(),
            ))),
        }
    }
}

/// The positions that one tick reads: `width` of each live generation, oldest generation first.
///
/// Positions are kept as pairs of bytes, so that every choice is encoded at one size.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Choice(Vec<[u8; 2]>);

impl Choice {
    pub(crate) fn push(&mut self, position: u16) {
        self.0.push(position.to_le_bytes());
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    /// Each generation with each of its chosen positions, if `tick` made this choice.
    pub(crate) fn places(&self, tick: Tick, width: u32) -> impl Iterator<Item = (Tick, u16)> {
        let oldest = tick.saturating_sub(self.0.len() as u64 / u64::from(width));
        (0u64..)
            .zip(&self.0)
            .map(move |(n, bytes)| (oldest + n / u64::from(width), u16::from_le_bytes(*bytes)))
    }
}

/// Which generations are live, and how far the next tick has come.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Ledger {
    clock: Clock,
    first: Geometry,
    /// Each larger geometry, with the first tick that writes by it.
    growths: Vec<(Tick, Geometry)>,
    live: Range<Tick>,
    choice: Option<Choice>,
    /// Ticks below this one serve no request.
    serves_from: Tick,
    /// Ticks below this one wait neither for requests nor for a steady clock.
    settles_at: Tick,
    incarnation: u64,
}

impl Ledger {
    /// A bucket with no generation yet, in the given incarnation of the store.
    pub fn new(geometry: Geometry, clock: Clock, incarnation: u64) -> Ledger {
        Ledger {
            clock,
            first: geometry,
            growths: Vec::new(),
            live: 0..0,
            choice: None,
            serves_from: geometry.generations.into(),
            settles_at: geometry.generations.into(),
            incarnation,
        }
    }

    /// What makes the bucket tick.
    pub fn clock(&self) -> Clock {
        self.clock
    }

    /// The geometry that the bucket has, or is growing to.
    pub fn geometry(&self) -> Geometry {
        self.geometry_of(Tick::MAX)
    }

    /// The geometry by which a generation was or will be written.
    pub(crate) fn geometry_of(&self, generation: Tick) -> Geometry {
        let growth = self.growths.iter().rfind(|(since, _)| *since <= generation);
        growth.map_or(self.first, |(_, geometry)| *geometry)
    }

    /// The generations that still have unread slots.
    pub fn live(&self) -> Range<Tick> {
        self.live.clone()
    }

    /// The first tick that is not committed.
    pub fn next(&self) -> Tick {
        self.live.end
    }

    /// The choice that is logged for the next tick.
    pub fn choice(&self) -> Option<&Choice> {
        self.choice.as_ref()
    }

    /// Whether requests are served: not until a new or restored bucket has been shuffled whole.
    pub(crate) fn serves(&self) -> bool {
        self.next() >= self.serves_from
    }

    /// The ticks left until creating, growing, renewing or reshuffling is done.
    pub fn unsettled(&self) -> u64 {
        self.settles_at.saturating_sub(self.next())
    }

    /// The bytes, before parity, by which the live generations would grow to fit `geometry`.
    pub fn space_short_of(&self, geometry: Geometry) -> u64 {
        let live = self.live().map(|generation| self.geometry_of(generation).written_per_tick());
        geometry.space().saturating_sub(live.sum())
    }

    /// Logs a choice for `tick`, unless that tick has one or is not the next.
    pub fn choose(&mut self, tick: Tick, choice: Choice) {
        if tick == self.next() && self.choice.is_none() {
            self.choice = Some(choice);
        }
    }

    #[cfg(test)]
    pub(crate) fn forget_choice(&mut self) {
        self.choice = None;
    }

    /// Commits `tick`, if it is the next and has a choice. This may use up the oldest generation.
    #[must_use]
    pub fn commit(&mut self, tick: Tick) -> bool {
        if tick != self.next() || self.choice.take().is_none() {
            return false;
        }
        let oldest = self.live.start;
        if tick == oldest + u64::from(self.geometry_of(oldest).generations) {
            self.live.start += 1;
        }
        self.live.end += 1;
        true
    }

    /// Starts growing to `capacity` bytes. Asking again for the same capacity changes nothing.
    pub fn grow(&mut self, capacity: u64) -> Result<(), Error> {
        let old = self.geometry();
        let new = Geometry::new(capacity, old.slot_size.into(), old.width)?;
        if new.generations < old.generations {
            return Err(Error::Invalid(format!(
                "the bucket holds {} bytes already, and an oblivious bucket cannot shrink",
                old.capacity()
            )));
        }
        if new.generations > old.generations {
            self.grow_to(new);
        }
        Ok(())
    }

    pub(crate) fn grow_to(&mut self, geometry: Geometry) {
        // A leader reads the geometry when it logs its choice, so a tick under way keeps the old.
        let since = self.next() + u64::from(self.choice.is_some());
        self.growths.push((since, geometry));
        self.settles_at = self.settles_at.max(since + u64::from(geometry.generations));
    }

    /// Asks for the ticks that use up a generation, which is the only way to have it written anew.
    pub fn renew(&mut self, generation: Tick) {
        if self.live.contains(&generation) {
            let last = generation + u64::from(self.geometry_of(generation).generations);
            self.settles_at = self.settles_at.max(last + 1);
        }
    }

    /// Notes which incarnation of the ledger this is, and says whether that is the same as before. A
    /// new one comes from a copy that may lack the last choices, so the bucket is reshuffled before
    /// it serves.
    pub fn enter(&mut self, incarnation: u64) -> bool {
        let same = self.incarnation == incarnation;
        if !same {
            self.incarnation = incarnation;
            self.serves_from = self.next() + u64::from(self.geometry().generations);
            self.settles_at = self.settles_at.max(self.serves_from);
        }
        same
    }
}
