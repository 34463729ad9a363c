//! S3 over HTTP: who is asking, whether they may, and what the bytes mean.
//!
//! A request goes down these steps, each a module:
//!
//! 1. `server` accepts connections, within bounds and deadlines.
//! 2. `target` finds the bucket, key and parameters.
//! 3. `auth` finds the caller. `s3s` checks the signature, behind the guards that it lacks.
//! 4. `operation` is the table of all operations, each with the permission that it needs.
//! 5. `access` decides, from the bucket's policy, the key's grants and the access control lists.
//! 6. `ops` does the work on the store. `payload` streams the body, and checks it on the way.
//!
//! **Invariant.** A body is read to its end, and has passed its signature, length and checksums,
//! before anything is committed.
//!
//! **Invariant.** What is not built is answered with `NotImplemented`, and never ignored.
//!
//! ```no_run
//! # async fn example(store: inkfish_store::Store) -> Result<(), Box<dyn std::error::Error>> {
//! use inkfish_s3::{Config, Credentials, Server};
//!
//! let root = Credentials { access_key: "me".into(), secret_key: "a long secret".into() };
//! let listener = tokio::net::TcpListener::bind("127.0.0.1:9000").await?;
//! Server::new(store, Config::new(root))?.serve(listener, std::future::pending()).await;
//! # Ok(()) }
//! ```

#[macro_use]
mod error;

mod access;
mod auth;
mod call;
mod config;
mod date;
#[cfg(any(test, fuzzing))]
pub mod fuzz;
mod headers;
mod hooks;
mod limits;
mod operation;
mod ops;
mod payload;
mod reply;
mod server;
mod target;
mod xml;

pub use config::{Config, Credentials, SetupError, TlsFiles};
pub use hooks::{Access, Admin, AdminBody, Observer, Origin};
pub use server::Server;
