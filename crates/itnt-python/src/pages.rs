//! Large arrays on large pages, as NumPy has them. With small pages, the first touch of a result takes a third of the
//! time of decoding it, and threads wait for each other there.

use std::alloc::{GlobalAlloc, Layout, System};

/// The size of a large page on x86-64, and a multiple of every small one.
const LARGE_PAGE: usize = 2 << 20;
/// From this size on, a block is no patch's working space but an array that is filled once.
const LEAST_BYTES: usize = 16 << 20;

struct LargePages;

#[global_allocator]
static ALLOCATOR: LargePages = LargePages;

fn advised(block: *mut u8, bytes: usize) -> *mut u8 {
    if bytes >= LEAST_BYTES && !block.is_null() {
        let lead = block.align_offset(LARGE_PAGE);
        // SAFETY: the range lies within the block, and this advice changes none of its bytes. It may be refused.
        unsafe {
            libc::madvise(
                block.add(lead).cast(),
                (bytes - lead) / LARGE_PAGE * LARGE_PAGE,
                libc::MADV_HUGEPAGE,
            )
        };
    }
    block
}

// SAFETY: each call goes to the system's allocator with the arguments that it was given.
unsafe impl GlobalAlloc for LargePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        unsafe { System.alloc(layout) }
    }

    /// A result starts as zeros. Other large blocks may be room that is never used.
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, bytes: usize) -> *mut u8 {
        unsafe { System.realloc(block, layout, bytes) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unsafe { System.dealloc(block, layout) }
    }
}
