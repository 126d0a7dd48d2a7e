import asyncio
import hashlib
import http.client
import itertools
import json
import os
import random
import time
from concurrent.futures import ThreadPoolExecutor

import invoance
import openapi_spec_validator
import pytest
from harness import ATTESTKIT, HERE, at_once, until

A = "/v1/ai/attestations"
MODEL = {"model_provider": "self-hosted", "model_name": "m", "model_version": "1"}


def envelope(output, **more):
    return {
        "type": "output",
        "payload": {"input": "in", "output": output},
        "context": MODEL,
        **more,
    }


class Ledger:
    def __init__(self, user, database, name="Example"):
        self.user, self.db = user, ["--db", database, "--master-key-file", "master"]
        tenant = self.run("tenant add --domain example.com --json --name", name).json()
        self.key, self.auth = tenant["api_key"], {"x-api-key": tenant["api_key"]}
        user.write("tenant.pub", tenant["public_key"])

    def run(self, words, *more, code=0):
        return self.user.run(f"invoance {words}", *more, *self.db, code=code)

    def serve(self):
        return self.user.serve("invoance serve --rate-limit 0", *self.db)

    def exported(self):
        """The ids in an export, all of which verifies."""
        self.run("export --tenant example.com --out all.jsonl")
        self.user.run("verify all.jsonl --key tenant.pub --quiet --strict")
        lines = self.user.read("all.jsonl").splitlines()
        return [json.loads(line)["record"]["attestation_id"] for line in lines]


@pytest.fixture
def ledger(user, database):
    return Ledger(user, database)


def test_the_crates_suite_passes_on_postgres(user, postgres_server, monkeypatch):
    monkeypatch.setenv("ATTESTKIT_TEST_POSTGRES", postgres_server)
    cargo = [
        "cargo",
        "test",
        "--manifest-path",
        HERE.parents[1] / "Cargo.toml",
        "--workspace",
        "--tests",
    ]
    assert (
        "test postgres::the_idempotency_table_holds ... ok"
        in user.program([*cargo, "--", "--ignored"]).out
    )


def test_the_python_sdk_passes_through_every_route(user, ledger):
    async def tour(client):
        attestations, traces = client.attestations, client.traces
        assert (await client.validate()).valid and (await client.me())["tenant"][
            "name"
        ] == "Example"
        trace, spare = [
            (await traces.create(label="é", metadata={"a": 1})).trace_id for _ in range(2)
        ]
        subject = {"user_id": "u\x7f", "n": [1e-7, 1e16, 2.0]}
        content = {
            "attestation_type": "output",
            "input": "café 😀",
            "output": "日本語",
            "subject": subject,
            **MODEL,
        }
        first = await attestations.ingest(**content, trace_id=trace, idempotency_key="k")
        assert await attestations.ingest(**content, trace_id=trace, idempotency_key="k") == first
        assert (await attestations.ingest(**content, trace_id=trace)).status == "duplicate"
        with pytest.raises(invoance.ConflictError):
            await attestations.ingest(**content, idempotency_key="k")
        with pytest.raises(invoance.ValidationError):
            await attestations.ingest(**{**content, "attestation_type": "other"})

        one, today = first.attestation_id, first.created_at[:10]
        assert (await attestations.get(one)).input_hash == hashlib.sha256(
            "café 😀".encode()
        ).hexdigest()
        assert (
            await attestations.list(date_from=today, date_to=today, model_provider="self-hosted")
        ).total == 1
        assert (await attestations.verify_signature(one)).valid
        assert (await attestations.verify(one, content_hash=first.payload_hash)).match_result
        raw = await attestations.get_raw(one)
        assert (
            await attestations.verify_payload(one, payload=raw)
        ).matched_field == "payload_hash_ascii"

        assert (await traces.delete(spare)).deleted and (
            await traces.seal(trace)
        ).status == "sealed"
        assert (
            (await traces.list(status="sealed")).total == (await traces.get(trace)).event_total == 1
        )
        with pytest.raises(invoance.ForbiddenError, match="PDF"):
            await traces.proof_pdf(trace)
        return (await traces.proof(trace)).model_dump()

    proof = asyncio.run(tour(invoance.InvoanceClient(ledger.key, base_url=ledger.serve().url)))
    user.run("verify - --key tenant.pub --strict", stdin=json.dumps(proof, sort_keys=True))
    twice = json.dumps({**proof, "events": proof["events"] * 2})
    assert "record_mismatch" in user.run("verify - --key tenant.pub", stdin=twice, code=1).out


def test_the_rust_sdk_passes_through_every_route(user, ledger):
    done = user.program([f"{os.environ['RUST_PEERS']}/invoance", ledger.serve().url, ledger.key])
    assert ledger.exported() == done.out.split()


def test_every_route_is_as_described(user):
    ledger = Ledger(user, "ledger.db")
    server = ledger.serve()

    def call(line, body=None, status=200):
        reply = server.call(*line.split(), body, ledger.auth)
        assert reply.status == status, reply.body
        return reply

    trace, spare = [call("POST /v1/traces", {"label": "l"}, 201).json["trace_id"] for _ in range(2)]
    one = call(f"POST {A}", envelope("private", trace_id=trace), 201).json["attestation_id"]
    call(f"POST {A}/{one}/verify", {"content_hash": "0" * 64})
    call(f"DELETE /v1/traces/{spare}")
    call(f"GET /v1/traces/{trace}/proof", status=409)
    call(f"POST /v1/traces/{trace}/seal", status=202)
    for path in [A, f"{A}/{one}", f"{A}/{one}/raw", "/v1/me", "/keys/example.com", "/health"]:
        call(f"GET {path}")
    for path in ["/v1/traces", f"/v1/traces/{trace}", f"/v1/traces/{trace}/proof", f"/proof/{one}"]:
        call(f"GET {path}")
    user.run("verify - --key tenant.pub", stdin=call(f"GET /proof/{one}/record").body.decode())
    call(f"GET /proof/{trace}", status=404)
    assert not server.unvisited()
    openapi_spec_validator.validate(server.description)

    time.sleep(1)
    ledger.run("tenant retention 1s --tenant example.com")
    call(f"GET {A}/{one}", status=410)
    assert ledger.run("tenant list --json").json()["retention"] == "1s"
    reader = ledger.run("api-key add --tenant example.com --scope read --json").json()
    assert server.call("POST", A, envelope("x"), {"x-api-key": reader["api_key"]}).status == 403
    for key in ledger.run("api-key list --tenant example.com").lines():
        ledger.run("api-key revoke", key["id"])
    call("GET /v1/me", status=401)
    assert all(secret not in server.log.read_text() for secret in (ledger.key, "private", one))


def test_a_hundred_copies_make_one_record_across_two_replicas(ledger):
    replicas = [ledger.serve(), ledger.serve()]
    replies = at_once(100, lambda n: replicas[n % 2].call("POST", A, envelope("one"), ledger.auth))
    assert sorted(reply.status for reply in replies) == [200] * 99 + [201]
    keyed = {**ledger.auth, "idempotency-key": "k"}
    replies += at_once(100, lambda n: replicas[n % 2].call("POST", A, envelope("two"), keyed))
    assert {reply.status for reply in replies[100:]} <= {201, 202}
    assert sorted({reply.json["attestation_id"] for reply in replies}) == sorted(ledger.exported())


def test_twenty_kills_under_load_lose_nothing(ledger):
    acknowledged, numbers, chance = [], itertools.count(), random.Random(1)

    def load(server):
        try:
            while True:
                reply = server.send("POST", A, envelope(str(next(numbers))), ledger.auth)
                assert reply.status == 201, reply.body
                acknowledged.append(reply.json["attestation_id"])
        except (OSError, http.client.HTTPException):
            pass

    for _ in range(20):
        server, enough = ledger.serve(), len(acknowledged) + chance.randrange(10, 80)
        with ThreadPoolExecutor(16) as pool:
            writers = [pool.submit(load, server) for _ in range(16)]
            try:
                until(lambda enough=enough: len(acknowledged) >= enough)
            finally:
                server.kill()
            assert [writer.result() for writer in writers] == [None] * 16
    stored = ledger.exported()
    assert set(acknowledged) <= set(stored)
    assert ledger.serve().call("GET", A, None, ledger.auth).json["total"] == len(stored)


def test_a_full_disk_loses_nothing(user):
    # The disk is a small file system that only this shell and its children can see.
    ledger = "--db disk/db --master-key-file master"
    script = f"""mkdir disk && mount -t tmpfs -o size=6m tmpfs disk
        '{ATTESTKIT}' invoance tenant add {ledger} --domain example.com --json >tenant
        head -c 2000000 /dev/zero >disk/ballast
        exec '{ATTESTKIT}' invoance serve {ledger} --listen 0"""
    user.write("script", script)
    as_root = [] if os.geteuid() == 0 else ["--map-root-user"]
    server = user.start(["unshare", "--mount", *as_root, "sh", "-e", "script"])
    disk = f"/proc/{server.process.pid}/cwd/disk"
    auth, numbers = {"x-api-key": json.loads(user.read("tenant"))["api_key"]}, itertools.count()

    def fill(_):
        ids = []
        while (
            reply := server.call("POST", A, envelope(f"{next(numbers)}{'x' * 20_000}"), auth)
        ).status == 201:
            ids.append(reply.json["attestation_id"])
        assert reply.error == (503, "storage_unavailable")
        return ids

    acknowledged = [one for ids in at_once(8, fill) for one in ids]
    assert len(acknowledged) > 20 and "full" in server.log.read_text()
    assert all(server.call("GET", f"{A}/{one}", None, auth).status == 200 for one in acknowledged)
    os.remove(f"{disk}/ballast")
    acknowledged.append(server.call("POST", A, envelope("room again"), auth).json["attestation_id"])

    user.program(["cp", f"{disk}/db", f"{disk}/db-wal", "."])
    server.kill()
    export = user.run("invoance export --db db --master-key-file master --tenant example.com")
    assert sorted(line["record"]["attestation_id"] for line in export.lines()) == sorted(
        acknowledged
    )


def test_the_proof_page_in_chromium(user):
    markup = '<img src=x onerror=alert(1)></dd><b>"&amp;'
    ledger = Ledger(user, "ledger.db", name=f"Acme {markup}")
    server = ledger.serve()
    body = envelope(
        "confidential 日本語\r\nsecond line", subject={"user_id": markup, "session_id": "s" * 300}
    )
    body["context"] = {**MODEL, "model_name": f"</script>{markup}"}
    url = f"{server.url}/proof/{server.call('POST', A, body, ledger.auth).json['attestation_id']}"
    seen = user.node("browser.mjs", "proof", url, "in", "other", body["payload"]["output"])
    assert seen["verdicts"] == [
        "Match: this is exactly the attested input.",
        "No match: this is neither the attested input nor the output.",
        "Nearly: this is the attested output apart from line ends.",
        "Match: this is exactly the attested output.",
    ]
    assert (seen["requests"], seen["problems"], seen["injected"]) == ([url], [], 0)
    assert seen["text"].count(markup) == 3 and "confidential" not in seen["text"]
    assert seen["overflow"] == [False, False]
