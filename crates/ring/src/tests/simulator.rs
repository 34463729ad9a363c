//! Runs [storms](super::storm), and shows that they find what a missing guard lets through.

use std::cell::RefCell;
use std::panic;
use std::sync::Once;

use super::storm::{Summary, simulate};
use crate::guard::{Guard, REMOVED};

/// The system's allocator takes a good part of a seed's time.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

thread_local! {
    static FIRST_PANIC: RefCell<Option<String>> = const { RefCell::new(None) };
}

/// Fails with the first line of the first panic, even one in a task that nobody awaits.
fn run(seed: u64) -> Result<Summary, String> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let print = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            let line = panic.payload_as_str().and_then(|text| text.lines().next());
            FIRST_PANIC.with_borrow_mut(|first| {
                first.get_or_insert_with(|| line.unwrap_or_default().into());
            });
            print(panic);
        }));
    });
    let summary = panic::catch_unwind(|| {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        builder.enable_time().start_paused(true).build().unwrap().block_on(simulate(seed))
    });
    FIRST_PANIC.take().map_or_else(|| Ok(summary.expect("nothing panicked")), Err)
}

#[test]
fn the_ring_survives_storms() {
    let seeds = inkfish_seeds::seeds(4);
    let (mut accesses, mut ranges, mut failed) = (0, 0, Vec::new());
    for seed in seeds.clone() {
        match run(seed) {
            Ok(done) => (accesses, ranges) = (accesses + done.accesses, ranges + done.ranges),
            Err(why) => {
                println!("INKFISH_SEED={seed}: {why}");
                failed.push(seed);
            }
        }
    }
    println!("seeds {seeds:?}: {accesses} accesses checked, {ranges} ranges made");
    assert!(failed.is_empty(), "these seeds failed: {failed:?}");
}

#[test]
fn a_seed_replays_exactly() {
    assert_eq!(run(3).unwrap(), run(3).unwrap());
}

/// Some seed must fail with one of the `complaints`; the search begins at a `likely` one. With seeds
/// chosen, says how many of them do.
fn is_missed(guard: Guard, likely: u64, complaints: &[&str]) {
    REMOVED.set(Some(guard));
    let chosen = inkfish_seeds::chosen();
    let found = chosen.clone().unwrap_or(likely..likely + 60).filter(|&seed| {
        run(seed).is_err_and(|why| complaints.iter().any(|complaint| why.contains(complaint)))
    });
    let found: Vec<_> = found.take(if chosen.is_some() { usize::MAX } else { 1 }).collect();
    println!("without {guard:?}, {} seeds fail: {found:?}", found.len());
    assert!(!found.is_empty());
}

#[test]
fn without_the_leaders_check_a_read_is_stale() {
    is_missed(Guard::LeaderCheck, 39, &["is not linearizable"]);
}

#[test]
fn without_sessions_a_command_is_applied_twice() {
    is_missed(Guard::Sessions, 0, &["applied twice"]);
}

#[test]
fn without_the_last_catch_up_a_write_is_lost() {
    is_missed(Guard::LastCatchUp, 1, &["is not linearizable"]);
}

#[test]
fn without_the_walk_a_list_is_wrong() {
    is_missed(Guard::Walk, 1, &["a list skips", "a list is short"]);
}

#[test]
fn without_counting_copies_a_range_has_too_few() {
    is_missed(Guard::Copies, 8, &["too few replicas"]);
}
