"""SchemaPin (docs/schemapin.md)."""

import hashlib
from dataclasses import replace

import trust
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from dialects import canonical
from document import has_proto_member, read, typed
from protocol import Refusal, Request, Success, require
from spellings import from_base64, sha256_hex, to_base64

MALFORMED = "parse_error"
DIALECTS = ("python", "javascript", "serde", "serde-legacy", "go", "go1.22")
TARGETS = {"python": "python", "go": "go1.22", "go1.21": "go"}


def ecdsa_input(text: bytes, dialect: str) -> bytes:
    return text if dialect.startswith("go") else hashlib.sha256(text).digest()


def verifies(spki: bytes, signature: bytes, message: bytes) -> bool:
    key = serialization.load_der_public_key(spki)
    if not isinstance(key, ec.EllipticCurvePublicKey):
        return False
    try:
        key.verify(signature, message, ec.ECDSA(hashes.SHA256()))
    except InvalidSignature:
        return False
    return True


def read_well_known(text: str) -> tuple[bytes, set[str]]:
    """The publisher's key as SPKI, and the revoked fingerprints as bare lower-case hex."""
    invalid = "discovery_invalid"
    document = typed(read(text, invalid), invalid, schema_version=str, public_key_pem=str)
    revoked = document.get("revoked_keys", [])
    require(isinstance(revoked, list) and all(isinstance(item, str) for item in revoked), invalid)
    try:
        key = serialization.load_pem_public_key(document["public_key_pem"].encode())
    except (ValueError, UnsupportedAlgorithm):
        raise Refusal(invalid) from None
    require(isinstance(key, ec.EllipticCurvePublicKey) and key.curve.name == "secp256r1", invalid)
    spki = key.public_bytes(
        serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo
    )
    return spki, {item.lower().removeprefix("sha256:") for item in revoked}


def trusted_keys(request: Request) -> list[trust.Key]:
    keys = trust.trusted(request, "p256")
    if "well_known" not in request.options:
        return keys
    spki, revoked = read_well_known(request.options["well_known"])
    if all(key.material != spki for key in keys):
        keys.append(trust.Key(spki))
    return [
        replace(key, revoked=key.revoked or sha256_hex(key.material) in revoked) for key in keys
    ]


def sign(request: Request) -> Success:
    schema = typed(read(request.document), MALFORMED)
    dialect = TARGETS[request.options.get("target", "python")]
    text = canonical(schema, dialect, request.warnings)
    key = ec.derive_private_key(int.from_bytes(trust.private_key(request, "p256")), ec.SECP256R1())
    algorithm = ec.ECDSA(hashes.SHA256(), deterministic_signing=True)
    signature = to_base64(key.sign(ecdsa_input(text, dialect), algorithm))
    return Success(text, signature, {"schema": schema, "signature": signature})


def verify(request: Request) -> Success:
    keys = trusted_keys(request)
    document = typed(read(request.document), MALFORMED, schema=dict, signature=str)
    require(keys, "key_not_found")
    signature = from_base64(document["signature"].strip(" \t\r\n"))
    if signature is None:
        raise Refusal("signature_invalid")

    for dialect in DIALECTS:
        warnings: set[str] = set()
        try:
            text = canonical(document["schema"], dialect, warnings)
        except Refusal:
            continue
        message = ecdsa_input(text, dialect)
        if signers := [key for key in keys if verifies(key.material, signature, message)]:
            trust.in_force(signers, request.now, "signature_invalid")
            require(dialect == "python" or not warnings, "rounded_number")
            request.warnings |= warnings
            return Success(text, dialect=dialect)

    canonical(document["schema"], "python", set())  # Its refusal, if any, is the reason.
    raise Refusal("proto_member" if has_proto_member(document["schema"]) else "signature_invalid")
