//! The protocol, as state machines that know nothing of sockets, clocks or chance.
//!
//! A [`Job`] reads, writes or checks some blocks of one row, in rounds of actions on cells. When
//! it surveys the row, `survey` finds what each block holds, and `mend` what each cell needs.
//! Before that, `thaw` deals with an unfinished write of the whole row.

mod intent;
mod job;
mod mend;
mod row;
mod survey;
mod thaw;

pub(crate) use intent::Intent;
pub(crate) use job::{Ask, Check, Job, Round, Step};
pub(crate) use mend::Fault;
pub(crate) use row::Row;
pub(crate) use survey::Verdict;
