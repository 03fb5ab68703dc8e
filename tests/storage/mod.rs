//! The database under kills, and on a machine in trouble. The store's own tests cover the rest.

mod disks;
mod kills;
mod outages;
