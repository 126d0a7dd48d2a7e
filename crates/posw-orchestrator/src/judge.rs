//! From what each node sent to the figures. A live round and its evidence both go through here.

use std::collections::{BTreeMap, HashSet};
use std::time::Duration;

use canon::{Json, Timestamp};
use keys::TrustedKeys;
use posw::{Figures, Outcome, Round, Score, Tally};
use vin_receipt::{Exchange, NonceId, Output, Receipt, Verifier};

use crate::{Error, Node};

/// What came of one task on one node.
pub(crate) struct Answer {
    pub(crate) node: usize,
    pub(crate) task: usize,
    pub(crate) at: Timestamp,
    pub(crate) latency: Duration,
    /// The body of a 2xx, or the name of what went wrong.
    pub(crate) reply: Result<String, String>,
}

/// A round's score, and how each node did.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The signed score.
    pub score: Score,
    /// Its figures.
    pub figures: Figures,
    /// One entry for each key, in the order given.
    pub nodes: Vec<NodeReport>,
}

/// How one node did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct NodeReport {
    /// Where it was asked.
    pub url: String,
    /// Its key, in base64url.
    pub key: String,
    /// How many tasks it answered with a valid receipt.
    pub valid: usize,
    /// The latency of each answer, valid or not, in rising order.
    pub latencies: Vec<Duration>,
    /// How many tasks earned nothing, by the name of the cause.
    pub faults: BTreeMap<String, usize>,
}

pub(crate) struct Judge<'a> {
    round: &'a Round,
    nodes: &'a [Node],
    nonces: HashSet<NonceId>,
    reports: Vec<NodeReport>,
    outcomes: Vec<(usize, usize, Outcome)>,
}

impl<'a> Judge<'a> {
    pub(crate) fn new(round: &'a Round, nodes: &'a [Node]) -> Self {
        let report = |node: &Node| NodeReport {
            url: node.endpoint.to_string(),
            key: node.key.to_string(),
            ..NodeReport::default()
        };
        let (nonces, reports) = (HashSet::new(), nodes.iter().map(report).collect());
        Self { round, nodes, nonces, reports, outcomes: Vec::new() }
    }

    pub(crate) fn add(&mut self, answer: &Answer) -> Result<(), Error> {
        let json = answer
            .reply
            .as_deref()
            .map_err(String::as_str)
            .and_then(|body| Json::parse(body).map_err(|_| "not_json"));
        let (outcome, fault) = match json {
            Err(fault) => (Outcome::Failed, Some(fault)),
            Ok(json) => match self.check(answer, &json)? {
                None => (Outcome::ValidReceipt(answer.latency), None),
                fault => (Outcome::InvalidReceipt(answer.latency), fault),
            },
        };
        let report = &mut self.reports[answer.node];
        report.latencies.extend((outcome != Outcome::Failed).then_some(answer.latency));
        match fault {
            Some(fault) => *report.faults.entry(fault.to_owned()).or_default() += 1,
            None => report.valid += 1,
        }
        self.outcomes.push((answer.node, answer.task, outcome));
        Ok(())
    }

    /// The name of the refusal, if there is one. The request is ours, whatever the reply holds.
    fn check(&mut self, answer: &Answer, reply: &Json) -> Result<Option<&'static str>, Error> {
        let request =
            self.round.request(&self.round.tasks()[answer.task], &self.reports[answer.node].key)?;
        let keys = TrustedKeys::from(self.nodes[answer.node].key);
        let verify = || {
            let output = Output::from_value(reply.value().field("output")?)?;
            let exchange = Exchange::new(
                request,
                output,
                Receipt::from_value(reply.value().field("receipt")?)?,
            );
            let verified = Verifier::new(&keys).clock_skew(60).verify(&exchange, answer.at)?;
            if !self.nonces.insert(*verified.nonce()) {
                return Err(vin_receipt::Error::Replay);
            }
            Ok(verified.clean_text().trim().is_empty().then_some("empty_output"))
        };
        Ok(verify().unwrap_or_else(|error: vin_receipt::Error| Some(error.reason())))
    }

    pub(crate) fn finish(mut self) -> Result<(Figures, Vec<NodeReport>), Error> {
        let mut tally =
            Tally::new(self.round, self.reports.iter().map(|report| report.key.as_str()));
        for (node, task, outcome) in self.outcomes {
            tally.record(&self.reports[node].key, &self.round.tasks()[task].id, outcome)?;
        }
        let figures = tally.figures();
        self.reports.iter_mut().for_each(|report| report.latencies.sort_unstable());
        Ok((figures, self.reports))
    }
}
