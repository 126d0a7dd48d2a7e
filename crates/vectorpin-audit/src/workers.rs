//! Spreads a store's batches over threads. Each thread reads a batch, works on it, and waits for its
//! turn to hand in the result. So results keep the store's order, and memory is one batch a thread.

use std::num::NonZeroUsize;
use std::sync::{Condvar, Mutex, MutexGuard, PoisonError};

use crate::{Error, Row, Store};

pub(crate) fn all_cores() -> NonZeroUsize {
    std::thread::available_parallelism().unwrap_or(NonZeroUsize::MIN)
}

pub(crate) fn run<T>(
    store: &mut dyn Store,
    threads: NonZeroUsize,
    work: impl Fn(Vec<Row>) -> T + Sync,
    hand_in: impl FnMut(&mut dyn Store, T) -> Result<(), Error> + Send,
) -> Result<(), Error> {
    let state =
        State { store, hand_in, read: 0, done: 0, ended: false, halted: false, error: None };
    let shared = Shared { state: Mutex::new(state), turn: Condvar::new() };
    std::thread::scope(|scope| {
        for _ in 1..threads.get() {
            // With fewer threads than were asked for, the work is only slower.
            let _ = std::thread::Builder::new().spawn_scoped(scope, || shared.work(&work));
        }
        shared.work(&work);
    });
    let mut state = shared.lock();
    state.error.take().map_or(if state.read == 0 { Err(Error::Empty) } else { Ok(()) }, Err)
}

struct Shared<'a, H> {
    state: Mutex<State<'a, H>>,
    turn: Condvar,
}

struct State<'a, H> {
    store: &'a mut dyn Store,
    hand_in: H,
    read: u64,
    done: u64,
    /// Nothing more is read, but what was read is still handed in.
    ended: bool,
    /// Nothing more is handed in.
    halted: bool,
    error: Option<Error>,
}

impl<'a, H> Shared<'a, H> {
    fn work<T>(&self, work: impl Fn(Vec<Row>) -> T)
    where
        H: FnMut(&mut dyn Store, T) -> Result<(), Error>,
    {
        let _wake = WakeOnExit(self);
        let mut state = self.lock();
        while !state.ended && !state.halted {
            let rows = match state.store.read() {
                Ok(Some(rows)) => rows,
                end => return (state.ended, state.error) = (true, end.err()),
            };
            let ticket = state.read;
            state.read += 1;
            drop(state);
            let result = work(rows);
            let waiting =
                self.turn.wait_while(self.lock(), |state| state.done != ticket && !state.halted);
            state = waiting.unwrap_or_else(PoisonError::into_inner);
            let State { store, hand_in, halted: false, .. } = &mut *state else { return };
            if let Err(error) = hand_in(*store, result) {
                (state.halted, state.error) = (true, Some(error));
            }
            state.done += 1;
            self.turn.notify_all();
        }
    }

    fn lock(&self) -> MutexGuard<'_, State<'a, H>> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Keeps the other threads from waiting for ever for one that panicked.
struct WakeOnExit<'s, 'a, H>(&'s Shared<'a, H>);

impl<H> Drop for WakeOnExit<'_, '_, H> {
    fn drop(&mut self) {
        self.0.lock().halted |= std::thread::panicking();
        self.0.turn.notify_all();
    }
}
