use std::io;
use std::num::NonZeroUsize;

use canon::Timestamp;
use keys::SigningKey;
use vectorpin::{Pin, Protocol, Signer, Verified};

use crate::event::Fault;
use crate::{Audit, Error, Event, Row, Store, workers};

/// Writes pins into a store that was opened with an [`Output`](crate::Output). A record that is
/// refused stays as it is. A run that was stopped can be run again, and does only what is left.
#[derive(Clone, Debug)]
#[must_use]
pub struct Pinning<'a> {
    job: Job<'a>,
    now: Timestamp,
    overwrite: bool,
    bind_ids: bool,
    threads: NonZeroUsize,
}

#[derive(Clone, Debug)]
enum Job<'a> {
    Pin(Signer),
    Repin { old: Audit<'a>, key: SigningKey, kid: String, protocol: Option<Protocol> },
}

impl<'a> Pinning<'a> {
    /// Pins what the store returns for each record that has no pin, bound to the record's id.
    pub fn new(signer: Signer, now: Timestamp) -> Self {
        Self::of(Job::Pin(signer), now)
    }

    /// Signs each pin that passes `old` again under `key`, with the same claims, and in `protocol`
    /// or else the one that it has. A pin that is already so is kept, if `old` trusts the new key too.
    pub fn repin(
        old: Audit<'a>,
        key: SigningKey,
        kid: &str,
        protocol: Option<Protocol>,
        now: Timestamp,
    ) -> Self {
        Self::of(Job::Repin { old, key, kid: kid.to_owned(), protocol }, now)
    }

    fn of(job: Job<'a>, now: Timestamp) -> Self {
        Self { job, now, overwrite: false, bind_ids: true, threads: workers::all_cores() }
    }

    /// For [`Pinning::new`]: replaces the pins that records have, without looking at them.
    pub fn overwrite(self, overwrite: bool) -> Self {
        Self { overwrite, ..self }
    }

    /// For [`Pinning::new`]: whether each pin is bound to its record's id.
    pub fn bind_ids(self, bind_ids: bool) -> Self {
        Self { bind_ids, ..self }
    }

    /// How many threads to use.
    pub fn threads(self, threads: NonZeroUsize) -> Self {
        Self { threads, ..self }
    }

    /// Pins `store`, telling `report` of each record that is refused.
    ///
    /// # Errors
    /// The store cannot be read or written or is empty, or `report` fails.
    pub fn run(
        &self,
        store: &mut dyn Store,
        mut report: impl FnMut(Event) -> io::Result<()> + Send,
    ) -> Result<PinSummary, Error> {
        let mut summary = PinSummary::default();
        let work = |mut rows: Vec<Row>| (self.batch(&mut rows), rows);
        workers::run(store, self.threads, work, |store, (results, rows)| {
            let pins: Vec<_> =
                results.iter().map(|result| result.as_ref().ok()?.as_ref()).collect();
            let conflicts = store.write(&rows, &pins)?;
            let mut events = Vec::new();
            for (at, (row, result)) in rows.iter().zip(results).enumerate() {
                let changed =
                    || Fault::new("record_changed", "the record changed meanwhile; run again");
                match if conflicts.contains(&at) { Err(changed()) } else { result } {
                    Ok(None) => summary.kept += 1,
                    Ok(Some(pin)) => {
                        summary.pinned += 1;
                        let warning = pin.notes().warnings().first();
                        events.extend(
                            warning.map(|warning| Event::Warning(row.finding(warning.into()))),
                        );
                    }
                    Err(fault) => {
                        summary.refused += 1;
                        events.push(Event::Finding(row.finding(fault)));
                    }
                }
            }
            let records = summary.pinned + summary.kept + summary.refused;
            events.push(Event::Progress { records, fraction: store.progress() });
            events.into_iter().try_for_each(&mut report).map_err(Error::io("cannot report"))
        })?;
        store.finish().map(|()| summary)
    }

    /// For each row, its new pin, or `None` if it keeps the one it has.
    fn batch(&self, rows: &mut [Row]) -> Vec<Result<Option<Pin>, Fault>> {
        match &self.job {
            Job::Pin(signer) => rows.iter_mut().map(|row| self.pin(signer, row)).collect(),
            Job::Repin { old, key, kid, protocol } => {
                let renew = |verdict: Result<(Pin, Verified), Fault>| {
                    let (pin, verified) = verdict?;
                    let protocol = protocol.unwrap_or(pin.protocol());
                    let signer = *verified.signer().public_key();
                    let done =
                        (signer, pin.kid(), pin.protocol()) == (key.public_key(), kid, protocol);
                    Ok((!done).then(|| verified.repin(key, kid, protocol, self.now)).transpose()?)
                };
                old.verify(rows).into_iter().map(renew).collect()
            }
        }
    }

    fn pin(&self, signer: &Signer, row: &mut Row) -> Result<Option<Pin>, Fault> {
        row.parse();
        row.sound()?;
        if row.has_pin() && !self.overwrite {
            return Ok(None);
        }
        let (text, vector) = (row.required_text()?, row.required_vector()?);
        Ok(Some(match row.id.as_deref().filter(|_| self.bind_ids) {
            Some(id) => signer.pin_with_id(id, text, vector, self.now)?,
            None => signer.pin(text, vector, self.now)?,
        }))
    }
}

/// The result of a [`Pinning`].
#[derive(Clone, Debug, Default, Eq, PartialEq)]
#[non_exhaustive]
pub struct PinSummary {
    /// The records that got a new pin.
    pub pinned: u64,
    /// Those that kept the pin they had.
    pub kept: u64,
    /// Those that were reported and left as they were.
    pub refused: u64,
}
