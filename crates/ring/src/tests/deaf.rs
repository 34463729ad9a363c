//! Losing one kind of request, and no other.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use async_trait::async_trait;
use bytes::Bytes;

use super::cluster::Cluster;
use crate::node::message::{Request, request_in};
use crate::{Error, Transport};

struct Deaf {
    inner: Arc<dyn Transport>,
    to: fn(&Request) -> bool,
    now: Arc<AtomicBool>,
}

#[async_trait]
impl Transport for Deaf {
    async fn call(&self, address: &str, lane: u8, request: Bytes) -> Result<Bytes, Error> {
        if self.now.load(Ordering::Relaxed) && (self.to)(&request_in(&request)) {
            return Err(Error::unavailable("the request is lost"));
        }
        self.inner.call(address, lane, request).await
    }
}

impl Cluster {
    /// While the flag is set, such requests fail from the nodes that are added after this.
    pub(super) fn deafen(&mut self, to: fn(&Request) -> bool) -> Arc<AtomicBool> {
        let flag = Arc::new(AtomicBool::new(false));
        let now = flag.clone();
        self.wrap = Box::new(move |inner| Arc::new(Deaf { inner, to, now: now.clone() }));
        flag
    }
}
