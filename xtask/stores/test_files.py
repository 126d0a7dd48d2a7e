"""Parquet and NumPy files, written and read back by their own libraries."""

import json

import numpy
import pyarrow
import pytest
import vectorpin
from conftest import one_bit_off
from pyarrow import parquet


def table(corpus, item="float32", fixed=True, text=None):
    values = pyarrow.array(corpus[1].astype(item).ravel())
    vectors = pyarrow.FixedSizeListArray.from_arrays(values, 384)
    columns = {
        "id": range(480),
        "text": pyarrow.array(corpus[0], text),
        "vector": vectors if fixed else vectors.cast(pyarrow.list_(values.type)),
        "more": [{"tags": ["a", None], "n": n} for n in range(480)],
    }
    return pyarrow.table(columns, metadata={"owner": "me"})


@pytest.mark.parametrize(
    ("item", "fixed", "text", "compression"),
    [
        ("float32", True, None, "snappy"),
        ("float64", False, pyarrow.large_string(), "zstd"),
        ("float16", False, pyarrow.dictionary(pyarrow.int32(), pyarrow.string()), "gzip"),
        ("float32", False, pyarrow.string_view(), "brotli"),
    ],
)
def test_parquet(user, corpus, item, fixed, text, compression):
    path, before = user.folder / "rows.parquet", table(corpus, item, fixed, text)
    parquet.write_table(before, path, compression=compression, row_group_size=100)
    assert "480 pinned" in user.pin(path)
    after = parquet.read_table(path)
    assert after.drop_columns("vectorpin").to_pylist() == before.to_pylist()
    assert (
        after.schema.types[:4] == before.schema.types and after.schema.metadata[b"owner"] == b"me"
    )
    verifier = vectorpin.Verifier({"new": (user.folder / "new.pub").read_bytes()})
    for row in after.to_pylist():
        pin = vectorpin.Pin.from_json(row["vectorpin"])
        assert verifier.verify(pin, source=row["text"], vector=numpy.array(row["vector"])).ok
    assert "0 pinned, 480 already" in user.pin(path)
    user.check_shards(path, total=480)

    vectors, pins = corpus[1].astype(item), after["vectorpin"].to_pylist()
    vectors[3], pins[300] = one_bit_off(vectors[3]), None
    changed = table((corpus[0], vectors), item, fixed, text).append_column("vectorpin", [pins])
    parquet.write_table(changed, path)
    assert user.findings(path)[0] == {"3": "vector_tampered", "300": "unpinned"}


def test_a_parquet_file_that_does_not_fit_is_left_alone(user, corpus):
    path = user.folder / "rows.parquet"
    parquet.write_table(table(corpus), path)
    whole = path.read_bytes()
    assert 'no column "body"' in user.pin(path, "--text-column=body", code=2)
    assert "not lists of floats" in user.pin(path, "--vector-column=more", code=2)
    for damaged in (whole[:-9], whole[:5000] + bytes(5000) + whole[10000:]):
        path.write_bytes(damaged)
        assert "cannot read" in user.pin(path, code=2)
        assert path.read_bytes() == damaged and not list(user.folder.glob(".*"))


@pytest.mark.parametrize("dtype", ["<f4", ">f4", "<f8", "<f2"])
def test_npy(user, corpus, dtype):
    path, lines, vectors = user.folder / "x.npy", user.folder / "x.jsonl", corpus[1].astype(dtype)
    numpy.save(path, vectors)
    lines.write_text("\n".join(json.dumps({"id": n, "text": t}) for n, t in enumerate(corpus[0])))
    assert "480 pinned" in user.pin(path)
    user.check_shards(path, total=480)

    pin = json.loads(lines.read_text().splitlines()[9])["vectorpin"]
    width = "f64" if dtype == "<f8" else "f32"
    assert pin["vec_hash"] == vectorpin.hash_vector(vectors[9].astype("f8"), width)
    (user.folder / "pin.json").write_text(json.dumps(pin))
    numpy.save(user.folder / "one.npy", vectors[9])
    user.run("verify", "pin.json", "--key=new.pub", "--vector=one.npy")

    vectors[3] = one_bit_off(vectors[3])
    numpy.save(path, vectors[:-1])
    assert user.findings(path)[0] == {"3": "vector_tampered", "479": "vector_missing"}
    pinned = lines.read_text()
    assert "479 rows" in user.pin(path, "--overwrite", code=2) and lines.read_text() == pinned
    numpy.save(path, numpy.concatenate([vectors, vectors[:1]]))
    assert user.findings(path)[0] == {"3": "vector_tampered", None: "unpinned"}


def test_npy_files_that_are_no_matrix_of_floats(user):
    (user.folder / "x.jsonl").write_text('{"id": 1}')
    for array, cause in [
        (numpy.ones((2, 3), int), "float32"),
        (numpy.ones((2, 3), order="F"), "Fortran"),
        (numpy.ones((2, 3, 4)), "not a vector or a matrix"),
        (numpy.ones(2, [("a", "f4")]), "plain matrix"),
    ]:
        numpy.save(user.folder / "x.npy", array)
        assert cause in user.audit("x.npy", code=2).err
