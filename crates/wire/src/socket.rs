//! `HOST:PORT`, as it stands in an address.

use std::net::{IpAddr, SocketAddr};

use crate::Error;

/// Whether `text` is a name or an IP address, a colon, and a port other than 0.
pub fn is_socket(text: &str) -> bool {
    if let Ok(socket) = text.parse::<SocketAddr>() {
        return socket.port() != 0;
    }
    let plain = |c: char| c.is_ascii_alphanumeric() || "-_.".contains(c);
    text.split_once(':').is_some_and(|(host, port)| {
        !host.is_empty() && host.chars().all(plain) && port.parse().is_ok_and(|port: u16| port != 0)
    })
}

/// The `HOST:PORT` by which others reach a listener at `bound`: the `HOST` or `HOST:PORT` that the
/// operator has `given`, or else the listener's own, with the machine's name for a wildcard.
pub fn advertised(bound: SocketAddr, given: Option<&str>) -> Result<String, Error> {
    let host = match given {
        Some(given) => given.trim().to_owned(),
        None if bound.ip().is_unspecified() => machine_name(),
        None => bound.to_string(),
    };
    let with_port = match host.parse::<IpAddr>() {
        Ok(ip) => SocketAddr::new(ip, bound.port()).to_string(),
        Err(_) => format!("{host}:{}", bound.port()),
    };
    [host.clone(), with_port].into_iter().find(|socket| is_socket(socket)).ok_or_else(|| {
        Error::Invalid(format!("cannot advertise {host:?}; give a HOST or HOST:PORT to advertise"))
    })
}

/// This machine's name, or nothing if it cannot be found.
fn machine_name() -> String {
    let read = |path| std::fs::read_to_string(path).ok();
    let name = read("/proc/sys/kernel/hostname").or_else(|| read("/etc/hostname"));
    name.unwrap_or_default().trim().to_owned()
}
