use std::fmt;

use tokio::sync::{mpsc, oneshot};

use crate::Error;

/// Commits in groups. Jobs that arrive while one group is being written form the next, so an idle
/// server adds no delay and a busy one shares each flush to disk among many requests.
pub struct Batcher<J, T>(mpsc::Sender<(J, oneshot::Sender<Result<T, Error>>)>);

impl<J: Send + 'static, T: Send + 'static> Batcher<J, T> {
    /// Starts a task that gives `commit` up to `most` jobs at a time. `commit` answers with one
    /// result for each job, in order, or with an error for them all.
    pub fn spawn<F>(most: usize, commit: impl Fn(Vec<J>) -> F + Send + 'static) -> Self
    where
        F: Future<Output = Result<Vec<T>, Error>> + Send,
    {
        let most = most.max(1);
        let (sender, mut queue) = mpsc::channel::<(J, oneshot::Sender<_>)>(most * 4);
        tokio::spawn(async move {
            let mut waiting = Vec::new();
            while queue.recv_many(&mut waiting, most).await > 0 {
                let (jobs, replies): (Vec<_>, Vec<_>) = waiting.drain(..).unzip();
                let mut results = commit(jobs).await.map(Vec::into_iter);
                for reply in replies {
                    let _ = reply.send(match &mut results {
                        Ok(results) => results.next().ok_or_else(stopped),
                        Err(error) => Err(error.clone()),
                    });
                }
            }
        });
        Self(sender)
    }

    /// Waits until the job's group has been committed.
    ///
    /// # Errors
    /// The group failed.
    pub async fn submit(&self, job: J) -> Result<T, Error> {
        let (reply, result) = oneshot::channel();
        self.0.send((job, reply)).await.map_err(|_| stopped())?;
        result.await.map_err(|_| stopped())?
    }
}

impl<J, T> fmt::Debug for Batcher<J, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Batcher").finish_non_exhaustive()
    }
}

fn stopped() -> Error {
    Error::Database("the writer has stopped".into())
}
