//! The backend that several supervisors can share: plain Redis strings, with an index beside them.
//!
//! A site lives on one node, the primary, which Sentinel or Cluster may replace. Each runtime has its
//! connections to that node: one on which small reads are pipelined, and a pool for what
//! would hold those up, which is writes with their `WAIT`, long lists and large values. When anything
//! fails, they are dropped, the primary is found again, and the call is sent again. For a write
//! that is safe because it carries an id.

mod backend;
mod client;
mod connections;
mod discovery;
mod events;
mod failure;
mod group;
mod index;
mod link;
mod names;
mod node;
mod read_group;
mod reads;
mod scripts;
mod sentinels;
mod server;
mod shared_reads;
mod sweep;
mod writer;

pub(crate) use backend::Redis;
