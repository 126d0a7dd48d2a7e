//! JSON Lines: the round and its nodes, then each answer as it came, and last the score, which signs
//! the hash of the lines before it.

use std::io::{Read, Write};
use std::time::Duration;

use canon::{Dialect, Documents, Hasher, Json, Kind, ObjectWriter, Timestamp, Value};
use keys::{SigningKey, TrustedKeys};
use posw::{Figures, Round, Score};

use crate::judge::{Answer, Judge};
use crate::{Error, Node, Report};

/// Checks the evidence of a round, offline: that a trusted key signed its score, that this is the
/// evidence which the score names, and that verifying every receipt again gives the same figures.
/// The score's expiry is not judged. Latencies and failures rest on the orchestrator's word.
///
/// # Errors
/// One of those does not hold, or the evidence is malformed.
pub fn recompute(evidence: impl Read, keys: &TrustedKeys) -> Result<Report, Error> {
    let (mut lines, mut hasher) = (Documents::new(evidence), Hasher::default());
    let mut next = || {
        let line =
            lines.next().transpose().map_err(|error| service::Error::Io(error.to_string()))?;
        Ok::<_, Error>(line.map(|line| line.parse()).transpose()?)
    };
    let cut_short = || Error::Mismatch("the evidence ends before its score".into());
    let head = next()?.ok_or_else(cut_short)?;
    head.value().field("schema")?.require_str(SCHEMA)?;
    let round = Round::from_value(head.value().field("round")?)?;
    let nodes = head.value().field("nodes")?.require(Kind::Array)?.items().map(Node::from_value);
    let nodes = nodes.collect::<Result<Vec<_>, _>>()?;
    hasher.update(format!("{head}\n"));

    let mut judge = Judge::new(&round, &nodes);
    let score = loop {
        let line = next()?.ok_or_else(cut_short)?;
        if line.value().get("sig").is_some() {
            break Score::from_value(line.value())?;
        }
        hasher.update(format!("{line}\n"));
        judge.add(&read_answer(line.value(), nodes.len(), round.tasks().len())?)?;
    };
    let verified = score.verify(keys, score.claimed_time())?;
    if next()?.is_some()
        || verified.get(HASH).map(Value::hex_digest).transpose()? != Some(hasher.finish())
    {
        return Err(Error::Mismatch("this is not the evidence that the score signs".into()));
    }
    let (figures, nodes) = judge.finish()?;
    if figures != *verified.figures() {
        return Err(Error::Mismatch(format!("the evidence gives other figures: {figures:?}")));
    }
    Ok(Report { score, figures, nodes })
}

pub(crate) struct Recorder<W> {
    out: W,
    hasher: Hasher,
}

impl<W: Write> Recorder<W> {
    pub(crate) fn start(out: W, round: &Round, nodes: &[Node]) -> Result<Self, Error> {
        let node = |node: &Node| {
            object()
                .string("url", &node.endpoint.to_string())
                .string("node_pubkey", &node.key.to_string())
                .finish()
        };
        let head = object().string("schema", SCHEMA).raw("round", round);
        let mut recorder = Self { out, hasher: Hasher::default() };
        recorder.line(head.raw("nodes", service::json_array(nodes.iter().map(node))).finish())?;
        Ok(recorder)
    }

    pub(crate) fn add(&mut self, answer: &Answer) -> Result<(), Error> {
        let line = object()
            .raw("node", answer.node)
            .raw("task", answer.task)
            .integer("at", answer.at.unix());
        let line = line.raw("latency_us", answer.latency.as_micros());
        self.line(
            match &answer.reply {
                Ok(body) => line.string("reply", body),
                Err(fault) => line.string("error", fault),
            }
            .finish(),
        )
    }

    pub(crate) fn finish(
        mut self,
        figures: &Figures,
        valid_until: Timestamp,
        key: &SigningKey,
    ) -> Result<Score, Error> {
        let plain = Json::parse(Score::sign(figures, valid_until, key)?.to_string())?;
        let hash = std::mem::take(&mut self.hasher).finish().to_string();
        let with_hash =
            Json::parse(object().copy(plain.value(), &[]).string(HASH, &hash).finish().as_str())?;
        let score = Score::sign_value(with_hash.value(), key)?;
        self.line(&score)?;
        self.out.flush().map_err(cannot_write).map(|()| score)
    }

    fn line(&mut self, json: impl std::fmt::Display) -> Result<(), Error> {
        let line = format!("{json}\n");
        self.hasher.update(&line);
        self.out.write_all(line.as_bytes()).map_err(cannot_write)
    }
}

fn read_answer(line: Value<'_>, nodes: usize, tasks: usize) -> Result<Answer, canon::Error> {
    let below = |name, end: usize| {
        let value = line.field(name)?;
        usize::try_from(value.integer()?)
            .ok()
            .filter(|&found| found < end)
            .ok_or_else(|| value.invalid("out of range"))
    };
    let reply = match line.get("reply") {
        Some(body) => Ok(body.string()?.to_owned()),
        None => Err(line.field("error")?.string()?.to_owned()),
    };
    Ok(Answer {
        node: below("node", nodes)?,
        task: below("task", tasks)?,
        at: Timestamp::from_unix(line.field("at")?.integer()?),
        latency: Duration::from_micros(below("latency_us", usize::MAX)? as u64),
        reply,
    })
}

fn cannot_write(cause: std::io::Error) -> Error {
    service::Error::Io(format!("cannot write the evidence: {cause}")).into()
}

fn object() -> ObjectWriter {
    ObjectWriter::new(Dialect::Jcs)
}

const SCHEMA: &str = "attestkit.posw.evidence.v1";
const HASH: &str = "evidence_hash";
