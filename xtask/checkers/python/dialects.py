"""The seven canonical forms of docs/canonical-json.md."""

import json
import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from decimal import Decimal

from document import Number, utf8
from protocol import Object, require


class InOrder(Object):
    """An object whose own members are not sorted, in any dialect but `python`."""


def by_code_point(key: str) -> tuple[int, bytes]:
    return 0, key.encode("utf-32-be", "surrogatepass")


def by_utf16(key: str) -> tuple[int, bytes]:
    return 0, key.encode("utf-16-be", "surrogatepass")


def indices_first(key: str) -> tuple[int, bytes]:
    is_index = re.fullmatch("0|[1-9][0-9]{0,9}", key) and int(key) < 2**32 - 1
    return int(key) if is_index else 2**32, by_utf16(key)[1]


def double(number: Number) -> float:
    value = float(number.text)
    require(math.isfinite(value), "number_overflow")
    return value


def shortest(value: float, plain_exponents: range, whole_suffix: str = "") -> str:
    """The digits of `repr`, with an exponent unless it is one of `plain_exponents`."""
    digits = Decimal(repr(value)).normalize()
    if digits.adjusted() not in plain_exponents:
        return f"{digits:e}"
    return f"{digits:f}" + (whole_suffix if value.is_integer() else "")


def go_number(number: Number) -> str:
    return shortest(double(number), range(-6, 21))


def ecmascript_number(number: Number) -> str:
    return go_number(number) if double(number) else "0"


def serde_number(number: Number) -> str:
    if number.is_integer_literal and number.text != "-0" and -(2**63) <= number.exact < 2**64:
        return number.text
    return shortest(double(number), range(-5, 16), ".0")


def serde_legacy_number(number: Number) -> str:
    return serde_number(number).replace("e+", "e")


def escapes(in_full: Iterable[str] = "") -> dict[int, str]:
    """The escapes that JSON requires, and the six-character form for each of `in_full`."""
    required = {code: json.dumps(chr(code))[1:-1] for code in (*range(0x20), *b'"\\')}
    return required | {ord(character): f"\\u{ord(character):04x}" for character in in_full}


@dataclass(frozen=True)
class Dialect:
    order: Callable[[str], tuple[int, bytes]]
    number: Callable[[Number], str]
    escapes: dict[int, str]

    def string(self, text: str) -> str:
        return f'"{text.translate(self.escapes)}"'


SURROGATES = [chr(code) for code in range(0xD800, 0xE000)]  # Only lone ones survive reading.
DIALECTS = {
    "jcs": Dialect(by_utf16, ecmascript_number, escapes()),
    "javascript": Dialect(indices_first, ecmascript_number, escapes(SURROGATES)),
    "go": Dialect(by_code_point, go_number, escapes("<>&\u2028\u2029\b\f")),
    "go1.22": Dialect(by_code_point, go_number, escapes("<>&\u2028\u2029")),
    "serde": Dialect(by_code_point, serde_number, escapes()),
    "serde-legacy": Dialect(by_code_point, serde_legacy_number, escapes()),
}


def canonical(value: object, dialect: str, warnings: set[str]) -> bytes:
    """The bytes of `value` in `dialect`. A rounded integer adds to `warnings`."""

    def note_rounding(number: Number, written: str) -> None:
        exact = number.exact
        if exact == exact.to_integral_value() and exact != Decimal(written):
            warnings.add("rounded_number")

    def python_number(number: Number) -> float:
        native = int(number.text) if number.is_integer_literal else double(number)
        note_rounding(number, repr(native))
        return native

    def write(item: object, rules: Dialect) -> str:
        if isinstance(item, dict):
            keys = list(item) if isinstance(item, InOrder) else sorted(item, key=rules.order)
            members = (f"{rules.string(key)}:{write(item[key], rules)}" for key in keys)
            return "{" + ",".join(members) + "}"
        if isinstance(item, list):
            return "[" + ",".join(write(element, rules) for element in item) + "]"
        if isinstance(item, Number):
            written = rules.number(item)
            note_rounding(item, written)
            return written
        return rules.string(item) if isinstance(item, str) else json.dumps(item)

    if dialect != "python":
        return utf8(write(value, DIALECTS[dialect]))
    return utf8(
        json.dumps(
            value, sort_keys=True, separators=(",", ":"), ensure_ascii=False, default=python_number
        )
    )
