//! Spreads a store's batches over threads. Each thread reads a batch, works on it, and queues the
//! result; whoever completes the oldest hands in all that are ready. So results keep the store's
//! order, a slow thread stalls no other, and the length of the queue bounds memory.

use std::collections::VecDeque;
use std::num::NonZeroUsize;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use crate::{Error, Row, Store};

pub(crate) fn all_cores() -> NonZeroUsize {
    std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN)
}

pub(crate) fn run<T: Send>(
    store: &mut dyn Store,
    threads: NonZeroUsize,
    work: impl Fn(Vec<Row>) -> T + Sync,
    hand_in: impl FnMut(&mut dyn Store, T) -> Result<(), Error> + Send,
) -> Result<(), Error> {
    // Once glibc has freed one large block, it keeps that much memory between batches instead of
    // returning it and faulting it in again.
    drop(std::hint::black_box(Vec::<u8>::with_capacity(16 << 20)));
    let state =
        State { store, hand_in, queue: VecDeque::new(), done: 0, ended: false, error: None };
    let shared =
        Shared { state: Mutex::new(state), room: Condvar::new(), limit: threads.get() + 16 };
    std::thread::scope(|scope| {
        for _ in 1..threads.get() {
            // With fewer threads than were asked for, the work is only slower.
            let _ = std::thread::Builder::new().spawn_scoped(scope, || shared.work(&work));
        }
        shared.work(&work);
    });
    let mut state = shared.lock();
    state.error.take().map_or(if state.done == 0 { Err(Error::Empty) } else { Ok(()) }, Err)
}

struct Shared<'a, T, H> {
    state: Mutex<State<'a, T, H>>,
    room: Condvar,
    limit: usize,
}

struct State<'a, T, H> {
    store: &'a mut dyn Store,
    hand_in: H,
    /// A place for each batch that is read but not handed in, oldest first.
    queue: VecDeque<Option<T>>,
    /// How many batches have been handed in.
    done: usize,
    /// Nothing more is read. What is queued is still handed in.
    ended: bool,
    error: Option<Error>,
}

impl<'a, T, H> Shared<'a, T, H> {
    fn work(&self, work: impl Fn(Vec<Row>) -> T)
    where
        H: FnMut(&mut dyn Store, T) -> Result<(), Error>,
    {
        let _end = EndOnExit(self);
        let mut guard = self.lock();
        loop {
            let waiting = self
                .room
                .wait_while(guard, |state| state.queue.len() >= self.limit && !state.ended);
            guard = waiting.unwrap_or_else(PoisonError::into_inner);
            if guard.ended {
                return;
            }
            let rows = match guard.store.read() {
                Ok(Some(rows)) => rows,
                end => return (guard.ended, guard.error) = (true, end.err()),
            };
            let number = guard.done + guard.queue.len();
            guard.queue.push_back(None);
            drop(guard);

            let result = work(rows);
            guard = self.lock();
            let state = &mut *guard;
            let Some(place) = state.queue.get_mut(number - state.done) else { return };
            *place = Some(result);
            let was_full = state.queue.len() >= self.limit;
            while let Some(ready) = state.queue.front_mut().and_then(Option::take) {
                state.queue.pop_front();
                state.done += 1;
                if let Err(error) = (state.hand_in)(state.store, ready) {
                    (state.ended, state.error) = (true, Some(error));
                    state.queue.clear();
                }
            }
            if was_full {
                self.room.notify_all();
            }
        }
    }

    fn lock(&self) -> MutexGuard<'_, State<'a, T, H>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Wakes the threads that wait for room, also when this one panics.
struct EndOnExit<'s, 'a, T, H>(&'s Shared<'a, T, H>);

impl<T, H> Drop for EndOnExit<'_, '_, T, H> {
    fn drop(&mut self) {
        self.0.lock().ended = true;
        self.0.room.notify_all();
    }
}
