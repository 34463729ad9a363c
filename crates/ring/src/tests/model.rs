//! A model of handoffs and successor lists.
//!
//! Each range is the shipping [`Range`], with Raft taken as given: a step of the model is one entry
//! in one log. The model supplies the leaders. They can die between any two steps, and whatever
//! they have sent can arrive late, and again.

use std::collections::BTreeMap;

use bytes::Bytes;
use stateright::{Model, Property};

use super::invariants;
use crate::clock::Timestamp;
use crate::interval::Interval;
use crate::range::handoff::{Giving, HandoffId, Kind, Phase, Step};
use crate::range::successors::reach;
use crate::range::{Link, Range, RangeId, Standing};
use crate::route::Target;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Naive {
    JoinsAtOnce,
    LeavesAtOnce,
    ScanIgnoresIntervals,
    NeverFreezes,
    KeepsAnyList,
}

/// Each of `ranges` starts with two keys.
#[derive(Clone)]
pub(super) struct Ring {
    pub(super) ranges: u8,
    pub(super) d: usize,
    pub(super) budget: Budget,
    pub(super) naive: Option<Naive>,
}

/// How many more times each thing may happen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub(super) struct Budget {
    pub(super) handoffs: u8,
    pub(super) deaths: u8,
    pub(super) rebuilds: u8,
    pub(super) writes: u8,
    pub(super) scans: u8,
}

/// A list that has been worked out and not yet committed.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct Fetched {
    range: RangeId,
    version: u64,
    list: Vec<Link>,
    start: Bytes,
}

/// What the leader that began a handoff does next.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Stage {
    Offer,
    Walk { before: Bytes, left: usize, fetched: Option<Fetched> },
    Freeze,
    CatchUp,
    Release,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct State {
    ranges: BTreeMap<RangeId, Range>,
    rows: BTreeMap<(RangeId, u8), u8>,
    written: Vec<u8>,
    leaders: BTreeMap<RangeId, Stage>,
    lists: Vec<Fetched>,
    sent: Vec<(RangeId, HandoffId, Step)>,
    /// The keys found, where the scan goes on, and the range that a naive one asks next.
    scan: Option<(Vec<u8>, Option<Bytes>, RangeId)>,
    budget: Budget,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Action {
    Begin(RangeId, Kind),
    Drive(RangeId),
    Die(RangeId),
    Deliver(usize),
    /// Passing over so many successors.
    Rebuild(RangeId, usize),
    Keep(usize),
    Write(u8),
    Scan,
}

fn key(n: u8) -> Bytes {
    if n == 0 { Bytes::new() } else { vec![n].into() }
}

impl State {
    fn all(&self) -> Vec<&Range> {
        self.ranges.values().collect()
    }

    fn owner(&self, key: &[u8]) -> Option<&Range> {
        self.ranges.values().find(|range| range.interval.contains(key))
    }

    fn before(&self, key: &Bytes) -> Option<&Range> {
        let before = Target::Before(key.clone());
        self.ranges.values().find(|range| before.matches(range.id, &range.interval))
    }

    fn keys(&self, interval: &Interval) -> Vec<u8> {
        (0..self.written.len() as u8).filter(|&n| interval.contains(&key(n))).collect()
    }

    fn step(&mut self, range: RangeId, id: HandoffId, step: &Step) -> Option<Timestamp> {
        let stepped = self.ranges.get_mut(&range)?;
        let at = stepped.step(id, step)?;
        if let Some(litter) = stepped.litter.take() {
            self.rows.retain(|&(holder, n), _| holder != range || !litter.contains(&key(n)));
        }
        Some(at)
    }

    fn copy(&mut self, from: RangeId, giving: &Giving) -> Option<()> {
        self.ranges[&giving.to.id].taking.as_ref().filter(|taking| taking.id == giving.id)?;
        for n in self.keys(&giving.interval) {
            self.rows.insert((giving.to.id, n), self.rows[&(from, n)]);
        }
        Some(())
    }

    fn fetch(&self, range: &Range, passed: usize, d: usize) -> Option<Fetched> {
        let next = match passed {
            0 => self.owner(range.interval.end.as_deref().unwrap_or_default())?,
            _ => &self.ranges[&range.successors.get(passed)?.id],
        };
        (!next.interval.is_empty() && !range.interval.is_empty()).then_some(())?;
        let list = range.rebuilt_list(
            &range.successors[..passed],
            &next.link(vec![]),
            &next.successors,
            d,
        )?;
        Some(Fetched {
            range: range.id,
            version: range.list_version,
            list,
            start: range.interval.start.clone(),
        })
    }
}

impl Ring {
    fn keep(&self, state: &mut State, fetched: &Fetched) -> bool {
        let range = state.ranges.get_mut(&fetched.range).expect("ranges are never forgotten");
        let careless = self.naive == Some(Naive::KeepsAnyList);
        range.keep_list(if careless { range.list_version } else { fetched.version }, &fetched.list)
    }

    fn begin(&self, state: &mut State, giver: RangeId, kind: Kind) -> Option<()> {
        state.budget.handoffs = state.budget.handoffs.checked_sub(1)?;
        let id = HandoffId(100 + u64::from(state.budget.handoffs));
        let Range { interval: own, epoch, .. } = state.ranges[&giver].clone();
        let second = state.keys(&own).get(1).map(|&n| key(n));
        let predecessor =
            || Some(state.before(&own.start).filter(|_| !own.start.is_empty())?.link(vec![]));
        let (to, interval) = match kind {
            Kind::Split => {
                let child = Range::new(
                    RangeId(id.0),
                    Standing::Joining,
                    Interval::empty_at(second.clone()?),
                );
                let to = child.link(vec![]);
                state.ranges.insert(child.id, child);
                (to, Interval { start: second?, end: own.end })
            }
            Kind::Redistribute => {
                (predecessor()?, Interval { start: own.start.clone(), end: Some(second?) })
            }
            Kind::Merge => (predecessor()?, own),
        };
        state.step(giver, id, &Step::Begin { epoch, kind, to, interval })?;
        state.leaders.insert(giver, Stage::Offer);
        Some(())
    }

    fn drive(&self, state: &mut State, giver: RangeId) -> Option<()> {
        let range = state.ranges[&giver].clone();
        let giving = range.giving.clone()?;
        let (id, to) = (giving.id, giving.to.id);
        let send = |state: &mut State, step: Step| {
            let at = state.step(to, id, &step);
            // Without deaths nothing is resent, which keeps the larger rings in reach.
            state.sent.extend((self.budget.deaths > 0).then_some((to, id, step)));
            at
        };
        match (giving.phase, state.leaders.remove(&giver)) {
            (Phase::Copying | Phase::Frozen, None) => {
                state.step(giver, id, &Step::Abort)?;
                state.sent.push((to, id, Step::Cancel));
            }
            (Phase::Copying | Phase::Frozen, Some(stage)) => {
                let next = match stage {
                    Stage::Offer => {
                        let offer = Step::Offer {
                            epoch: giving.to.epoch,
                            from: range.link(vec![]),
                            interval: giving.interval.clone(),
                        };
                        let skips = match giving.kind {
                            Kind::Split => self.naive == Some(Naive::JoinsAtOnce),
                            Kind::Merge => self.naive == Some(Naive::LeavesAtOnce),
                            Kind::Redistribute => true,
                        };
                        let left = if skips { 0 } else { reach(self.d) };
                        send(state, offer).map(|_| Stage::Walk {
                            before: range.interval.start,
                            left,
                            fetched: None,
                        })
                    }
                    Stage::Walk { before, left, fetched: Some(fetched) } => {
                        Some(match self.keep(state, &fetched) {
                            true => {
                                Stage::Walk { before: fetched.start, left: left - 1, fetched: None }
                            }
                            false => Stage::Walk { before, left, fetched: None },
                        })
                    }
                    Stage::Walk { before, left, fetched: None } => {
                        match state.before(&before).filter(|_| left > 0).map(|visited| visited.id) {
                            None if left > 0 => return None,
                            Some(visited) if visited != giver => {
                                let fetched =
                                    Some(state.fetch(&state.ranges[&visited], 0, self.d)?);
                                Some(Stage::Walk { before, left, fetched })
                            }
                            _ => state.copy(giver, &giving).map(|()| Stage::Freeze),
                        }
                    }
                    Stage::Freeze => state.step(giver, id, &Step::Freeze).map(|_| Stage::CatchUp),
                    Stage::CatchUp => state.copy(giver, &giving).map(|()| Stage::Release),
                    Stage::Release => state.step(giver, id, &Step::Release).and(None),
                };
                state.leaders.extend(next.map(|next| (giver, next)));
            }
            (Phase::Released, _) if state.ranges[&to].taking.as_ref()?.accepted.is_none() => {
                send(
                    state,
                    Step::Accept(range.estate(&giving, range.link(vec![]), self.d).into()),
                )?;
            }
            (Phase::Released, _) => {
                // The steps that are left concern only the archive and the dropping of rows.
                let at = state.ranges[&to].taking.as_ref()?.accepted?;
                state.step(giver, id, &Step::Confirm(at))?;
                state.step(to, id, &Step::Settle { unbroken: true, rebased: at })?;
                state.step(giver, id, &Step::Close { unbroken: true })?;
                state.step(giver, id, &Step::Finish)?;
            }
            (Phase::Accepted(_) | Phase::Closed(_), _) => unreachable!("taken in one step above"),
        }
        Some(())
    }

    fn scan(&self, state: &mut State) -> Option<()> {
        let (mut found, from, pointer) = match state.scan.take() {
            Some(scan) => scan,
            None => {
                (self.budget.scans > 0).then(|| (Vec::new(), Some(Bytes::new()), RangeId(0)))?
            }
        };
        let rest = Interval { start: from?, end: None };
        let naive = self.naive == Some(Naive::ScanIgnoresIntervals);
        let range = if naive { &state.ranges[&pointer] } else { state.owner(&rest.start)? };
        let held = state.keys(&range.interval.overlap(&rest));
        found.extend(held.into_iter().filter(|&n| state.rows.contains_key(&(range.id, n))));
        let next = range.successors.iter().find(|link| naive && link.standing != Standing::Joining);
        let from = rest.beyond(&range.interval).map(|rest| rest.start);
        state.scan = Some((found, from, next.map_or(RangeId(0), |link| link.id)));
        Some(())
    }
}

impl Model for Ring {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        let range = |n: u8| {
            let end = (n + 1 < self.ranges).then(|| key(2 * n + 2));
            Range::new(RangeId(n.into()), Standing::Joined, Interval { start: key(2 * n), end })
        };
        let with_list = |n: u8| {
            let following = (1..self.ranges).map(|far| range((n + far) % self.ranges).link(vec![]));
            (RangeId(n.into()), Range { successors: following.take(self.d).collect(), ..range(n) })
        };
        vec![State {
            ranges: (0..self.ranges).map(with_list).collect(),
            rows: (0..2 * self.ranges).map(|n| ((RangeId((n / 2).into()), n), 0)).collect(),
            written: vec![0; 2 * usize::from(self.ranges)],
            leaders: BTreeMap::new(),
            lists: Vec::new(),
            sent: Vec::new(),
            scan: None,
            budget: self.budget,
        }]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        let Budget { handoffs, deaths, rebuilds, writes, scans } = state.budget;
        for (&id, range) in &state.ranges {
            let kinds = [Kind::Split, Kind::Redistribute, Kind::Merge].into_iter();
            actions.extend(
                kinds
                    .filter(|_| handoffs > 0 && range.is_free())
                    .map(|kind| Action::Begin(id, kind)),
            );
            actions.extend(range.giving.as_ref().map(|_| Action::Drive(id)));
            actions
                .extend((deaths > 0 && state.leaders.contains_key(&id)).then_some(Action::Die(id)));
            actions.extend(
                (0..self.d).filter(|_| rebuilds > 0).map(|passed| Action::Rebuild(id, passed)),
            );
        }
        actions.extend((0..state.sent.len()).map(Action::Deliver));
        actions.extend((0..state.lists.len()).map(Action::Keep));
        actions.extend((0..2 * self.ranges).filter(|_| writes > 0).map(Action::Write));
        actions.extend((scans > 0).then_some(Action::Scan));
    }

    fn next_state(&self, state: &State, action: Action) -> Option<State> {
        let mut state = state.clone();
        match action {
            Action::Begin(giver, kind) => self.begin(&mut state, giver, kind)?,
            Action::Drive(giver) => self.drive(&mut state, giver)?,
            Action::Die(giver) => {
                state.budget.deaths -= 1;
                if let Some(Stage::Walk { fetched, .. }) = state.leaders.remove(&giver) {
                    state.lists.extend(fetched);
                }
            }
            Action::Deliver(at) => {
                let (to, id, step) = state.sent[at].clone();
                state.step(to, id, &step)?;
            }
            Action::Rebuild(range, passed) => {
                state.budget.rebuilds -= 1;
                state.lists.push(state.fetch(&state.ranges[&range], passed, self.d)?);
            }
            Action::Keep(at) => {
                let fetched = state.lists.remove(at);
                self.keep(&mut state, &fetched).then_some(())?;
            }
            Action::Write(n) => {
                let thawed = self.naive == Some(Naive::NeverFreezes);
                let owner =
                    state.owner(&key(n)).filter(|owner| thawed || !owner.is_frozen(&key(n)))?.id;
                state.budget.writes -= 1;
                state.written[usize::from(n)] += 1;
                state.rows.insert((owner, n), state.written[usize::from(n)]);
            }
            Action::Scan => self.scan(&mut state)?,
        }
        Some(state)
    }

    fn properties(&self) -> Vec<Property<Ring>> {
        vec![
            Property::always("one owner", |_, state: &State| {
                invariants::no_key_has_two_owners(&state.all())
            }),
            Property::always("successors", |_, state: &State| {
                invariants::no_list_skips_a_joined_range(&state.all())
            }),
            Property::always("connection", |ring: &Ring, state: &State| {
                invariants::every_list_is_connected(&state.all(), ring.d)
            }),
            Property::always("no lost write", |_, state: &State| {
                let held = |n: u8| state.owner(&key(n)).map(|owner| state.rows.get(&(owner.id, n)));
                state
                    .written
                    .iter()
                    .zip(0..)
                    .all(|(value, n)| held(n).is_none_or(|held| held == Some(value)))
            }),
            Property::always("scans", |_, state: &State| match &state.scan {
                Some((found, None, _)) => *found == state.keys(&Interval::all()),
                _ => true,
            }),
            Property::always("a handoff can end", |ring: &Ring, state: &State| {
                let mut givers =
                    state.ranges.values().filter(|range| range.giving.is_some()).peekable();
                givers.peek().is_none()
                    || givers.any(|giver| ring.drive(&mut state.clone(), giver.id).is_some())
            }),
            Property::sometimes("all handoffs are done", |_, state: &State| {
                state.budget.handoffs == 0 && state.ranges.values().all(Range::is_free)
            }),
        ]
    }
}
