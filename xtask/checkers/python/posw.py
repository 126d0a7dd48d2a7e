"""Proof-of-Swarm scores (docs/posw.md)."""

import ed25519
import trust
from dialects import canonical
from document import Number, number, read, typed, whole
from protocol import Object, Refusal, Request, Success, require
from spellings import from_base64url, to_base64url

MALFORMED = "invalid_schema"
SCHEMA = "posw.score.v0"
LIFETIME = 3600
LATENCIES = {f"latency_p{percent}_ms": percent for percent in (50, 90, 99)}


def check_shape(value: object) -> Object:
    score = typed(value, MALFORMED, round_id=str, confidence=Number, signals=dict)
    signals = typed(score["signals"], MALFORMED, completion_rate=Number, receipt_valid_rate=Number)
    typed(signals, MALFORMED, **dict.fromkeys(LATENCIES, Number))
    require(score.get("schema") == SCHEMA, MALFORMED)
    require(whole(score.get("nodes_tested"), 0) is not None, MALFORMED)
    require(whole(score.get("valid_until")) is not None, MALFORMED)
    rates = score["confidence"], signals["completion_rate"], signals["receipt_valid_rate"]
    require(all(0 <= float(rate.text) <= 1 for rate in rates), MALFORMED)
    require(all(float(signals[name].text) >= 0 for name in LATENCIES), MALFORMED)
    return score


def signed_bytes(request: Request, score: Object) -> bytes:
    body = {name: value for name, value in score.items() if name != "sig"}
    return canonical(body, "jcs", request.warnings)


def sign_score(request: Request, value: object) -> Success:
    seed = trust.private_key(request, "ed25519")
    score = check_shape(value) | {"orchestrator_pubkey": to_base64url(ed25519.public_key(seed))}
    signed = signed_bytes(request, score)
    sig = to_base64url(ed25519.sign(seed, signed))
    return Success(signed, sig, score | {"sig": sig})


def sign(request: Request) -> Success:
    return sign_score(request, read(request.document, MALFORMED))


def score(request: Request) -> Success:
    invalid = "invalid_round"
    tally = typed(
        read(request.document), invalid, round_id=str, nodes=list, tasks=list, results=list
    )
    nodes, tasks = tally["nodes"], tally["tasks"]
    require(all(isinstance(name, str) for name in nodes + tasks), invalid)
    require(len(set(tasks)) == len(tasks), invalid)
    pairs = {(node, task) for node in nodes for task in tasks}
    total, valid, latencies = len(pairs), 0, []
    for result in tally["results"]:
        typed(result, invalid, node=str, task=str, outcome=str)
        require((result["node"], result["task"]) in pairs, invalid)
        pairs.remove((result["node"], result["task"]))
        if result["outcome"] != "failed":
            latency = whole(result.get("latency_us"), 0)
            if latency is None or result["outcome"] not in ("valid_receipt", "invalid_receipt"):
                raise Refusal(invalid)
            latencies.append(latency)
            valid += result["outcome"] == "valid_receipt"
    latencies.sort()

    def rate(count: int) -> Number:
        return number(count / total if total else 0)

    def percentile(percent: int) -> Number:
        rank = (percent * len(latencies) + 99) // 100
        return number((latencies[rank - 1] + 500) // 1000 if latencies else 0)

    figures = {
        "schema": SCHEMA,
        "round_id": tally["round_id"],
        "nodes_tested": number(len(set(nodes))),
        "confidence": rate(valid),
        "signals": {
            "completion_rate": rate(len(latencies)),
            "receipt_valid_rate": rate(valid),
            **{name: percentile(percent) for name, percent in LATENCIES.items()},
        },
        "valid_until": number(request.now + LIFETIME),
    }
    return sign_score(request, figures)


def verify(request: Request) -> Success:
    score = check_shape(read(request.document, MALFORMED))
    typed(score, MALFORMED, orchestrator_pubkey=str, sig=str)
    public = from_base64url(score["orchestrator_pubkey"], 32)
    if public is None:
        raise Refusal(MALFORMED)
    require(request.now <= score["valid_until"].exact, "expired")
    signed = signed_bytes(request, score)
    sig = from_base64url(score["sig"], 64, request.warnings)
    trust.check_carried(request, public, request.now, sig, signed)
    return Success(signed)
