import json

import openapi_spec_validator
import pytest

RUN = {"id": "i", "agentName": "a", "modelUsed": "m", "input": {"é": 1}, "output": "🔑"}
RUN |= {"safetyResult": {}, "durationMs": 3, "createdAt": "2026-01-01T00:00:00Z"}


@pytest.fixture
def receipts(user):
    def sign(secret):
        user.run(f"keygen --alg hmac --out {secret}")
        return user.run(
            f"vaos sign - --canonical --secret-file {secret}.key", stdin=json.dumps(RUN)
        ).json()

    return {secret: sign(secret) for secret in ("new", "old", "other")}


def test_people_without_the_secret_ask_the_endpoint(user, receipts, certificates):
    tls = ["--tls-cert", certificates / "server.pem", "--tls-key", certificates / "server.key"]
    server = user.serve(
        "vaos serve --secret-file new.key --secret-file old.key", *tls, ca=certificates / "ca.pem"
    )
    happy = {**receipts["new"], "output": "changed"}
    silent = {name: value for name, value in happy.items() if name != "canonical"}
    user.write("all.json", [*receipts.values(), happy, silent])
    verify = f"verify all.json --json --endpoint {server.url}"
    reasons = [line["reason"] for line in user.run(verify, "--ca-file", server.ca, code=1).lines()]
    assert reasons == [None, None, "signature_invalid", "canonical_mismatch", "signature_invalid"]
    assert server.log.read_text().count('"route":"/api/verify"') == 4
    assert "certificate" in user.run(verify, code=2).err

    wrong = server.call("POST", "/api/verify", receipts["other"])
    assert wrong.json["valid"] is False and b"v1=" not in wrong.body
    statuses = [
        server.call(*route).status
        for route in [("POST", "/api/verify"), ("OPTIONS", "/api/verify"), ("GET", "/health")]
    ]
    assert statuses == [400, 204, 200] and not server.unvisited()
    openapi_spec_validator.validate(server.description)


def test_only_a_conforming_answer_is_a_verdict(user, receipts):
    user.write("receipt.json", receipts["new"])
    yes = {"valid": True, "algorithm": "HMAC-SHA256", "canonicalVersion": 1}
    for answers, code in [
        ([({"valid": True}, 200)], 2),
        ([(yes, 500)], 2),
        ([({}, 429), (yes, 200)], 0),
    ]:
        issuer = user.stand_in(lambda r, answers=answers: r.reply(*answers.pop(0), retry_after="1"))
        user.run("verify receipt.json --endpoint", issuer.url, code=code)


def test_a_page_on_another_origin_calls_the_endpoint(user, receipts):
    server = user.serve("vaos serve --secret-file new.key")
    site = user.stand_in(lambda r: r.reply(b"<!doctype html>", content_type="text/html"))
    seen = user.node(
        "browser.mjs", "post", site.url, f"{server.url}/api/verify", json.dumps(receipts["new"])
    )
    with_credentials, *allowed, refused = seen["verdicts"]
    assert with_credentials is None and len(allowed) >= 60
    assert all(reply["valid"] and reply["agentName"] == "a" for reply in allowed)
    assert (refused["error"], refused["retry"]) == ("rate_limited", "1")
