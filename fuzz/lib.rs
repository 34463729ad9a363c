//! What the targets share. Their checks live in each crate's `fuzz` module, where the ordinary
//! lint and tests compile them.

/// Runs `future` on a clock that skips every wait.
pub fn block_on(future: impl Future<Output = ()>) {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    runtime.enable_time().start_paused(true).build().expect("a runtime starts").block_on(future);
}
