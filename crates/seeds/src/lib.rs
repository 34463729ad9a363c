//! How long the simulations and model checks of the other crates run. Only tests use this.
//!
//! `INKFISH_SEEDS=N` runs N seeds, and `INKFISH_SEED=S` runs seed S. With both, N seeds from S on.

use std::ops::Range;

fn number(name: &str) -> Option<u64> {
    let text = std::env::var(name).ok()?;
    Some(text.trim().parse().unwrap_or_else(|_| panic!("{name} must be a number, not {text:?}")))
}

/// The seeds that the environment asks for, if it names any.
pub fn chosen() -> Option<Range<u64>> {
    let (first, count) = (number("INKFISH_SEED"), number("INKFISH_SEEDS"));
    let (count, first) = (count.or(first.and(Some(1)))?, first.unwrap_or(0));
    Some(first..first + count)
}

/// The [`chosen`] seeds, or else the first `quick`.
pub fn seeds(quick: u64) -> Range<u64> {
    chosen().unwrap_or(0..quick)
}

/// Whether to check the larger models too.
pub fn is_long() -> bool {
    number("INKFISH_SEEDS").is_some()
}
