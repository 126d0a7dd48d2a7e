//! The engine, over a store in memory and over files. `cargo xtask stores` covers the real stores.
#![cfg(test)]

use std::num::NonZeroUsize;
use std::path::Path;

use vectorpin_audit::canon::Timestamp;
use vectorpin_audit::keys::{SigningKey, TrustedKeys};
use vectorpin_audit::vectorpin::{Pin, Signer, Verifier};
use vectorpin_audit::{
    Audit, Embedding, Error, Event, Options, Output, Pinning, Row, Shard, Store, Summary, open,
};

fn key() -> SigningKey {
    SigningKey::from_seed(&[1; 32])
}

fn pinning() -> Pinning<'static> {
    Pinning::new(Signer::new(key(), "k", "m"), Timestamp::from_unix(0))
}

/// The ids of the findings, in the order they came.
fn audit(store: &mut dyn Store, threads: usize) -> (Vec<String>, Result<Summary, Error>) {
    let (keys, mut ids) = (TrustedKeys::from(key().public_key()), Vec::new());
    let audit = Audit::new(Verifier::new(&keys)).threads(NonZeroUsize::new(threads).unwrap());
    let result = audit.run(store, |event| {
        if let Event::Finding(finding) = event {
            ids.push(finding.id.unwrap_or(finding.detail));
        }
        Ok(())
    });
    (ids, result)
}

/// Hands out batches of uneven size, and breaks at `broken_at`.
struct Memory {
    rows: Vec<Row>,
    read: usize,
    written: usize,
    broken_at: usize,
}

impl Memory {
    fn new(count: u16) -> Self {
        let rows = (0..count).map(|n| {
            let mut row = Row::new("memory");
            (row.id, row.text) = (Some(n.to_string()), Some("text".into()));
            row.vector = Some(Embedding::F32(vec![n.into()]));
            row
        });
        Self { rows: rows.collect(), read: 0, written: 0, broken_at: usize::MAX }
    }
}

impl Store for Memory {
    fn read(&mut self) -> Result<Option<Vec<Row>>, Error> {
        if self.read >= self.broken_at {
            return Err(Error::Store("broken".into()));
        }
        let batch: Vec<_> =
            self.rows[self.read..].iter().take(1 + self.read * 7 % 40).cloned().collect();
        self.read += batch.len();
        Ok((!batch.is_empty()).then_some(batch))
    }

    fn write(&mut self, rows: &[Row], pins: &[Option<&Pin>]) -> Result<Vec<usize>, Error> {
        for (row, pin) in rows.iter().zip(pins) {
            assert_eq!(self.rows[self.written].id, row.id);
            self.rows[self.written].pin = pin.map(Pin::to_string);
            self.written += 1;
        }
        Ok(Vec::new())
    }
}

#[test]
fn findings_keep_the_stores_order_on_any_number_of_threads() {
    let mut store = Memory::new(600);
    assert_eq!(pinning().run(&mut store, |_| Ok(())).unwrap().pinned, 600);
    store.rows.iter_mut().step_by(7).for_each(|row| row.text = Some("other".into()));
    let expected: Vec<_> = (0..600).step_by(7).map(|n| n.to_string()).collect();
    for threads in [1, 2, 9] {
        store.read = 0;
        let (ids, summary) = audit(&mut store, threads);
        let summary = summary.unwrap();
        assert_eq!(
            (&ids, summary.total, summary.failed, summary.passed),
            (&expected, 600, 86, false)
        );
    }
}

#[test]
fn a_store_that_breaks_gives_its_findings_so_far_and_no_summary() {
    let mut store = Memory { broken_at: 300, ..Memory::new(600) };
    let (ids, result) = audit(&mut store, 4);
    assert_eq!((ids.len(), result.unwrap_err().to_string().as_str()), (store.read, "broken"));
    assert!(matches!(audit(&mut Memory::new(0), 4).1, Err(Error::Empty)));
}

#[test]
fn every_vector_differing_suggests_the_store_changed_them() {
    let mut store = Memory::new(5);
    pinning().run(&mut store, |_| Ok(())).unwrap();
    for changed in [4, 5] {
        store.read = 0;
        store.rows[..changed]
            .iter_mut()
            .for_each(|row| row.vector = Some(Embedding::F32(vec![0.5])));
        assert_eq!(audit(&mut store, 1).1.unwrap().likely_cause.is_some(), changed == 5);
    }
}

fn lines(path: &Path, count: usize) -> String {
    let text: String =
        (0..count).map(|n| format!("{{\"id\":{n},\"text\":\"t\",\"vector\":[1]}}\n")).collect();
    std::fs::write(path, &text).unwrap();
    text
}

#[test]
fn shards_cover_a_file_once_counting_from_0_or_from_1() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("rows.jsonl");
    lines(&path, 200);
    for (indexes, count) in [(0..3, 3), (1..4, 3), (0..201, 201)] {
        let shards = indexes.map(|index| format!("{index}/{count}").parse().unwrap());
        let found = shards.flat_map(|shard| {
            let (ids, summary) = audit(&mut *open(&path, Options::new().shard(shard)).unwrap(), 1);
            assert_eq!(summary.unwrap().total, ids.len() as u64);
            ids
        });
        let mut ids: Vec<u32> = found.map(|id| id.parse().unwrap()).collect();
        ids.sort_unstable();
        assert_eq!(ids, Vec::from_iter(0..200));
    }
    assert!(["4/3", "0/0", "1", "-1/2"].iter().all(|text| text.parse::<Shard>().is_err()));
}

#[test]
fn a_file_is_replaced_whole_or_not_at_all() {
    let folder = tempfile::tempdir().unwrap();
    let (path, draft) =
        (folder.path().join("rows.jsonl"), folder.path().join(".rows.jsonl.pinning"));
    let (original, in_place) =
        (lines(&path, 300), || open(&path, Options::new().output(Output::InPlace)));
    let unchanged = || std::fs::read_to_string(&path).unwrap() == original && !draft.exists();

    let stopped = pinning().run(&mut *in_place().unwrap(), |_| Err(std::io::Error::other("stop")));
    assert!(stopped.is_err() && unchanged());

    let mut first = in_place().unwrap();
    assert!(format!("{:?}", in_place().err().unwrap()).contains("another run"));
    lines(&path, 301);
    assert!(
        format!("{:?}", pinning().run(&mut *first, |_| Ok(())).unwrap_err())
            .contains("changed it meanwhile")
    );
    drop(first);

    // What a killed run leaves behind.
    std::fs::write(&draft, "half a li").unwrap();
    assert_eq!(pinning().run(&mut *in_place().unwrap(), |_| Ok(())).unwrap().pinned, 301);
    assert!(
        audit(&mut *open(&path, Options::new()).unwrap(), 2).1.unwrap().passed && !draft.exists()
    );
}

#[test]
fn a_damaged_npy_header_is_an_error() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("x.npy");
    let read = |shape: &str, data: &[u8]| {
        let header = format!("{{'descr': '<f4', 'fortran_order': False, 'shape': {shape}, }}\n");
        let length = u16::try_from(header.len()).unwrap().to_le_bytes();
        std::fs::write(&path, [b"\x93NUMPY\x01\0", &length[..], header.as_bytes(), data].concat())
            .unwrap();
        vectorpin_audit::read_npy_vector(&path)
    };
    assert!(
        matches!(read("(1, 1)", b"\0\0\xc0\x3f").unwrap(), Embedding::F32(values) if values == [1.5])
    );
    for shape in [
        "(2,)",
        "(0,)",
        "(-1,)",
        "(9999999999, 9999999999)",
        "(1, 9999999)",
        &"(".repeat(3000),
        "x",
    ] {
        assert!(read(shape, b"\0\0\xc0\x3f").is_err(), "{shape}");
    }
}
