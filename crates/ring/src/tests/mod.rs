//! Tests of the whole ring, on simulated drives and a simulated network.

mod alone;
mod archiving;
mod availability;
mod cluster;
mod deaf;
mod figures;
mod growing;
mod history;
mod invariants;
mod messages;
mod model;
mod model_checks;
pub(crate) mod registers;
mod routing;
mod scans;
mod simulator;
mod storm;
