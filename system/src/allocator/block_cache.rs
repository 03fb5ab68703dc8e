//! Keeps the small blocks that a thread has freed, for its next allocations of the same size.
//!
//! Requests travel in batches, so a thread frees hundreds of blocks of one size and soon wants them
//! again. glibc keeps seven of each size at hand, and merges and splits the rest. A whole other
//! allocator, such as mimalloc, would add heaps of its own to every process, and the supervisor's
//! budget relies on how glibc gives memory back.
//!
//! In five interleaved rounds of wrk, the benchmark's JSON route was 6% faster with it than without.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::ptr;

/// What `malloc` aligns every block to, and the step between its sizes.
const STEP: usize = 16;
/// `malloc`'s blocks have this much room beyond a multiple of [`STEP`].
const SLACK: usize = 8;
/// Enough for the state of a request, which is a few kilobytes.
const CLASSES: usize = 257;
/// A cache that is full starts afresh, so it never stays full of sizes that are no longer wanted.
const MAX_CACHED_BYTES: usize = 512 << 10;

pub struct CachingAllocator;

/// A free block. Its first word points to the next of its size.
type Block = *mut u8;

struct Cache {
    is_enabled: Cell<bool>,
    bytes: Cell<usize>,
    heads: [Cell<Block>; CLASSES],
}

thread_local! {
    // It has no destructor, so it can be used at any time in a thread's life.
    static CACHE: Cache = const {
        Cache {
            is_enabled: Cell::new(false),
            bytes: Cell::new(0),
            heads: [const { Cell::new(ptr::null_mut()) }; CLASSES],
        }
    };
}

/// For a thread that lasts as long as the process: what it has cached is not freed when it ends.
pub fn cache_blocks_on_this_thread() {
    CACHE.with(|cache| cache.is_enabled.set(true));
}

/// Frees what this thread has cached.
pub(super) fn empty() {
    CACHE.with(Cache::empty);
}

/// The blocks that are all of one size. Every thread rounds a small block up to its class, since
/// the thread that frees it may cache it.
#[derive(Clone, Copy, PartialEq)]
struct SizeClass(usize);

impl SizeClass {
    #[inline(always)]
    fn of(layout: Layout) -> Option<Self> {
        let index = layout.size().saturating_sub(SLACK).div_ceil(STEP).max(1);
        (index < CLASSES && layout.align() <= STEP).then_some(Self(index))
    }

    #[inline(always)]
    fn layout(self) -> Layout {
        // SAFETY: the alignment is a power of two, and the size is a few kilobytes at most.
        unsafe { Layout::from_size_align_unchecked(self.0 * STEP + SLACK, STEP) }
    }
}

impl Cache {
    #[inline(always)]
    fn take(&self, class: SizeClass) -> Option<Block> {
        let head = &self.heads[class.0];
        let block = head.get();
        if block.is_null() {
            return None;
        }
        // SAFETY: `keep` wrote a pointer at the start of this block, which nothing else uses.
        head.set(unsafe { block.cast::<Block>().read() });
        self.bytes.set(self.bytes.get() - class.layout().size());
        Some(block)
    }

    /// # Safety
    /// The block must be of this class, and no longer in use.
    #[inline(always)]
    unsafe fn keep(&self, class: SizeClass, block: Block) {
        // SAFETY: a block of any class is aligned for a pointer, and has room for one.
        unsafe { block.cast::<Block>().write(self.heads[class.0].replace(block)) };
        self.bytes.set(self.bytes.get() + class.layout().size());
        if self.bytes.get() > MAX_CACHED_BYTES {
            self.empty();
        }
    }

    #[cold]
    fn empty(&self) {
        for class in (0..CLASSES).map(SizeClass) {
            while let Some(block) = self.take(class) {
                // SAFETY: the system allocated it with this layout, and it has left the cache.
                unsafe { System.dealloc(block, class.layout()) };
            }
        }
    }
}

// SAFETY: every block comes from `System`. One that has a class is allocated and freed with that
// class's layout, which is at least as large and as aligned as the caller's. A cached block is in
// one list only, and leaves it before it is handed out.
unsafe impl GlobalAlloc for CachingAllocator {
    #[inline(never)]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let class = SizeClass::of(layout);
        if let Some(block) = class.and_then(|class| CACHE.with(|cache| cache.take(class))) {
            return block;
        }
        // SAFETY: neither layout has a size of zero.
        unsafe { System.alloc(class.map_or(layout, SizeClass::layout)) }
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as in `alloc`. The system knows which of its pages are zero already.
        unsafe { System.alloc_zeroed(SizeClass::of(layout).map_or(layout, SizeClass::layout)) }
    }

    #[inline(never)]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: the caller gives up a block that was allocated for this layout.
        CACHE.with(|cache| unsafe {
            match SizeClass::of(layout) {
                Some(class) if cache.is_enabled.get() => cache.keep(class, block),
                Some(class) => System.dealloc(block, class.layout()),
                None => System.dealloc(block, layout),
            }
        });
    }

    #[inline(never)]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, new_size: usize) -> *mut u8 {
        // SAFETY: the caller vouches that the block was allocated for `layout`, and that the new
        // size makes a valid layout. The copy stays within both blocks.
        unsafe {
            let new_layout = Layout::from_size_align_unchecked(new_size, layout.align());
            match (SizeClass::of(layout), SizeClass::of(new_layout)) {
                (None, None) => System.realloc(block, layout, new_size),
                (old, new) if old == new => block,
                _ => {
                    let moved = self.alloc(new_layout);
                    if !moved.is_null() {
                        ptr::copy_nonoverlapping(block, moved, layout.size().min(new_size));
                        self.dealloc(block, layout);
                    }
                    moved
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn cached_bytes() -> usize {
        CACHE.with(|cache| cache.bytes.get())
    }

    #[global_allocator]
    static ALLOCATOR: CachingAllocator = CachingAllocator;

    #[test]
    fn a_class_holds_every_size_that_maps_to_it() {
        for size in 1..10_000 {
            let class = SizeClass::of(Layout::from_size_align(size, 1).unwrap());
            assert_eq!(class.is_some(), size <= 4104, "{size}");
            assert!(class.is_none_or(|class| class.layout().size() >= size), "{size}");
        }
        assert!(SizeClass::of(Layout::from_size_align(64, 32).unwrap()).is_none());
    }

    #[test]
    fn only_a_thread_that_asked_for_it_keeps_blocks_and_only_so_many() {
        let churn = || drop((0..10_000).map(|_| vec![1u8; 1000]).collect::<Vec<_>>());
        let on_new_thread = std::thread::spawn(move || {
            churn();
            assert_eq!(cached_bytes(), 0);
            cache_blocks_on_this_thread();
            churn();
            assert!((1..=MAX_CACHED_BYTES).contains(&cached_bytes()));
            empty();
            assert_eq!(cached_bytes(), 0);
        });
        on_new_thread.join().unwrap();
    }

    #[test]
    fn blocks_keep_their_contents_as_they_grow_shrink_and_are_reused() {
        let on_new_thread = std::thread::spawn(|| {
            cache_blocks_on_this_thread();
            let mut random = fastrand::Rng::with_seed(7);
            let mut blocks = vec![Vec::new(); 64];
            for _ in 0..20_000 {
                let index = random.usize(..blocks.len());
                let (block, mark) = (&mut blocks[index], index as u8 + 1);
                assert!(*block == vec![mark; block.len()]);
                let most = if random.bool() { 100 } else { 6000 };
                let size = random.usize(..most);
                if random.u8(..4) == 0 {
                    *block = vec![0; size];
                    assert!(block.iter().all(|&byte| byte == 0));
                    block.fill(mark);
                } else {
                    block.resize(size, mark);
                    block.shrink_to_fit();
                }
            }
            empty();
        });
        on_new_thread.join().unwrap();
    }
}
