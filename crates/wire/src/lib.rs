//! Requests and replies over TLS 1.3, many in flight on one connection.
//!
//! There is no certificate authority. A server has a self-signed [`Identity`], and a client is
//! given its [`Fingerprint`] and a [`Token`]. The client sends nothing until the server has proved
//! that it holds the pinned certificate. It may present an identity of its own, which makes the
//! TLS mutual. The [`Service`] decides who is let in.
//!
//! ```text
//! client                              server
//!   |--------- TLS 1.3 handshake ------->|   the client checks the fingerprint
//!   |--------- Hello(token) ------------>|   the service admits the caller,
//!   |<-------- Welcome or Refusal(why) --|   and is asked again before each request
//!   |--------- Request 1 --------------->|
//!   |--------- Request 2 --------------->|
//!   |<-------- Reply 2 ------------------|   replies echo the id, in any order
//!   |<-------- Beat -------------------->|   each side, after a second with nothing to send
//! ```
//!
//! A frame is a version byte, a kind byte, a 64-bit id, a 32-bit length (both big-endian) and the
//! body. Beats tell a slow peer from a dead one: a connection that stays silent is dropped, and
//! its calls fail at once. A request is sent at most once; whether to retry is the caller's choice.
//! Every size, queue and wait is bounded in [`limits`].

mod client;
mod error;
mod frame;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod identity;
pub mod limits;
mod sender;
mod server;
mod socket;
#[cfg(test)]
mod tests;
mod tls;

pub use client::{Client, Target};
pub use error::{Error, printable};
pub use identity::{Fingerprint, Identity, Token};
pub use server::{Caller, Reply, Service, serve};
pub use socket::{advertised, is_socket};
