"""VAOS receipts (docs/vaos.md)."""

import hmac

import ed25519
import trust
from dialects import InOrder, canonical
from document import Number, has_proto_member, number, pick, read, typed, whole
from protocol import Object, Request, Success, require
from spellings import from_base64, from_timestamp, to_base64

MALFORMED = "parse_error"
PROJECTED = (
    "id",
    "agentName",
    "modelUsed",
    "input",
    "output",
    "safetyResult",
    "durationMs",
    "createdAt",
)
ALGORITHMS = {"v1=": "hmac", "v2=": "ed25519"}


def read_receipt(request: Request) -> Object:
    texts = dict.fromkeys(("id", "agentName", "modelUsed", "createdAt"), str)
    return typed(read(request.document), MALFORMED, safetyResult=dict, durationMs=Number, **texts)


def conforms(receipt: Object) -> bool:
    safety, duration = receipt["safetyResult"], receipt["durationMs"].exact
    verdicts = pick(safety, "jailbreak", "pii", "content", "critic").values()
    return (
        {"input", "output"} <= set(receipt)
        and 0 <= duration == duration.to_integral_value()
        and from_timestamp(receipt["createdAt"]) is not None
        and all(verdict in ("pass", "fail") for verdict in verdicts)
        and ("quality" not in safety or whole(safety["quality"], 0, 100) is not None)
    )


def projection(receipt: Object) -> InOrder:
    return InOrder(v=number(1), **pick(receipt, *PROJECTED))


def mac(secret: bytes, signed: bytes) -> str:
    return "v1=" + hmac.digest(secret, signed, "sha256").hex()


def verifies(key: trust.Key, signature: str, signed: bytes) -> bool:
    if signature.startswith("v1="):
        return signature.isascii() and hmac.compare_digest(signature, mac(key.material, signed))
    return ed25519.verifies(key.material, from_base64(signature[3:]), signed)


def require_usable_secrets(request: Request) -> None:
    secrets = trust.trusted(request, "hmac")
    require(all(len(key.material) >= 16 for key in secrets), "unusable_secret")


def sign(request: Request) -> Success:
    require_usable_secrets(request)
    receipt = read_receipt(request)
    require(conforms(receipt), MALFORMED)
    require(not has_proto_member(projection(receipt)), "proto_member")
    signed = canonical(projection(receipt), "javascript", request.warnings)
    if request.keys[0]["alg"] == "hmac":
        signature = mac(trust.private_key(request, "hmac"), signed)
    else:
        signature = "v2=" + to_base64(ed25519.sign(trust.private_key(request, "ed25519"), signed))
    if "canonical" in receipt:
        receipt["canonical"] = signed.decode()
    return Success(signed, signature, receipt | {"signature": signature})


def verify(request: Request) -> Success:
    require_usable_secrets(request)
    receipt = read_receipt(request)
    main, others = list(pick(receipt, "signature").values()), receipt.get("signatures", [])
    require(isinstance(others, list) and len(others) <= 16 and main + others, MALFORMED)
    require(all(isinstance(signature, str) for signature in main + others), MALFORMED)
    request.warn_if(not conforms(receipt), "nonconforming_field")

    signed = canonical(projection(receipt), "javascript", request.warnings)
    has_proto = has_proto_member(projection(receipt))
    echo_matches = "canonical" not in receipt or receipt["canonical"] == signed.decode()
    require(echo_matches, "proto_member" if has_proto else "canonical_mismatch")

    keys = {prefix: trust.trusted(request, alg) for prefix, alg in ALGORITHMS.items()}
    require(main != ["unsigned"], "unsigned")
    offered = main if main and keys.get(main[0][:3]) else main + others
    known = [signature for signature in offered if signature[:3] in keys]
    require(known, "unsupported_signature")
    attempts = [(key, signature) for signature in known for key in keys[signature[:3]]]
    require(attempts, "unknown_key")
    signers = [key for key, signature in attempts if verifies(key, signature, signed)]
    time = from_timestamp(receipt["createdAt"])
    trust.in_force(signers, time, "proto_member" if has_proto else "signature_invalid")
    return Success(signed)
