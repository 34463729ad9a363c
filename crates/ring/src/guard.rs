//! The ring's guards by name, so that a test can remove one and watch the simulator fail.

/// One defence of an invariant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Guard {
    /// A leader checks with a majority before it answers a read.
    LeaderCheck,
    /// A command that is sent again gets its first reply.
    Sessions,
    /// A handoff sends the rows that changed just before the Freeze.
    LastCatchUp,
    /// The ranges before a join or a leave rebuild their lists first.
    Walk,
    /// No split, merge or move leaves keys with fewer replicas.
    Copies,
}

#[cfg(test)]
thread_local! {
    /// The guard that the test on this thread has removed.
    pub(crate) static REMOVED: std::cell::Cell<Option<Guard>> = const { std::cell::Cell::new(None) };
}

impl Guard {
    /// Always, outside tests.
    pub(crate) fn stands(self) -> bool {
        #[cfg(test)]
        if REMOVED.get() == Some(self) {
            return false;
        }
        true
    }
}
