"""The request that every operation receives, and the two ways in which it ends."""

from dataclasses import dataclass, field
from typing import Any

Object = dict[str, Any]


class Refusal(Exception):
    """The operation fails. The one argument is the reason."""


def require(condition: object, reason: str) -> None:
    if not condition:
        raise Refusal(reason)


@dataclass
class Request:
    """One request, and the warnings that it has raised so far."""

    format: str
    document: str
    keys: list[Object]
    now: int
    options: Object
    warnings: set[str] = field(default_factory=set)

    def warn_if(self, condition: object, warning: str) -> None:
        if condition:
            self.warnings.add(warning)


@dataclass
class Success:
    """The signed bytes, and whichever other members of an answer apply."""

    signed: bytes
    signature: str | None = None
    document: Object | None = None
    dialect: str | None = None
