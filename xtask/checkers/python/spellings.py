"""Bytes and times as documents spell them. A decoder gives None for what it cannot read."""

import base64
import hashlib
import re
from datetime import UTC, datetime
from fractions import Fraction

RFC_3339 = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)[Tt](\d\d):(\d\d):([0-5]\d|60)(\.\d+)?"
    r"(?:[Zz]|([+-])([01]\d|2[0-3]):([0-5]\d))",
    re.ASCII,
)
SECONDS_IN_400_YEARS = 146_097 * 86_400


def sha256_hex(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def from_hex(text: str) -> bytes | None:
    return bytes.fromhex(text) if re.fullmatch("(?:[0-9a-fA-F]{2})*", text) else None


def to_base64(data: bytes) -> str:
    return base64.b64encode(data).decode()


def from_base64(text: str) -> bytes | None:
    """Padded standard base64 whose spare bits are zero."""
    try:
        data = base64.b64decode(text)
    except ValueError:
        return None
    return data if to_base64(data) == text else None


def to_base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).decode().rstrip("=")


def from_base64url(text: str, length: int, warnings: set[str] | None = None) -> bytes | None:
    """Exactly `length` bytes. Padding and the standard alphabet pass, and add to `warnings`."""
    padding = "" if text.endswith("=") else "=" * (-len(text) % 4)
    data = from_base64(text.replace("-", "+").replace("_", "/") + padding)
    if data is None or len(data) != length:
        return None
    if warnings is not None and text != to_base64url(data):
        warnings.add("noncanonical_encoding")
    return data


def to_timestamp(seconds: int) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat().replace("+00:00", "Z")


def from_timestamp(text: object) -> Fraction | None:
    """The exact Unix time of an RFC 3339 timestamp."""
    match = RFC_3339.fullmatch(text) if isinstance(text, str) else None
    if not match:
        return None
    year, month, day, hour, minute, second = map(int, match.groups()[:6])
    fraction, sign, offset_hours, offset_minutes = match.groups("0")[6:]
    # `datetime` has no year 0, but the calendar repeats every 400 years.
    cycles, year = divmod(year - 2000, 400)
    try:
        local = int(datetime(2000 + year, month, day, hour, minute, tzinfo=UTC).timestamp())
        seconds = second + Fraction(fraction)
    except ValueError:
        return None
    offset = int(sign + "1") * (int(offset_hours) * 3600 + int(offset_minutes) * 60)
    return cycles * SECONDS_IN_400_YEARS + local + seconds - offset
