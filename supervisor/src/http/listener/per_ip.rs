//! Counts each client's connections, for `max_connections_per_ip`.

use parking_lot::Mutex;
use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::net::{IpAddr, Ipv6Addr};
use std::sync::Arc;

/// One subscriber gets a whole /64, and can send from any address in it.
const IPV6_NETWORK_MASK: u128 = !0 << 64;

#[derive(Clone, Default)]
pub(super) struct ConnectionsPerIp(Arc<Mutex<HashMap<IpAddr, usize>>>);

/// One connection's part of its client's count.
pub(super) struct IpSlot {
    counts: ConnectionsPerIp,
    client: IpAddr,
}

impl ConnectionsPerIp {
    /// `None` if the client has `limit` connections already. `limit` is at least 1.
    pub(super) fn try_add(&self, ip: IpAddr, limit: usize) -> Option<IpSlot> {
        let client = match ip {
            IpAddr::V4(_) => ip,
            IpAddr::V6(ip) => Ipv6Addr::from_bits(ip.to_bits() & IPV6_NETWORK_MASK).into(),
        };
        let mut counts = self.0.lock();
        let count = counts.entry(client).or_default();
        if *count >= limit {
            return None;
        }
        *count += 1;
        Some(IpSlot { counts: self.clone(), client })
    }
}

impl Drop for IpSlot {
    fn drop(&mut self) {
        if let Entry::Occupied(mut count) = self.counts.0.lock().entry(self.client) {
            *count.get_mut() -= 1;
            if *count.get() == 0 {
                count.remove();
            }
        }
    }
}
