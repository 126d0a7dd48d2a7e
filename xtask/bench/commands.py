"""Times the whole command beside its peers, and prints one table of docs/performance.md."""

import json
import os
import shlex
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy
import psycopg
import servers
from measure import peak_megabytes
from pgvector.psycopg import register_vector

ATTESTKIT = os.environ["ATTESTKIT"]
LOOP = Path(__file__).resolve().with_name("python_loop.py")
PIN = [ATTESTKIT, "vectorpin", "pin", "--key=k.key", "--kid=k", "--model=m", "--protocol=2"]
AUDIT = [ATTESTKIT, "vectorpin", "audit", "--key=k=k.pub"]
LINES = 10_000
ROWS = 100_000
HEADER = "| Audit | attestkit | Beside | Its time | Ratio | Target |\n|" + " --- |" * 6


def records(count: int, dim: int) -> Iterator[tuple[int, str, numpy.ndarray]]:
    """Unit vectors of f32, each with 1 KB of text."""
    random = numpy.random.default_rng(1)
    for number in range(count):
        vector = random.standard_normal(dim, numpy.float32)
        text = (f"Section {number}. The harbour pilot reads each tide table first. " * 20)[:1024]
        yield number, text, vector / numpy.linalg.norm(vector)


def write_lines(name: str, count: int, dim: int) -> None:
    with open(name, "w") as file:
        for number, text, vector in records(count, dim):
            print(
                json.dumps({"id": str(number), "text": text, "vector": vector.tolist()}), file=file
            )
    subprocess.run([*PIN, name, "--in-place"], check=True)


def medians(runs: int, *commands: tuple[list[str], str]) -> list[float]:
    """Runs the commands in turn. Each must print the text beside it."""
    times: list[list[float]] = [[] for _ in commands]
    for _ in range(runs):
        for (command, expected), own in zip(commands, times, strict=True):
            start = time.perf_counter()
            output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
            own.append(time.perf_counter() - start)
            if expected not in output:
                raise RuntimeError(f"{command} printed {output}")
    return [statistics.median(own) for own in times]


def row(work: str, ours: float, peer: str, theirs: float, target: str) -> None:
    print(f"| {work} | {ours:.2f} s | {peer} | {theirs:.2f} s | {theirs / ours:.2f}x | {target} |")


def json_lines() -> None:
    print(HEADER)
    write_lines("wide.jsonl", LINES, 1536)
    alone = shlex.join([*AUDIT, "wide.jsonl", "--threads=1"])
    two, one, pair, python = medians(
        3,
        ([*AUDIT, "wide.jsonl", "--threads=2"], f"{LINES} ok"),
        ([*AUDIT, "wide.jsonl", "--threads=1"], f"{LINES} ok"),
        (["sh", "-c", f"{alone} & {alone}; wait"], f"{LINES} ok"),
        ([sys.executable, str(LOOP), "wide.jsonl", "k.pub"], str(LINES)),
    )
    row(f"JSON Lines, {LINES:,} records, two threads", two, "a Python loop", python, "20x")
    row("The same", two, "one thread", one, "1.7x")
    row("What two cores give here: half of two one-thread runs at once", pair / 2, "one", one, "")


def pgvector() -> None:
    print(HEADER)
    with servers.pgvector() as url, psycopg.connect(url, autocommit=True) as db:
        register_vector(db)
        db.execute("CREATE TABLE t (id int, text text, embedding vector(1536), vectorpin jsonb)")
        with db.cursor().copy("COPY t (id, text, embedding) FROM STDIN (FORMAT BINARY)") as copy:
            copy.set_types(["int4", "text", "vector"])
            for record in records(ROWS, 1536):
                copy.write_row(record)
        db.execute("ALTER TABLE t ADD PRIMARY KEY (id)")
        subprocess.run([*PIN, url, "--table=t"], check=True)
        db.execute("VACUUM ANALYZE t")
        upstream = [str(Path(sys.executable).with_name("vectorpin")), "audit-pgvector"]
        upstream += ["--dsn", url, "--table=t", "--public-key=k.pub", "--key-id=k"]
        audit = [*AUDIT, url, "--table=t", "--threads=2"]
        ours, theirs = medians(1, (audit, f"{ROWS} ok"), (upstream, f'"verified_ok": {ROWS}'))
        row(f"pgvector, {ROWS:,} rows, two threads", ours, "`audit-pgvector`", theirs, "10x")
        print(f"\nThat audit peaks at {peak_megabytes(audit):.0f} MB.")


def memory() -> None:
    """The longer stream is the shorter file ten times over, which saves disk."""
    write_lines("narrow.jsonl", ROWS, 384)
    print("| Audit, two threads | Peak memory |\n| --- | --- |")
    for copies in (1, 10):
        os.mkfifo(pipe := f"pipe{copies}")
        with subprocess.Popen(f"cat {'narrow.jsonl ' * copies}> {pipe}", shell=True):
            peak = peak_megabytes([*AUDIT, pipe, "--threads=2"])
        print(f"| JSON Lines, {ROWS * copies:,} records of 384 dimensions | {peak:.0f} MB |")


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        subprocess.run(
            [ATTESTKIT, "keygen", "--alg=ed25519", "--encoding=raw", "--out=k"], check=True
        )
        {"json-lines": json_lines, "pgvector": pgvector, "memory": memory}[sys.argv[1]]()


if __name__ == "__main__":
    main()
