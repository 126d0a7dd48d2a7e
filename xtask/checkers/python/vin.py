"""VIN receipts (docs/vin.md)."""

import os
import re
from contextlib import suppress
from dataclasses import replace

import ed25519
import trust
from dialects import canonical
from document import number, pick, read, typed, utf8, whole
from protocol import Object, Refusal, Request, Success, require
from spellings import from_base64url, sha256_hex, to_base64url

MALFORMED = "invalid_schema"
LIFETIME = 600
NAMES = ("request_id", "action_type", "policy_id")
COMMITMENTS = ("inputs_commitment", "constraints_commitment", "llm_commitment")
TEXT_FIELDS = (
    "node_pubkey",
    "nonce",
    "output_clean_hash",
    "output_transport_hash",
    *NAMES,
    *COMMITMENTS,
)
EXTENSIONS = ("attestation", "payment")
LLM_KEYS = ("provider", "model_id", "params")
INVISIBLE = re.compile("[\ufeff\ufe00-\ufe0f\U000e0100-\U000e01ef]")


def read_exchange(request: Request) -> tuple[Object, Object, Object]:
    """The document, its request with the defaults filled in, and its output."""
    document = typed(read(request.document, MALFORMED), MALFORMED)
    action = typed(document.get("request"), MALFORMED, inputs=object, **dict.fromkeys(NAMES, str))
    output = typed(document.get("output"), MALFORMED, clean_text=str)
    for part, schema in ((action, "vin.action_request.v0"), (output, "vin.output.v0")):
        require(part.get("schema", schema) == schema, MALFORMED)
    defaults: Object = {name: {} for name in ("constraints", "llm") if action.get(name) is None}
    return document, typed(action | defaults, MALFORMED, constraints=dict, llm=dict), output


def extensions(holder: Object) -> Object:
    return {
        name: typed(value, MALFORMED, type=str) for name, value in pick(holder, *EXTENSIONS).items()
    }


def commitment(request: Request, value: object) -> str:
    return sha256_hex(canonical(value, "jcs", request.warnings))


def signed_bytes(request: Request, receipt: Object) -> bytes:
    payload = pick(receipt, "iat", "exp", *TEXT_FIELDS, *EXTENSIONS)
    return canonical(payload | {"schema": "vin.receipt_payload.v0"}, "jcs", request.warnings)


def sign(request: Request) -> Success:
    document, action, output = read_exchange(request)
    typed(output, MALFORMED, text=str)
    seed = trust.private_key(request, "ed25519")
    nonce = bytes.fromhex(request.options.get("nonce", "")) or os.urandom(16)
    receipt: Object = {
        "schema": "vin.receipt.v0",
        "version": "0.1",
        "node_pubkey": to_base64url(ed25519.public_key(seed)),
        **pick(action, *NAMES),
        "inputs_commitment": commitment(request, action["inputs"]),
        "constraints_commitment": commitment(request, action["constraints"]),
        "llm_commitment": commitment(request, pick(action["llm"], *LLM_KEYS)),
        "output_clean_hash": sha256_hex(utf8(output["clean_text"])),
        "output_transport_hash": sha256_hex(utf8(output["text"])),
        "iat": number(request.now),
        "exp": number(request.now + LIFETIME),
        "nonce": to_base64url(nonce),
        **{name: {"type": "none"} for name in EXTENSIONS},
        **extensions(document),
    }
    signed = signed_bytes(request, receipt)
    receipt["sig"] = to_base64url(ed25519.sign(seed, signed))
    result = pick(document, "request", "output") | {"receipt": receipt}
    return Success(signed, receipt["sig"], result)


def check_content(request: Request, action: Object, output: Object, receipt: Object) -> None:
    for name in ("inputs", "constraints"):
        matches = commitment(request, action[name]) == receipt[f"{name}_commitment"]
        require(matches, "commitment_mismatch")
    readings = pick(action["llm"], *LLM_KEYS), action["llm"]
    matches = any(commitment(request, llm) == receipt["llm_commitment"] for llm in readings)
    require(matches, "commitment_mismatch")
    require(pick(action, *NAMES) == pick(receipt, *NAMES), "request_mismatch")

    clean, text = output["clean_text"], output.get("text")
    require(sha256_hex(utf8(clean)) == receipt["output_clean_hash"], "output_hash_mismatch")
    if text is None or sha256_hex(utf8(text)) != receipt["output_transport_hash"]:
        stripped = text is None or INVISIBLE.sub("", text) == INVISIBLE.sub("", clean)
        require(stripped and request.options.get("allow_stripped_text"), "output_hash_mismatch")
        request.warnings.add("transport_text_stripped")


def verify_once(request: Request, seen: set[tuple[bytes, bytes]]) -> Success:
    options = request.options
    document, action, output = read_exchange(request)
    if "text" in output or not options.get("allow_stripped_text"):
        typed(output, MALFORMED, text=str)
    receipt = typed(document.get("receipt"), MALFORMED, sig=str, **dict.fromkeys(TEXT_FIELDS, str))
    require(receipt.get("schema") == "vin.receipt.v0", MALFORMED)
    attestation = extensions(receipt).get("attestation", {"type": "none"})
    issued, expires = whole(receipt.get("iat")), whole(receipt.get("exp"))
    public, nonce = from_base64url(receipt["node_pubkey"], 32), from_base64url(receipt["nonce"], 16)
    if issued is None or expires is None or public is None or nonce is None:
        raise Refusal(MALFORMED)

    skew = options.get("skew", 0)
    require(issued - skew <= request.now, "issued_in_future")
    require(request.now <= expires + skew, "expired")
    if "max_lifetime" in options:
        require(expires - issued <= options["max_lifetime"], "lifetime_too_long")
    require((public, nonce) not in seen, "replay_detected")
    check_content(request, action, output, receipt)
    # The protocol supplies no attestation check, so a required one cannot be met.
    require(not options.get("require_attestation"), "attestation_invalid")
    request.warn_if(attestation["type"] != "none", "attestation_not_checked")

    signed = signed_bytes(request, receipt)
    sig = from_base64url(receipt["sig"], 64, request.warnings)
    trust.check_carried(request, public, issued, sig, signed)
    if "nonce_capacity" in options:
        require(len(seen) < options["nonce_capacity"], "nonce_store_unavailable")
    seen.add((public, nonce))
    return Success(signed)


def verify(request: Request) -> Success:
    seen: set[tuple[bytes, bytes]] = set()  # The clock stands still, so no entry expires.
    for prior in request.options.get("prior", []):
        with suppress(Refusal):
            verify_once(replace(request, document=prior, warnings=set()), seen)
    return verify_once(request, seen)
