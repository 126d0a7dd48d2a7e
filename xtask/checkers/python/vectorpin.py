"""VectorPin, protocols 1 and 2 (docs/vectorpin.md)."""

import re
import unicodedata

import ed25519
import embedding
import trust
from dialects import canonical
from document import Number, number, pick, read, typed, utf8, whole, without_nulls
from protocol import Object, Refusal, Request, Success, require
from spellings import from_base64url, from_timestamp, sha256_hex, to_base64url, to_timestamp

MALFORMED = "parse_error"
TEXT_FIELDS = ("model", "source_hash", "vec_hash", "vec_dtype", "ts")
V1_SIGNED = ("v", "vec_dim", "model_hash", "extra", *TEXT_FIELDS)
IDS = {f"vectorpin.{scope}_id": scope for scope in ("record", "collection", "tenant")}
FORBIDDEN_IN_V2 = re.compile("[\0-\x1f\u202a-\u202e\u2066-\u2069]")


def nfc(text: str) -> str:
    return unicodedata.normalize("NFC", text)


def source_hash(text: object) -> str:
    if not isinstance(text, str):
        raise Refusal(MALFORMED)
    return "sha256:" + sha256_hex(utf8(nfc(text)))


def record_id(record: Object) -> str | None:
    value = record.get("id")
    if isinstance(value, Number) and value.is_integer_literal:
        return value.text
    if value is None or isinstance(value, str):
        return value
    raise Refusal(MALFORMED)


def check_v2(pin: Object, stored: object) -> None:
    extra = pin.get("extra", {})
    require(set(pin) <= {*V1_SIGNED, "kid", "sig"}, MALFORMED)
    require(pin["kid"] and pin["model"] and len(extra) <= 32, MALFORMED)
    for text in (pin["kid"], pin["model"], *extra, *extra.values()):
        require(isinstance(text, str) and text == nfc(text), MALFORMED)
        require(not FORBIDDEN_IN_V2.search(text), MALFORMED)
    for key, value in extra.items():
        require(len(utf8(key)) <= 128 and len(utf8(value)) <= 1024, MALFORMED)
    for digest in pick(pin, "source_hash", "vec_hash", "model_hash").values():
        require(re.fullmatch("sha256:[0-9a-f]{64}", digest), MALFORMED)
    require(re.fullmatch(r".{10}T..:..:[0-5].Z", pin["ts"]), MALFORMED)
    require(from_timestamp(pin["ts"]) is not None, MALFORMED)
    require(whole(pin["vec_dim"], 1, 2**20), MALFORMED)
    require(from_base64url(pin["sig"], 64), MALFORMED)
    encoded = utf8(stored) if isinstance(stored, str) else canonical(stored, "python", set())
    require(len(encoded) <= 65_536, MALFORMED)


def parse(request: Request, stored: object) -> tuple[int, Object]:
    """The version of a stored pin, and the pin in the form that is signed."""
    pin = typed(read(stored) if isinstance(stored, str) else stored, MALFORMED, v=Number)
    version = whole(pin["v"], max(1, request.options.get("min_protocol", 1)), 2)
    if version is None:
        raise Refusal("unsupported_version")

    pin = without_nulls(pin, "model_hash")
    typed(pin, MALFORMED, vec_dim=Number, kid=str, sig=str, **dict.fromkeys(TEXT_FIELDS, str))
    extra = typed(pin.get("extra", {}), MALFORMED)
    require(isinstance(pin.get("model_hash", ""), str), MALFORMED)
    require(pin["vec_dtype"] in embedding.CODES, MALFORMED)
    for name in ("v", "vec_dim"):
        value = whole(pin[name], 0)
        if value is None:
            raise Refusal(MALFORMED)
        request.warn_if(pin[name] != number(value), "noncanonical_encoding")
        pin[name] = number(value)
    if version == 2:
        check_v2(pin, stored)
    all_text = all(isinstance(value, str) for value in extra.values())
    request.warn_if(not all_text or from_timestamp(pin["ts"]) is None, "nonconforming_field")
    if not extra:
        pin.pop("extra", None)
    return version, pin


def signed_bytes(request: Request, version: int, pin: Object) -> bytes:
    if version == 1:
        return canonical(pick(pin, *V1_SIGNED), "python", request.warnings)
    return b"vectorpin/v2\0" + canonical(pick(pin, *V1_SIGNED, "kid"), "python", request.warnings)


def sign(request: Request) -> Success:
    options = request.options
    record = typed(read(request.document), MALFORMED, text=str)
    version, dtype = options.get("protocol", 1), options.get("dtype", "f32")
    require(dtype in embedding.CODES, MALFORMED)
    if "vector" in options:
        vector = embedding.from_option(options["vector"], dtype, request.warnings)
    else:
        vector = embedding.from_json(record.get("vector"), dtype, request.warnings)
    require(vector, MALFORMED)

    kid, model = request.keys[0].get("id", ""), options.get("model", "")
    extra = dict(options.get("extra", {}))
    if (bound := record_id(record)) is not None:
        extra["vectorpin.record_id"] = bound
    for key, value in extra.items():
        require(isinstance(value, str), MALFORMED)
        require(key in IDS or not key.startswith("vectorpin."), MALFORMED)
    if version == 2:
        embedding.require_finite(vector, dtype)
        normalised = {nfc(key): nfc(value) for key, value in extra.items()}
        require(len(normalised) == len(extra), MALFORMED)
        require(pick(normalised, *IDS) == pick(extra, *IDS), MALFORMED)
        kid, model, extra = nfc(kid), nfc(model), normalised

    draft = {
        "v": number(version),
        "kid": kid,
        "model": model,
        "model_hash": options.get("model_hash"),
        "source_hash": source_hash(record["text"]),
        "vec_hash": "sha256:" + sha256_hex(vector),
        "vec_dtype": dtype,
        "vec_dim": number(len(vector) // embedding.width(dtype)),
        "ts": to_timestamp(request.now),
        "extra": extra,
        "sig": to_base64url(bytes(64)),  # Stands in while the parser's rules are applied.
    }
    version, pin = parse(request, draft)
    signed = signed_bytes(request, version, pin)
    pin["sig"] = to_base64url(ed25519.sign(trust.private_key(request, "ed25519"), signed))
    return Success(signed, pin["sig"], record | {"vectorpin": pin})


def verify(request: Request) -> Success:
    options, warnings = request.options, request.warnings
    document = typed(read(request.document), MALFORMED)
    is_bare = "vec_hash" in document
    record = {} if is_bare else document
    stored = document if is_bare else record.get("vectorpin")
    require(stored is not None, "unpinned")
    version, pin = parse(request, stored)
    dtype, extra = pin["vec_dtype"], pin.get("extra", {})

    signed = signed_bytes(request, version, pin)
    time = from_timestamp(pin["ts"])
    trust.check_named(request, pin["kid"], time, from_base64url(pin["sig"], 64, warnings), signed)
    window = options.get("pinned_from"), options.get("pinned_until")
    require(trust.within(time, *window), "outside_time_window")

    sources = [text for text in (record.get("text"), options.get("source")) if text is not None]
    request.warn_if(not is_bare and not sources, "source_not_checked")
    require(all(source_hash(text) == pin["source_hash"] for text in sources), "source_mismatch")

    vectors = []
    if record.get("vector") is not None:
        vectors.append(embedding.from_json(record["vector"], dtype, warnings))
    if "vector" in options:
        vectors.append(embedding.from_option(options["vector"], dtype, warnings))
    request.warn_if(not is_bare and not vectors, "vector_not_checked")
    for vector in vectors:
        require(len(vector) // embedding.width(dtype) == whole(pin["vec_dim"]), "shape_mismatch")
        if version == 2:
            embedding.require_finite(vector, dtype)
        require("sha256:" + sha256_hex(vector) == pin["vec_hash"], "vector_tampered")

    for name, expected in pick(options, "model", "model_hash").items():
        require(pin.get(name) == expected, "model_mismatch")
    if not is_bare and "vectorpin.record_id" in extra:
        own_id = record_id(record)
        request.warn_if(own_id is None and "record_id" not in options, "record_id_not_checked")
        require(own_id is None or own_id == extra["vectorpin.record_id"], "record_mismatch")
    for key, scope in IDS.items():
        if f"{scope}_id" in options:
            require(extra.get(key) == options[f"{scope}_id"], f"{scope}_mismatch")
    return Success(signed)
