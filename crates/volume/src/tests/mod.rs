mod model;
mod rig;
mod scripts;
mod simulation;
mod whole_rows;

pub(crate) use rig::Rig;
