//! Running the libraries that are asynchronous.

use anyhow::{Context, Result};
use tokio::runtime::Builder;

/// Runs `work` on this thread.
pub(crate) fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    run(Builder::new_current_thread(), work)
}

/// Runs `work`, and the tasks that it starts on every core.
#[cfg(feature = "servers")]
pub(crate) fn block_on_all_cores<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    run(Builder::new_multi_thread(), work)
}

fn run<T>(mut builder: Builder, work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = builder.enable_all().build().context("cannot start a runtime")?;
    let result = runtime.block_on(work);
    // A read of standard input cannot be cancelled, and would hold up the exit.
    runtime.shutdown_background();
    result
}
