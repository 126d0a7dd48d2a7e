"""Measures the guard, the servers and the growth of `verify`, and prints one table of
docs/performance.md. The load comes from `wrk`."""

import json
import os
import re
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
import uuid
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path

from harness import ATTESTKIT, HERE, Server, User
from measure import peak_megabytes, table

STAND_INS = ["node", str(Path(__file__).resolve().with_name("stand_ins.mjs"))]
SERVING = "--rate-limit 0 --log-level warn"
TEXT = "The harbour pilot reads each tide table first. " * 9


def load(
    user: User,
    url: str,
    body: object = None,
    *,
    key: str = "",
    paths: tuple[str, ...] = (),
    seconds: int = 10,
) -> tuple[float, float]:
    """Requests a second and the median in ms, at 64 connections. Each `#` in a body is new."""
    text = json.dumps(body).replace("#", f"{uuid.uuid4().hex[:8]}-%d")
    post = f"wrk.format('POST', nil, nil, string.format([[{text}]], n))"
    get = "wrk.format('GET', paths[n % #paths + 1])" if paths else "same"
    user.write(
        "load.lua",
        f"""wrk.headers['x-api-key'] = '{key}'
        local n, paths, same = 0, {{{",".join(map(repr, paths))}}}
        function init() same = wrk.format() end
        function request() n = n + 1; return {post if body else get} end
        function done(_, latency) print('median', latency:percentile(50)) end""",
    )
    out = user.program(
        ["wrk", "-t1", "-c64", f"-d{seconds}s", "--timeout", "30s", "-s", "load.lua", url]
    ).out
    figures = re.search(r"Requests/sec:\s+([\d.]+).*median\s+(\d+)", out, re.DOTALL)
    if not figures or "Non-2xx" in out or "errors" in out:
        raise RuntimeError(out)
    return float(figures[1]), int(figures[2]) / 1000


def guard(user: User) -> None:
    server = ["node", str(HERE.parent / "node_modules/.bin/mcp-server-filesystem"), "."]
    user.run("keygen --alg p256 --out p")
    user.write("sigs", user.run("schemapin sign-tools --key p.key --detached --", *server).out)
    user.write("note", TEXT)
    wrap = [ATTESTKIT, *["schemapin", "guard", "--state", "pins", "--trust-on-first-use", "--name"]]
    signed = [*wrap, "b", "--key=p.pub", "--signatures=sigs"]
    sessions = [
        user.cleanup.enter_context(
            subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            )
        )
        for command in (server, [*wrap, "a", "--", *server], [*signed, "--", *server])
    ]

    def medians(method: str, params: object, count: int) -> list[float]:
        line = json.dumps({"jsonrpc": "2.0", "id": 1, "method": method, "params": params}) + "\n"
        times: list[list[float]] = [[] for _ in sessions]
        for _ in range(count):
            for session, own in zip(sessions, times, strict=True):
                assert session.stdin and session.stdout
                start = time.perf_counter()
                os.write(session.stdin.fileno(), line.encode())
                answer = session.stdout.readline()
                own.append((time.perf_counter() - start) * 1000)
                assert b'"result"' in answer and b"isError" not in answer, answer
        return [statistics.median(own) for own in times]

    hello = {"protocolVersion": "2025-11-25", "capabilities": {}}
    medians("initialize", {**hello, "clientInfo": {"name": "bench", "version": "1"}}, 1)
    rows = []
    for name, method, params in [
        ("`tools/list`, 14 tools", "tools/list", {}),
        (
            "`tools/call`, reading a small file",
            "tools/call",
            {"name": "read_text_file", "arguments": {"path": "note"}},
        ),
        ("`ping`", "ping", {}),
    ]:
        direct, *guarded = medians(method, params, 1000)
        added = "|".join(f"+{own - direct:.2f} ms ({own / direct:.2f}x)" for own in guarded)
        rows.append(f"{name}|{direct:.2f} ms|{added}")
    table("Round trip|Direct|Guarded, by digest|Guarded, signed", *rows)


def node(user: User) -> None:
    model = user.start([*STAND_INS, "model"])
    user.run("keygen --alg ed25519 --out k")
    server = user.serve(
        f"vin serve --key k.key --db db --model m --free {SERVING} --llm-url", model.url
    )
    request = {"request_id": "#", "action_type": "compose_post", "policy_id": "P0_COMPOSE_POST_V1"}
    body = {**request, "inputs": {"prompt": TEXT * 2}}
    runs = [
        [load(user, url, body)[1] for url in (model.url, f"{server.url}/v1/generate")]
        for _ in range(3)
    ]
    direct, through = map(statistics.median, zip(*runs, strict=True))

    user.start([*STAND_INS, "swarm"])
    peak = peak_megabytes(
        [ATTESTKIT, *["posw", "run", "--key", "k.key", "--nodes", "nodes.json", "--evidence", "e"]],
        "score",
    )
    score = json.loads(user.read("score"))
    assert (score["nodes_tested"], score["confidence"]) == (1000, 1)
    median = score["signals"]["latency_p50_ms"]
    table(
        "Measure|attestkit|Beside|Ratio|Target",
        f"Median latency through a node|{through:.1f} ms|{direct:.1f} ms direct"
        f"|{through / direct:.3f}x|under 1.05x",
        f"Median that a round of 1,000 nodes × 3 tasks reports|{median} ms|200 ms of delay"
        f"|{median / 200:.3f}x|0.9x to 1.1x",
        f"Peak memory of that round|{peak:.0f} MB|||under 200 MB",
    )


def new_ledger(user: User) -> tuple[Server, str, str, object]:
    """The server, an API key, the URL of its attestations, and a body of 1 KB."""
    key = user.run("invoance tenant add --db db --domain example.com --json").json()["api_key"]
    server = user.serve(f"invoance serve --db db {SERVING}")
    url = f"{server.url}/v1/ai/attestations"
    context = {"model_provider": "self-hosted", "model_name": "m", "model_version": "1"}
    body = {"type": "output", "payload": {"input": f"# {TEXT}", "output": TEXT}, "context": context}
    return server, key, url, body


def ingest(user: User) -> None:
    server, key, url, body = new_ledger(user)
    runs = [
        (
            load(user, url, body, key=key, seconds=3)[0],
            load(user, f"{server.url}/health", seconds=3)[0],
        )
        for _ in range(7)
    ]
    shares = sorted(stored / health for stored, health in runs)
    stored, health = map(statistics.median, zip(*runs, strict=True))
    table(
        "Requests a second|Durable ingest of 1 KB|`/health`|Share|Its range|Target",
        f"Medians of seven runs in turn|{stored:,.0f}|{health:,.0f}|{shares[3]:.1%}"
        f"|{shares[0]:.1%} to {shares[-1]:.1%}|10%",
    )


def ledger(user: User) -> None:
    server, key, url, body = new_ledger(user)

    def rows() -> int:
        return int(
            server.send("GET", "/v1/ai/attestations", None, {"x-api-key": key}).json["total"]
        )

    def rates(at: int) -> list[float]:
        while rows() < at:
            load(user, url, body, key=key, seconds=1 if at - rows() < 100_000 else 5)
        with closing(sqlite3.connect("db")) as db:
            sample = db.execute(
                "SELECT id FROM invoance_attestations ORDER BY id LIMIT 30000"
            ).fetchall()
        paths = tuple(f"/v1/ai/attestations/{uuid.UUID(bytes=one)}" for [one] in sample)
        reads = [load(user, url, key=key, paths=paths)[0], load(user, url, key=key)[0]]
        reads.append(
            load(user, f"{url}?attestation_type=output&model_provider=self-hosted", key=key)[0]
        )
        return [
            load(user, f"{server.url}/health")[0],
            *reads,
            load(user, url, body, key=key, seconds=5)[0],
        ]

    small, large = rates(100_000), rates(1_000_000)
    names = [
        "`/health`",
        "Get",
        "First page of the list",
        "The same, filtered",
        "Durable ingest of 1 KB",
    ]
    lines = [
        f"{name}|{a:,.0f}|{b:,.0f}|{a / b:.2f}x|{'under 2x' * ('health' not in name)}"
        for name, a, b in zip(names, small, large, strict=True)
    ]
    share = "|".join(f"{run[-1] / run[0]:.1%}" for run in (small, large))
    table(
        "Requests a second|100,000 rows|1,000,000 rows|Slowdown|Target",
        *lines,
        f"Ingest as a share of `/health`|{share}||10%",
    )


def growth(user: User) -> None:
    user.run("keygen --alg hmac --out h")
    run = {"id": "i", "agentName": "a", "modelUsed": "m", "input": 1, "safetyResult": {}}
    run |= {"durationMs": 1, "createdAt": "2026-01-01T00:00:00Z"}
    kinds: list[tuple[str, int, Callable[[int], object]]] = [
        ("{:,} receipts of 1 KB", 20_000, lambda n: TEXT * 2),
        ("One receipt with {:,} characters", 5_000_000, lambda n: ("x" * 49 + "\n") * (n // 50)),
        (
            "One receipt with {:,} keys",
            200_000,
            lambda n: {f"k{i * 7919 % n}": i for i in range(n)},
        ),
    ]
    rows = []
    for name, usual, output in kinds:
        figures = []
        for size in (usual, usual * 10):
            text = json.dumps({**run, "output": output(size)})
            signed = user.run("vaos sign - --secret-file h.key", stdin=text).out
            user.write("input", signed * (1 if name.startswith("One") else size))
            times = []
            for _ in range(5):
                start = time.perf_counter()
                peak = peak_megabytes(
                    [ATTESTKIT, *["verify", "input", "--secret-file", "h.key", "-q"]]
                )
                times.append(time.perf_counter() - start)
            figures.append((min(times), peak))
        (t1, m1), (t2, m2) = figures
        both = "|".join(f"{seconds:.2f} s, {size:.0f} MB" for seconds, size in figures)
        rows.append(f"{name.format(usual)}|{both}|{t2 / t1:.1f}x, {m2 / m1:.1f}x")
    table("`attestkit verify`|Time, memory|At ten times the size|Growth", *rows)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, ExitStack() as cleanup:
        os.chdir(folder)
        parts = {part.__name__: part for part in (guard, node, ingest, ledger, growth)}
        parts[sys.argv[1]](User(Path(folder), cleanup))


if __name__ == "__main__":
    main()
