"""Which keys count, by the rules of docs/keys.md."""

from dataclasses import dataclass
from fractions import Fraction

import ed25519
from protocol import Request, require

Time = Fraction | int | None  # None is a time that cannot be read.


@dataclass(frozen=True)
class Key:
    material: bytes  # The public key, or the HMAC secret.
    id: str | None = None
    valid_from: int | None = None
    valid_until: int | None = None
    revoked: bool = False


def within(time: Time, start: int | None, end: int | None) -> bool:
    if time is None:
        return start is None and end is None
    return (start is None or start <= time) and (end is None or time < end)


def private_key(request: Request, alg: str) -> bytes:
    key = request.keys[0]
    require(key["alg"] == alg, "unknown_key")
    return bytes.fromhex(key["private"])


def trusted(request: Request, alg: str) -> list[Key]:
    """The request's keys of one algorithm. Revoking a key revokes it under every id."""
    member = "private" if alg == "hmac" else "public"
    entries = [(bytes.fromhex(key[member]), key) for key in request.keys if key["alg"] == alg]
    revoked = {material for material, key in entries if key.get("revoked")}
    return [
        Key(
            material,
            key.get("id"),
            key.get("valid_from"),
            key.get("valid_until"),
            material in revoked,
        )
        for material, key in entries
        if not (alg == "ed25519" and ed25519.has_small_order(material))
    ]


def in_force(keys: list[Key], time: Time, if_none: str) -> list[Key]:
    """Those of `keys` that may sign at `time`. There must be one."""
    require(keys, if_none)
    keys = [key for key in keys if not key.revoked]
    require(keys, "key_revoked")
    keys = [key for key in keys if within(time, key.valid_from, key.valid_until)]
    require(keys, "key_expired")
    return keys


def check_named(request: Request, kid: str, time: Time, sig: bytes | None, signed: bytes) -> None:
    """Check an Ed25519 signature whose document names its key."""
    keys = trusted(request, "ed25519")
    keys = [key for key in keys if key.id == kid] or [key for key in keys if key.id is None]
    keys = in_force(keys, time, "unknown_key")
    require(any(ed25519.verifies(key.material, sig, signed) for key in keys), "signature_invalid")


def check_carried(
    request: Request, public: bytes, time: Time, sig: bytes | None, signed: bytes
) -> None:
    """Check an Ed25519 signature whose document carries its key."""
    keys = [key for key in trusted(request, "ed25519") if key.material == public]
    if not keys and request.options.get("trust_embedded_key"):
        request.warnings.add("embedded_key")
    else:
        in_force(keys, time, "untrusted_key")
    require(ed25519.verifies(public, sig, signed), "signature_invalid")
