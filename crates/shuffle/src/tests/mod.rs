//! Tests of the whole crate: transcripts, what the disks see, a fault simulation, a model check.

mod bucket;
mod model;
mod simulation;
mod view;
mod world;

use crate::Geometry;

/// A geometry far below what users may ask for, so that every limit is near.
fn tiny(width: u32, generations: u32) -> Geometry {
    Geometry { slot_size: 32, width, generations, journal_room: 128, checkpoint_room: 128 }
}
