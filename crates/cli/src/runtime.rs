//! Running the libraries that are asynchronous.

use anyhow::{Context, Result};
use tokio::runtime::Builder;

/// Runs `work` on this thread.
#[cfg(feature = "guard")]
pub(crate) fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    run(Builder::new_current_thread(), work)
}

/// Runs `work`, and the tasks that it starts on every core.
#[cfg(feature = "servers")]
pub(crate) fn block_on_all_cores<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    // The usual limit of 1,024 open files is below a server's own limit on connections.
    #[cfg(unix)]
    {
        use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

        let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
        let current = current.map(|now| now.max(maximum.unwrap_or(u64::MAX).min(10_240)));
        let _ = setrlimit(Resource::Nofile, Rlimit { current, maximum });
    }
    run(Builder::new_multi_thread(), work)
}

fn run<T>(mut builder: Builder, work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = builder.enable_all().build().context("cannot start a runtime")?;
    let result = runtime.block_on(work);
    // A read of standard input cannot be cancelled, and would hold up the exit.
    runtime.shutdown_background();
    result
}
