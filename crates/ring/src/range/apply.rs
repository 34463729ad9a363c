//! The operations in a range's log, and what each does.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::handoff::{HandoffId, Step};
use super::item::Draft;
use super::sessions::CommandId;
use super::{Link, Range};
use crate::archive::journal::Effect;
use crate::clock::Timestamp;
use crate::directory::Change;
use crate::error::{Error, Fault};
use crate::guard::Guard;
use crate::interval::Interval;
use crate::limits::{COMMAND_BYTES, SWEPT_KEYS};
use crate::machine::Machine;
use crate::storage::cell::Row;
use crate::storage::edit::Edit;
use crate::storage::rows::fills_a_chunk;

/// One entry of the log: all the operations that were waiting when it was proposed.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Batch {
    /// The leader's clock. Each operation gets a timestamp at or above it.
    pub(crate) time: Timestamp,
    pub(crate) ops: std::sync::Arc<[Op]>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) enum Op {
    Command {
        id: CommandId,
        key: Bytes,
        command: Bytes,
    },
    Raise([u64; 4]),
    /// Only moves the range's clock.
    Tick,
    /// The archive holds the interval of `epoch` up to a time, by effects or by a new snapshot.
    Archived {
        epoch: u64,
        upto: Timestamp,
        rebased: bool,
    },
    Directory(Change),
    Successors {
        version: u64,
        list: Vec<Link>,
    },
    Handoff(HandoffId, Step),
    /// The numbered chunk of a handoff's rows.
    Load(HandoffId, u64, Vec<Row>),
    /// Deletes a chunk of litter.
    Sweep,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) enum Outcome {
    Reply(Result<Bytes, Error>),
    /// When it took effect, and what the range owned then.
    Done(Timestamp, Interval),
    /// Its condition did not hold.
    Declined,
    /// The key is another range's, or frozen.
    Moved,
}

impl Op {
    pub(crate) fn bytes(&self) -> usize {
        size_of::<Op>()
            + match self {
                Op::Command { key, command, .. } => key.len() + command.len(),
                Op::Load(_, _, rows) => rows.iter().map(Row::bytes).sum(),
                _ => 0,
            }
    }
}

/// Applies operations to a range and its rows. A [`Fault`] means that this node's drive failed.
pub(crate) struct Applier<'a> {
    pub(crate) machine: &'a dyn Machine,
    pub(crate) range: &'a mut Range,
    pub(crate) edit: Edit<'a>,
    pub(crate) effects: Vec<Effect>,
}

impl Applier<'_> {
    pub(crate) fn apply(&mut self, time: Timestamp, op: &Op) -> Result<Outcome, Fault> {
        let range = &mut *self.range;
        range.clock = time.max(range.clock.next());
        let done = match op {
            Op::Command { id, key, command } => return self.command(id, key, command),
            Op::Handoff(id, step) => {
                let at = range.step(*id, step);
                return Ok(
                    at.map_or(Outcome::Declined, |at| Outcome::Done(at, range.interval.clone()))
                );
            }
            Op::Raise(floors) => {
                if super::highest(range.floors, *floors) != range.floors {
                    range.raise_floors(*floors);
                    range.changed = range.clock;
                }
                true
            }
            Op::Tick => true,
            &Op::Archived { epoch, upto, rebased } => {
                let current = epoch == range.epoch && (rebased || range.archived.is_some());
                if current {
                    range.archived = range.archived.max(Some(upto));
                }
                if current && rebased {
                    range.rebased = range.rebased.max(upto);
                    range.changed = range.changed.max(upto);
                }
                current
            }
            Op::Directory(change) => range.directory.as_mut().map(|d| d.change(change)).is_some(),
            Op::Successors { version, list } => range.keep_list(*version, list),
            Op::Load(id, number, rows) => self.load(*id, *number, rows)?,
            Op::Sweep => self.sweep()?,
        };
        let Range { clock, interval, .. } = &*self.range;
        Ok(if done { Outcome::Done(*clock, interval.clone()) } else { Outcome::Declined })
    }

    fn command(&mut self, id: &CommandId, key: &Bytes, command: &[u8]) -> Result<Outcome, Fault> {
        if !self.range.interval.contains(key) || self.range.is_frozen(key) {
            return Ok(Outcome::Moved);
        }
        if let Some(reply) = self.range.sessions.recall(id).filter(|_| Guard::Sessions.stands()) {
            let lost = || Error::unavailable("the reply to a command was lost");
            return Ok(Outcome::Reply(reply.ok_or_else(lost)));
        }
        let mut draft = Draft::new(self.edit.rows(), self.edit.holding.space, key, self.range);
        let reply = self.machine.apply(&mut draft, command);
        let writes = draft.into_writes()?;
        let reply = match reply {
            Ok(reply) if reply.len() <= COMMAND_BYTES => reply,
            Ok(_) => return Ok(Outcome::Reply(Err(Error::TooLarge))),
            Err(fault) => return Ok(Outcome::Reply(Err(fault.into()))),
        };
        for (cell, value) in writes {
            let row = cell.as_ref().to_row(value);
            self.edit.set(&row)?;
            self.range.changed = self.range.clock;
            self.effects.push(Effect { at: self.range.clock, row });
        }
        self.range.sessions.remember(id, key, &reply);
        Ok(Outcome::Reply(Ok(reply)))
    }

    fn load(&mut self, id: HandoffId, number: u64, rows: &[Row]) -> Result<bool, Fault> {
        let open = |taking: &&mut super::Taking| taking.id == id && taking.accepted.is_none();
        let Some(taking) = self.range.taking.as_mut().filter(open) else { return Ok(false) };
        if number == taking.chunks {
            taking.chunks += 1;
            rows.iter().try_for_each(|row| self.edit.set(row))?;
        }
        Ok(number < taking.chunks)
    }

    fn sweep(&mut self) -> Result<bool, Fault> {
        let Some(litter) = &self.range.litter else { return Ok(false) };
        // A few keys at a time, or each step would walk past all that the steps before have deleted.
        let next = self.edit.holding.nth_key(self.edit.rows(), &litter.start, SWEPT_KEYS)?;
        let next = next.filter(|key| litter.contains(key));
        let front =
            Interval { start: litter.start.clone(), end: next.clone().or(litter.end.clone()) };
        let rows = self.edit.rows().chunk(self.edit.holding, &front, &mut None)?;
        // A chunk that is not full was ended by its interval.
        let emptied = !fills_a_chunk(rows.len(), rows.iter().map(Row::bytes).sum());
        if rows.is_empty() {
            self.range.litter = None;
        } else if let Some(start) = next.filter(|_| emptied) {
            self.range.litter = Some(Interval { start, end: litter.end.clone() });
        }
        rows.into_iter().try_for_each(|row| self.edit.set(&Row { value: None, ..row }))?;
        Ok(true)
    }
}

// Raft logs its entries. Keys and values are the user's, and stay out of logs.
impl std::fmt::Display for Batch {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{} operations", self.ops.len())
    }
}

impl std::fmt::Debug for Batch {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        std::fmt::Display::fmt(self, f)
    }
}
