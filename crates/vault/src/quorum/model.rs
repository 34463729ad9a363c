//! A model check of one slot on several disks, on the [`Acceptor`] and the [`tally`] that ship.
//!
//! Each proposer appends its number to the slot's value. Its messages reach any of the disks, in
//! any order, and it may crash anywhere. The values of all successful swaps must form one history.
//! A disk may be a bucket, which takes two steps for each call.

use inkfish_disk::slots::{Acceptor, Ballot};
use stateright::{Checker, Model, Property};

use super::tally::tally;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Flaw {
    /// Disks accept whatever is newer than what they hold, as in a plain majority vote.
    NoPromises,
    /// Ballots have no nonce, so a token can repeat.
    TokensRepeat,
    /// A bucket that has stored a value does not look at the promise.
    StoresBlindly,
    /// A bucket looks at the promise before it stores the value, and not after.
    LooksTooEarly,
}

#[derive(Clone, Copy, Debug)]
struct Register {
    disks: usize,
    /// How many of the disks are buckets.
    buckets: usize,
    quorum: usize,
    proposers: usize,
    rollbacks: u8,
    flaw: Option<Flaw>,
}

type Value = Vec<usize>;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
struct Proposer {
    promises: Vec<Option<(Acceptor, Value)>>,
    /// What buckets have promised, before they read the value.
    pending: Vec<Option<Ballot>>,
    offer: Option<(Ballot, Value)>,
    /// The buckets that are halfway through accepting the offer, as bits.
    halfway: u8,
    /// The disks that accepted the offer, as bits.
    votes: u8,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
struct State {
    disks: Vec<(Acceptor, Value)>,
    proposers: Vec<Proposer>,
    rollbacks: u8,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Action {
    Prepare {
        by: usize,
        disk: usize,
    },
    Offer {
        by: usize,
    },
    Accept {
        by: usize,
        disk: usize,
    },
    /// The disk goes back to how it began.
    RollBack {
        disk: usize,
    },
}

impl Model for Register {
    type State = State;
    type Action = Action;

    fn init_states(&self) -> Vec<State> {
        let (promises, pending) = (vec![None; self.disks], vec![None; self.buckets]);
        let proposer = Proposer { promises, pending, ..Proposer::default() };
        let (disks, proposers) =
            (vec![Default::default(); self.disks], vec![proposer; self.proposers]);
        vec![State { disks, proposers, rollbacks: self.rollbacks }]
    }

    fn actions(&self, state: &State, actions: &mut Vec<Action>) {
        for (by, proposer) in state.proposers.iter().enumerate() {
            let disks = 0..self.disks;
            if proposer.offer.is_some() {
                actions.extend(disks.map(|disk| Action::Accept { by, disk }));
            } else {
                let unheard = disks.filter(|&disk| proposer.promises[disk].is_none());
                actions.extend(unheard.map(|disk| Action::Prepare { by, disk }));
                actions.push(Action::Offer { by });
            }
        }
        actions.extend((0..self.disks).map(|disk| Action::RollBack { disk }));
    }

    fn next_state(&self, state: &State, action: Action) -> Option<State> {
        let mut state = state.clone();
        let nonce = |by| if self.flaw == Some(Flaw::TokensRepeat) { 1 } else { by as u64 + 1 };
        match action {
            Action::Prepare { by, disk } => {
                // Later proposers ask for higher rounds, as a retry does.
                let round = if self.flaw == Some(Flaw::TokensRepeat) { 0 } else { by as u64 * 2 };
                let (proposer, (acceptor, value)) =
                    (&mut state.proposers[by], &mut state.disks[disk]);
                let promised = proposer.pending.get_mut(disk).and_then(Option::take);
                if promised.is_none() {
                    acceptor.prepare(Ballot { round, nonce: nonce(by) });
                }
                if promised.is_none() && disk < self.buckets {
                    proposer.pending[disk] = Some(acceptor.promised);
                } else {
                    let promised = promised.unwrap_or(acceptor.promised).max(acceptor.accepted);
                    proposer.promises[disk] =
                        Some((Acceptor { promised, ..*acceptor }, value.clone()));
                }
            }
            Action::Offer { by } => {
                let proposer = &mut state.proposers[by];
                let (promises, mut values): (Vec<_>, Vec<_>) =
                    proposer.promises.drain(..).flatten().unzip();
                let tally = tally(&promises, nonce(by), self.quorum)?;
                proposer.pending.clear();
                values[tally.newest].push(by);
                proposer.offer = Some((tally.ballot?, values.swap_remove(tally.newest)));
            }
            Action::Accept { by, disk } if disk < self.buckets => {
                let (proposer, (acceptor, value)) =
                    (&mut state.proposers[by], &mut state.disks[disk]);
                let (ballot, offered) = proposer.offer.clone()?;
                let is_first = proposer.halfway & 1 << disk == 0;
                (proposer.votes & 1 << disk == 0).then_some(())?;
                if is_first != (self.flaw == Some(Flaw::LooksTooEarly)) {
                    (ballot >= acceptor.accepted).then_some(())?;
                    (acceptor.accepted, *value) = (ballot, offered);
                } else if self.flaw != Some(Flaw::StoresBlindly) {
                    (ballot >= acceptor.promised).then_some(())?;
                    acceptor.promised = ballot;
                }
                proposer.halfway ^= 1 << disk;
                proposer.votes |= u8::from(!is_first) << disk;
            }
            Action::Accept { by, disk } => {
                let (ballot, offered) = state.proposers[by].offer.clone()?;
                let (acceptor, value) = &mut state.disks[disk];
                if self.flaw == Some(Flaw::NoPromises) {
                    acceptor.promised = acceptor.accepted;
                }
                acceptor.accept(ballot).then_some(())?;
                *value = offered;
                state.proposers[by].votes |= 1 << disk;
            }
            Action::RollBack { disk } => {
                state.rollbacks = state.rollbacks.checked_sub(1)?;
                state.disks[disk] = Default::default();
            }
        }
        Some(state)
    }

    fn properties(&self) -> Vec<Property<Self>> {
        vec![
            Property::always("no successful swap is undone", |model, state| {
                let values = successes(model, state);
                values.iter().all(|a| values.iter().all(|b| a.starts_with(b) || b.starts_with(a)))
            }),
            Property::sometimes("all succeed", |model: &Register, state| {
                successes(model, state).len() == model.proposers
            }),
        ]
    }
}

fn successes<'a>(model: &Register, state: &'a State) -> Vec<&'a Value> {
    let won = state.proposers.iter().filter(|p| p.votes.count_ones() as usize >= model.quorum);
    won.filter_map(|proposer| Some(&proposer.offer.as_ref()?.1)).collect()
}

fn holds(register: Register) -> bool {
    let checker = register.checker().spawn_bfs().join();
    println!("{register:?}: {} states", checker.unique_state_count());
    checker.assert_any_discovery("all succeed");
    checker.discovery("no successful swap is undone").is_none()
}

const THREE: Register =
    Register { disks: 3, buckets: 0, quorum: 2, proposers: 2, rollbacks: 0, flaw: None };

#[test]
fn swaps_form_one_history() {
    let long = inkfish_seeds::is_long();
    assert!(holds(Register { proposers: 2 + usize::from(long), ..THREE }));
}

#[test]
fn a_bucket_must_write_before_it_reads() {
    let one = Register { disks: 1, buckets: 1, quorum: 1, proposers: 3, ..THREE };
    assert!(holds(one) && holds(Register { buckets: 3, ..THREE }));
    assert!(!holds(Register { flaw: Some(Flaw::StoresBlindly), ..one }));
    assert!(!holds(Register { flaw: Some(Flaw::LooksTooEarly), ..one }));
    if inkfish_seeds::is_long() {
        assert!(holds(Register { disks: 2, buckets: 2, quorum: 2, ..one }));
    }
}

#[test]
fn quorums_that_share_two_disks_survive_one_rollback() {
    assert!(holds(Register { disks: 4, quorum: 3, rollbacks: 1, ..THREE }));
    assert!(!holds(Register { rollbacks: 1, ..THREE }));
}

#[test]
fn promises_and_nonces_are_needed() {
    assert!(!holds(Register { flaw: Some(Flaw::NoPromises), ..THREE }));
    assert!(!holds(Register { flaw: Some(Flaw::TokensRepeat), ..THREE }));
}
