//! How a column carries out each action, on a cell in memory, placed or at rest.

use std::io;

use super::{
    Column, Recent,
    room::{Budget, grows},
};
use crate::{
    Room,
    blocks::{
        Action, Cell, Op, Outcome, head::Side, journal::Entry, limits::LIST_WINDOW, medium::Medium,
        placed::Placed,
    },
    space::Space,
};

impl<M: Medium> Column<M> {
    /// Carries out operations that fit the shape. No outcome may leave before [`Self::commit`].
    pub(in crate::blocks) fn apply(
        &mut self,
        ops: Vec<Op>,
        space: impl Fn() -> Space,
    ) -> io::Result<Vec<Outcome>> {
        let mut budget = self.budget(&ops, &space);
        let placeable = ops.iter().filter_map(|op| Placed::bytes_of(&op.action));
        let bulk = placeable.map(|bytes| bytes.len()).sum::<usize>() >= self.min_bulk_len;
        let mut outcomes = Vec::with_capacity(ops.len());
        for op in ops {
            outcomes.push(self.apply_one(op, bulk, &mut budget)?);
        }
        self.array.flush(&self.medium).map(|()| outcomes)
    }

    fn apply_one(&mut self, op: Op, bulk: bool, budget: &mut Budget) -> io::Result<Outcome> {
        let Op { epoch, cell: place, room, action } = op;
        if epoch < self.epoch {
            return Ok(Outcome::Stale(self.epoch));
        }
        if epoch > self.epoch {
            self.enter(Entry::Epoch(epoch));
        }
        // A writer recodes on the strength of a peek, so no power cut may freeze the cell again.
        self.uncommitted |=
            matches!(action, Action::Peek | Action::Read) && self.released.contains(&place);
        let placing =
            bulk && Placed::bytes_of(&action).is_some() && self.afford_placing(budget, room);
        Ok(match (&action, self.recent.get_mut(&place)) {
            (Action::List { unsettled }, _) => self.list(place, *unsettled)?,
            (Action::Read, _) => Outcome::Cell(self.load(place)?.1),
            (Action::Peek, Some(Recent::Journalled(_, cell))) => cell.apply(&action),
            (Action::Peek, Some(Recent::Placed(placed))) => placed.peek(),
            (Action::Peek, None) => {
                Outcome::Versions(self.array.head(&self.medium, place)?.versions)
            }
            (Action::Settle { .. }, None) => Outcome::Declined,
            (&Action::Settle { member, version }, Some(Recent::Placed(placed))) => {
                let outcome = placed.settle(member, version);
                if outcome.is_change() {
                    self.released.insert(place);
                    self.journal.record(&Entry::Change(place, action));
                }
                outcome
            }
            (_, None | Some(Recent::Placed(Placed { before: None, .. }))) if placing => {
                self.place(place, &action)?
            }
            _ => self.change(place, action, room, budget)?,
        })
    }

    fn load(&mut self, place: u64) -> io::Result<(Side, Cell)> {
        Ok(match self.recent.get(&place) {
            Some(Recent::Journalled(side, cell)) => (*side, cell.clone()),
            Some(Recent::Placed(placed)) => {
                (placed.head.side, placed.load(&mut self.array, &self.medium, place)?)
            }
            None => {
                let head = self.array.head(&self.medium, place)?;
                let bytes = self.array.bytes(&self.medium, place, &head)?;
                (head.side, Cell::new(head.versions, bytes))
            }
        })
    }

    fn place(&mut self, place: u64, action: &Action) -> io::Result<Outcome> {
        let before = match self.recent.get(&place) {
            Some(Recent::Placed(placed)) => placed.head.clone(),
            _ => self.array.head(&self.medium, place)?,
        };
        let (outcome, placed) = Placed::after(before, action);
        if let Some((placed, bytes)) = placed.zip(Placed::bytes_of(action)) {
            if self.released.contains(&place) {
                self.uncommitted = true;
                self.commit()?;
            }
            self.array.put_body(&self.medium, place, placed.head.side, bytes)?;
            self.enter(Entry::Placed(place, placed));
        }
        Ok(outcome)
    }

    fn change(
        &mut self,
        place: u64,
        action: Action,
        room: Room,
        budget: &mut Budget,
    ) -> io::Result<Outcome> {
        let (side, mut cell) = self.load(place)?;
        if !self.afford(budget, &cell, &action, room) {
            return Ok(Outcome::Full);
        }
        let journalled = matches!(self.recent.get(&place), Some(Recent::Journalled(..)));
        let base = (!journalled).then(|| Entry::Base(place, side, cell.clone()));
        let (was_frozen, grows) = (cell.prior.is_some(), grows(&cell, &action));
        let outcome = cell.apply(&action);
        if outcome.is_change() {
            self.released.extend(was_frozen.then_some(place));
            base.inspect(|base| self.journal.record(base));
            self.recent.insert(place, Recent::Journalled(side, cell));
            self.promised += u64::from(grows) * u64::from(self.shape().block_len);
            // A lost settle only makes the next reader send another.
            self.uncommitted |= !matches!(action, Action::Settle { .. });
            self.journal.record(&Entry::Change(place, action));
        }
        Ok(outcome)
    }

    fn list(&mut self, from: u64, unsettled: bool) -> io::Result<Outcome> {
        let wanted = |(place, recent): (&u64, &Recent)| {
            (!unsettled || !recent.is_settled()).then_some(*place)
        };
        if unsettled {
            let mut found = self.recent.range(from..).filter_map(wanted);
            let cells = found.by_ref().take(LIST_WINDOW as usize).collect();
            return Ok(Outcome::Listed { cells, next: found.next() });
        }
        let at_rest = self.array.skip_holes(&self.medium, from)?;
        let start = self.recent.range(from..).find_map(wanted).into_iter().chain(at_rest).min();
        let Some(start) = start.filter(|start| *start < self.shape().max_cells()) else {
            return Ok(Outcome::Listed { cells: Vec::new(), next: None });
        };
        let window = start..start + LIST_WINDOW;
        let mut cells = self.array.written(&self.medium, window.clone())?;
        cells.extend(self.recent.range(window.clone()).filter_map(wanted));
        cells.sort_unstable();
        cells.dedup();
        Ok(Outcome::Listed { cells, next: Some(window.end) })
    }
}
