"""The JSON Lines loop that the Python peers share."""

import json
import sys
from collections.abc import Callable
from typing import Any

Message = dict[str, Any]


def serve(sign: Callable[[Message], str] | None, verify: Callable[[Message], bool]) -> None:
    for line in sys.stdin:
        request: Message = json.loads(line)
        try:
            if request["op"] == "verify":
                answer: Message = {"ok": verify(request)}
            else:
                answer = {"ok": True, "document": sign(request)} if sign else {"skip": True}
        except Exception as error:  # The packages refuse by raising, with many types.
            answer = {"ok": False, "reason": repr(error)}
        print(json.dumps(answer), flush=True)
