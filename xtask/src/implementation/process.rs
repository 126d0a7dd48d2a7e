use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdin, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use anyhow::{Context, Result};

use super::Implementation;
use crate::protocol::{Answer, Request, to_line};

/// A program that reads a request a line and writes an answer a line.
pub(crate) struct Process {
    child: Child,
    input: Option<ChildStdin>,
    lines: Receiver<String>,
}

impl Process {
    pub(crate) fn start(command: &mut Command) -> Result<Self> {
        let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
        let mut child = spawned.with_context(|| format!("cannot start {command:?}"))?;
        let output = BufReader::new(child.stdout.take().context("no pipe")?);
        let (sender, lines) = channel();
        std::thread::spawn(move || {
            output.lines().map_while(Result::ok).try_for_each(|l| sender.send(l))
        });
        Ok(Self { input: child.stdin.take(), child, lines })
    }
}

impl Implementation for Process {
    fn answer(&mut self, request: &Request) -> Result<Answer> {
        let input = self.input.as_mut().context("no pipe")?;
        input.write_all(to_line(request)?.as_bytes()).context("the program stopped reading")?;
        let line = self.lines.recv_timeout(Duration::from_secs(60));
        let line =
            line.ok().context("the program ended, or did not flush an answer within 60 s")?;
        serde_json::from_str(&line).with_context(|| format!("this is not an answer: {line:?}"))
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.input = None;
        // Its output closes when it ends.
        let _ = self.lines.recv_timeout(Duration::from_secs(2));
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
