//! Running a round.

use std::collections::HashSet;
use std::io::Write;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use canon::{Json, Timestamp};
use keys::SigningKey;
use posw::{Round, Task};
use service::client::{Client, Endpoint};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep_until, timeout_at};

use crate::evidence::Recorder;
use crate::judge::{Answer, Judge};
use crate::{Error, Node, Report};

/// Gives fresh tasks to nodes, verifies their receipts, and signs the score.
#[derive(Clone, Debug)]
#[must_use]
pub struct Orchestrator {
    key: SigningKey,
    tasks: usize,
    deadline: u32,
    concurrency: usize,
    client: Client,
}

/// An answer keeps its slot until it is judged, which bounds the replies in memory.
type Delivery = Result<(Answer, OwnedSemaphorePermit), Error>;

impl Orchestrator {
    /// Rounds of 3 tasks and 60 seconds, with 256 requests at once.
    pub fn new(key: SigningKey) -> Self {
        let client = Client::new(Duration::from_secs(30), MAX_REPLY).without_keep_alive();
        Self { key, tasks: 3, deadline: 60, concurrency: 256, client }
    }

    /// Sets how many tasks each node gets.
    pub fn tasks(self, tasks: usize) -> Self {
        Self { tasks, ..self }
    }

    /// Sets the seconds that the round may take.
    pub fn deadline(self, deadline: u32) -> Self {
        Self { deadline, ..self }
    }

    /// Sets how many requests are open at once.
    pub fn concurrency(self, concurrency: usize) -> Self {
        Self { concurrency: concurrency.clamp(1, 1 << 20), ..self }
    }

    /// Also trusts the certificate authorities in this PEM file.
    ///
    /// # Errors
    /// It holds no certificate.
    pub fn ca_file(self, path: Option<&Path>) -> Result<Self, Error> {
        Ok(Self { client: self.client.ca_file(path)?, ..self })
    }

    /// A node whose key is whatever its `/health` says. That shows that it works, not who it is.
    ///
    /// # Errors
    /// It names no usable key.
    pub async fn introduce(&self, endpoint: Endpoint) -> Result<Node, Error> {
        Node::introduced(endpoint, &self.client).await
    }

    /// Runs one round, and writes its evidence, for which [`std::io::sink`] will do. A key that is
    /// listed more than once is asked at its first URL. The score is valid for an hour.
    ///
    /// # Errors
    /// There is no node or no task, the deadline leaves a request under a second, or this machine fails.
    pub async fn run(
        &self,
        nodes: &[Node],
        evidence: impl Write + Send + 'static,
    ) -> Result<Report, Error> {
        let mut keys = HashSet::new();
        let nodes: Arc<[Node]> =
            nodes.iter().filter(|node| keys.insert(*node.key.as_bytes())).cloned().collect();
        let client = self.client.clone().timeout(self.allowance(nodes.len())?);
        let (gap, mut next) = (self.gap(nodes.len()), Instant::now());
        nodes.iter().try_for_each(|node| client.prepare(node.endpoint.url()))?;
        let (round, end) = (
            Arc::new(self.new_round()?),
            Instant::now() + Duration::from_secs(self.deadline.into()),
        );

        // Verification has its own thread, so that it delays no reading of the clock.
        let (deliver, mut delivered) = mpsc::unbounded_channel::<Delivery>();
        let (key, judged) = (self.key.clone(), (Arc::clone(&round), Arc::clone(&nodes)));
        let judging = tokio::task::spawn_blocking(move || {
            let (round, nodes) = judged;
            let (mut judge, mut recorder) =
                (Judge::new(&round, &nodes), Recorder::start(evidence, &round, &nodes)?);
            while let Some(delivery) = delivered.blocking_recv() {
                let (answer, _slot) = delivery?;
                recorder.add(&answer)?;
                judge.add(&answer)?;
            }
            let (figures, nodes) = judge.finish()?;
            let score = recorder.finish(
                &figures,
                Timestamp::from_unix(service::now().unix() + 3600),
                &key,
            )?;
            Ok(Report { score, figures, nodes })
        });

        let (slots, mut requests) = (Arc::new(Semaphore::new(self.concurrency)), JoinSet::new());
        let pairs = (0..self.tasks).flat_map(|task| (0..nodes.len()).map(move |node| (node, task)));
        for (node, task) in pairs.take_while(|_| !deliver.is_closed()) {
            let Ok(slot) = Arc::clone(&slots).acquire_owned().await else { break };
            next = next.max(Instant::now() - TIMER) + gap;
            sleep_until(next - gap).await;
            let body =
                round.request(&round.tasks()[task], &nodes[node].key.to_string())?.to_string();
            let (client, to, deliver) =
                (client.clone(), nodes[node].endpoint.join("v1/generate"), deliver.clone());
            requests.spawn(async move {
                let sent = ask(&client, &to, body, end).await;
                let answer = |(latency, reply)| {
                    (Answer { node, task, at: service::now(), latency, reply }, slot)
                };
                let _ = deliver.send(sent.map(answer));
            });
            while requests.try_join_next().is_some() {}
        }
        drop(deliver);
        judging.await.map_err(|error| service::Error::Io(error.to_string()))?
    }

    /// The time between two starts, which together take at most a tenth of the round. Requests that
    /// start together would wait for one another, and that would pass for the nodes' latency.
    fn gap(&self, nodes: usize) -> Duration {
        let pairs = count(nodes.saturating_mul(self.tasks)).max(1);
        (Duration::from_secs(self.deadline.into()) / 10 / pairs).min(Duration::from_millis(2))
    }

    /// Each request's time. It is the same for all, and short enough that the last in the queue gets
    /// it too, however many nodes stall before it.
    fn allowance(&self, nodes: usize) -> Result<Duration, Error> {
        let pairs = nodes.saturating_mul(self.tasks);
        let starting = self.gap(nodes) * count(pairs);
        let usable = (Duration::from_secs(self.deadline.into()) * 19 / 20).saturating_sub(starting);
        match usable.checked_div(count(pairs.div_ceil(self.concurrency))) {
            None => Err(Error::Setting("a round needs a node and a task".into())),
            Some(each) if each < Duration::from_millis(900) => Err(Error::Setting(format!(
                "{pairs} requests, {} at a time, would get under a second each: raise the deadline or the concurrency",
                self.concurrency
            ))),
            Some(each) => Ok(each),
        }
    }

    fn new_round(&self) -> Result<Round, Error> {
        let random = || {
            keys::random::<16>()
                .map(canon::to_hex)
                .map_err(|error| service::Error::Io(error.to_string()))
        };
        let task = |number| {
            let inputs = format!(r#"{{"challenge":"Repeat the nonce.","nonce":"{}"}}"#, random()?);
            Ok::<_, Error>(Task::challenge(format!("t{number}"), Json::parse(inputs)?))
        };
        let (tasks, now) = ((1..=self.tasks).map(task).collect::<Result<_, _>>()?, service::now());
        Ok(Round::new(
            random()?,
            now,
            Timestamp::from_unix(now.unix() + i64::from(self.deadline)),
            tasks,
        )?)
    }
}

/// The clock starts here, after any wait for a slot.
async fn ask(
    client: &Client,
    to: &Endpoint,
    body: String,
    end: Instant,
) -> Result<(Duration, Result<String, String>), Error> {
    let start = Instant::now();
    let reply =
        timeout_at(end, client.post(to, body)).await.unwrap_or(Err(service::Error::TimedOut));
    // The evidence keeps microseconds, and must give the same figures.
    let latency = Duration::from_micros(start.elapsed().as_micros().try_into().unwrap_or(u64::MAX));
    Ok((
        latency,
        match reply {
            Ok(reply) if reply.is_success() => {
                String::from_utf8(reply.body).map_err(|_| "not_json".into())
            }
            Ok(reply) => Err(format!("http_{}", reply.status)),
            Err(service::Error::TimedOut) => Err("timeout".into()),
            Err(service::Error::TooLarge(_)) => Err("too_large".into()),
            Err(service::Error::Unreachable(_)) => Err("unreachable".into()),
            Err(service::Error::Transport(_)) => Err("broken_reply".into()),
            Err(ours) => return Err(ours.into()),
        },
    ))
}

fn count(number: usize) -> u32 {
    number.try_into().unwrap_or(u32::MAX)
}

/// Room for 1,024 tokens twice over, a manifest and a quote, many times.
const MAX_REPLY: usize = 256 << 10;
/// How late a timer may be. That much is made up for, and a longer wait for a slot is not.
const TIMER: Duration = Duration::from_millis(4);
