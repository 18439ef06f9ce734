//! The allocator of a component that [`export!`](crate::export) makes.
//!
//! The standard one grows the memory at its first use, which costs the host two system calls in
//! every fresh instance. This one serves a small request from memory that the instance starts with.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::UnsafeCell;
use std::mem::MaybeUninit;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

const SIZE: usize = 128 << 10;

/// Hands out its bytes once each, and leaves whatever does not fit to the standard allocator.
#[doc(hidden)]
pub struct Arena {
    bytes: UnsafeCell<MaybeUninit<[u8; SIZE]>>,
    used: AtomicUsize,
}

// SAFETY: the atomic `used` gives each caller a range of `bytes` that no other caller gets.
unsafe impl Sync for Arena {}

impl Arena {
    #[allow(clippy::new_without_default)]
    pub const fn new() -> Self {
        Self { bytes: UnsafeCell::new(MaybeUninit::uninit()), used: AtomicUsize::new(0) }
    }

    fn start(&self) -> *mut u8 {
        self.bytes.get().cast()
    }

    fn holds(&self, pointer: *mut u8) -> bool {
        pointer.addr().wrapping_sub(self.start().addr()) < SIZE
    }
}

// SAFETY: a block is either an aligned range inside `bytes` that is never handed out again, or it
// is the system's, and then only the system is asked to move or free it.
unsafe impl GlobalAlloc for Arena {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let base = self.start().addr();
        let aligned = |used: usize| Some((base + used).checked_next_multiple_of(layout.align())? - base);
        let claimed = self.used.fetch_update(Relaxed, Relaxed, |used| {
            aligned(used)?.checked_add(layout.size()).filter(|&end| end <= SIZE)
        });
        match claimed.ok().and_then(aligned) {
            Some(offset) => self.start().wrapping_add(offset),
            None => unsafe { System.alloc(layout) },
        }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        if !self.holds(pointer) {
            unsafe { System.dealloc(pointer, layout) }
        }
    }

    unsafe fn realloc(&self, pointer: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        if !self.holds(pointer) {
            return unsafe { System.realloc(pointer, layout, size) };
        }
        let moved = unsafe { self.alloc(Layout::from_size_align_unchecked(size, layout.align())) };
        if !moved.is_null() {
            unsafe { moved.copy_from_nonoverlapping(pointer, layout.size().min(size)) };
        }
        moved
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn blocks_are_aligned_and_keep_their_bytes_inside_the_arena_and_past_it() {
        static ARENA: Arena = Arena::new();
        let fill = |number: usize| unsafe {
            let (size, align) = (1 + number * 37 % 3000, 1 << (number % 7));
            let block = ARENA.alloc(Layout::from_size_align(size, align).unwrap());
            block.write_bytes(number as u8, size);
            let block = ARENA.realloc(block, Layout::from_size_align(size, align).unwrap(), size * 2);
            block.add(size).write_bytes(number as u8, size);
            (block, Layout::from_size_align(size * 2, align).unwrap())
        };
        let blocks: Vec<_> = (0..200).map(fill).collect();
        assert!(ARENA.holds(blocks[0].0) && !ARENA.holds(blocks[199].0));
        for (number, (block, layout)) in blocks.into_iter().enumerate() {
            assert!(block.addr().is_multiple_of(layout.align()));
            assert!(
                unsafe { std::slice::from_raw_parts(block, layout.size()) }
                    .iter()
                    .all(|&byte| byte == number as u8)
            );
            unsafe { ARENA.dealloc(block, layout) };
        }
    }
}
