//! One member's private, possibly outdated, knowledge of where blocks are.

use std::collections::{BTreeMap, BTreeSet};

use inkfish_disk::slots::Position;
use serde::{Deserialize, Serialize};

use super::{BlockId, Edition, Rank, Seats, Tag};

/// What a member knows of one block.
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Known {
    /// The highest copy seen full. That it once was full stays true for ever.
    pub floor: Option<Rank>,
    /// Where copies may be, none below the floor. The one touched longest ago comes first.
    pub places: Vec<Rank>,
}

/// A member's map. For each slot that it reads, a member asks [`may_overwrite`] if it wants the
/// room, passes what it will write through [`sign`], saves the map, and after a successful swap
/// calls [`swapped`].
///
/// [`may_overwrite`]: Map::may_overwrite
/// [`sign`]: Map::sign
/// [`swapped`]: Map::swapped
#[derive(Clone, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Map {
    /// The edition of the catalogue last adopted, and the ids that it lists, in order.
    edition: Edition,
    listed: Vec<BlockId>,
    blocks: BTreeMap<BlockId, Known>,
    #[serde(skip)]
    by_position: BTreeSet<(Position, BlockId)>,
    #[serde(skip)]
    unsaved: BTreeSet<BlockId>,
}

impl Map {
    pub(crate) fn edition(&self) -> Edition {
        self.edition
    }

    pub(crate) fn listed(&self) -> &[BlockId] {
        &self.listed
    }

    pub(crate) fn is_listed(&self, id: BlockId) -> bool {
        self.listed.binary_search(&id).is_ok()
    }

    pub(crate) fn places(&self, id: BlockId) -> &[Rank] {
        self.blocks.get(&id).map_or(&[], |known| &known.places)
    }

    /// The highest copy seen full.
    pub(crate) fn floor(&self, id: BlockId) -> Option<Rank> {
        self.blocks.get(&id)?.floor
    }

    /// Rule 6.
    pub(crate) fn is_dead(&self, id: BlockId) -> bool {
        id.edition < self.edition && !self.is_listed(id)
    }

    /// Whether no member will ever need the copy at `position`.
    pub(crate) fn is_spent(&self, position: Position, tag: Tag) -> bool {
        self.is_dead(tag.id) || self.is_outranked(tag.id, tag.rank(position))
    }

    /// Rule 1.
    pub(crate) fn may_overwrite(&self, position: Position, tag: Tag) -> bool {
        !tag.is_full() || self.is_spent(position, tag)
    }

    /// The tag for a new copy of `source`: above every copy known, and with no bits yet.
    pub(crate) fn copy_of(&self, source: Tag) -> Tag {
        let heights = self.places(source.id).iter().map(|place| place.height);
        let height = heights.fold(source.height, u64::max).saturating_add(1);
        Tag { id: source.id, height, known_by: Seats::NONE }
    }

    /// Notes a copy and sets `bits` on it. The map must be saved before the swap (rule 4).
    pub(crate) fn sign(&mut self, position: Position, tag: Tag, bits: Seats) -> Tag {
        if self.is_spent(position, tag) {
            return tag;
        }
        let rank = tag.rank(position);
        self.edit(tag.id, |known| {
            known.places.retain(|place| *place != rank);
            known.places.push(rank);
        });
        Tag { known_by: tag.known_by | bits, ..tag }
    }

    /// Learns from one's own successful swap, which left `tag` at `position` (rules 3 and 5).
    pub(crate) fn swapped(&mut self, position: Position, tag: Option<Tag>) {
        let first = BlockId { edition: Edition(0), index: 0, attempt: 0 };
        let here = self.by_position.range((position, first)..).take_while(|at| at.0 == position);
        for id in here.map(|at| at.1).collect::<Vec<_>>() {
            let stays = tag.filter(|tag| tag.id == id).map(|tag| tag.rank(position));
            self.edit(id, |known| {
                known.places.retain(|place| place.position != position || Some(*place) == stays);
            });
        }
        if let Some(tag) = tag.filter(|tag| tag.is_full() && !self.is_spent(position, *tag)) {
            let floor = tag.rank(position);
            self.edit(tag.id, |known| {
                known.floor = Some(floor);
                known.places.retain(|place| *place >= floor);
            });
        }
    }

    /// Takes the writer's word for where a block is (rules 7 and 10).
    pub(crate) fn expect(&mut self, id: BlockId, places: &[Rank]) {
        for &place in places {
            if !self.is_outranked(id, place) && !self.places(id).contains(&place) {
                self.edit(id, |known| known.places.insert(0, place));
            }
        }
    }

    /// Moves on to a newer catalogue: learns the blocks that are new, and forgets the dead.
    /// No swap may be under way, or [`Map::swapped`] could undo what is learnt here.
    pub(crate) fn adopt<'a>(
        &mut self,
        edition: Edition,
        catalogue: impl IntoIterator<Item = (BlockId, &'a [Rank])>,
    ) {
        let mut listed = Vec::new();
        for (id, places) in catalogue {
            if !self.is_listed(id) {
                self.expect(id, places);
            }
            listed.push(id);
        }
        listed.sort_unstable();
        (self.edition, self.listed) = (edition, listed);
        let dead: Vec<_> = self.blocks.keys().copied().filter(|id| self.is_dead(*id)).collect();
        for id in dead {
            self.edit(id, |known| *known = Known::default());
        }
    }

    /// The entries that changed since [`Map::mark_saved`].
    pub(crate) fn unsaved(&self) -> Vec<(BlockId, Known)> {
        let entry = |id: &BlockId| (*id, self.blocks.get(id).cloned().unwrap_or_default());
        self.unsaved.iter().map(entry).collect()
    }

    pub(crate) fn mark_saved(&mut self) {
        self.unsaved.clear();
    }

    /// Completes a map that was just decoded, given the entries saved after it.
    pub(crate) fn replay(&mut self, later: impl IntoIterator<Item = (BlockId, Known)>) {
        for (id, saved) in std::mem::take(&mut self.blocks).into_iter().chain(later) {
            self.edit(id, |known| *known = saved);
        }
        self.mark_saved();
    }

    fn is_outranked(&self, id: BlockId, rank: Rank) -> bool {
        self.floor(id) > Some(rank)
    }

    /// The only way to change an entry, so that the index by position stays true.
    fn edit(&mut self, id: BlockId, change: impl FnOnce(&mut Known)) {
        let known = self.blocks.entry(id).or_default();
        for place in &known.places {
            self.by_position.remove(&(place.position, id));
        }
        change(known);
        self.by_position.extend(known.places.iter().map(|place| (place.position, id)));
        if *known == Known::default() {
            self.blocks.remove(&id);
        }
        self.unsaved.insert(id);
    }

    /// Drops what does not bear on safety, so that the model checker meets fewer states.
    #[cfg(test)]
    pub(super) fn normalise(&mut self, matters: impl Fn(BlockId) -> bool) {
        self.blocks.retain(|id, _| matters(*id));
        self.by_position.retain(|(_, id)| matters(*id));
        self.blocks.values_mut().for_each(|known| known.places.sort_unstable());
        self.mark_saved();
    }
}
