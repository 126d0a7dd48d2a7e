//! The server's process, and the shutdown that the stdio transport prescribes.

use std::process::{Command, ExitStatus, Stdio};
use std::time::Duration;

use tokio::process::{Child, ChildStdin, ChildStdout};
use tokio::time::timeout;

use super::GRACE;
use crate::Error;

pub(super) struct Server(Child);

impl Server {
    /// The server keeps our standard error and environment.
    pub(super) fn start(command: Command) -> Result<(Self, (ChildStdout, ChildStdin)), Error> {
        let program = command.get_program().display().to_string();
        let failed = |cause: &dyn std::fmt::Display| {
            Error::Server(format!("cannot start {program}: {cause}"))
        };
        let mut command = tokio::process::Command::from(command);
        // A launcher such as `npx` does not pass signals on, so they go to a group.
        #[cfg(unix)]
        command.process_group(0);
        command.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true);
        let mut child = command.spawn().map_err(|error| failed(&error))?;
        let pipes = child.stdout.take().zip(child.stdin.take());
        Ok((Self(child), pipes.ok_or_else(|| failed(&"it has no pipes"))?))
    }

    pub(super) async fn exited(&mut self) {
        let _ = self.0.wait().await;
    }

    /// Call this once the server's input is closed. Returns its status if it ended by itself.
    pub(super) async fn end(mut self, patience: Duration) -> Option<ExitStatus> {
        if let Ok(status) = timeout(patience, self.0.wait()).await {
            return status.ok();
        }
        #[cfg(unix)]
        {
            use rustix::process::{Pid, Signal, kill_process_group};

            let group = Pid::from_raw(self.0.id()?.try_into().ok()?)?;
            let _ = kill_process_group(group, Signal::TERM);
            let _ = timeout(GRACE, self.0.wait()).await;
            let _ = kill_process_group(group, Signal::KILL);
        }
        let _ = timeout(GRACE, self.0.kill()).await;
        None
    }
}
