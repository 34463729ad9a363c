//! Which of a block's known positions to read.
//!
//! The position touched longest ago hides a repeated read best, but is the likeliest to have been
//! overwritten. Hits earn the credit that pays for such misses, which bounds what hiding costs.

use serde::{Deserialize, Serialize};

use crate::limits::{MAX_CREDIT, MISS_COST};
use crate::rules::Rank;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Choice {
    /// The position touched longest ago.
    Coldest,
    /// The highest copy: gone only if it was overwritten before it could fill.
    Highest,
    /// The lowest copy, as a rule the last seen full: gone only if a higher one has filled since.
    Lowest,
}

impl Choice {
    /// `places` come coldest first.
    pub(super) fn among(self, mut places: impl Iterator<Item = Rank>) -> Option<Rank> {
        match self {
            Choice::Coldest => places.next(),
            Choice::Highest => places.max(),
            Choice::Lowest => places.min(),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Aim {
    /// Hits still owed for past misses.
    debt: u32,
    /// Which safe choice is the better depends on the other members, so a miss tries the other.
    lowest: bool,
}

impl Aim {
    pub(super) fn choose(&self, is_first_try: bool) -> Choice {
        match self.lowest {
            _ if is_first_try && self.debt < MAX_CREDIT => Choice::Coldest,
            true => Choice::Lowest,
            false => Choice::Highest,
        }
    }

    pub(super) fn record(&mut self, choice: Choice, hit: bool) {
        if hit {
            self.debt = self.debt.saturating_sub(1);
            return;
        }
        self.debt = (self.debt + MISS_COST).min(16 * MAX_CREDIT);
        if choice != Choice::Coldest {
            self.lowest = choice == Choice::Highest;
        }
    }
}
