"""Strict JSON text, read and written without changing the spelling of any number."""

import json
import re
from dataclasses import dataclass
from decimal import Decimal, InvalidOperation
from typing import Any, NoReturn

from protocol import Object, Refusal, require

MAX_BYTES = 64 << 20
MAX_ITEMS = 1 << 23
MAX_DEPTH = 512
MAX_NUMBER_LENGTH = 4300
TOKEN = re.compile(r'"(?:[^"\\]++|\\.)*+"?|[\[\]{}]|[^\s"\[\]{},:]+')


@dataclass(frozen=True)
class Number:
    """A number as spelled. Documents hold these in place of `int` and `float`."""

    text: str

    @property
    def is_integer_literal(self) -> bool:
        return self.text.lstrip("-").isdigit()

    @property
    def exact(self) -> Decimal:
        try:
            return Decimal(self.text)
        except InvalidOperation:  # An exponent this long makes it zero or infinite.
            return Decimal(float(self.text))


def number(value: float) -> Number:
    return Number(repr(value))


def whole(value: object, least: int = -(2**63), most: int = 2**63 - 1) -> int | None:
    """The value of a whole number in any spelling, if it is one and is in range."""
    if isinstance(value, Number) and least <= value.exact <= most:
        return int(value.exact) if int(value.exact) == value.exact else None
    return None


def typed(value: object, reason: str, /, **members: type) -> Object:
    """`value`, which must be an object that has these members with these types."""
    if not isinstance(value, dict):
        raise Refusal(reason)
    for name, kind in members.items():
        require(name in value and isinstance(value[name], kind), reason)
    return value


def pick(value: Object, *names: str) -> Object:
    """Those of the named members that are present, in the order named."""
    return {name: value[name] for name in names if name in value}


def without_nulls(value: Object, *names: str) -> Object:
    return {name: item for name, item in value.items() if item is not None or name not in names}


def has_proto_member(value: object) -> bool:
    if isinstance(value, dict):
        return "__proto__" in value or has_proto_member(list(value.values()))
    return isinstance(value, list) and any(map(has_proto_member, value))


def utf8(text: str, reason: str = "lone_surrogate") -> bytes:
    try:
        return text.encode()
    except UnicodeEncodeError:
        raise Refusal(reason) from None


def read(text: str, malformed: str = "parse_error") -> object:
    """Parse `text`. `malformed` is the format's reason for text that is not JSON."""

    def read_object(pairs: list[tuple[str, Any]]) -> Object:
        members = dict(pairs)
        require(len(members) == len(pairs), "duplicate_key")
        return members

    def read_number(literal: str) -> Number:
        require(len(literal) <= MAX_NUMBER_LENGTH, "too_large")
        return Number(literal)

    def read_constant(_: str) -> NoReturn:
        raise Refusal(malformed)

    require(len(utf8(text, malformed)) <= MAX_BYTES, "too_large")
    # `json` has no hook for depth or for size, so the tokens are counted first.
    depth = items = 0
    for token in TOKEN.finditer(text):
        depth += (token[0] in "[{") - (token[0] in "]}")
        items += token[0] not in "]}"
        require(depth <= MAX_DEPTH, "too_deep")
        require(items <= MAX_ITEMS, "too_large")
    try:
        return json.loads(
            text,
            object_pairs_hook=read_object,
            parse_int=read_number,
            parse_float=read_number,
            parse_constant=read_constant,
        )
    except json.JSONDecodeError:
        raise Refusal(malformed) from None


def write(value: object) -> str:
    """ASCII text that reads back as `value`."""
    if isinstance(value, dict):
        return "{" + ",".join(f"{write(key)}:{write(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(write, value)) + "]"
    return value.text if isinstance(value, Number) else json.dumps(value)
