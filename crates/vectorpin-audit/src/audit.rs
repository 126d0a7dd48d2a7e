use std::io;
use std::num::NonZeroUsize;

use vectorpin::{Expected, Pin, Verified, Verifier};

use crate::event::Fault;
use crate::{Error, Event, Row, Store, workers};

/// Checks every record of a store: its pin's signature, its vector, its text if it has one, and its
/// id if the pin names one. It cannot see records that were deleted whole.
#[derive(Clone, Copy, Debug)]
#[must_use]
pub struct Audit<'a> {
    verifier: Verifier<'a>,
    expected: Expected<'a>,
    allow_unpinned: bool,
    strict: bool,
    threads: NonZeroUsize,
}

impl<'a> Audit<'a> {
    /// An audit on every core, in which an unpinned record is a finding.
    pub fn new(verifier: Verifier<'a>) -> Self {
        let (expected, threads) = (Expected::new(), workers::all_cores());
        Self { verifier, expected, allow_unpinned: false, strict: false, threads }
    }

    /// The model, collection and tenant that every pin must have.
    pub fn expect(self, expected: Expected<'a>) -> Self {
        Self { expected, ..self }
    }

    /// Counts unpinned records without reporting them. Whoever can write to the store can then hide
    /// a change by deleting its pin.
    pub fn allow_unpinned(self, allow_unpinned: bool) -> Self {
        Self { allow_unpinned, ..self }
    }

    /// Makes a warning, and a record without text, a finding.
    pub fn strict(self, strict: bool) -> Self {
        Self { strict, ..self }
    }

    /// How many threads to use.
    pub fn threads(self, threads: NonZeroUsize) -> Self {
        Self { threads, ..self }
    }

    /// Audits `store`, telling `report` of each bad record.
    ///
    /// # Errors
    /// The store cannot be read or is empty, or `report` fails.
    pub fn run(
        &self,
        store: &mut dyn Store,
        mut report: impl FnMut(Event) -> io::Result<()> + Send,
    ) -> Result<Summary, Error> {
        let mut summary = Summary::default();
        workers::run(
            store,
            self.threads,
            |rows| self.batch(rows),
            |store, (counts, events)| {
                summary.add(&counts);
                let progress =
                    Event::Progress { records: summary.total, fraction: store.progress() };
                events
                    .into_iter()
                    .chain([progress])
                    .try_for_each(&mut report)
                    .map_err(Error::io("cannot report"))
            },
        )?;
        summary.passed = summary.failed == 0 && (self.allow_unpinned || summary.unpinned == 0);
        summary.likely_cause = summary.likely_cause(store.alters_vectors());
        Ok(summary)
    }

    fn batch(&self, rows: Vec<Row>) -> (Summary, Vec<Event>) {
        let (mut counts, mut events, mut rows) = (Summary::default(), Vec::new(), rows.into_iter());
        // A few rows at a time, so that each is still in the cache when it is hashed.
        while rows.len() > 0 {
            let mut few: Vec<_> = rows.by_ref().take(8).collect();
            let verdicts = self.verify(&mut few);
            for (row, verdict) in few.iter().zip(verdicts) {
                events.extend(self.count(row, verdict.map(|(_, verified)| verified), &mut counts));
            }
        }
        (counts, events)
    }

    /// The verdict on each row, before `strict` and `allow_unpinned`.
    pub(crate) fn verify(&self, rows: &mut [Row]) -> Vec<Result<(Pin, Verified), Fault>> {
        rows.iter_mut().for_each(Row::parse);
        let checks = rows.iter().map(|row| {
            let pin = row.read_pin()?;
            Ok((self.expected_of(row, &pin)?, pin))
        });
        let checks: Vec<Result<_, Fault>> = checks.collect();
        let batch: Vec<_> =
            checks.iter().flatten().map(|(expected, pin)| (pin, *expected)).collect();
        let mut verdicts = self.verifier.verify_all(&batch).into_iter();
        let each = checks.into_iter().filter_map(|check| match check {
            Ok((_, pin)) => {
                Some(verdicts.next()?.map(|verified| (pin, verified)).map_err(Fault::from))
            }
            Err(fault) => Some(Err(fault)),
        });
        each.collect()
    }

    fn expected_of<'r>(&'r self, row: &'r Row, pin: &Pin) -> Result<Expected<'r>, Fault> {
        let text = if row.needs_text || self.strict {
            Some(row.required_text()?)
        } else {
            row.text.as_deref()
        };
        let nameless =
            || Fault::new("record_mismatch", "the pin names a record id, and the record has none");
        let id = pin.record_id().map(|_| row.id.as_deref().ok_or_else(nameless)).transpose()?;
        Ok(self.expected.source(text).vector(row.required_vector()?).record_id(id))
    }

    fn count(
        &self,
        row: &Row,
        verdict: Result<Verified, Fault>,
        counts: &mut Summary,
    ) -> Option<Event> {
        counts.total += 1;
        let fault =
            match verdict.map(|verified| verified.report().warnings().first().map(Fault::from)) {
                Ok(Some(warning)) if self.strict => warning,
                Ok(warning) => {
                    counts.ok += 1;
                    counts.warnings += u64::from(warning.is_some());
                    counts.sources_not_checked += u64::from(row.text.is_none());
                    return warning.map(|warning| Event::Warning(row.finding(warning)));
                }
                Err(fault) if fault.reason == "unpinned" => {
                    counts.unpinned += 1;
                    return (!self.allow_unpinned).then(|| Event::Finding(row.finding(fault)));
                }
                Err(fault) => fault,
            };
        counts.failed += 1;
        counts.vectors_differ += u64::from(fault.reason == "vector_tampered");
        Some(Event::Finding(row.finding(fault)))
    }
}

/// The result of an [`Audit`]. `total` is `ok + failed + unpinned`.
#[derive(Clone, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub struct Summary {
    /// Whether there was no finding.
    pub passed: bool,
    /// The records read.
    pub total: u64,
    /// Those that verified.
    pub ok: u64,
    /// Those that have a pin or cannot be read, and did not verify.
    pub failed: u64,
    /// Those without a pin.
    pub unpinned: u64,
    /// Of `ok`, those without text, whose source was not checked.
    pub sources_not_checked: u64,
    /// Of `ok`, those with a warning.
    pub warnings: u64,
    /// For people: why so many vectors may differ from their pins without any attack.
    pub likely_cause: Option<String>,
    vectors_differ: u64,
}

impl Summary {
    fn add(&mut self, other: &Self) {
        self.total += other.total;
        self.ok += other.ok;
        self.failed += other.failed;
        self.unpinned += other.unpinned;
        self.sources_not_checked += other.sources_not_checked;
        self.warnings += other.warnings;
        self.vectors_differ += other.vectors_differ;
    }

    /// A cosine collection leaves some unit vectors alone, so there a fifth of them is enough.
    fn likely_cause(&self, alters: Option<&str>) -> Option<String> {
        let (differ, pinned) = (self.vectors_differ, self.ok + self.failed);
        let cause = match alters {
            Some(cause) if differ >= 2 && differ * 5 >= pinned => cause,
            None if differ >= 2 && differ == pinned => {
                "a cosine collection or a halfvec column changes vectors on write"
            }
            _ => return None,
        };
        Some(format!(
            "{differ} of {pinned} vectors differ from their pins, and {cause}. If they were pinned \
             before they were stored, that is the likely cause: pin what the store returns"
        ))
    }
}
