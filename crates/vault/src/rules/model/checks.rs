//! The runs of the model: those that must pass, and one for each flaw that must fail. Each is
//! exhaustive within its bounds. `INKFISH_SEEDS=1` adds the larger ones.

use stateright::{Checker, HasDiscoveries, Model};

use super::{Budget, Flaw, INVARIANT, MOVES, Vault};

const NOTHING: Budget = Budget { puts: 0, invitations: 0, retirements: 0, lost_maps: 0 };
const PUT: Budget = Budget { puts: 1, ..NOTHING };
const LATE: Budget = Budget { invitations: 1, ..NOTHING };
const PUT_AND_LATE: Budget = Budget { puts: 1, ..LATE };

fn vault(members: u8, positions: u32, height: u64, budget: Budget) -> Vault {
    Vault { members, positions, height, strays: 1, budget, flaw: None }
}

fn must_hold(quick: Vault, long: &[Vault]) {
    for vault in [quick].iter().chain(long.iter().filter(|_| inkfish_seeds::is_long())) {
        let checker = vault.checker().spawn_bfs().join();
        println!("{vault:?}: {} states", checker.unique_state_count());
        checker.assert_no_discovery(INVARIANT);
        checker.assert_any_discovery(MOVES);
    }
}

#[test]
fn a_writer_two_readers_and_a_stirrer() {
    must_hold(vault(4, 2, 1, NOTHING), &[]);
}

#[test]
fn the_writer_overwrites_and_a_member_joins_late() {
    must_hold(vault(2, 2, 1, PUT), &[vault(2, 2, 1, PUT_AND_LATE)]);
    must_hold(vault(2, 2, 1, LATE), &[vault(3, 2, 1, LATE), vault(3, 2, 1, PUT_AND_LATE)]);
}

#[test]
fn a_block_has_three_copies() {
    must_hold(vault(2, 3, 1, NOTHING), &[]);
}

#[test]
fn members_retire_and_lose_their_maps() {
    let lost = Budget { lost_maps: 1, ..NOTHING };
    let withheld = Budget { invitations: 1, ..lost };
    must_hold(vault(2, 2, 1, Budget { retirements: 1, ..lost }), &[vault(2, 2, 1, withheld)]);
}

#[test]
fn each_rule_is_needed() {
    let lost = Budget { lost_maps: 1, ..NOTHING };
    let cases = [
        (Flaw::OverwritesFullCopies, vault(2, 2, 1, NOTHING)),
        (Flaw::WritesWithoutComparing, vault(2, 2, 1, NOTHING)),
        (Flaw::BelievesUnconfirmedSwaps, vault(2, 2, 1, NOTHING)),
        (Flaw::SavesAfterTheSwap, vault(2, 2, 1, NOTHING)),
        (Flaw::ForgetsOnReading, vault(2, 2, 1, NOTHING)),
        (Flaw::RetriesUnderOneId, vault(2, 3, 0, PUT)),
        (Flaw::BuriesOpenEditions, vault(2, 2, 1, PUT)),
        (Flaw::PublishesBeforeWriting, vault(2, 2, 0, PUT)),
        (Flaw::TrustsThePosition, vault(2, 2, 2, NOTHING)),
        (Flaw::SignsForTheUnretired, vault(2, 2, 1, NOTHING)),
        (Flaw::AnyoneSignsForVacantSeats, vault(2, 2, 2, LATE)),
        (Flaw::RestoresWithoutScanning, vault(2, 2, 1, lost)),
        (Flaw::InvitesWithoutTheMap, vault(2, 2, 1, LATE)),
        (Flaw::WithholdsTheMapSilently, vault(2, 2, 1, Budget { invitations: 1, ..lost })),
    ];
    let is_missed = |&(flaw, vault): &(Flaw, Vault)| {
        let checker = Vault { flaw: Some(flaw), ..vault }.checker();
        let checker = checker.finish_when(HasDiscoveries::AnyFailures).spawn_bfs().join();
        let failure = checker.discovery(INVARIANT).map(|path| path.into_actions());
        println!("{flaw:?}: {failure:?}");
        failure.is_none()
    };
    let missed: Vec<_> = cases.into_iter().filter(is_missed).collect();
    assert!(missed.is_empty(), "the model did not find {missed:?}");
}
