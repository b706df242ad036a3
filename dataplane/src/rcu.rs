//! Read-copy-update for one writer and a fixed set of readers.
//!
//! A reader announces the current epoch for the length of a burst. What the writer unlinks in one
//! epoch, it frees once no reader announces that epoch or an older one. Readers never wait, and
//! never run a destructor.

#![allow(unsafe_code)]

use std::any::Any;
use std::collections::VecDeque;
use std::marker::PhantomData;
use std::ops::Deref;
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};
#[cfg(not(feature = "loom"))]
use std::sync::atomic::{AtomicPtr, AtomicU64, fence};

use crossbeam_utils::CachePadded;
#[cfg(feature = "loom")]
use loom::sync::atomic::{AtomicPtr, AtomicU64, fence};

/// What a reader announces between bursts. It is later than every epoch.
const QUIESCENT: u64 = u64::MAX;

struct Shared<T> {
    epoch: CachePadded<AtomicU64>,
    announced: Box<[CachePadded<AtomicU64>]>,
    data: T,
}

/// Shares `data`, whose [`Slots`] can then be reached only through the writer or a guard.
pub fn share<T>(data: T, readers: usize) -> (Writer<T>, Vec<Reader<T>>) {
    let announced = (0..readers).map(|_| AtomicU64::new(QUIESCENT).into()).collect();
    let shared = Arc::new(Shared { epoch: AtomicU64::new(0).into(), announced, data });
    let readers = (0..readers).map(|index| Reader { shared: shared.clone(), index }).collect();
    (Writer { shared, epoch: Epoch(0), unlinked: Limbo::default() }, readers)
}

/// One thread's way in.
pub struct Reader<T> {
    shared: Arc<Shared<T>>,
    index: usize,
}

impl<T> Reader<T> {
    /// Keeps all that is reachable now alive until the guard is dropped.
    #[inline]
    pub fn enter(&mut self) -> Guard<'_, T> {
        let announced = &self.shared.announced[self.index];
        announced.store(self.shared.epoch.load(Acquire), Release);
        // Pairs with the fence in `reclaim`: either the writer sees this announcement, or this
        // reader sees all that the writer has unlinked.
        fence(SeqCst);
        Guard { data: &self.shared.data, announced }
    }
}

/// Read access for the length of a burst.
pub struct Guard<'a, T> {
    data: &'a T,
    announced: &'a AtomicU64,
}

impl<T> Deref for Guard<'_, T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        self.data
    }
}

impl<T> Drop for Guard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        self.announced.store(QUIESCENT, Release);
    }
}

/// A span of time between two calls of [`Writer::reclaim`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Epoch(u64);

/// Things that are unlinked, but that a reader may still hold.
pub struct Limbo<G>(VecDeque<(Epoch, G)>);

impl<G> Default for Limbo<G> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<G> Limbo<G> {
    /// Adds something that was unlinked in `epoch`.
    pub fn push(&mut self, epoch: Epoch, garbage: G) {
        self.0.push_back((epoch, garbage));
    }

    /// Takes out something that was unlinked before the oldest epoch in use.
    pub fn pop(&mut self, oldest: Epoch) -> Option<G> {
        self.0.pop_front_if(|(epoch, _)| *epoch < oldest).map(|(_, garbage)| garbage)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// A value that was in a slot. It is not a `Box`, as that would claim sole access.
struct Unlinked(NonNull<dyn Any + Send>);

// SAFETY: it owns a value that is `Send`.
unsafe impl Send for Unlinked {}

/// The one thread that changes the data.
pub struct Writer<T> {
    shared: Arc<Shared<T>>,
    epoch: Epoch,
    unlinked: Limbo<Unlinked>,
}

impl<T> Writer<T> {
    /// The epoch to note beside whatever is unlinked now.
    pub fn epoch(&self) -> Epoch {
        self.epoch
    }

    /// Sets a slot with one atomic store. `slots` must pick a part of the data that it is given.
    pub fn store<V: Send + Sync + 'static, const N: usize>(
        &mut self,
        slots: fn(&T) -> &Slots<V, N>,
        index: usize,
        value: Option<Box<V>>,
    ) {
        let new = value.map_or(ptr::null_mut(), Box::into_raw);
        let slots = slots(&self.shared.data);
        // Doubling keeps these stores, to a cache line that workers read, to a few.
        if index >= slots.used.load(Relaxed) {
            slots.used.store((index + 1).next_power_of_two(), Relaxed);
        }
        if let Some(old) = NonNull::new(slots.all[index].swap(new, Release)) {
            self.unlinked.push(self.epoch, Unlinked(old));
        }
    }

    /// Starts a new epoch, frees the values that no reader can hold, and returns the oldest epoch
    /// that one may still be in.
    pub fn reclaim(&mut self) -> Epoch {
        self.epoch.0 += 1;
        self.shared.epoch.store(self.epoch.0, Release);
        fence(SeqCst);
        let announced = self.shared.announced.iter().map(|epoch| Epoch(epoch.load(Acquire)));
        let oldest = announced.fold(self.epoch, Epoch::min);
        while let Some(Unlinked(value)) = self.unlinked.pop(oldest) {
            // SAFETY: it came from `Box::into_raw` and left its slot before every live guard was
            // made. References through the writer ended with this `&mut self`.
            drop(unsafe { Box::from_raw(value.as_ptr()) });
        }
        oldest
    }

    /// Whether a later `reclaim` has something to free.
    pub fn has_garbage(&self) -> bool {
        !self.unlinked.is_empty()
    }
}

impl<T> Deref for Writer<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.shared.data
    }
}

impl<T> Drop for Writer<T> {
    /// What a reader holds at this moment is leaked, which is safe.
    fn drop(&mut self) {
        self.reclaim();
    }
}

/// An array of values that the writer replaces whole. `N` is a power of two.
pub struct Slots<V, const N: usize> {
    all: Box<[AtomicPtr<V>; N]>,
    /// The slots from here on have always been empty, so dropping need not touch their pages.
    used: std::sync::atomic::AtomicUsize,
    values: PhantomData<V>,
}

impl<V, const N: usize> Slots<V, N> {
    /// Empty slots. They take memory only once they are used.
    pub fn new() -> Self {
        #[cfg(feature = "loom")]
        let slots = (0..N).map(|_| AtomicPtr::new(ptr::null_mut())).collect::<Box<[_]>>();
        #[cfg(feature = "loom")]
        let slots = slots.try_into().ok().expect("there are N");
        // SAFETY: an `AtomicPtr` of zero bytes is a null pointer.
        #[cfg(not(feature = "loom"))]
        let slots = unsafe { Box::new_zeroed().assume_init() };
        Self { all: slots, used: 0.into(), values: PhantomData }
    }

    #[inline(always)]
    pub fn get(&self, index: usize) -> Option<&V> {
        // SAFETY: `self` is borrowed from a guard, which holds back `reclaim`, or from the writer,
        // which cannot call it meanwhile.
        unsafe { self.all[index % N].load(Acquire).as_ref() }
    }

    /// Starts loading a value's first cache line.
    #[inline(always)]
    pub fn prefetch(&self, index: usize) {
        prefetch::line(self.all[index % N].load(Relaxed), prefetch::Intent::Read);
    }
}

impl<V, const N: usize> Drop for Slots<V, N> {
    fn drop(&mut self) {
        let used = self.all.iter().take(self.used.load(Relaxed));
        for value in used.filter_map(|slot| NonNull::new(slot.load(Relaxed))) {
            // SAFETY: it came from `Box::into_raw`, and no reader or writer is left.
            drop(unsafe { Box::from_raw(value.as_ptr()) });
        }
    }
}

#[cfg(all(test, feature = "loom"))]
mod model {
    use std::mem::ManuallyDrop;

    use loom::cell::UnsafeCell;
    use loom::sync::atomic::AtomicUsize;
    use loom::thread;

    use super::*;

    /// Tries every schedule with up to two preemptions. Unbounded, three threads take too long.
    fn explore(model: impl Fn() + Send + Sync + 'static) {
        let mut builder = loom::model::Builder::new();
        builder.preemption_bound.get_or_insert(2);
        builder.check(model);
    }

    /// Loom fails a run in which a write to the cell is not ordered after every read of it.
    #[derive(Clone)]
    struct Memory(Arc<UnsafeCell<()>>);

    // SAFETY: the cell holds no data; it only records accesses.
    unsafe impl Sync for Memory {}
    // SAFETY: as above.
    unsafe impl Send for Memory {}

    impl Memory {
        #[expect(clippy::arc_with_non_send_sync)]
        fn new() -> Self {
            let memory = Self(Arc::new(UnsafeCell::new(())));
            memory.write();
            memory
        }

        fn read(&self) {
            self.0.with(|_| ());
        }

        fn write(&self) {
            self.0.with_mut(|_| ());
        }
    }

    struct Value(Memory);

    impl Drop for Value {
        fn drop(&mut self) {
            self.0.write();
        }
    }

    #[test]
    fn no_value_is_freed_under_a_reader_and_all_are_freed_afterwards() {
        explore(|| {
            let (mut writer, mut readers) = share(Slots::<_, 1>::new(), 1);
            writer.store(|slots| slots, 0, Some(Box::new(Value(Memory::new()))));
            let mut reader = readers.remove(0);
            let reading = thread::spawn(move || {
                for _ in 0..2 {
                    let guard = reader.enter();
                    let memory = guard.get(0).unwrap().0.clone();
                    thread::yield_now();
                    memory.read();
                }
            });
            for _ in 0..2 {
                writer.store(|slots| slots, 0, Some(Box::new(Value(Memory::new()))));
                writer.reclaim();
            }
            reading.join().unwrap();
            writer.reclaim();
            assert!(!writer.has_garbage());
        });
    }

    /// Two readers follow an index to a block, which the writer unlinks and then reuses.
    fn reuse_a_block(wait_for_readers: bool) {
        explore(move || {
            let (writer, readers) = share((AtomicUsize::new(0), [Memory::new(), Memory::new()]), 2);
            // Loom aborts if a destructor uses its atomics while a violation unwinds.
            let mut writer = ManuallyDrop::new(writer);
            let read = |mut reader: Reader<(AtomicUsize, [Memory; 2])>| {
                thread::spawn(move || {
                    let guard = ManuallyDrop::new(reader.enter());
                    let (index, blocks) = &**guard;
                    blocks[index.load(Acquire)].read();
                    drop(ManuallyDrop::into_inner(guard));
                })
            };
            let threads: Vec<_> = readers.into_iter().map(read).collect();
            let mut limbo = Limbo::default();
            writer.0.store(1, Release);
            limbo.push(writer.epoch(), 0);
            let oldest = if wait_for_readers { writer.reclaim() } else { Epoch(QUIESCENT) };
            if let Some(block) = limbo.pop(oldest) {
                writer.1[block].write();
            }
            threads.into_iter().for_each(|thread| thread.join().unwrap());
            drop(ManuallyDrop::into_inner(writer));
        });
    }

    #[test]
    fn no_block_is_reused_under_a_reader() {
        reuse_a_block(true);
    }

    #[test]
    #[should_panic(expected = "Causality violation")]
    fn the_model_catches_a_block_that_is_reused_too_early() {
        reuse_a_block(false);
    }
}
