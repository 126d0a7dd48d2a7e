import base64
import hashlib
import json
import secrets
import signal
import socketserver
import subprocess
import sys
import threading
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor

import openapi_spec_validator
import pytest
import servers
from harness import HERE, Request, at_once, until

PAY_TO = "0x" + "11" * 20
PAID = f"--pay-to {PAY_TO} --price 0.001 --network base-sepolia --facilitator"


def request(name, prompt="hello", **more):
    head = {"action_type": "compose_post", "policy_id": "P0_COMPOSE_POST_V1"}
    return {"request_id": name, **head, "inputs": {"prompt": prompt}, **more}


def complete(asked):
    failing = asked.body["messages"][-1]["content"] == "fail"
    asked.reply({"choices": [{"message": {"content": "an answer"}}]}, 503 if failing else 200)


def node(user, model, flags="--free", *more, db="node.db", key="node", ca=None):
    if not (user.folder / f"{key}.key").exists():
        user.run(f"keygen --alg ed25519 --encoding base64url --out {key}")
    words = f"vin serve --key {key}.key --llm-url {model}/v1 --model m {flags}"
    return user.serve(words, *more, "--db", db, ca=ca)


def generate(server, body, headers=None):
    return server.call("POST", "/v1/generate", body, headers)


def unwrap(text):
    return json.loads(base64.b64decode(text))


@pytest.fixture
def model(user):
    return user.stand_in(complete)


def test_a_real_models_receipt_passes_the_javascript_checker(user):
    port = servers.free_port()
    url, program = f"http://127.0.0.1:{port}", [sys.executable, str(HERE / "model.py"), str(port)]
    with servers.running(
        program, str(user.folder), None, lambda: urllib.request.urlopen(f"{url}/health").close()
    ):
        server = node(user, url, "--free --manifest --max-tokens 40")
        llm = {"provider": "local", "model_id": "m", "params": {"temperature": 0, "max_tokens": 30}}
        asked = request("a", "Say hello to Paris.", llm=llm, constraints={"max_chars": 60})
        answer = generate(server, asked).json
        assert generate(server, request("b", "word " * 5000)).error == (400, "invalid_request")
        assert user.run("posw run --tasks 1 --node", server.url).json()["confidence"] == 1
    assert len(answer["output"]["clean_text"].split()) >= 2
    assert len(answer["output"]["clean_text"]) <= 60 < len(answer["output"]["text"])

    key = base64.urlsafe_b64decode(server.call("GET", "/health").json["node_pubkey"] + "=").hex()
    exchange = json.dumps(
        {"request": asked, "output": answer["output"], "receipt": answer["receipt"]}
    )
    case = {"op": "verify", "format": "vin", "now": int(time.time()), "options": {}}
    case["keys"] = [{"alg": "ed25519", "public": key}]
    cases = [
        {**case, "document": text}
        for text in (exchange, exchange.replace('"clean_text": "', '"clean_text": "!'))
    ]
    checker = ["node", HERE.parent / "checkers/javascript/check.mjs", "--serve"]
    verdicts = user.program(checker, stdin="".join(json.dumps(c) + "\n" for c in cases)).lines()
    assert [verdict["ok"] for verdict in verdicts] == [True, False]


def test_every_route_is_as_described_over_tls(user, model, certificates):
    user.write("llm.key", "the-api-key\r\n")
    tls = ["--tls-cert", certificates / "server.pem", "--tls-key", certificates / "server.key"]
    flags = "--free --llm-key-file llm.key --rate-limit 9 --max-body 5000"
    server = node(user, model.url, flags, *tls, ca=certificates / "ca.pem")
    elsewhere = user.stand_in(complete)
    asked = request("a", "a private prompt", client={"callback": elsewhere.url})
    exchange = {"request": asked, **generate(server, asked).json}
    assert model.seen[0].headers["authorization"] == "Bearer the-api-key" and not elsewhere.seen
    assert server.call("POST", "/v1/verify", exchange).json == {"valid": True}
    assert server.call("GET", "/v1/attestation").json == {"type": "none"}
    assert len(server.call("GET", "/v1/policies").json["policies"]) == 2
    assert generate(server, b"{").error == (400, "invalid_request")
    assert generate(server, request("b", policy_id="x")).error == (403, "policy_not_supported")
    assert generate(server, request("b", "fail")).error == (500, "generation_failed")
    assert generate(server, request("b", "x" * 5000)).error == (413, "payload_too_large")
    spoofed = [generate(server, asked, {"x-forwarded-for": f"10.0.0.{n}"}) for n in range(20)]
    assert spoofed[-1].error == (429, "rate_limited")
    assert server.call("GET", "/health").status == 200 and not server.unvisited()
    openapi_spec_validator.validate(server.description)
    assert b'route="/v1/generate",status="200"} 1' in server.send("GET", "/metrics").body

    log = server.log.read_text()
    assert "private prompt" not in log and "the-api-key" not in log
    assert "generation_failed" in [json.loads(line).get("error") for line in log.splitlines()]


def test_a_stop_lets_an_answer_finish(user):
    release = threading.Event()
    model = user.stand_in(lambda asked: release.wait() and complete(asked))
    server = node(user, model.url)
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(server.send, "POST", "/v1/generate", request("a"))
        until(lambda: model.seen)
        server.process.send_signal(signal.SIGTERM)
        until(lambda: "stopping" in server.log.read_text())
        release.set()
        assert (answer.result().status, server.process.wait(60)) == (200, 0)


def test_replays_are_refused_across_replicas_and_after_a_kill(user, model, database):
    replicas = [node(user, model.url, db=database) for _ in range(2)]
    replies = at_once(100, lambda n: generate(replicas[n % 2], request("a")))
    assert sorted(reply.status for reply in replies) == [200] + [409] * 99
    assert len(model.seen) == 1
    exchange = {"request": request("a"), **next(r.json for r in replies if r.status == 200)}
    verdicts = at_once(20, lambda n: replicas[n % 2].call("POST", "/v1/verify", exchange).json)
    assert [verdict["valid"] for verdict in verdicts].count(True) == 1
    assert generate(replicas[0], request("b", "fail")).status == 500
    assert generate(replicas[1], request("b")).status == 200

    for replica in replicas:
        replica.kill()
    again = node(user, model.url, db=database)
    assert generate(again, request("a")).error == (409, "replay_detected")
    assert again.call("POST", "/v1/verify", exchange).json["reason"] == "replay_detected"


@pytest.mark.parametrize("version, header", [(2, "payment-signature"), (1, "x-payment")])
def test_the_official_client_pays(user, model, version, header):
    facilitator = user.start(["node", str(HERE / "x402.mjs"), "facilitator"])
    server = node(user, model.url, PAID, facilitator.url)
    paid = user.node(
        "x402.mjs", "pay", f"{server.url}/v1/generate", version, json.dumps(request("a"))
    )
    assert paid["status"] == 200, paid
    settlement = unwrap(
        paid["headers"]["payment-response" if version == 2 else "x-payment-response"]
    )
    claim, details = (
        paid["answer"]["receipt"]["payment"],
        paid["answer"]["proof_bundle"]["payment_details"],
    )
    assert claim["payment_ref"] == settlement["transaction"]
    assert (details["payer"], details["amount"]) == (paid["payer"].lower(), "1000")
    canonical = json.dumps(details, sort_keys=True, separators=(",", ":"))
    assert claim["payment_commitment"] == hashlib.sha256(canonical.encode()).hexdigest()
    user.run(
        "verify - --key node.pub", stdin=json.dumps({"request": request("a"), **paid["answer"]})
    )
    assert generate(server, request("b"), {header: paid["sent"][header]}).status == 409


def payment(nonce=None, version=2, **changes):
    grant = {"from": "0x" + "ab" * 20, "to": PAY_TO, "value": "1000", "validAfter": "0"}
    grant |= {
        "validBefore": str(int(time.time()) + 900),
        "nonce": nonce or "0x" + secrets.token_hex(32),
    }
    payload = {"signature": "0x00", "authorization": grant | changes, "permit2Authorization": {}}
    text = json.dumps({"x402Version": version, "accepted": {"amount": "1"}, "payload": payload})
    return {
        "payment-signature" if version == 2 else "x-payment": base64.b64encode(
            text.encode()
        ).decode()
    }


class Facilitator:
    """Accepts everything, or answers each settlement in turn as `script` says."""

    def __init__(self, user):
        self.host, self.script, self.verdict = user.stand_in(self.answer), [], {"isValid": True}

    def answer(self, asked):
        if asked.path == "/verify":
            return asked.reply(self.verdict)
        (self.script.pop(0) if self.script else lambda r: r.reply(SETTLED))(asked)

    def settlements(self):
        return [asked.body for asked in self.host.seen if asked.path == "/settle"]


SETTLED = {"success": True, "transaction": "0x77", "network": "eip155:84532"}


def test_one_authorization_buys_one_answer(user, model, database):
    facilitator, nonce = Facilitator(user), "0x" + "cd" * 32
    user.write("token", "a-token-for-the-orchestrator\n")
    flags = f"--exempt-token-file token {PAID}"
    replicas = [node(user, model.url, flags, facilitator.host.url, db=database) for _ in range(2)]
    assert generate(replicas[0], request("a", "fail"), payment(nonce)).status == 500
    assert facilitator.settlements() == []

    spellings = [
        payment(nonce),
        payment(nonce, 1),
        payment("0x" + "CD" * 32, **{"from": "0x" + "AB" * 20}),
    ]
    replies = at_once(30, lambda n: generate(replicas[n % 2], request(f"r{n}"), spellings[n % 3]))
    assert sorted(reply.status for reply in replies) == [200] + [409] * 29
    [settlement] = facilitator.settlements()
    assert "permit2" not in str(settlement) and "'1'" not in str(settlement)
    assert len(model.seen) == 2

    for token, status in [
        ("a-token-for-the-orchestrator-", 402),
        ("a-token-for-the-orchestrator", 200),
    ]:
        assert (
            generate(replicas[0], request("c"), {"authorization": f"Bearer {token}"}).status
            == status
        )
    assert user.run("posw run --token-file token --node", replicas[1].url).json()["confidence"] == 1


def test_what_each_failure_of_payment_gives(user, model):
    facilitator = Facilitator(user)
    server = node(user, model.url, f"--facilitator-timeout 3 {PAID}", facilitator.host.url)
    for bad in ({"x-payment": "paid"}, payment("0x1"), payment(validBefore="9" * 30)):
        assert generate(server, request("a"), bad).error == (400, "invalid_request")
    facilitator.verdict = {"isValid": False, "invalidReason": "insufficient_funds"}
    refused = generate(server, request("a"), payment())
    assert unwrap(refused.headers["payment-required"])["error"] == "insufficient_funds"
    facilitator.verdict = {"isValid": "yes"}
    assert generate(server, request("a"), payment()).error == (502, "facilitator_unavailable")
    assert model.seen == []

    facilitator.verdict, once = {"isValid": True}, payment()
    failed = {"success": False, "errorReason": "insufficient_funds", "transaction": ""}
    pending = {"success": False, "errorReason": "settlement_pending", "transaction": "0x77"}
    facilitator.script = [lambda r: r.reply(failed, 400)]
    unpaid = generate(server, request("a"), once)
    assert unpaid.status == 402 and b"an answer" not in unpaid.body
    assert unwrap(unpaid.headers["payment-response"]) == failed
    assert generate(server, request("a"), once).status == 409
    facilitator.script = [lambda r: r.reply(pending)]
    assert generate(server, request("a"), payment()).status == 200

    for name, script in enumerate(
        [
            [lambda r: None],
            [lambda r: r.endless(0.1)],
            [lambda r: r.reply(failed, 500)],
            [lambda r: r.reply({"success": True})],
            [lambda r: r.reply(pending), lambda r: r.reply(failed)],
        ]
    ):
        facilitator.script, once = script, payment()
        unknown = generate(server, request(f"u{name}"), once)
        assert (
            unknown.error == (502, "settlement_unknown")
            and "payment-required" not in unknown.headers
        )
        before = len(facilitator.settlements())
        retries = [(f"u{name}", None), (f"u{name}", payment()), ("other", once)]
        assert [generate(server, request(r), paying).status for r, paying in retries] == [409] * 3
        assert len(facilitator.settlements()) == before


def test_a_quote_binds_the_key_and_is_never_reported_as_checked(user, model):
    def quote(asked):
        head = bytes.fromhex("0400020081000000").ljust(568, b"\x07")
        asked.reply({"quote": head.hex() + (agent.data or asked.body["report_data"]) + "00" * 99})

    agent = socketserver.UnixStreamServer(str(user.folder / "dstack.sock"), Request)
    agent.answer, agent.seen, agent.data = quote, [], None
    threading.Thread(target=agent.serve_forever, daemon=True).start()
    user.cleanup.callback(agent.shutdown)
    server = node(user, model.url, "--free --dstack dstack.sock")
    served, answer = server.call("GET", "/v1/attestation").json, generate(server, request("a")).json
    report, key = (
        base64.urlsafe_b64decode(text + "==")
        for text in (served["report"], user.read("node.pub").strip())
    )
    assert report[568:632] == hashlib.sha256(b"attestkit.vin.node_key.v1" + key).digest() + bytes(
        32
    )
    assert answer["receipt"]["attestation"]["report_hash"] == hashlib.sha256(report).hexdigest()
    assert answer["proof_bundle"]["attestation_report"] == served["report"]

    user.write("exchange.json", {"request": request("a"), **answer})
    verdict = user.run("verify exchange.json --key node.pub --json").json()
    assert (
        verdict["warnings"] == ["attestation_not_checked"]
        and "attestation" not in verdict["checked"]
    )
    user.write("report.json", served)
    metadata = subprocess.check_output(["cargo", "metadata", "--format-version=1"], cwd=HERE)
    [manifest] = [
        p["manifest_path"] for p in json.loads(metadata)["packages"] if p["name"] == "dcap-qvl"
    ]
    collateral = manifest.replace("Cargo.toml", "sample/tdx_quote_collateral.json")
    checking = "verify exchange.json --key node.pub --json --attestation report.json"
    checking += f" --allow-measurement {served['measurement']}"
    assert (
        user.run(checking, "--collateral", collateral, code=1).json()["reason"]
        == "attestation_invalid"
    )

    agent.data = "00" * 64
    words = "vin serve --key node.key --db db --model m --free --dstack dstack.sock --llm-url"
    assert "does not bind" in user.run(words, model.url, code=2).err


def test_a_round_over_honest_slow_dead_and_cheating_nodes(user, model):
    slow_model = user.stand_in(lambda asked: time.sleep(1) or complete(asked))
    honest, slow = node(user, model.url), node(user, slow_model.url, key="slow")
    dead = user.stand_in(complete)
    dead.stop()
    urls = {
        "node": honest.url,
        "slow": slow.url,
        "dead": dead.url,
        "relay": user.stand_in(lambda r: r.reply(generate(honest, r.body).body)).url,
        "empty": user.stand_in(lambda r: r.reply({"output": {}, "receipt": {}, "valid": True})).url,
        "flood": user.stand_in(lambda r: r.endless(0)).url,
        "drip": user.stand_in(lambda r: r.endless(0.1)).url,
    }
    for name in ["orchestrator", *list(urls)[2:]]:
        user.run(f"keygen --alg ed25519 --encoding base64url --out {name}")
    nodes = [
        {"url": url, "node_pubkey": user.read(f"{name}.pub").strip()} for name, url in urls.items()
    ]
    user.write("nodes.json", [*nodes, {**nodes[0], "url": urls["relay"]}])
    run = user.run(
        "posw run --key orchestrator.key --nodes nodes.json --deadline 12 --evidence round.jsonl"
    )
    score = run.json()
    assert (score["nodes_tested"], score["confidence"]) == (7, 6 / 21)
    assert (
        score["signals"]["completion_rate"] == 12 / 21
        and score["signals"]["latency_p99_ms"] >= 1000
    )
    faults = [line.split()[-1] for line in run.err.splitlines()[-5:]]
    assert faults == ["unreachable", "untrusted_key", "invalid_schema", "too_large", "timeout"]

    user.run("verify - --key orchestrator.pub", stdin=run.out)
    assert user.run("posw recompute round.jsonl --key orchestrator.pub").out == run.out
    user.write("edited.jsonl", user.read("round.jsonl").replace("an answer", "another"))
    user.run("posw recompute edited.jsonl --key orchestrator.pub", code=1)
