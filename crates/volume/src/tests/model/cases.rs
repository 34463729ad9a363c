//! The cases that are checked. `INKFISH_SEEDS=1` adds the larger ones.

use stateright::{Checker, HasDiscoveries, Model};

use super::{
    Event::{self, *},
    Row,
    state::{BLOCK_LEN, Guard, Work, Work::*},
};
use crate::grid::Grid;

fn row(code: &str, work: &[Work], events: &[Event], repeats: u8, rounds: u8) -> Row {
    let grid = Grid::new(code.parse().unwrap(), BLOCK_LEN).unwrap();
    let (work, events) = (work.into(), events.into());
    Row { grid, work, events, repeats, rounds, without: None, readings: Default::default() }
}

fn holds(row: Row) {
    let checker = row.checker().finish_when(HasDiscoveries::AnyFailures).spawn_dfs().join();
    println!("{} states", checker.unique_state_count());
    for property in ["invariant", "parity"] {
        let path = checker.discovery(property).map(|path| path.into_actions());
        assert_eq!(path, None, "{property} is broken");
    }
    checker.assert_any_discovery("all finish");
}

fn fails_without(guard: Guard, row: Row) {
    let row = Row { without: Some(guard), ..row };
    let checker = row.checker().finish_when(HasDiscoveries::AnyOf(["invariant"].into()));
    checker.spawn_dfs().join().assert_any_discovery("invariant");
}

fn neighbours() -> Row {
    row("2+2", &[Write(0, 1), Write(1, 2)], &[], 1, 2)
}

fn a_cut_off_disk() -> Row {
    row("2+1", &[Write(0, 1), ReadFirst], &[Evict(0)], 0, 4)
}

#[test]
fn two_writers_on_neighbours() {
    holds(neighbours());
}

#[test]
fn two_writers_on_one_block() {
    holds(row("2+1", &[Write(0, 1), Write(0, 2)], &[], 1, 5));
}

#[test]
fn two_writers_on_different_bytes_of_one_block() {
    holds(row("2+1", &[Patch(0, 0, 1), Patch(0, 1, 2)], &[], 0, 5));
}

#[test]
fn a_reader_and_a_writer_while_a_disk_is_cut_off() {
    holds(a_cut_off_disk());
}

#[test]
fn a_writer_while_a_disk_leaves_and_returns() {
    holds(row("1+1", &[Write(0, 1), CatchUp], &[Evict(0), Join(0, 0)], 0, 4));
}

#[test]
fn it_fails_without_at_most_once_adds() {
    fails_without(Guard::AtMostOnce, neighbours());
}

#[test]
fn it_fails_without_kept_deltas() {
    fails_without(Guard::KeptDeltas, neighbours());
}

#[test]
fn it_fails_without_epochs() {
    fails_without(Guard::Epochs, row("1+1", &[Write(0, 1), Patch(0, 0, 2)], &[Evict(0)], 0, 4));
}

#[test]
fn a_trim_beside_a_write() {
    holds(row("2+1", &[Write(0, 1), Trim(0)], &[], 1, 5));
}

#[test]
fn two_writers_under_x_code() {
    holds(row("x3", &[Write(0, 1), Write(1, 2)], &[], 1, 2));
}

#[test]
fn a_whole_row() {
    holds(row("3+2", &[Fill(1)], &[], 1, 2));
}

#[test]
fn a_whole_row_beside_a_block() {
    holds(row("2+1", &[Fill(1), Write(0, 2)], &[], 0, 2));
}

#[test]
fn it_fails_without_prior_sums() {
    fails_without(Guard::PriorSums, row("2+2", &[Fill(1)], &[], 0, 2));
}

#[test]
fn larger_cases_of_whole_rows() {
    if !inkfish_seeds::is_long() {
        return;
    }
    holds(row("x3", &[Fill(1)], &[], 0, 2));
    holds(row("3+3", &[Fill(1)], &[], 0, 2));
    holds(row("2+2", &[Fill(1)], &[Evict(0), Evict(1)], 0, 6));
    holds(row("2+2", &[Fill(1), Fill(2)], &[], 0, 2));
    holds(row("2+1", &[Fill(1), Write(0, 2)], &[], 0, 4));
    holds(row("2+1", &[Fill(1), CatchUp], &[Evict(2), Join(2, 2)], 0, 3));
    holds(row("2+2", &[Fill(1), ReadFirst], &[], 0, 3));
}

#[test]
fn larger_cases_fail_without_freezing() {
    if inkfish_seeds::is_long() {
        fails_without(Guard::Freezing, row("3+2", &[Fill(1), ReadFirst], &[], 0, 3));
    }
}

#[test]
fn larger_cases() {
    if !inkfish_seeds::is_long() {
        return;
    }
    holds(row("2+2", &[Write(0, 1), Write(0, 2)], &[], 1, 5));
    holds(row("1+1", &[Write(0, 1), Patch(0, 0, 2)], &[Evict(0)], 1, 5));
    holds(row("2+1", &[Write(0, 1), CatchUp], &[Evict(0), Join(0, 0)], 0, 5));
    holds(row("2+1", &[Write(1, 1), CatchUp], &[Join(3, 2)], 0, 5));
    holds(row("2+2", &[Write(0, 1), Write(1, 2)], &[Evict(0)], 0, 4));
    holds(row("1+2", &[Patch(0, 0, 1), Patch(0, 1, 2)], &[Evict(0)], 0, 4));
    holds(row("1+2", &[Write(0, 1), Write(0, 2)], &[Evict(0), Evict(1)], 0, 4));
    holds(row("1+1", &[Write(0, 1), Write(0, 2), CatchUp], &[Evict(0), Join(0, 0)], 0, 3));
}
