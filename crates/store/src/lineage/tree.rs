//! The family tree of a store's incarnations, and what follows from it: who may delete which
//! stripes, and whom a restore should carry on.

use std::collections::{BTreeMap, BTreeSet};
use std::iter::successors;

use inkfish_stripe::{Epoch, Incarnation, StripeId};
use serde::{Deserialize, Serialize};

use crate::limits::{COPY_BEAT_SECS, COPY_HOLD_SECS};

/// The parent's epoch for a restore that is still reading the archive, and may need any stripe.
pub(crate) const STILL_LOADING: Epoch = Epoch(u32::MAX);

/// What is known of one incarnation.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Line {
    /// What it was restored from, and that one's epoch then.
    pub(crate) parent: Option<(Incarnation, Epoch)>,
    /// When it was last known to run, in Unix seconds. Kept up only while it has company.
    pub(crate) seen: u64,
    /// An ancestor was seen to run beside it.
    pub(crate) rehearsal: bool,
    /// It gave up what came after a gap in the archive, which a missing disk may yet fill.
    pub(crate) partial: bool,
    /// The operator has said that it is the only one.
    pub(crate) confirmed: bool,
    /// The operator has said that it is gone. If it is not, it stops.
    pub(crate) retired: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Tree(pub(crate) BTreeMap<Incarnation, Line>);

impl Tree {
    pub(crate) fn merge(&mut self, other: &Tree) {
        for (incarnation, theirs) in &other.0 {
            let ours = self.0.entry(*incarnation).or_default();
            ours.parent = ours.parent.into_iter().chain(theirs.parent).min();
            ours.seen = ours.seen.max(theirs.seen);
            ours.rehearsal |= theirs.rehearsal;
            ours.partial |= theirs.partial;
            ours.confirmed |= theirs.confirmed;
            ours.retired |= theirs.retired;
        }
    }

    /// Notes that `own` is running: its descendants are then rehearsals.
    pub(super) fn note_running(&mut self, own: Incarnation, now: u64) {
        let copies: Vec<_> = self.copies_of(own).map(|(copy, ..)| copy).collect();
        let company = self.0.iter().any(|(other, line)| *other != own && !line.retired);
        for (incarnation, line) in &mut self.0 {
            line.rehearsal |= copies.contains(incarnation);
            if *incarnation == own && company && line.seen + COPY_BEAT_SECS < now {
                line.seen = now;
            }
        }
    }

    /// The descendants of `own` that are not retired, each with the last of its epochs that they saw.
    pub(crate) fn copies_of(
        &self,
        own: Incarnation,
    ) -> impl Iterator<Item = (Incarnation, &Line, Epoch)> {
        let living = self.0.iter().filter(|(_, line)| !line.retired);
        living.filter_map(move |(copy, line)| Some((*copy, line, self.branched(line, own)?)))
    }

    /// The epoch of `ancestor` at which `line` left it, if it descends from that one.
    fn branched(&self, line: &Line, ancestor: Incarnation) -> Option<Epoch> {
        let parents = successors(line.parent, |(parent, _)| self.0.get(parent)?.parent);
        parents.take(self.0.len()).find(|(parent, _)| *parent == ancestor).map(|(_, epoch)| epoch)
    }

    /// The incarnation that carries the store on: not a rehearsal, and not one that a restore has
    /// replaced. Confirming the wrong one would destroy the others, so in any doubt this gives
    /// instead all that the operator might mean.
    pub(crate) fn heir(
        &self,
        archived: &BTreeSet<Incarnation>,
    ) -> Result<Incarnation, Vec<Incarnation>> {
        let loading = |line: &Line| line.parent.is_some_and(|(_, epoch)| epoch == STILL_LOADING);
        let usable = |(incarnation, line): &(&Incarnation, &Line)| {
            archived.contains(incarnation) && !line.retired && !loading(line)
        };
        let all = || self.0.iter().filter(usable);
        let real = || all().filter(|(_, line)| line.confirmed || !line.rehearsal);
        let replaced = |old| real().any(|(_, line)| self.branched(line, old).is_some());
        let heirs: Vec<_> = real().filter(|(incarnation, _)| !replaced(**incarnation)).collect();
        match heirs[..] {
            [(heir, line)]
                if (line.confirmed || !line.partial)
                    && all().all(|(_, other)| other.seen <= line.seen + COPY_HOLD_SECS) =>
            {
                Ok(*heir)
            }
            // With no tree to go by, a lone archive is the one.
            [] if archived.len() == 1 => archived.first().copied().ok_or_else(Vec::new),
            [] => Err(archived.iter().copied().collect()),
            _ => Err(all().map(|(incarnation, _)| *incarnation).collect()),
        }
    }

    pub(super) fn rights(&self, own: Incarnation, now: u64) -> Rights {
        let lately = now.saturating_sub(COPY_HOLD_SECS);
        let live = self.copies_of(own).filter(|(_, line, _)| line.seen >= lately);
        let retired = self.0.iter().filter(|(_, line)| line.retired);
        Rights {
            own,
            confirmed: self.0.get(&own).is_some_and(|line| line.confirmed),
            retired: retired.map(|(incarnation, _)| *incarnation).collect(),
            held_through: live.map(|(.., epoch)| epoch).max(),
        }
    }
}

/// Says which stripes an incarnation may delete.
pub(crate) struct Rights {
    own: Incarnation,
    confirmed: bool,
    retired: BTreeSet<Incarnation>,
    held_through: Option<Epoch>,
}

impl Rights {
    pub(super) fn is_retired(&self) -> bool {
        self.retired.contains(&self.own)
    }

    /// Whether that incarnation is gone, and its stripes have passed to us. They pass only to the
    /// one that was confirmed: a rehearsal of that one shares them with it.
    pub(crate) fn inherits(&self, from: Incarnation) -> bool {
        self.confirmed && self.retired.contains(&from)
    }

    /// Whether it is ours, and no restored copy that still runs may be reading it.
    pub(crate) fn may_delete(&self, id: &StripeId) -> bool {
        match (id.incarnation() == self.own, self.held_through) {
            (true, held) => held.is_none_or(|epoch| id.epoch() > epoch),
            (false, held) => held.is_none() && self.inherits(id.incarnation()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DAY: u64 = 86_400;
    const A: Incarnation = Incarnation(1);
    const B: Incarnation = Incarnation(2);
    const C: Incarnation = Incarnation(3);

    /// An original, and restores on day 100, each with its parent.
    fn family(restores: &[(Incarnation, Incarnation)]) -> Tree {
        let restore = |&(own, parent): &(_, _)| {
            (own, Line { parent: Some((parent, Epoch(7))), seen: 100 * DAY, ..Line::default() })
        };
        let original = (A, Line { confirmed: true, ..Line::default() });
        Tree(restores.iter().map(restore).chain([original]).collect())
    }

    fn heir(tree: &Tree) -> Result<Incarnation, Vec<Incarnation>> {
        tree.heir(&tree.0.keys().copied().collect())
    }

    #[test]
    fn an_original_that_runs_again_outranks_all_its_descendants() {
        let mut tree = family(&[(B, A), (C, B)]);
        assert_eq!(heir(&tree), Ok(C));
        tree.0.get_mut(&B).unwrap().seen = 0;
        assert_eq!(tree.rights(A, 100 * DAY).held_through, Some(Epoch(7)));
        tree.note_running(A, 101 * DAY);
        assert_eq!(heir(&tree), Ok(A));
    }

    #[test]
    fn in_doubt_the_operator_chooses() {
        assert_eq!(heir(&family(&[(B, A), (C, A)])), Err(vec![A, B, C]));

        let mut booted_by_mistake = family(&[(B, A)]);
        booted_by_mistake.note_running(A, 101 * DAY);
        booted_by_mistake.note_running(B, 102 * DAY);
        assert_eq!(heir(&booted_by_mistake), Err(vec![A, B]));

        let mut cut_short = family(&[(B, A)]);
        cut_short.0.get_mut(&B).unwrap().partial = true;
        assert_eq!(heir(&cut_short), Err(vec![A, B]));
    }

    #[test]
    fn a_restore_under_way_holds_everything_and_is_nobodys_heir() {
        let mut tree = family(&[(B, A)]);
        let done = tree.clone();
        tree.0.get_mut(&B).unwrap().parent = Some((A, STILL_LOADING));
        assert_eq!(tree.rights(A, 100 * DAY).held_through, Some(STILL_LOADING));
        assert_eq!(heir(&tree), Ok(A));
        tree.merge(&done);
        assert_eq!(tree, done);
    }
}
