//! Prices that several host functions share.

use rex_core::{Fault, Heap};

/// Charges for bytes that are only copied, validated or searched, several times cheaper than parsing.
pub(super) fn charge_bulk(heap: &mut Heap, bytes: usize) -> Result<(), Fault> {
    heap.charge_bytes(bytes / 4)
}
