"""Invoance statements (docs/invoance.md)."""

import re

import ed25519
import trust
from dialects import InOrder, canonical
from document import number, pick, read, typed, utf8, whole, without_nulls
from protocol import Object, Refusal, Request, Success, require
from spellings import from_hex, from_timestamp, sha256_hex, to_timestamp

TYPES = ("output", "decision", "approval")
ENVELOPE = ("type", "payload", "context", "subject", "trace_id")
CONTEXT = ("model_provider", "model_name", "model_version")
SUBJECT_IDS = ("user_id", "session_id")
HASHES = ("input_hash", "output_hash", "payload_hash")
STATEMENT = ("attestation_id", "tenant_id", "attestation_type", *HASHES, *CONTEXT, "created_at")
UUID = re.compile("[0-9a-fA-F]{8}(-[0-9a-fA-F]{4}){3}-[0-9a-fA-F]{12}")


def text_block(value: object, names: tuple[str, ...], if_empty: str) -> InOrder:
    """An object of exactly these strings, none of them empty."""
    require(value is not None, if_empty)
    block = without_nulls(typed(value, "invalid_payload"), *names)
    require(
        all(name in names and isinstance(block[name], str) for name in block), "invalid_payload"
    )
    require(all(block.get(name) for name in names), if_empty)
    return InOrder(pick(block, *names))


def subject_block(value: object) -> InOrder:
    subject = without_nulls(typed(value, "invalid_payload"), *SUBJECT_IDS)
    ids = pick(subject, *SUBJECT_IDS)
    require(all(isinstance(item, str) for item in ids.values()), "invalid_payload")
    require(len(subject) - len(ids) <= 20, "subject_too_many_keys")
    ordered = InOrder(ids | pick(subject, *sorted(subject)))
    require(len(canonical(ordered, "serde", set())) <= 8192, "subject_too_large")
    return ordered


def derive(request: Request, value: object) -> tuple[Object, Object]:
    """What an envelope fixes: fields of the statement, and unsigned fields of the record."""
    given = without_nulls(typed(value, "invalid_payload"), "subject", "trace_id")
    require(set(given) <= set(ENVELOPE), "invalid_payload")
    require(given.get("type") in TYPES, "invalid_attestation_type")
    payload = text_block(given.get("payload"), ("input", "output"), "empty_payload")
    context = text_block(given.get("context"), CONTEXT, "invalid_context")
    envelope = InOrder(type=given["type"], payload=payload, context=context)
    if "subject" in given:
        envelope["subject"] = subject_block(given["subject"])
    if "trace_id" in given:
        trace = given["trace_id"]
        require(isinstance(trace, str) and UUID.fullmatch(trace), "invalid_payload")
        envelope["trace_id"] = trace.lower()
    text = canonical(envelope, "serde", request.warnings)
    require(len(text) <= 1 << 20, "payload_too_large")

    stated = {
        "input_hash": sha256_hex(utf8(payload["input"])),
        "output_hash": sha256_hex(utf8(payload["output"])),
        "payload_hash": sha256_hex(text),
        "attestation_type": envelope["type"],
        **context,
    }
    unsigned = {f"subject_{name}": envelope.get("subject", {}).get(name) for name in SUBJECT_IDS}
    return stated, unsigned | {"trace_id": envelope.get("trace_id")}


def sign(request: Request) -> Success:
    envelope = read(request.document)
    stated, unsigned = derive(request, envelope)
    ids = {name: request.options[name].lower() for name in ("attestation_id", "tenant_id")}
    record = pick(stated | ids | {"created_at": to_timestamp(request.now)}, *STATEMENT)
    signed = canonical(InOrder(v=number(1), **record), "serde", request.warnings)
    seed = trust.private_key(request, "ed25519")
    record["attestation_hash"] = record.pop("payload_hash")
    record |= unsigned | {
        "signed_payload": signed.hex(),
        "signature": ed25519.sign(seed, signed).hex(),
        "signature_alg": "ed25519",
        "public_key": ed25519.public_key(seed).hex(),
    }
    return Success(signed, record["signature"], {"record": record, "request": envelope})


def read_statement(signed: bytes) -> Object:
    invalid = "invalid_statement"
    text = signed.decode(errors="surrogateescape")  # `read` refuses what was not UTF-8.
    statement = typed(read(text, invalid), invalid, **dict.fromkeys(STATEMENT, str))
    require(whole(statement.get("v")) == 1, invalid)
    return statement


def stated_time(signed: bytes) -> trust.Time:
    """The key's window needs this before a malformed statement may be refused."""
    try:
        return from_timestamp(read_statement(signed)["created_at"])
    except Refusal:
        return None


def check_record(request: Request, record: Object, statement: Object) -> None:
    copies = pick(statement, "v", *STATEMENT) | {"attestation_hash": statement["payload_hash"]}
    for name, stated in copies.items():
        copy = record.get(name)
        if copy is None:
            request.warn_if(name not in ("v", "payload_hash"), "record_field_missing")
        elif name == "created_at" and from_timestamp(stated) is not None:
            require(from_timestamp(copy) == from_timestamp(stated), "record_mismatch")
        else:
            require(copy == stated, "record_mismatch")


def verify(request: Request) -> Success:
    malformed = "parse_error"
    document = typed(read(request.document), malformed)
    if "record" not in document:
        document = {"record": document}
    record = typed(document["record"], malformed, signed_payload=str, public_key=str, signature=str)
    signed, public = from_hex(record["signed_payload"]), from_hex(record["public_key"])
    if signed is None or public is None or len(public) != 32:
        raise Refusal(malformed)
    require(record.get("signature_alg", "ed25519") == "ed25519", malformed)
    stated, unsigned = derive(request, document["request"]) if "request" in document else ({}, {})

    trust.check_carried(request, public, stated_time(signed), from_hex(record["signature"]), signed)
    statement = read_statement(signed)
    check_record(request, record, statement)
    for name, value in stated.items():
        reason = f"{name}_mismatch" if name in HASHES else "payload_hash_mismatch"
        require(statement[name] == value, reason)
    for name, value in unsigned.items():
        require(record.get(name) in (None, value), "record_mismatch")
    return Success(signed)
