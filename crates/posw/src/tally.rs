use std::collections::{HashMap, HashSet};
use std::time::Duration;

use canon::Quoted;

use crate::{Error, Round};

/// The outcome of each task on each node. A pair with no outcome counts as [`Outcome::Failed`].
#[derive(Clone, Debug)]
pub struct Tally<'a> {
    round_id: &'a str,
    nodes: HashSet<&'a str>,
    tasks: HashSet<&'a str>,
    outcomes: HashMap<(&'a str, &'a str), Outcome>,
}

impl<'a> Tally<'a> {
    /// An empty tally for these nodes. A name that is repeated counts once.
    pub fn new(round: &'a Round, nodes: impl IntoIterator<Item = &'a str>) -> Self {
        Self {
            round_id: round.id(),
            nodes: nodes.into_iter().collect(),
            tasks: round.tasks().iter().map(|task| task.id.as_str()).collect(),
            outcomes: HashMap::new(),
        }
    }

    /// Records how `node` did on the task with the id `task`.
    ///
    /// # Errors
    /// The node or the task is not in the round, or the pair has an outcome already.
    pub fn record(&mut self, node: &str, task: &str, outcome: Outcome) -> Result<(), Error> {
        let fault = match self.nodes.get(node).copied().zip(self.tasks.get(task).copied()) {
            None => "is not part of the round",
            Some(pair) if self.outcomes.contains_key(&pair) => "has an outcome already",
            Some(pair) => {
                self.outcomes.insert(pair, outcome);
                return Ok(());
            }
        };
        Err(Error::InvalidRound(format!("task {} on node {} {fault}", Quoted(task), Quoted(node))))
    }

    /// Scores the round. The result depends on the outcomes alone, not on their order.
    pub fn figures(&self) -> Figures {
        let (mut latencies, mut valid) = (Vec::new(), 0);
        for outcome in self.outcomes.values() {
            if let Outcome::InvalidReceipt(latency) | Outcome::ValidReceipt(latency) = outcome {
                latencies.push(*latency);
            }
            valid += usize::from(matches!(outcome, Outcome::ValidReceipt(_)));
        }
        latencies.sort_unstable();
        let percentile = |p: usize| {
            let rank = (p * latencies.len()).div_ceil(100).checked_sub(1);
            rank.map_or(0.0, |rank| whole_milliseconds(latencies[rank]))
        };
        let pairs = self.nodes.len().saturating_mul(self.tasks.len());
        Figures {
            round_id: self.round_id.to_owned(),
            nodes_tested: self.nodes.len() as u64,
            confidence: rate(valid, pairs),
            completion_rate: rate(latencies.len(), pairs),
            receipt_valid_rate: rate(valid, pairs),
            latency_p50_ms: percentile(50),
            latency_p90_ms: percentile(90),
            latency_p99_ms: percentile(99),
        }
    }
}

/// How one node did on one task. An answer carries its latency.
#[derive(Clone, Copy, Debug, Eq, PartialEq)]
#[non_exhaustive]
pub enum Outcome {
    /// No answer: an error, a time-out or a reply that is not JSON.
    Failed,
    /// An answer whose receipt is missing or was refused.
    InvalidReceipt(Duration),
    /// An answer whose receipt verified, against the request that was sent and the node's key.
    ValidReceipt(Duration),
}

/// What a score says. Rates are over all nodes × tasks, and 0 for an empty round. Latencies are
/// nearest-rank percentiles over the answers, and 0 if there are none.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Figures {
    /// The round's id.
    pub round_id: String,
    /// How many nodes were asked.
    pub nodes_tested: u64,
    /// From a [`Tally`], the share of pairs answered with a valid receipt. The reference
    /// orchestrator signs its `completion_rate` here instead.
    pub confidence: f64,
    /// The share of pairs answered at all.
    pub completion_rate: f64,
    /// The share of pairs answered with a valid receipt.
    pub receipt_valid_rate: f64,
    /// The median latency.
    pub latency_p50_ms: f64,
    /// The 90th percentile.
    pub latency_p90_ms: f64,
    /// The 99th percentile.
    pub latency_p99_ms: f64,
}

#[allow(clippy::cast_precision_loss, reason = "counts stay far below 2^53")]
fn rate(count: usize, pairs: usize) -> f64 {
    if pairs == 0 { 0.0 } else { count as f64 / pairs as f64 }
}

/// Rounds half up.
#[allow(clippy::cast_precision_loss, reason = "2^53 ms is 285,000 years")]
fn whole_milliseconds(latency: Duration) -> f64 {
    ((latency.as_nanos() + 500_000) / 1_000_000) as f64
}
