//! The model runs on the real-time thread of a simulation, where nothing may allocate.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use crate::support::{Bench, MS, SIXTEENTH, move_words, wire};

thread_local! {
    static ALLOCATIONS: Cell<u64> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: all memory comes from `System` and goes back to it, and counting does not allocate.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: the caller's promises about `layout` are the ones `System` needs.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: `pointer` came from `System` with this layout.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

#[test]
fn nothing_allocates_after_construction() {
    let at_start = ALLOCATIONS.get();
    let mut bench = Bench::new(2, 12e6);
    let moves = [0, 0xf].map(|dir| wire(&move_words(dir, 900, &[(SIXTEENTH, 1 << 50); 4])));
    let mut received = [0; 80];
    let constructed = ALLOCATIONS.get();
    assert!(constructed > at_start, "the allocator counts nothing");

    bench.board.couple_encoder(0, 4.0);
    for sent in moves.iter().cycle().take(100) {
        while !bench.dtr.level().unwrap() {
            bench.done.next_edge(MS).unwrap();
        }
        bench
            .spi
            .transfer(1_000_000, sent[..].into(), (&mut received[..]).into())
            .unwrap();
    }
    bench.board.reset();
    assert_eq!(bench.board.stats().moves, 100);
    assert_eq!(ALLOCATIONS.get(), constructed);
}
