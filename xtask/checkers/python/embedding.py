"""The packed bytes that a VectorPin `vec_hash` covers."""

import math
import struct
from decimal import Decimal

from dialects import double
from document import Number
from protocol import Object, Refusal, require

CODES = {"f32": "<f", "f64": "<d"}


def width(dtype: str) -> int:
    return struct.calcsize(CODES[dtype])


def unpack(packed: bytes, dtype: str) -> list[float]:
    return [value for (value,) in struct.iter_unpack(CODES[dtype], packed)]


def pack(value: float, dtype: str) -> bytes:
    try:
        return struct.pack(CODES[dtype], value)
    except OverflowError:
        raise Refusal("parse_error") from None


def convert(value: float, dtype: str, warnings: set[str]) -> bytes:
    packed = pack(value, dtype)
    if unpack(packed, dtype) != [value] and not math.isnan(value):
        warnings.add("narrowed_vector")
    return packed


def rounded_to_odd(number: Number) -> float:
    """A double that narrows to the f32 nearest `number`: if inexact, it is never a tie."""
    value = double(number)
    if Decimal(value) == number.exact or pack(value, "f64")[0] % 2:
        return value
    return math.nextafter(value, math.inf if number.exact > Decimal(value) else -math.inf)


def from_json(vector: object, dtype: str, warnings: set[str]) -> bytes:
    def element(item: object) -> bytes:
        if not isinstance(item, Number):
            raise Refusal("parse_error")
        significant = item.text.lower().partition("e")[0].replace(".", "").strip("-0")
        if dtype == "f32" and len(significant) <= 9:
            return pack(rounded_to_odd(item), dtype)
        return convert(double(item), dtype, warnings)

    if not isinstance(vector, list):
        raise Refusal("parse_error")
    return b"".join(map(element, vector))


def from_option(vector: Object, dtype: str, warnings: set[str]) -> bytes:
    packed = bytes.fromhex(vector["hex"])
    if vector["dtype"] == dtype:
        return packed  # Unpacking could change the bits of a NaN.
    return b"".join(convert(value, dtype, warnings) for value in unpack(packed, vector["dtype"]))


def require_finite(packed: bytes, dtype: str) -> None:
    require(all(map(math.isfinite, unpack(packed, dtype))), "parse_error")
